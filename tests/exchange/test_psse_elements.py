"""Each kind of record of a RAW file, against the format's equations and against pypowsybl."""

import json

import numpy as np
import pytest
from checks.marks import quick_only
from nets.raw import SAMPLES, raw_text, read, solved
from pytest import approx

import pp_acdc
from pp_acdc import NetworkError, NetworkWarning

SOLUTIONS = json.loads((SAMPLES / "solutions.json").read_text())  # from a separate implementation of the equations
LOAD = "2 '1' 1 1 1 60 20"
TWO_SWINGS = {"bus": "1 'A' 400 3\n2 'B' 400 3", "generator": "1 '1'\n2 '1'", "branch": ""}


def voltages(net):
    return (net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))).to_numpy()


def supplied(net):
    return complex(*net.res_ext_grid[["p_mw", "q_mvar"]].sum())


@pytest.mark.parametrize("name", quick_only(list(SOLUTIONS), ["lcc_modes_v33.raw", "dc.rawx"]))
def test_samples_with_a_known_solution(name):
    pp_acdc.runpp_acdc(net := pp_acdc.from_psse(SAMPLES / name))
    for number, (vm_pu, va_degree) in SOLUTIONS[name]["buses"].items():
        assert net.res_bus.vm_pu[int(number)] == approx(vm_pu, abs=1e-6)
        assert net.res_bus.va_degree[int(number)] == approx(va_degree, abs=1e-4)
    for table, bus, p_mw, q_mvar in SOLUTIONS[name]["converters"]:
        found = net[f"res_{table}"][net[table].bus == bus]
        assert (found.p_mw.sum(), found.q_mvar.sum()) == approx((p_mw, q_mvar), abs=1e-3)


def test_loads_with_parts_of_any_sign_and_distributed_generation(tmp_path):
    loads = "2 'A' 1 1 1 10 5 20 4 30 -3 1 1 0 7 2 1\n2 'B' 1 1 1 -10 5 10 -4 0 3 1 1 0 7 2 0\n2 'C' 0 1 1 99"
    net = solved(tmp_path, 34, load=loads)
    v = net.res_bus.vm_pu[2]
    assert net.res_bus.p_mw[2] == approx(30 * v + 30 * v**2 - 7)
    assert net.res_bus.q_mvar[2] == approx(10 - 2)
    assert net.load.name.value_counts().to_dict() == {"2-A": 1, "2-B": 3, "2-C": 1}


@pytest.mark.parametrize(("at_i", "at_j"), [(0.01 - 0.2j, 0.01 - 0.2j), (0.02 + 0.1j, -0.3j)])
def test_a_line_with_shunts_between_two_base_voltages(tmp_path, at_i, at_j):
    shunts = f"{at_i.real} {at_i.imag} {at_j.real} {at_j.imag}"
    net = solved(tmp_path, bus="1 'A' 380 3\n2 'B' 400", branch=f"1 -2 '1' 0.01 0.1 0.3 500 600 0 {shunts}")
    z, y_i, y_j = 0.01 + 0.1j, at_i + 0.15j, at_j + 0.15j
    assert voltages(net)[1] == approx(1 / (1 + z * y_j))
    assert supplied(net) == approx(100 * np.conj(y_i + 1 / (z + 1 / y_j)))
    assert len(net.shunt) == (0 if at_i == at_j else 2)


def test_rating_sets(tmp_path):
    text = raw_text(branch="1 2 '1' 0 0.1 0 500 600")
    assert read(tmp_path, text, rating=2).line.max_i_ka[0] == approx(6 / np.sqrt(3))
    assert np.isnan(read(tmp_path, text, rating=3).line.max_i_ka[0])
    with pytest.raises(NetworkError, match="not a rating set"):
        read(tmp_path, text, rating="B")


def test_a_branch_below_the_threshold_joins_its_buses_and_keeps_its_charging(tmp_path):
    text = raw_text(35, load=LOAD, branch="1 2 '1' 0 0.001 0.1")
    net = read(tmp_path, text.replace("two lines", "two lines\nGENERAL, THRSHZ=0.001\nSOLVER, FNSL, VARLIM=-1\n0"))
    pp_acdc.runpp_acdc(net)
    assert voltages(net)[1] == approx(1) and supplied(net) == approx(60 + 10j)
    assert not net.user_pf_options["enforce_q_lims"]


# One transformer in each unit: 400 kV to 110 kV buses, windings of 420 and 115 kV, at 409.5 and 117.3 kV.
RATIOS = {1: (1.02375, 117.3 / 110), 2: (409.5, 117.3), 3: (0.975, 1.02)}
IMPEDANCES = {1: "0.0015 0.02 200", 2: "0.003 0.04 200", 3: f"600000 {np.hypot(0.003, 0.04)} 200"}
MAGNETISING = {1: f"{0.006 / 1.05**2} {-0.008 / 1.05**2}", 2: "600000 0.005"}


