"""A blown fuse, a broken neutral or a pole that is out, against closed forms and OpenDSS."""

import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_kirchhoff
from checks.runs import findings, phasors, solve
from nets.bipoles import lvdc, offshore_bipole
from nets.feeders import add_battery, add_four_wire_cable, four_wire
from nets.small import feeder
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning

drops_power = pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")

LOW_VOLTAGE = """
new circuit.t basekv=0.4 bus1=s mvasc3=20 mvasc1=20
new linecode.c nphases=4 units=km cmatrix=[300 | -50 300 | -50 -50 300 | -50 -50 -50 300]
~ rmatrix=[.4 | .05 .4 | .05 .05 .4 | .05 .05 .05 .4] xmatrix=[.8 | .7 .8 | .7 .7 .8 | .7 .7 .7 .8]
new line.l bus1=s.1.2.3.0 bus2=m.1.2.3.4 linecode=c length=0.2 units=km
new line.k bus1=m.1.2.3.4 bus2=k.1.2.3.4 linecode=c length=0.1 units=km
new load.a bus1=k.1.4 phases=1 kv=0.23 kw={a} model={model}
new load.b bus1=k.2.4 phases=1 kv=0.23 kw=3 model={model}
new load.c bus1=k.3.4 phases=1 kv=0.23 kw=2 model={model}
set voltagebases=[0.4]
calcvoltagebases
open line.k 1 {conductor}
"""
MEDIUM_VOLTAGE = """
new circuit.t basekv=20 bus1=s mvasc3=200 mvasc1=200
new line.l bus1=s bus2=m r1=0.2 x1=0.35 r0=0.5 x0=1.2 c1=11 c0=5 length=8 units=km
new transformer.t buses=[m k] conns=[{windings}] kvs=[20 0.4] kvas=[400 400] xhl=4 %imag=0.5 %noloadloss=0.1
new load.k bus1=k kv=0.4 kw=100 model=2 conn={load}
set voltagebases=[20 0.4]
calcvoltagebases
open line.l 1 2
"""


def assert_equals_opendss(folder, script):
    (path := folder / "master.dss").write_text(script)
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    for command in (f'redirect "{path}"', "set maxiterations=500 tolerance=1e-10", "solve"):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    net = pp_acdc.from_opendss(path)
    pp_acdc.runpp_acdc_3ph(net)
    ours = dict(zip(net.bus.name, phasors(net) * net.bus.vn_kv.to_numpy()[:, None] * 1e3 / np.sqrt(3), strict=True))
    for node, volts in zip(dss.Circuit.YNodeOrder(), np.array(dss.Circuit.YNodeVArray()).view(complex), strict=True):
        bus, number = node.lower().split(".")
        if number != "4":
            assert ours[bus][int(number) - 1] == approx(volts, abs=2e-6 * np.abs(ours[bus]).max()), node


@drops_power
@pytest.mark.parametrize(("model", "a"), [(1, 6), (1, 12), (2, 6), (5, 6)])
@pytest.mark.parametrize("conductor", [1, 4])
def test_an_open_phase_or_neutral_against_opendss(tmp_path, conductor, model, a):
    assert_equals_opendss(tmp_path, LOW_VOLTAGE.format(conductor=conductor, model=model, a=a))


@drops_power
@pytest.mark.parametrize("windings", ["delta wye", "wye wye", "delta delta"])
@pytest.mark.parametrize("load", ["wye", "delta"])
def test_a_blown_fuse_before_a_transformer_against_opendss(tmp_path, windings, load):
    assert_equals_opendss(tmp_path, MEDIUM_VOLTAGE.format(windings=windings, load=load))


@drops_power
def test_a_blown_fuse_before_a_delta_winding_halves_two_phases():
    net = feeder(shift_degree=150)
    pp.create_load(net, 1, 0.002, const_z_p_percent=100)
    pp.create_switch(net, 0, 0, "t", open_phases="a")
    assert sorted(abs(phasors(net)[1]) if solve(net, 3) else ()) == approx([0.5, 0.5, 1], abs=1e-3)


