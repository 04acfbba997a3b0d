"""`Optimum.apply`: the next power flow gives the optimum, with as few changes of mode as that needs."""

import pandapower as pp
import pandapower.networks as cases
import pytest
from checks.studies import applied, assert_power_flow
from nets.bipoles import bipole
from nets.every_device import NETS
from nets.opf import limited, offshore_market, single_bus, two_markets
from nets.small import add_line

import pp_acdc


def changed(findings):
    return [(finding.table, finding.index, finding.column) for finding in findings]


def case9_with_bipole(mode):
    net = cases.case9()
    a, b = (pp_acdc.create_dc_poles(net, 320, name, min_vm_pu=0.95, max_vm_pu=1.05) for name in "ab")
    pp_acdc.create_dc_bipole_line(net, a, b, 200, 0.02, 1.0)
    pp_acdc.create_dc_ground(net, a.neutral)
    pp_acdc.create_vsc_bipole(net, 7, a, "vdc_q", sn_mva=150, x_ohm=30, r_ohm=1)
    pp_acdc.create_vsc_bipole(net, 8, b, mode, p_mw=-30, sn_mva=150, x_ohm=30, r_ohm=1)
    return net


@pytest.mark.parametrize(("scaling", "controllable"), [(1.0, True), (0.5, False)])
def test_a_slack_generator_gets_its_power(scaling, controllable):
    net = cases.case9()
    net.ext_grid["in_service"] = False
    slack = pp.create_gen(net, 0, 0, slack=True, min_p_mw=10, max_p_mw=250, scaling=scaling, controllable=controllable)
    net.gen["slack_weight"] = 1.0
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", ["et", "element"]] = ["gen", slack]
    assert not assert_power_flow(net, pp_acdc.runopp_acdc(net), distributed_slack=True)


@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("tables", [("gen", "gen"), ("ext_grid", "gen"), ("ext_grid", "ext_grid")])
def test_slacks_on_one_bus_keep_their_split(tables, weight):
    net = single_bus()
    net.ext_grid["in_service"] = False
    for table, price in zip(tables, (10.0, 20.0), strict=True):
        columns = {"min_p_mw": 0.0, "max_p_mw": 70.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0, "slack_weight": weight}
        row = (
            pp.create_gen(net, 0, 0, slack=True, **columns) if table == "gen" else pp.create_ext_grid(net, 0, **columns)
        )
        pp.create_poly_cost(net, row, table, price)
    optimum = pp_acdc.runopp_acdc(limited(net))
    assert optimum.objective == pytest.approx(70 * 10 + 30 * 20)
    assert {finding.column for finding in assert_power_flow(net, optimum)} <= {"slack_weight"}


def test_equal_poles_both_keep_their_voltage_control():
    net = case9_with_bipole("p_vac")
    assert not assert_power_flow(net, pp_acdc.runopp_acdc(net))


def test_of_unequal_poles_one_keeps_its_voltage_control_and_the_other_is_named():
    net = case9_with_bipole("p_vac")
    net.vsc.at[3, "r_ohm"] = 3.0
    optimum = pp_acdc.runopp_acdc(net)
    assert len(assert_power_flow(net, optimum)) == 1
    with pytest.warns(pp_acdc.NetworkWarning, match="vsc 2, column mode: changed from p_vac to p_q"):
        optimum.apply(net)
    assert net.vsc["mode"].tolist() == ["vdc_q", "vdc_q", "p_q", "p_vac"]
    assert not applied(net, optimum)[1]


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(("max_i_ka", "modes"), [(2.0, ["grid_forming"] * 2), (0.6, ["grid_forming", "p_vac"])])
def test_grid_forming_poles_keep_what_they_can(max_i_ka, modes, phases):
    net = offshore_market()
    net.dc_line.loc[0, "max_i_ka"] = max_i_ka
    optimum = (pp_acdc.runopp_acdc if phases == 1 else pp_acdc.runopp_acdc_3ph)(net)
    assert_power_flow(net, optimum, phases, 1e-3)
    assert applied(net, optimum)[0].vsc["mode"][:2].tolist() == modes


@pytest.mark.parametrize("mode", ["grid_forming", ("grid_forming", "vdc_q")])
def test_a_rigid_bipole_to_an_offshore_hub(mode):
    net = offshore_market(mode, metallic_return=False)
    optimum = pp_acdc.runopp_acdc(net)
    assert net.res_sgen.p_mw[0] == pytest.approx(1000)
    assert_power_flow(net, optimum, tolerance=1e-3)