def two_windings(cw, cz, cm, ends="1 2"):
    first, second = RATIOS[cw]
    return f"{ends} 0 '1' {cw} {cz} {cm} {MAGNETISING[cm]}\n{IMPEDANCES[cz]}\n{first} 420 10\n{second} 115"


@pytest.mark.parametrize(("cw", "cz", "cm"), [(1, 1, 1), (2, 3, 2), (3, 2, 2)])
def test_a_transformer_in_each_unit(tmp_path, cw, cz, cm):
    net = solved(tmp_path, bus="1 'A' 400 3\n2 'B' 110", load=LOAD, branch="", transformer=two_windings(cw, cz, cm))
    inner = voltages(net) / [1.02375 * np.exp(1j * np.deg2rad(10)), 117.3 / 110]
    current = (inner[0] - inner[1]) / (0.0015 + 0.02j)
    assert 100 * inner[1] * current.conj() == approx(60 + 20j)
    assert supplied(net) == approx(100 * inner[0] * current.conj() + (0.6 + 0.8j) / 1.05**2)


@pytest.mark.parametrize("b", [-0.05, 0.05])
def test_winding_1_on_the_low_side_keeps_its_tap_and_its_magnetising(tmp_path, b):
    transformer = f"2 1 0 '1' 1 1 1 0.01 {b}\n0 0.1\n1.0127 0 -30 50 0 0 1 2 1.1 0.9 1.05 1.0 17\n0.98"
    net = solved(tmp_path, bus="1 'A' 400 3\n2 'B' 20", branch="", transformer=transformer)
    ratio = 1.0127 * np.exp(-1j * np.pi / 6)
    assert voltages(net)[1] == approx(ratio / 0.98 / (1 + 0.1j * (0.01 + 1j * b) * 1.0127**2))
    trafo = net.trafo.iloc[0]
    assert trafo[["hv_bus", "tap_side", "tap_pos", "tap_min", "tap_max", "sn_mva"]].tolist() == [1, "lv", 1, -8, 8, 50]


@pytest.mark.parametrize(("zcod", "status"), quick_only([(0, 1), (1, 1), (0, 2), (0, 3), (0, 4)], [(1, 1)]))
def test_three_windings_with_complex_correction_and_a_winding_out(tmp_path, zcod, status):
    """Each bus is a swing bus, so the star point follows from the arms. The arm of winding 2 is 0 without a factor."""
    rates = "0 " * 12
    transformer = f"""1 2 3 '1' 1 1 1 0 0 2 ' ' {status} 1 1 0 1 0 1 0 1 ' ' {zcod}
        0.01 0.1 100 0.02 0.2 100 0.03 0.3 100
        1.05 0 0 {rates} -1 0 1.1 0.9 1.1 0.9 33 7
        0.98 0 2
        0.95 0 -3 {rates} 0 0 1.1 0.9 1.1 0.9 33 7"""
    buses = {"bus": "1 'A' 110 3\n2 'B' 400 3\n3 'C' 20 3", "generator": "1 '1'\n2 '1'\n3 '1'", "branch": ""}
    net = solved(tmp_path, 34, **buses, transformer=transformer, correction="7 0.9 0.8 0 1.1 1.2 0.04 0 0 0")
    first, third = 1.1 + 0.03j, 0.9 + 0.01j
    pairs = np.array([1, 2, 3]) * (0.01 + 0.1j) * ([first, 1, first] if zcod else 1)
    arms = (pairs.sum() / 2 - pairs[[1, 2, 0]]) * (1 if zcod else np.array([first, 1, third]))
    y = (status != np.array([4, 2, 3])) / (arms + 1e-12j)
    inner = 1 / (np.array([1.05, 0.98, 0.95]) * np.exp(1j * np.deg2rad([0, 2, -3])))
    current = y * ((inner[:, None] - inner) @ y) / y.sum()
    found = net.res_ext_grid.p_mw + 1j * net.res_ext_grid.q_mvar
    assert found.to_numpy() == approx(100 * inner * current.conj(), abs=1e-3)


