"""Without converters, every result table is that of `pp.runpp`."""

import copy
import inspect
import random
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pandas as pd
import pytest
from checks.marks import quick_only
from checks.results import assert_balanced, assert_same_results
from checks.runs import findings, pandapower_before
from nets.native import everything
from nets.small import add_line

import pp_acdc

NO_NETS = {"create_dickert_lv_feeders", "sorted_from_json", "get_pp_net_path", "case11_iwamoto"}
NETS = sorted(
    name
    for name, function in vars(cases).items()
    if inspect.isfunction(function) and function.__module__.startswith("pandapower.networks") and name not in NO_NETS
)
SMALL_NETS = ["case9", "case39", "example_simple", "example_multivoltage", "simple_mv_open_ring_net"]


def compare(net, skip=(), **options):
    reference = copy.deepcopy(net)
    pp.runpp(reference, tolerance_mva=1e-10 if len(net.bus) < 1000 else 1e-9, max_iteration=50, numba=False, **options)
    pp_acdc.runpp_acdc(net, **options)
    assert_same_results(net, reference, skip=skip)
    for name in ("res_bus", "res_line", "res_trafo", "res_trafo3w", "res_gen", "res_xward", "res_switch"):
        assert list(net[name].columns) == list(reference[name].columns)


@pytest.mark.every_release
@pytest.mark.parametrize("name", quick_only(NETS, SMALL_NETS))
def test_pandapower_network(name):
    random.seed(0)  # the Kerber nets draw their cables
    net = getattr(cases, name)()
    reference = copy.deepcopy(net)
    pp.runpp(reference, tolerance_mva=1e-9 / max(net.sn_mva, 1) if len(net.bus) < 1000 else 1e-9, numba=False)
    pp_acdc.runpp_acdc(net)
    assert_same_results(net, reference, skip=["res_gen.q_mvar"])
    # pandapower shares Q by differences of limits of 1e9, which costs it digits.
    np.testing.assert_allclose(net.res_gen.q_mvar, reference.res_gen.q_mvar, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi", "trafo_loading": "power"},
        {"calculate_voltage_angles": False},
        {"calculate_voltage_angles": "auto"},
        {"init": "dc"},
        {"neglect_open_switch_branches": True},
        {"enforce_q_lims": True},
    ],
    ids=str,
)
def test_every_element(options):
    compare(everything(), **options)


@pytest.mark.parametrize("side", ["hv", "mv", "lv", "star"])
def test_trafo3w_losses(side):
    net = everything()
    net.trafo3w = net.trafo3w.drop(columns="loss_side", errors="ignore").assign(tap_pos=2, tap_changer_type="Ratio")
    compare(net, trafo3w_losses=side)


@pytest.mark.parametrize(
    ("table", "index"),
    [("line", 0), ("line", 8), ("trafo", 1), ("trafo3w", 0), ("xward", 0), ("gen", 0), ("bus", 40), ("bus", 50)],
)
def test_outages_and_unsupplied_buses(table, index):
    net = cases.example_multivoltage()
    net[table].at[index, "in_service"] = False
    skip = ["res_trafo3w.vm_internal_pu", "res_trafo3w.va_internal_degree"]
    if pandapower_before("3.5"):  # these give a bus that is out of service a power of 0, not NaN
        skip += ["res_bus.p_mw", "res_bus.q_mvar"]
    keeps_supply = (table, index) in [("line", 0), ("xward", 0), ("gen", 0)]
    with nullcontext() if keeps_supply else pytest.warns(pp_acdc.NetworkWarning, match="unsupplied, so"):
        compare(net, skip=skip if table == "bus" else [])


@pytest.mark.parametrize("kind", ["l", "t", "t3_hv", "t3_mv", "t3_lv", "b"])
def test_open_switches(kind):
    net = cases.example_multivoltage()
    if kind.startswith("t3"):
        pp.create_switch(net, net.trafo3w.at[0, f"{kind[3:]}_bus"], 0, "t3", closed=False)
    else:
        net.switch.at[net.switch.index[(net.switch.et == kind) & net.switch.closed][-1], "closed"] = False
    with pytest.warns(pp_acdc.NetworkWarning, match="unsupplied, so"):
        compare(net)


def test_switches_with_impedance():
    net = cases.example_multivoltage()
    net.switch.loc[net.switch.et == "b", "z_ohm"] = 1.0
    net.switch.loc[net.bus.vn_kv[net.switch.bus].to_numpy() != 110, "z_ohm"] = 0.0
    compare(net, switch_rx_ratio=1.5)


def phase_shifters():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [220, 110, 110])
    pp.create_ext_grid(net, 0, 1.01, 20)
    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9}
    for lv, columns in (
        (1, {"tap_side": "hv", "tap_pos": 3, "tap_step_degree": 1.5, "tap_changer_type": "Ideal"}),
        (
            2,
            {
                "tap_side": "lv",
                "tap_pos": -2,
                "tap_step_percent": 1.2,
                "tap_step_degree": 60,
                "tap_changer_type": "Ratio",
            },
        ),
    ):
        pp.create_transformer_from_parameters(net, 0, lv, 100, 225, 112, 0.3, 12, 50, 0.1, 30, **taps, **columns)
    add_line(net, 1, 2)
    pp.create_loads(net, [1, 2], [40, 30], [10, 5])
    return net