@pytest.mark.parametrize(("cable", "former"), [(0, 1), (2, 0)])
def test_the_pole_that_still_has_its_cable_forms_the_grid(cable, former):
    net = offshore_market()
    net.dc_line.at[cable, "in_service"] = False
    optimum = pp_acdc.runopp_acdc(net)
    assert_power_flow(net, optimum, tolerance=1e-3)
    assert applied(net, optimum)[0].vsc["mode"][former] == "grid_forming"


def test_a_rigid_bipole_gets_a_pole_that_holds_its_voltage():
    net = bipole(metallic_return=False, r_ohm=1.0)
    net.dc_bus["min_vm_pu"], net.dc_bus["max_vm_pu"] = net.dc_bus.level_pu - 0.05, net.dc_bus.level_pu + 0.05
    pp.create_load(net, 2, 100.0)
    assert changed(assert_power_flow(net, pp_acdc.runopp_acdc(net, "losses"))) == [("vsc", (2,), "mode")]


@pytest.mark.parametrize("controllable", [True, False])
def test_a_converter_leaves_the_voltage_to_a_generator_on_its_bus(controllable):
    net = limited(two_markets("vdc_q", "p_vac", r_ohm=1.0, controllable=[True, controllable]))
    net.vsc[["min_q_mvar", "max_q_mvar"]] = -50.0, 50.0
    add_line(net, 1, bus := pp.create_bus(net, 110.0, min_vm_pu=0.95, max_vm_pu=1.05))
    net.vsc.at[1, "bus"] = bus
    pp.create_load(net, bus, 10.0, 20.0)
    pp.create_gen(net, bus, 0.0, min_p_mw=0.0, max_p_mw=5.0)
    assert changed(assert_power_flow(net, pp_acdc.runopp_acdc(net))) == [("vsc", (1,), "mode")]


def test_a_split_that_no_set_point_gives_is_named():
    net = two_markets("p_q", "p_q")
    for price in (5.0, 10.0):
        source = pp_acdc.create_dc_source(net, 0, min_p_mw=0.0, max_p_mw=150.0, controllable=True)
        pp.create_poly_cost(net, source, "dc_source", price)
    with pytest.warns(pp_acdc.NetworkWarning, match="dc_source 0, 1 all hold the DC voltage of dc_bus 0"):
        pp_acdc.runopp_acdc(limited(net)).apply(net)


def test_the_optimum_lies_on_the_slope_beside_a_dead_band():
    net = two_markets("droop_q", "droop_q", droop_mw_per_pu=500.0, deadband_pu=0.01)
    optimum = pp_acdc.runopp_acdc(net)
    assert optimum.setpoints["vsc.p_mw"].tolist() == pytest.approx(net.res_vsc.p_mw + 5)
    assert optimum.setpoints["vsc.vm_dc_pu"].tolist() == pytest.approx(net.res_vsc.vm_dc_pu - 0.02)
    assert not assert_power_flow(net, optimum)


@pytest.mark.parametrize("p_mw", [-10.0, 10.0])
def test_an_idle_dcline_keeps_its_direction(p_mw):
    net = pp.create_empty_network()
    for bus in pp.create_buses(net, 2, 110.0):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 20.0)
    pp.create_dcline(net, 0, 1, p_mw, 5.0, 1.0, 1.0, 1.0, max_p_mw=50.0)
    net.dcline[[f"{side}_q_{end}_mvar" for side in ("min", "max") for end in ("from", "to")]] = 0.0
    assert not assert_power_flow(net, pp_acdc.runopp_acdc(net))


@pytest.mark.parametrize(("name", "phases"), [("shunt_facts", 3), ("thyristors", 1), ("poles", 1), ("four_wires", 3)])
def test_other_devices(name, phases):
    net = limited(NETS[name][0](), 0.85, 1.12)
    level = net.dc_bus.level_pu.fillna(1)
    net.dc_bus["min_vm_pu"], net.dc_bus["max_vm_pu"] = level - 0.1, level + 0.1
    if name == "thyristors":
        net.lcc["tap_control"] = net.lcc.tap_control.replace("stepped", "continuous")
    optimum = (pp_acdc.runopp_acdc if phases == 1 else pp_acdc.runopp_acdc_3ph)(net, "losses")
    assert not assert_power_flow(net, optimum, phases, 1e-5)


@pytest.mark.parametrize("phases", [1, 3])
def test_the_lossier_of_two_converters_rests(phases):
    net = limited(two_markets(loss_b_kv=0.5))
    pp_acdc.create_vsc(net, 1, 1, "p_q", loss_b_kv=2.0, x_ohm=10.0)
    optimum = (pp_acdc.runopp_acdc if phases == 1 else pp_acdc.runopp_acdc_3ph)(net)
    assert optimum.setpoints["vsc.p_mw"][2] == pytest.approx(0, abs=0.02) and optimum.iterations < 50
    assert not assert_power_flow(net, optimum, phases, 1e-5)
