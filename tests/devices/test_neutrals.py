"""On a bus with a neutral, every element uses it."""

import numpy as np
import pandapower as pp
import pytest
from checks.runs import solve
from nets.feeders import add_battery, add_four_wire_cable, four_wire
from nets.small import feeder
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning, toolbox

TO_NEUTRAL = ["vm_an_pu", "vm_bn_pu", "vm_cn_pu"]


def add_sockets(net, bus, p_mw=(0.008, 0.004, 0.002)):
    for phase, own in zip("abc", p_mw, strict=True):
        pp.create_load(net, bus, own, phases=phase, const_z_p_percent=100)


def assert_conserved(net):
    assert abs(toolbox.power_balance(net).mismatch_mw).max() < 1e-8


def test_voltages_to_the_neutral_and_between_phases():
    net = four_wire()
    add_sockets(net, 2)
    bus = solve(net, 3).bus.loc[2]
    e = {k: bus[f"vm_{k}_pu"] * np.exp(1j * np.radians(bus[f"va_{k}_degree"])) for k in "abcn"}
    assert list(bus[TO_NEUTRAL]) == approx([abs(e[k] - e["n"]) for k in "abc"])
    assert bus.vm_ca_pu == approx(abs(e["c"] - e["a"]) / np.sqrt(3))
    assert abs(bus.vm_an_pu - bus.vm_a_pu) > 0.005


@pytest.mark.parametrize("z_ohm", [0, 1e-3, 0.1])
def test_a_switch_carries_the_neutral(z_ohm):
    net = four_wire()
    house = pp.create_bus(net, 0.4)
    pp.create_switch(net, 2, house, "b", z_ohm=z_ohm)
    pp.create_load(net, house, 0.01, phases="a")
    line = solve(net, 3).line
    assert line.i_n_ka[1] == approx(line.i_a_ka[1], rel=1e-6)


@pytest.mark.parametrize("source", ["vsc", "gen"])
@pytest.mark.parametrize("is_earthed", [True, False])
def test_the_source_of_an_island_holds_its_sockets(source, is_earthed):
    net = four_wire()
    net.line.loc[0, "in_service"] = False
    if source == "vsc":
        add_battery(net, 1, "grid_forming", sn_mva=0.05, r_ohm=0.01, x_ohm=0.1)
    else:
        pp.create_gen(net, 1, 0, slack=True)
    add_sockets(net, 2)
    if is_earthed:
        pp_acdc.create_earthing(net, 1, 5.0)
        result = solve(net, 3)
        assert result.earthing.i_ka[1] == approx(0, abs=1e-9)
    else:
        with pytest.warns(NetworkWarning, match="earthed nowhere"):
            result = solve(net, 3)
    assert list(result.bus.loc[2, TO_NEUTRAL]) == approx([1, 1, 1], abs=0.03)
    assert_conserved(net)


def test_a_generator_holds_each_phase_against_the_neutral():
    net = four_wire()
    add_sockets(net, 1)
    pp.create_gen(net, 2, 0.005, 0.99)
    result = solve(net, 3)
    assert list(result.bus.loc[2, TO_NEUTRAL]) == approx([0.99] * 3)
    assert result.line.i_n_ka[1] > 1e-3 and result.earthing.i_ka[0] == approx(result.line.i_n_ka[0])
    assert_conserved(net)


def test_a_four_wire_converter_returns_its_zero_sequence_by_the_neutral():
    net = four_wire()
    add_sockets(net, 1)
    add_battery(net, 2, "p_q", x_ohm=0.1)
    result = solve(net, 3)
    assert result.line.i_n_ka[1] == approx(3 * result.vsc.i_zero_ka[0]) and result.vsc.i_zero_ka[0] > 1e-4
    assert_conserved(net)


def test_a_neutral_that_is_earthed_nowhere_gets_a_warning():
    net = feeder()
    house = pp.create_bus(net, 0.4)
    add_four_wire_cable(net, 1, house)
    add_sockets(net, house)
    assert "earthed nowhere" in str(pp_acdc.validate(net, three_phase=True, warnings=True))
    with pytest.warns(NetworkWarning, match="bus 1, 3: its neutral is earthed nowhere"):
        solve(net, 3)
    pp_acdc.create_earthing(net, 1)
    assert solve(net, 3).bus.vm_n_pu[house] < 0.02


def test_an_earthing_on_a_bus_without_a_neutral_gets_a_warning():
    net = feeder()
    pp_acdc.create_earthing(net, 2, 10)
    with pytest.warns(NetworkWarning, match="earthing 0.*no neutral"):
        solve(net, 3)


def test_a_converter_that_unbalance_overloads_gets_a_warning():
    net = pp_acdc.networks.ieee13()
    add_battery(net, 675, "p_q", sn_mva=0.1)
    with pytest.warns(NetworkWarning, match="vsc 0: the unbalance at its bus loads it beyond sn_mva"):
        assert solve(net, 3).vsc.loading_percent[0] > 500
    net.vsc[["neg_seq_mode", "zero_seq_mode"]] = "current"
    assert solve(net, 3).vsc.loading_percent[0] == approx(0, abs=1e-6)


def test_the_collapse_of_a_neutral_is_named():
    net = four_wire()
    net.earthing.r_ohm = 2.0
    pp.create_load(net, 2, 0.012, phases="a")
    with pytest.raises(pp_acdc.NotConverged, match=r"likely cause is the neutral of bus 2.*phase a to neutral"):
        solve(net, 3)


@pytest.mark.parametrize("table", ["gen", "ward", "ext_grid", "vsc"])
def test_phases_on_a_table_that_has_none_get_a_warning(table):
    net = four_wire()
    pp.create_gen(net, 1, 0.001), pp.create_ward(net, 1, 0.001, 0, 0, 0), add_battery(net, 2, "p_q", x_ohm=0.1)
    net[table]["phases"] = "abc"
    solve(net, 3)
    net[table]["phases"] = "a"
    with pytest.warns(NetworkWarning, match=f"{table} 0, column phases: it has no effect"):
        solve(net, 3)


def test_a_motor_and_a_store_follow_their_phases():
    net = four_wire()
    pp.create_motor(net, 1, 0.002, 0.9, phases="b"), pp.create_storage(net, 1, 0.003, 1, phases="c")
    result = solve(net, 3)
    assert [result.motor.p_b_mw[0], result.storage.p_c_mw[0]] == approx([0.002, 0.003])


@pytest.mark.parametrize("edit", ["cell", "std_type"])
def test_impedances_that_contradict_a_lines_matrices_get_a_warning(edit):
    net = pp_acdc.networks.ieee13()
    solve(net, 3)
    if edit == "cell":
        net.line["r_ohm_per_km"] *= 3
    else:
        pp.change_std_type(net, net.line.index[1], "NA2XS2Y 1x240 RM/25 12/20 kV")
    with pytest.warns(NetworkWarning, match="line .*matri"):
        solve(net, 3)


@pytest.mark.parametrize("p_mw", [0, 0.01])
def test_a_grid_former_without_negative_sequence_current_holds_a_balanced_island(p_mw):
    net = feeder()
    net.line["in_service"] = False
    pp.create_load(net, 2, p_mw)
    add_battery(net, 2, "grid_forming", sn_mva=0.05, neg_seq_mode="current")
    result = solve(net, 3)
    assert result.bus.unbalance_percent[2] == approx(0, abs=1e-5) and result.vsc.p_mw[0] == approx(-p_mw)