def test_an_idle_converter_changes_nothing():
    net, reference = phase_shifters(), phase_shifters()
    pp_acdc.create_vsc(net, 2, pp_acdc.create_dc_bus(net, 200), "vdc_q", x_ohm=5)
    pp_acdc.runpp_acdc(net)
    pp.runpp(reference, numba=False, tolerance_mva=1e-10)
    assert_same_results(net, reference)


def test_tap_and_step_tables():
    net = phase_shifters()
    steps = {"id_characteristic": 0, "step": [2, 3]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            **steps,
            "voltage_ratio": [1.01, 1.03],
            "angle_deg": [1.0, 2.0],
            "vk_percent": [12.5, 13.0],
            "vkr_percent": 0.4,
        }
    )
    net["shunt_characteristic_table"] = pd.DataFrame({**steps, "q_mvar": [-5.0, -12.0], "p_mw": [0.1, 0.2]})
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table", "tap_changer_type"]] = True, 0, "Tabular"
    pp.create_shunt(net, 1, -1, step=3, max_step=3, step_dependency_table=True, id_characteristic_table=0)
    compare(net)
    net.trafo_characteristic_table.loc[1, "voltage_ratio"] = 0.97
    compare(net)
    net.trafo.loc[0, "tap_pos"] = 5
    assert findings(net)[0] == {("trafo", 0, "id_characteristic_table")}


def test_capability_curves():
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    net = phase_shifters()
    curve = {
        "id_q_capability_characteristic": 0,
        "reactive_capability_curve": True,
        "curve_style": "straightLineYValues",
    }
    pp.create_gen(net, 2, 20, 1.05, **curve)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 40.0], "q_min_mvar": [-9.0, -5.0], "q_max_mvar": [12.0, 4.0]}
    )
    create_q_capability_characteristics_object(net)
    compare(net, enforce_q_lims=True)
    assert net.res_gen.q_mvar[0] == pytest.approx(8)


@pytest.mark.parametrize("name", ["case30", "case118", "case39", "case1354pegase"])
def test_reactive_limits(name):
    net = getattr(cases, name)()
    net.gen["max_q_mvar"] *= 0.7 if name == "case30" else 1
    compare(net, enforce_q_lims=True)


def test_generators_share_a_bus_as_in_pandapower():
    net = phase_shifters()
    pp.create_gens(net, [1, 1, 0], [5, 10, 7], [1.0, 1.0, 1.01], min_q_mvar=[-10, 0, -20], max_q_mvar=[20, 50, 20])
    pp.create_ext_grid(net, 0, 1.01, 20, slack_weight=3)
    compare(net, init="flat")  # from a DC start, pandapower applies slack_weight to the losses alone
    compare(net, init="flat", enforce_q_lims=True)


def test_slack_generator_and_power_limits():
    net = cases.case9()
    pp.create_gen(net, 0, 10, 1.0, slack=True)
    net.ext_grid["in_service"] = False
    net.gen["max_p_mw"] = 100.0
    pp.create_sgen(net, 4, 30, 9, max_p_mw=20, max_q_mvar=4)
    if "enforce_p_lims" in inspect.signature(pp.runpp).parameters:
        compare(net, skip=["res_ext_grid"], enforce_p_lims=True, enforce_q_lims=True)
    compare(net, skip=["res_ext_grid"])


def test_line_temperature():
    net = cases.case9()
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.0039
    compare(net, consider_line_temperature=True)


def test_voltage_dependent_loads():
    net = cases.case9()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]] = 30, 20, 10, 60
    compare(net)
    compare(net, voltage_depend_loads=False)


def test_each_load_keeps_its_own_voltage_dependence():
    """pandapower applies the mean of a bus's percentages to all on it, and its own tables then do not add up."""
    net = cases.case9()
    pp.create_load(net, 4, 10, 0, const_z_p_percent=100)
    pp_acdc.runpp_acdc(net)
    assert net.res_load.p_mw[3] == pytest.approx(10 * net.res_bus.vm_pu[4] ** 2)
    assert_balanced(net)


def test_start_from_results_and_stored_options():
    net = everything()
    pp.set_user_pf_options(net, trafo_model="pi")
    compare(net)
    assert pp_acdc.runpp_acdc(net, init="results").iterations <= 2
    pi = net.res_bus.vm_pu
    pp_acdc.runpp_acdc(net, trafo_model="t")
    assert abs(net.res_bus.vm_pu - pi).max() > 1e-7


@pytest.mark.parametrize("name", ["case2848rte", "case6470rte"])
def test_flat_start_does_not_collapse(name):
    net = getattr(cases, name)()
    pp_acdc.runpp_acdc(net)
    expected = net.res_bus.vm_pu
    pp_acdc.runpp_acdc(net, init="flat")
    np.testing.assert_allclose(net.res_bus.vm_pu, expected, rtol=0, atol=1e-8)
