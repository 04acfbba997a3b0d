"""Grid-forming converters, islands, and loss of supply."""

from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_balanced
from checks.runs import both_runs, findings, solve
from checks.studies import check_every_outage
from nets.small import LOSSES, link, offshore
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning


@both_runs
def test_a_converter_forms_its_island(phases):
    net = offshore()
    result = solve(net, phases)
    assert result.vsc.loc[1, ["vm_pu", "va_degree"]].tolist() == approx([1.03, 12])
    assert result.vsc.p_mw[1] == approx(40 - result.total("line", "pl_mw")[2])
    assert_balanced(net, phases)


@both_runs
def test_two_forming_converters_share_a_bus(phases):
    net = offshore(sn_mva=10)
    pp_acdc.create_vsc(net, 2, 1, "grid_forming", vm_pu=1.03, va_degree=12, sn_mva=30)
    vsc = solve(net, phases).vsc
    assert vsc.loc[2, ["p_mw", "q_mvar"]].tolist() == approx((3 * vsc.loc[1, ["p_mw", "q_mvar"]]).tolist())
    net.vsc.at[2, "va_degree"] = 0
    assert findings(net, phases)[0] == {("vsc", 1, "va_degree"), ("vsc", 2, "va_degree")}


@both_runs
def test_a_battery_feeds_an_islanded_microgrid(phases):
    net = offshore()
    net.ext_grid["in_service"] = False
    pp_acdc.create_dc_source(net, 1, r_ohm=1)
    with pytest.warns(NetworkWarning, match="load 0: unsupplied, so 10 MW of load are dropped"):
        result = solve(net, phases)
    assert np.isnan(result.vm(1)) and result.vm(3) > 1
    assert_balanced(net, phases)


@both_runs
def test_loss_of_supply_crosses_both_converters(phases):
    net = offshore()
    net.line.at[0, "in_service"] = False
    assert findings(net, phases)[0] == {("dc_bus", 0, ""), ("dc_bus", 1, "")}
    with pytest.warns(NetworkWarning, match="(load 0, 1|sgen 0): unsupplied|vsc 1: it is switched off"):
        result = solve(net, phases, uncontrolled_dc="disconnect")
    assert result.dc_bus.vm_pu.isna().all() and np.isnan(result.vm(3))
    assert result.total("sgen")[0] == 0 and (result.vsc.p_mw == 0).all()


def test_converters_cannot_supply_each_other():
    net = offshore()
    net.vsc.at[0, "bus"] = 3
    assert ("dc_bus", 0, "") in findings(net)[0]


@both_runs
@pytest.mark.parametrize("converter", [0, 1])
def test_tripping_a_converter_or_its_line_is_the_same(phases, converter):
    tripped, cut_off = link(**LOSSES), link(**LOSSES)
    for net, table in ((tripped, "vsc"), (cut_off, "line")):
        net.load["in_service"], net.line["c_nf_per_km"] = False, 0.0
        net[table].at[converter, "in_service"] = False
        if converter == 0:
            assert findings(net, phases)[0] == {("dc_bus", 0, ""), ("dc_bus", 1, "")}
    with pytest.warns(NetworkWarning, match="vsc 1: it is switched off") if converter == 0 else nullcontext():
        first, second = (solve(net, phases, uncontrolled_dc="disconnect") for net in (tripped, cut_off))
    for table in ("vsc", "dc_bus", "dc_line", "ext_grid"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table), atol=1e-8)


@both_runs
def test_a_part_without_converter_or_source_is_off(phases):
    net = link()
    pp_acdc.create_dc_line(net, 1, pp_acdc.create_dc_bus(net, 200), 1, 1, in_service=False)
    pp_acdc.create_dc_load(net, 2, 5)
    pp_acdc.create_dc_sgen(net, 2, 1)
    with pytest.warns(NetworkWarning, match="(dc_load|dc_sgen) 0: unsupplied, so (5|1) MW"):
        result = solve(net, phases)
    assert result.dc_bus.vm_pu.isna().tolist() == [False, False, True]
    assert result.dc_load.p_mw[0] == result.dc_sgen.p_mw[0] == 0


def test_a_dcline_with_a_dead_end_is_refused():
    net = link()
    pp.create_dcline(net, pp.create_bus(net, 110), 1, 5, 0, 0, 1, 1)
    assert findings(net)[0] == {("dcline", 0, "in_service")}


@both_runs
def test_every_outage_in_the_microgrid(phases):
    with pytest.warns(NetworkWarning, match="unsupplied, so .* are dropped"):
        assert check_every_outage(pp_acdc.networks.epfl_microgrid(unbalanced=phases == 3), phases) >= 22


@pytest.mark.slow
def test_every_outage_in_ieee57_14():
    with pytest.warns(NetworkWarning, match="unsupplied, so .* are dropped"):
        assert check_every_outage(pp_acdc.networks.ieee57_14_mtdc()) >= 80
