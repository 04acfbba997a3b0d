"""pandapower's own DC tables, the conversions to and from them, and the AC equivalent."""

import copy

import numpy as np
import pandapower as pp
import pandapower.shortcircuit as sc
import pandas as pd
import pytest
from checks.results import assert_same_results, assert_unchanged, input_tables
from checks.runs import findings, solve
from nets.native import native, with_source
from nets.small import LOSSES, STATION, link, offshore
from pandapower.estimation import estimate
from pytest import approx

import pp_acdc
from pp_acdc.convert.read import SPECS


def forming():
    return native([("q_mvar", 5, "vm_pu", 1.02), ("slack", 1.01, "p_mw", 0)])


NETS = pytest.mark.parametrize("make", [native, with_source, forming])


@NETS
def test_solves_as_pp_runpp_does(make):
    net, reference = make(), make()
    before = input_tables(net)
    pp.runpp(reference, numba=False, tolerance_mva=1e-10)
    one = solve(net)
    assert_same_results(net, reference, 1e-7)
    assert_unchanged(net, before)
    three = solve(net, 3)
    pd.testing.assert_frame_equal(three.bus_dc, one.bus_dc, atol=1e-8)
    pd.testing.assert_frame_equal(three.vsc[one.vsc.columns], one.vsc, atol=1e-7)


@NETS
def test_conversion_and_back(make):
    net = make()
    before = input_tables(net)
    ours = pp_acdc.from_native(net)
    back = pp_acdc.to_native(ours)
    assert_unchanged(net, before)
    assert ours.bus_dc.empty and ours.dc_bus.name[0] == "DC 0" and "dc_bus" not in back
    solve(ours)
    for each in (net, back):
        pp.runpp(each, numba=False, tolerance_mva=1e-10)
    assert_same_results(back, net)
    np.testing.assert_allclose(ours.res_dc_bus.vm_pu, net.res_bus_dc.vm_pu, rtol=0, atol=1e-8)


def test_both_kinds_in_one_net():
    net = native()
    pp_acdc.create_dc_buses(net, 2, 100)
    pp_acdc.create_dc_line(net, 0, 1, 10, 0.1)
    pp_acdc.create_dc_sgen(net, 1, 2)
    pp_acdc.create_vscs(net, [1, 3], [0, 1], ["vdc_q", "p_q"], [0, 7], p_side="dc", x_ohm=5, r_dc_ohm=0.1)
    net.vsc = net.vsc.loc[[3, 0, 4, 1, 2]]
    expected = solve(net).vsc
    assert expected.p_dc_mw[[4, 1]].tolist() == approx([-7, 20])
    assert net.res_bus_dc.vm_pu[0] == approx(1.02) and net.res_dc_bus.vm_pu[0] == approx(1)
    for convert in (pp_acdc.from_native, pp_acdc.to_native):
        pd.testing.assert_frame_equal(solve(convert(net)).vsc, expected, atol=1e-7)


def test_to_native_names_what_it_cannot_express():
    net = link(**STATION, **LOSSES)
    net.vsc.loc[0, ["mode", "droop_mw_per_pu"]] = "droop_q", 100
    pp_acdc.create_dc_trafo(net, 0, 1, "p")
    with pytest.raises(pp_acdc.NetworkError) as error:
        pp_acdc.to_native(net)
    named = {(finding.table, finding.column) for finding in error.value.findings}
    assert named >= {("dc_trafo", ""), ("vsc", "mode"), ("vsc", "b_filter_us"), ("vsc", "loss_a_mw"), ("vsc", "p_side")}
    with pytest.warns(UserWarning, match="vsc 0, 1"):
        pp_acdc.to_native(link())


def test_unsupported_native_elements_are_named():
    net = native()
    net.vsc.at[0, "controllable"], net.vsc.at[1, "control_mode_dc"] = False, "vm_pu_diff_p"
    net["vsc_stacked"] = pd.DataFrame({"in_service": [True]})
    expected = {("vsc", 0, "controllable"), ("vsc", 1, "control_mode_dc"), ("vsc_stacked", 0, "in_service")}
    assert findings(net)[0] == expected
    with pytest.raises(pp_acdc.NetworkError, match="vsc_stacked"):
        pp_acdc.from_native(net)


def test_every_element_table_of_this_pandapower_is_read():
    tables = {
        name for name, table in pp.create_empty_network().items() if "in_service" in getattr(table, "columns", ())
    }
    assert tables - {spec.source for spec in SPECS.values()} == {"controller"}


@pytest.mark.parametrize("run", [pp.runpp, pp.rundcpp, pp.runpp_3ph])
@pytest.mark.parametrize("with_native_bus", [False, True])
def test_pandapower_returns_no_numbers_for_our_converters(run, with_native_bus):
    net = link(r_ohm=0.1, x_ohm=5, r_dc_ohm=0.1)
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000, 0.1, 1, 0.1
    if with_native_bus:
        pp.create_source_dc(net, pp.create_bus_dc(net, 200))
    with pytest.raises(Exception):  # noqa: B017 - which one depends on where pandapower trips
        run(net, numba=False)
    assert not net.converged


@pytest.mark.parametrize("make", [pp_acdc.networks.stagg5_mtdc, offshore, native])
def test_the_ac_equivalent_has_the_same_voltages(make):
    net = make()
    before = input_tables(net)
    plain = pp_acdc.ac_equivalent(net)
    assert_unchanged(net, before)
    assert plain.vsc.empty and plain.bus_dc.empty and "dc_bus" not in plain
    pp.runpp(plain, numba=False)
    pd.testing.assert_frame_equal(plain.res_bus, solve(net).bus, atol=1e-6)


def test_short_circuit_and_estimation_on_the_equivalent():
    net = link(sn_mva=50, **LOSSES)
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 1000, 0.1
    plain = pp_acdc.ac_equivalent(net)
    without = copy.deepcopy(plain)
    without.sgen["in_service"] = False
    for each in (plain, without):
        sc.calc_sc(each)
    assert (plain.res_bus_sc.ikss_ka > without.res_bus_sc.ikss_ka).all()

    for bus, result in solve(net).bus.iterrows():
        for kind, value in (("v", result.vm_pu), ("p", result.p_mw), ("q", result.q_mvar)):
            pp.create_measurement(plain, kind, "bus", value, 0.01, bus)
    estimate(plain)
    np.testing.assert_allclose(plain.res_bus_est.va_degree, net.res_bus.va_degree, atol=1e-5)