def test_resistors_behind_a_broken_neutral_follow_millmans_theorem():
    net, conductance = four_wire(), np.array([6e-6, 3e-6, 2e-6])
    pp.create_switch(net, 1, 1, "l", open_phases="n")
    for phase, p_mw in zip("abc", conductance, strict=True):
        pp.create_load(net, 2, p_mw, phases=phase, const_z_p_percent=100)
    with pytest.warns(NetworkWarning, match="earthed nowhere"):
        bus = solve(net, 3).bus
    e = np.exp(-2j * np.pi / 3 * np.arange(3))
    star = conductance @ e / conductance.sum()
    assert list(bus.loc[2, ["vm_an_pu", "vm_bn_pu", "vm_cn_pu", "vm_n_pu"]]) == approx(
        abs(np.append(e, 0) - star), 1e-4
    )


@pytest.mark.parametrize("ppm", [0, 1])
def test_unequal_loads_to_earth_behind_a_delta_winding_against_opendss(tmp_path, ppm):
    script = f"""
    new circuit.t basekv=12.47 bus1=s mvasc3=200 mvasc1=200
    new transformer.t buses=[s k] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500] xhl=4 ppm={ppm}
    new load.a bus1=k kv=0.48 kw=100
    new load.b bus1=k.1 phases=1 kv=0.277 kw=10
    set voltagebases=[12.47 0.48]
    calcvoltagebases
    """
    assert_equals_opendss(tmp_path, script)


def test_loads_without_a_stable_state_behind_a_broken_neutral_are_named():
    net = four_wire()
    pp.create_switch(net, 1, 1, "l", open_phases="n")
    pp.create_loads(net, [2, 2, 2], [0.006, 0.003, 0.002], phases=list("abc"))
    with pytest.warns(NetworkWarning) as caught:
        solve(net, 3)
    assert any("load 0, 1, 2: these voltages would not settle" in str(warning.message) for warning in caught)
    net.load["const_i_p_percent"] = 100.0  # no triangle has the sides 6, 3 and 2
    with pytest.raises(pp_acdc.NotConverged, match=r"neutral of bus 2, which is earthed nowhere.*no stable state"):
        solve(net, 3)


def test_constant_powers_behind_a_source_without_a_star_point_get_a_warning():
    net = feeder("Dy", 150)
    net.line["in_service"] = False
    add_four_wire_cable(net, 1, 2), pp_acdc.create_earthing(net, 1)
    pp.create_loads(net, [2, 2, 2], [0.006, 0.003, 0.002], phases=list("abc"))
    with pytest.warns(NetworkWarning, match="load 0, 1, 2: these voltages would not settle: no star point"):
        solve(net, 3)


@drops_power
def test_a_resistor_on_a_dead_conductor_needs_no_law_for_its_reactive_power():
    net = feeder(shift_degree=150)
    pp.create_switch(net, 0, 0, "t", open_phases="a")
    pp.create_loads(net, [1, 1, 1], [0.008, 0.004, 0.002], phases=list("abc"), const_z_p_percent=100)
    found = solve(net, 3).bus
    net.load["const_z_q_percent"] = 100.0
    pd.testing.assert_frame_equal(found, solve(net, 3).bus)
    assert net.res_load_3ph.p_mw.min() > 0


def test_an_open_neutral_at_a_transformer_gets_a_warning():
    net = feeder()
    pp.create_switch(net, 1, 0, "t", open_phases="n")
    with pytest.warns(NetworkWarning, match="switch 0, column open_phases: .*trafo1ph"):
        solve(net, 3)


def test_a_dead_conductor_has_its_induced_voltage_and_is_unsupplied():
    net = four_wire()
    far = pp.create_bus(net, 0.4)
    line = add_four_wire_cable(net, 2, far, phases="abc", c_nf_per_km=400 * np.eye(3) - 100)
    pp.create_switch(net, 2, line, "l", open_phases="a")
    pp.create_load(net, far, 0.003)
    with pytest.warns(NetworkWarning, match="load 0: unsupplied, so 0.001 MW"):
        report = pp_acdc.runpp_acdc_3ph(net)
    assert report.unsupplied.load_mw.sum() == approx(0.001)
    assert net.res_bus_3ph.vm_a_pu[far] == approx(1 / 3, abs=0.01)  # (100 E_b + 100 E_c) / 300