@pytest.mark.slow
def test_against_pypowsybl(tmp_path):
    pypowsybl = pytest.importorskip("pypowsybl")
    three = "1 3 4 '1' 1 2 1\n0.003 0.14 250 0.004 0.06 60 0.004 0.11 60\n1.025\n0.99\n1.01 0 -30"
    sections = {
        "bus": "1 'A' 400 3\n2 'B' 110 1\n3 'C' 110 2\n4 'D' 20 1",
        "load": f"{LOAD}\n4 '1' 1 1 1 20 5",
        "shunt": "2 '1' 1 1 15",
        "generator": "1 '1' 0 0 999 -999\n3 '1' 40 0 10 -10 1.08",
        "branch": "2 3 '1' 0.02 0.09 0.01 0 0 0 0.001 0.02 0 -0.05",
        "transformer": f"{two_windings(3, 2, 2)}\n{three}",
        "switched_shunt": "4 0 0 1 1.1 0.9 0 100 ' ' 6 3 3",
    }
    net = solved(tmp_path, **sections)
    (path := tmp_path / "commas.raw").write_text(raw_text(**sections).replace("' '", "''").replace(" ", ","))
    grid, exact = pypowsybl.network.load(path), {"newtonRaphsonConvEpsPerEq": "1e-10"}
    options = {"distributed_slack": False, "voltage_init_mode": pypowsybl.loadflow.VoltageInitMode.DC_VALUES}
    pypowsybl.loadflow.run_ac(grid, pypowsybl.loadflow.Parameters(provider_parameters=exact, **options))
    theirs = grid.get_bus_breaker_view_buses().loc[["B1", "B2", "B3", "B4"]]
    assert net.res_bus.vm_pu.to_numpy() == approx((theirs.v_mag.to_numpy() / net.bus.vn_kv).to_numpy(), abs=1e-7)
    assert net.res_bus.va_degree.to_numpy() == approx(theirs.v_angle.to_numpy(), abs=1e-5)


def machine(bus, name, p_mw, limits="99 -99", vs=1.0, ireg=0, wind="0 1"):
    return f"{bus} '{name}' {p_mw} 0 {limits} {vs} {ireg} 100 0 1 0 0 1 1 100 99 0 1 1 0 1 0 1 0 1 {wind}"


def test_the_machines_of_a_plant(tmp_path):
    machines = [
        machine(1, 1, 0, "0 0"),
        machine(2, "A", 30),
        machine(2, "B", 10),
        machine(2, "C", 5, "7 7", vs=1.3),
        machine(2, "D", 8, wind="3 -0.8"),
    ]
    net = solved(tmp_path, bus="1 'A' 100 3 1 1 1 1 20\n2 'B' 100 2", load=LOAD, generator="\n".join(machines))
    assert net.res_bus.va_degree[1] == approx(20) and net.res_bus.vm_pu[2] == approx(1)
    assert net.res_gen.q_mvar[0] == approx(3 * net.res_gen.q_mvar[1])
    assert net.res_sgen.q_mvar.tolist() == approx([7, -6])


def test_limits_from_a_power_factor(tmp_path):
    generator = f"1 '1'\n{machine(2, 1, 8, vs=1.1, wind='2 0.8')}"
    assert solved(tmp_path, bus="1 'A' 100 3\n2 'B' 100 2", generator=generator).res_gen.q_mvar[0] == approx(6)


def test_a_machine_on_a_load_bus_is_off(tmp_path):
    with pytest.warns(NetworkWarning, match=r"generator 2-1\): it is out of service, as in PSS/E"):
        net = solved(tmp_path, generator="1 '1'\n2 '1' 50")
    assert supplied(net) == approx(0)


def test_set_points_that_disagree_across_a_switch(tmp_path):
    sections = {
        "bus": "1 'A' 100 3\n2 'B' 100 2 1 1 1 1.03\n3 'C' 100 2 1 1 1 1.03",
        "generator": f"1 '1'\n{machine(2, 1, 5, vs=1.01)}\n{machine(3, 1, 5, vs=1.03)}",
        "branch": "1 2 '1' 0 0.1\n2 3 '1' 0 0",
    }
    with pytest.warns(NetworkWarning, match=r"\(bus 2\): the units that hold it differ"):
        assert solved(tmp_path, **sections).res_bus.vm_pu[2] == approx(1.03)


@pytest.mark.parametrize(
    ("mode", "stored", "blocks", "levels"),
    [
        ("1 0", 20, "3 10", [0, 10, 20, 30]),
        ("1 0", -5, "2 -5 0 0 4 9", [0, -5, -10]),
        ("1 0", 13, "1 -10 2 10 1 15", [-10, 0, 10, 13, 20, 35]),
        ("1 1", 15, "1 10 1 15", [0, 10, 15, 25]),
        ("0 0", 7.5, "", [0, 7.5]),
    ],
)
def test_the_steps_of_a_switched_shunt(tmp_path, mode, stored, blocks, levels):
    net = solved(tmp_path, switched_shunt=f"2 {mode} 1 1.05 0.95 0 100 ' ' {stored} {blocks}")
    assert net.res_bus.vm_pu[2] == approx(1 / (1 - stored / 1000))
    shunt = net.shunt.iloc[0]
    even = shunt.q_mvar * np.arange(shunt.max_step + 1)
    assert list(-(net.shunt_characteristic_table.q_mvar if shunt.step_dependency_table else even)) == approx(levels)


