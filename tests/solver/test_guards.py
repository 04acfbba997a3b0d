"""The guards reject the unstable solutions of the equations, and no others."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from checks.runs import both_runs, solve
from pytest import approx

import pp_acdc
from pp_acdc.options import Options
from pp_acdc.solver.newton import Failed
from pp_acdc.studies.prepare import build_case


def two_buses(r_pu, x_pu):
    """On a base of 1 MVA."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, r_pu, x_pu, 0, 1)
    return net


@both_runs
@pytest.mark.parametrize("table", ["shunt", "load"])
@pytest.mark.parametrize("s_mva", [3, 30, 1000, 30 + 30j, 0.2 - 3j])
def test_a_linear_circuit_is_solved_however_low_or_turned_its_voltage(s_mva, table, phases):
    net = two_buses(0.1, 1.0)
    if table == "shunt":
        pp.create_shunt(net, 1, s_mva.imag, s_mva.real)
    else:
        pp.create_load(net, 1, s_mva.real, s_mva.imag, const_z_p_percent=100, const_z_q_percent=100)
    assert solve(net, phases).vm(1) == approx(abs(1 / (1 + (0.1 + 1j) * np.conj(s_mva))), rel=1e-6)


def test_a_resistor_on_dc_is_solved_however_low_its_voltage():
    net = pp.create_empty_network()
    pp_acdc.create_dc_buses(net, 2, 1.0)
    pp_acdc.create_dc_source(net, 0), pp_acdc.create_dc_line(net, 0, 1, 1, 1)
    pp_acdc.create_dc_load(net, 1, 99, const_z_percent=100)
    assert solve(net).dc_bus.vm_pu[1] == approx(0.01)


@pytest.mark.parametrize("angle_degree", [95, 120])
def test_a_generator_behind_a_resistive_line_is_stable_beyond_90_degrees(angle_degree):
    """P = (cos φ − cos(δ + φ)) / |z| rises up to δ = 180° − φ, which is 135° here."""
    net, z = two_buses(1.0, 1.0), 1 + 1j
    pp.create_gen(net, 1, (np.cos(np.angle(z)) - np.cos(np.radians(angle_degree) + np.angle(z))) / abs(z))
    assert solve(net).bus.va_degree[1] == approx(angle_degree)


@pytest.mark.parametrize(("table", "vm_pu", "va_degree"), [("gen", 1.0, 150), ("load", 0.3, -70)])
def test_an_unstable_solution_is_rejected(table, vm_pu, va_degree):
    net, e = two_buses(0, 1.0), vm_pu * np.exp(1j * np.radians(va_degree))
    drawn = e * ((1 - e) / 1j).conj()
    pp.create_gen(net, 1, -drawn.real) if table == "gen" else pp.create_load(net, 1, drawn.real, drawn.imag)
    case = build_case(net, Options())
    x = case.solver.starter.start(case.s)
    x[2:4] = np.radians(va_degree), vm_pu
    with pytest.raises(Failed, match="90 degrees" if table == "gen" else "collapsed"):
        case.solver.newton.solve(x, case.s, 10)
    assert case.solver.newton.solve(x, case.s, 10, objection=lambda *_: "")[2:4] == approx(
        [np.radians(va_degree), vm_pu]
    )


@pytest.mark.slow
def test_a_collapse_beside_a_thyristor_link_is_not_blamed_on_its_dc_voltage():
    net = pn.case9()
    net.gen["max_q_mvar"], net.line.at[2, "in_service"] = 30.0, False
    start, end = pp_acdc.create_dc_buses(net, 2, vn_kv=250)
    pp_acdc.create_dc_line(net, start, end, 300, 0.015)
    taps = {"tap_control": "stepped", "tap_min": 0.9, "tap_max": 1.1, "tap_step": 0.0125}
    station = {"vn_valve_kv": 105, "x_ohm": 40, "bridges": 2, **taps}
    pp_acdc.create_lcc(net, 8, start, "rectifier", "p", p_mw=100, **station)
    pp_acdc.create_lcc(net, 6, end, "inverter", "vdc", vm_dc_pu=0.98, **station)
    with pytest.raises(pp_acdc.NotConverged, match="The AC grid is too weak for lcc"):
        solve(net, enforce_q_lims=True)


@both_runs
def test_a_collapsed_load_is_rejected_beside_a_healthy_one_that_is_more_sensitive(phases):
    """Each load of P behind a resistance of 1 pu has V = 1/2 ± √(1/4 − P)."""
    net = two_buses(1.0, 1e-9)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 1.0), 1, 1.0, 1e-9, 0, 1)
    pp.create_loads(net, [1, 2], [0.24, 0.09])
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 1.0, 1e-9, 0.0
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1e6, 0.1, 1.0, 0.1
    case = build_case(net, Options(phases=phases))
    x, network = case.solver.starter.start(case.s), case.model.system.ac
    network.store(x, network.angles(x), np.array([1.0, 0.6, 0.1])[case.model.ac.site])
    with pytest.raises(Failed, match="collapsed"):
        case.solver.newton.solve(x, case.s, 10)
    assert solve(net, phases).vm(2) == approx(0.9)