@pytest.mark.parametrize("table", ["vsc", "gen"])
def test_a_converter_or_generator_that_loses_a_phase_trips(table):
    net = four_wire()
    add_battery(net, 2, "p_q", p_mw=0.01, x_ohm=0.2) if table == "vsc" else pp.create_gen(net, 2, 0.01)
    pp.create_load(net, 2, 0.002, phases="b")
    pp.create_switch(net, 1, 1, "l", open_phases="a")
    with pytest.warns(NetworkWarning) as caught:
        result = solve(net, 3)
    assert f"{table} 0: it trips, because its bus has lost a phase" in [str(warning.message) for warning in caught]
    assert result.total(table)[0] == 0 and result.load.p_mw[0] == approx(0.002)


def test_a_converter_on_a_lateral_is_refused():
    net = four_wire()
    add_four_wire_cable(net, 2, lateral := pp.create_bus(net, 0.4), phases="an")
    add_battery(net, lateral, "p_q")
    assert findings(net, 3)[0] == {("vsc", 0, "bus")}


def test_resistors_behind_a_broken_dc_neutral_divide_the_voltage():
    net, far = lvdc()
    pp_acdc.create_dc_loads(net, [far.plus, far.minus], [3e-6, 1e-6], return_dc_bus=far.neutral, const_z_percent=100)
    net.dc_line.loc[net.dc_line.to_dc_bus == far.neutral, "in_service"] = False
    with pytest.warns(NetworkWarning, match="dc_load 0, 1: its return is broken"):
        result = solve(net)
    assert result.dc_bus.vm_pu[far.neutral] == approx((3 - 1) / (3 + 1), abs=1e-5)
    assert_kirchhoff(result)


def test_constant_powers_behind_a_broken_dc_neutral_are_dropped():
    net, far = lvdc()
    pp_acdc.create_dc_loads(net, [far.plus, far.minus], [0.003, 0.001], return_dc_bus=far.neutral)
    net.dc_line.loc[net.dc_line.to_dc_bus == far.neutral, "in_service"] = False
    with pytest.warns(NetworkWarning, match="0.004 MW of load.*no return path"):
        solve(net)


@pytest.mark.parametrize("pole", [0, 1])
def test_either_pole_may_be_out(pole):
    net, far = lvdc()
    pp_acdc.create_dc_load(net, far.plus, 0.03, return_dc_bus=far.minus)
    net.vsc.loc[pole, "in_service"] = False
    with pytest.warns(NetworkWarning, match="unsupplied"):
        assert pp_acdc.runpp_acdc(net).unsupplied.load_mw.sum() == approx(0.03)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("modes", [("grid_forming", "vdc_q"), ("vdc_q", "grid_forming")])
def test_a_rigid_bipole_feeds_an_offshore_hub(modes, phases):
    net = offshore_bipole(modes, metallic_return=False, sn_mva=1050)
    result = solve(net, phases)
    current = result.dc_line.i_ka
    assert result.vsc.p_mw[[0, 1]].sum() == approx(1000) and current[0] == approx(current[1])
    assert -result.vsc.p_mw[[2, 3]].sum() == approx(1000 - 2 * 2.0 * current[0] ** 2)
    assert_kirchhoff(result)


def test_the_warning_for_a_lost_return_names_the_return():
    net = offshore_bipole(sn_mva=1050)
    net.dc_line.loc[1, "in_service"] = False
    with pytest.warns(NetworkWarning) as caught:
        solve(net, uncontrolled_dc="disconnect")
    text = " ".join(str(warning.message) for warning in caught)
    assert "vsc 0, 1: it is switched off, and moves no power: its current has no return path" in text
    assert "nothing holds" not in text