def test_a_statcom_at_its_current_limit(tmp_path):
    net = solved(tmp_path, facts="'S' 2 0 1 0 0 1.1 20")
    assert net.res_bus.vm_pu[2] == approx(1 + 0.2 * 0.1, abs=1e-6)


def test_the_power_at_the_inverter_is_held_at_its_least_angle_too(tmp_path):
    lcc = "'L' 1 9 -200 600\n1 2 20 5 0 14 400 0.6\n2 2 20 17 0 14 400 0.52"
    net = solved(tmp_path, **TWO_SWINGS, lcc=lcc)
    no_load, drop = 3 * np.sqrt(2) / np.pi * 2 * 208 * np.cos(np.deg2rad(17)), 3 / np.pi * 2 * 14
    i_ka = min(np.roots([drop, -no_load, 200]))
    assert net.res_lcc.p_mw.tolist() == approx([200 + 9 * i_ka**2, -200])


@pytest.mark.slow
def test_a_bipole_of_multi_terminal_converters_returns_its_unbalance_through_the_earth(tmp_path):
    converters = [(1, 600, 1), (2, 500, 1), (3, 400, -1), (4, 490, -1)]
    lines = ["'M' 4 6 2 2 2 0 4", *(f"{b} 2 20 5 0 14 400 0.53 1,,,, {v},,, {pole}" for b, v, pole in converters)]
    lines += [
        "1 1,,,, 5",
        "2 2,,,, 6",
        "3 3,,,, 5",
        "4 4,,,, 6",
        "5 0,,,, 0 0",
        "6 0,,,, 0 2",
        "1 2,,, 10",
        "3 4,,, 10",
    ]
    buses = {"bus": "\n".join(f"{n} 'A' 400 3" for n in range(1, 5)), "generator": "1\n2\n3\n4", "branch": ""}
    net = solved(tmp_path, **buses, multi_terminal="\n".join(lines))
    assert net.res_dc_bus.v_kv.tolist() == approx([506.4, 500.4, -493.6, -489.6, 0, 0.4])
    assert net.res_lcc.p_mw.tolist() == approx([506.4 * 0.6, -300, 493.6 * 0.4, -196])


@pytest.mark.parametrize("order", quick_only([80, -80], [80]))
def test_a_vsc_line_with_power_factors_and_a_least_loss(tmp_path, order):
    net = solved(tmp_path, **TWO_SWINGS, vsc=f"'V' 1 4\n1 1 2 200 0.8 900 2.5\n2 2 2 {order} -0.6 100 1 1500")
    found, i_ka = net.res_vsc, abs(net.res_dc_line.i_ka[0])
    assert found.p_mw[1] == approx(-order) and found.pl_mw.tolist() == approx([0.9 + 2.5 * i_ka, 1.5])
    assert (found.q_mvar / found.p_mw).tolist() == approx([3 / 4, -4 / 3])


@pytest.mark.slow
def test_a_vsc_whose_partner_is_off_still_holds_its_voltage(tmp_path):
    net = solved(tmp_path, vsc="'V' 1 4\n1 0 1 200\n2 2 1 80 1.02 500")
    assert net.res_bus.vm_pu[2] == approx(1.02) and net.res_vsc.p_mw[1] == approx(0.5)


def substation(coupler, second_bus=2):
    """Two bars, each with a line and a load."""
    station = f"""1 'S' 48.1 11.5
        1 'BAR 1' 2 1\n2 'BAR 2' {second_bus} 1\n0
        1 2 '1' 'COUPLER' 2 {coupler}\n0
        2 1 'B' 1 '1'\n2 1 'L' '1'\n{second_bus} 2 'B' 1 '2'\n{second_bus} 2 'L' '2'\n0"""
    load = f"2 '1' 1 1 1 10\n{second_bus} '2' 1 1 1 30"
    return {"substation": station, "load": load, "branch": f"1 2 '1' 0 0.1\n1 {second_bus} '2' 0 0.1"}


def test_an_open_coupler_splits_a_bus(tmp_path):
    with pytest.warns(NetworkWarning, match="open switches part it from its bus"):
        net = solved(tmp_path, 35, **substation(coupler=0))
    assert net.res_line.p_from_mw.tolist() == approx([10, 30]) and net.bus.name[3] == "BAR 2"
    assert json.loads(net.bus.geo[3])["coordinates"] == [11.5, 48.1]


@pytest.mark.slow
def test_a_closed_coupler_joins_two_buses(tmp_path):
    net = solved(tmp_path, 35, bus="1 'A' 100 3\n2 'B' 100\n3 'C' 100", **substation(coupler=1, second_bus=3))
    assert net.res_line.p_from_mw.tolist() == approx([20, 20]) and net.switch.name[0] == "COUPLER"
