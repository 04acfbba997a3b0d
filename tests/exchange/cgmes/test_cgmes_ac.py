"""The AC equipment of CGMES, against pypowsybl and closed forms."""

import numpy as np
import pandapower as pp
import pytest
from checks.marks import quick_only
from nets.cgmes import Model, every_ac_class, result, row, two_buses

import pp_acdc
from pp_acdc import NetworkWarning, from_cgmes, runpp_acdc


def solved(model, folder, **options):
    net = from_cgmes(model.save(folder), **options)
    runpp_acdc(net)
    return net


def kv(net, node):
    bus, found = row(net, "bus", node)
    return bus.vn_kv * found.vm_pu * np.exp(1j * np.deg2rad(found.va_degree))


@pytest.mark.slow
@pytest.mark.parametrize(("version", "node_breaker"), [(3, True), (2, False)])
def test_every_class_gives_the_voltages_of_pypowsybl(tmp_path, version, node_breaker):
    pypowsybl = pytest.importorskip("pypowsybl")
    model = every_ac_class(version, node_breaker)
    model.change("exponential", LoadResponse=None)  # pypowsybl 1.17 draws such a load twice
    net, grid = solved(model, tmp_path), pypowsybl.network.load(model.save(tmp_path))
    provider = {"useLoadModel": "true", "newtonRaphsonConvEpsPerEq": "1e-11"}
    provider |= {"slackBusSelectionMode": "NAME", "slackBusesIds": "A-VL"}
    settings = {"distributed_slack": False, "use_reactive_limits": False, "read_slack_bus": False}
    pypowsybl.loadflow.run_ac(grid, pypowsybl.loadflow.Parameters(**settings, provider_parameters=provider))
    buses = grid.get_buses()
    ours = [kv(net, level.removesuffix("-VL")) for level in buses.voltage_level_id]
    assert len(ours) == 9
    np.testing.assert_allclose(ours, buses.v_mag * np.exp(1j * np.deg2rad(buses.v_angle)), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["16", "100"])
def test_a_set_that_pypowsybl_has_solved_and_written(tmp_path, version):
    pypowsybl = pytest.importorskip("pypowsybl")
    grid = pypowsybl.network.create_ieee9()
    pypowsybl.loadflow.run_ac(grid, pypowsybl.loadflow.Parameters(distributed_slack=False))
    grid.save(tmp_path / "ieee9.zip", "CGMES", {"iidm.export.cgmes.cim-version": version})
    comparison = pp_acdc.compare_stored_state(from_cgmes(tmp_path / "ieee9.zip"))
    assert len(comparison.bus) == 9
    assert comparison.vm_pu < 1e-6
    assert comparison.va_degree < 1e-4


# Each is an island: a source of 400 kV behind a transformer of 400 to 200 kV and 40 Ω, which feeds 100 Ω.
# The values are the class, its end, its step, more attributes, and the factors on the turns and on the reactance.
BOOST = 1 + 0.06 * np.exp(1j * np.pi / 3)
POINTS = [{"ratio": 1, "angle": 2, "x": 10}, {"ratio": 1.04, "angle": 4}]
TAPS = {
    "ratio": ("RatioTapChanger", 1, 8, {"stepVoltageIncrement": 1.5}, 1.045, 1),
    "ratio-lv": ("RatioTapChanger", 2, 2.5, {"stepVoltageIncrement": -2}, 1.05, 1),
    "linear": ("PhaseTapChangerLinear", 2, 7, {"stepPhaseShiftIncrement": 3}, np.exp(1j * np.deg2rad(6)), 1),
    "symmetrical": (
        *("PhaseTapChangerSymmetrical", 1, 3, {"voltageStepIncrement": 5, "xMin": 40, "xMax": 50}),
        np.exp(-2j * np.arctan(0.05)),
        1 + 0.25 * (np.sin(np.arctan(0.05)) / np.sin(np.arctan(0.1))) ** 2,
    ),
    "asymmetrical": (
        *("PhaseTapChangerAsymmetrical", 2, 8, {"voltageStepIncrement": 2, "windingConnectionAngle": 60, "xMax": 48}),
        BOOST,
        1 + 0.2 * (3 / 4) ** 2,
    ),
    "between-points": (
        *(
            "PhaseTapChangerTabular",
            1,
            1.5,
            {"points": POINTS},
        ),
        1.02 * np.exp(1j * np.deg2rad(3)),
        1.05,
    ),
}


@pytest.fixture(scope="module")
def islands(tmp_path_factory):
    model = Model(version=2, node_breaker=False)

    def fed(key, far_kv=400):
        return model.source(key, 400), model.node(f"{key}-far", far_kv)

    def resistor(node):
        model.equipment("EquivalentShunt", f"{node}-R", node, g=0.01, b=0)

    for key, (kind, end, step, more, _, _) in TAPS.items():
        near, far = fed(key, 220)
        model.transformer(f"{key}-T", (near, 400, {"x": 40}), (far, 200, {}))
        changer = model.tap(kind, f"{key}-T-E{end}", 1, **more)
        model.add("SvTapStep", f"{key}-step", TapChanger=f"#{changer}", position=step)
        resistor(far)
    for key, far_kv in {"380": 380, "levels": 110}.items():
        model.line(f"{key}-L", *fed(key, far_kv), 3, 30, 4e-4)
        resistor(f"{key}-far")
    model.equipment("EquivalentBranch", "uneven-L", *fed("uneven"), r=1, x=10, r21=2, x21=25)
    resistor("uneven-far")
    model.line("ideal-L", *fed("ideal"), 0, 0, 1e-4)
    model.line("open-L", *fed("open"), 0, 30, 1e-3)
    model.change("open-L-T2", connected=False, TopologicalNode=None)
    near, far = fed("capacitive", 220)
    model.transformer("capacitive-T", (near, 400, {"x": 40, "b": 2e-5, "g": 1e-6}), (far, 200, {}))
    near, far = fed("arm", 220)
    model.transformer("arm-T", (near, 400, {"x": 40}), (far, 200, {}), (model.node("arm-third", 20), 20, {"x": 0.1}))
    resistor(far)

    model.line("svc-L", *fed("svc"), 0, 40)
    control = model.control("svc-C", "svc-C-T1", 410_000)  # in volts
    ratings = {"inductiveRating": -800, "capacitiveRating": 600}
    model.equipment("StaticVarCompensator", "svc-C", "svc-far", q=0, slope=0.02, **ratings, **control)
    model.line("load-L", *fed("load", 380), 0, 40)
    law = model.add("LoadResponseCharacteristic", "law", exponentModel=True, pVoltageExponent=1.4, qVoltageExponent=1)
    model.load("load-D", "load-far", 200, 50, LoadResponse=law)
    model.line("shared-L", *fed("shared"), 0, 40)
    for key, percent in {"small": 25, "large": 75}.items():
        model.machine(key, "shared-far", 10, 406, qPercent=percent)
    model.equipment("EquivalentInjection", "regulating", "ratio", p=0, q=0, regulationStatus=True, regulationTarget=400)
    model.machine("reactive", "linear", **model.control("reactive", "reactive-T1", -35, "reactivePower"))
    curve = model.add("ReactiveCapabilityCurve", "curve")
    for p, q in {0: 300, 200: 100}.items():
        model.add("CurveData", f"point{p}", Curve=curve, xvalue=p, y1value=-q / 2, y2value=q)
    model.machine("curved", "380", 50, 400, minQ=0, maxQ=0, InitialReactiveCapabilityCurve=curve)
    return solved(model, tmp_path_factory.mktemp("islands"))


@pytest.mark.parametrize("key", TAPS)
def test_a_tap_changer_at_the_step_of_sv(islands, key):
    _, end, _, _, turns, x_factor = TAPS[key]
    hv, lv = (turns, 1) if end == 1 else (1, turns)
    x_ohm = 10 * x_factor * abs(lv) ** 2
    assert kv(islands, f"{key}-far") == pytest.approx(200 * lv / hv * 100 / (100 + 1j * x_ohm), rel=1e-10)


@pytest.mark.parametrize(("key", "table"), [("380", "line"), ("levels", "impedance")])
def test_a_line_between_base_voltages_keeps_its_ohms(islands, key, table):
    assert kv(islands, f"{key}-far") == pytest.approx(400 / (1 + (3 + 30j) * (0.01 + 2e-4j)), rel=1e-10)
    assert result(islands, table, f"{key}-L").p_to_mw < 0


def test_the_base_voltage_of_the_file_is_kept_where_it_differs(islands):
    assert row(islands, "bus", "380-far")[0][["vn_kv", "base_kv"]].tolist() == [400, 380]
    u, load = abs(kv(islands, "load-far")) / 380, result(islands, "load", "load-D")
    assert (load.p_mw, load.q_mvar) == pytest.approx((200 * u**1.4, 50 * u))


def test_an_equivalent_branch_may_differ_by_direction(islands):
    assert kv(islands, "uneven-far") == pytest.approx(400 * 100 / (102 + 25j))


def test_a_line_without_impedance_is_a_switch_and_keeps_its_charging(islands):
    assert row(islands, "switch", "ideal-L")[0].closed
    assert result(islands, "gen", "ideal-G").q_mvar == pytest.approx(-16)


def test_a_line_with_an_open_end_is_charged(islands):
    assert result(islands, "gen", "open-G").q_mvar == pytest.approx(-(400**2) * 5e-4 * (1 + 1 / (1 - 30 * 5e-4)))


def test_a_capacitive_magnetising_branch(islands):
    source = result(islands, "gen", "capacitive-G")
    assert (source.p_mw, source.q_mvar) == pytest.approx((0.16, -3.2), rel=1e-3)


def test_a_star_arm_without_impedance(islands):
    assert kv(islands, "arm-far") == pytest.approx(200 * 100 / (100 + 10j), rel=1e-6)


def test_a_compensator_follows_its_slope(islands):
    u = abs(kv(islands, "svc-far"))
    assert 410 - u == pytest.approx(0.02 * u * (u - 400) / 40, rel=5e-3)


def test_machines_share_by_q_percent_and_keep_reactive_targets(islands):
    assert result(islands, "gen", "large").q_mvar == pytest.approx(3 * result(islands, "gen", "small").q_mvar)
    assert abs(kv(islands, "shared-far")) == pytest.approx(406)
    assert result(islands, "sgen", "reactive").q_mvar == 35
    assert row(islands, "gen", "regulating")[0].vm_pu == 1


def test_a_capability_curve_takes_the_place_of_the_limits(islands):
    gen = row(islands, "gen", "curved")[0]
    assert (gen.min_q_mvar, gen.max_q_mvar, gen.reactive_capability_curve) == (-125, 250, True)
    assert islands.q_capability_curve_table.q_max_mvar.tolist() == [300, 100]


@pytest.mark.parametrize("version", quick_only([2, 3], [3]))
def test_operational_limits(tmp_path, version):
    model = two_buses(version)
    model.limit("CurrentLimit", "line-T1", 900)
    model.limit("ApparentPowerLimit", "line-T2", 400 * 3**0.5 * 0.8)
    model.limit("CurrentLimit", "line-T2", 1000, "tatl", acceptableDuration=600)
    model.limit("CurrentLimit", "line-T1", 1100, "tatl", acceptableDuration=600)
    model.limit("CurrentLimit", "line-T2", 1200, "tatl", acceptableDuration=60)
    model.limit("CurrentLimit", "line-T2", 10, "patlt")
    model.limit("VoltageLimit", "load-T1", 420, "highVoltage")
    model.change("B-VL", lowVoltageLimit=360, highVoltageLimit=440)
    model.transformer("two", ("B", 400, {"x": 40}), (model.node("C", 110), 115, {}))
    model.limit("CurrentLimit", "two-T2", 2000)
    model.transformer("three", ("B", 400, {"x": 40}), ("C", 115, {"x": 1}), (model.node("D", 20), 20, {"x": 0.1}))
    model.limit("CurrentLimit", "three-T3", 1500)
    model.load("small", "D", 40, 0)
    net = solved(model, tmp_path)
    line = row(net, "line", "line")[0]
    assert (line.max_i_ka, line.max_loading_percent, line.max_loading_percent_nminus1) == pytest.approx((0.8, 100, 125))
    assert row(net, "bus", "B")[0][["min_vm_pu", "max_vm_pu"]].tolist() == [0.9, 1.05]
    two, flow = row(net, "trafo", "two")
    assert (two.sn_mva, two.max_loading_percent) == pytest.approx((500, 100 * 2 * 115 * 3**0.5 / 500))
    three, flow = row(net, "trafo3w", "three")
    assert flow.loading_percent / three.max_loading_percent == pytest.approx(flow.i_lv_ka / 1.5)


@pytest.mark.slow
def test_pandapower_solves_a_plain_grid_alike(tmp_path):
    model = two_buses()
    model.transformer("step", ("B", 400, {"r": 1, "x": 40, "b": -1e-5, "g": 1e-6}), (model.node("C", 110), 115, {}))
    model.tap("RatioTapChanger", "step-E2", 7, stepVoltageIncrement=1.5)
    model.load("town", "C", 100, 30)
    net = solved(model, tmp_path)
    ours = net.res_bus.copy()
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus, ours, atol=1e-6)


def test_limits_are_enforced_if_the_stored_state_has_met_them(tmp_path):
    model = two_buses()
    model.change("line", r=0, bch=0)
    model.change("load", p=0, q=100)
    model.machine("weak", "B", 0, 412, maxQ=60)
    model.stored("A", 408, 0)
    model.stored("B", 204 + (204**2 - 40 * 20) ** 0.5, 0)
    net = from_cgmes(model.save(tmp_path))
    assert pp_acdc.compare_stored_state(net).vm_pu < 1e-9


@pytest.mark.parametrize("degree", quick_only([0, -150], [-150]))
def test_the_clock_number_counts_if_the_stored_state_has_it(tmp_path, degree):
    model = Model()
    model.transformer("T", (model.source("A", 400), 400, {"x": 40}), (model.node("B", 20), 20, {"phaseAngleClock": 5}))
    model.stored("A", 400, 0)
    model.stored("B", 20, degree)
    assert result(solved(model, tmp_path), "bus", "B").va_degree == pytest.approx(degree)


def test_what_is_not_followed_gets_a_warning(tmp_path):
    model = two_buses()
    model.machine("rival", "A", 0, 404)
    model.machine("blank", "B", **model.control("blank", "blank-T1", 0))
    model.machine("factor", "B", **model.control("factor", "factor-T1", 0.9, "powerFactor"))
    model.transformer("T", ("B", 400, {"x": 40}), (model.node("C", 110), 110, {}))
    model.tap("RatioTapChanger", "T-E1", 11, points=[{"ratio": 0.5}], stepVoltageIncrement=1)
    model.change("load-T1", phases="PhaseKind.AN")
    model.add("SvInjection", "rest", TopologicalNode="#B", pInjection=30, qInjection=40)
    with pytest.warns(NetworkWarning) as caught:
        net = solved(model, tmp_path)
    messages = "\n".join(str(warning.message) for warning in caught)
    for key, cause in [
        ("rival", "its voltage target differs"),
        ("blank", "it keeps its q, since its voltage target is missing"),
        ("factor", "it keeps its q, since its control has a mode"),
        ("T-E1-ratio", "its step lies outside"),
        ("T-E1-ratio", "no table has a point"),
        ("load", "a terminal of it has other phases"),
        ("rest", "this mismatch of the stored solution, up to 50 MVA"),
    ]:
        assert f"(_{key}): {cause}" in messages
    assert abs(kv(net, "A")) == pytest.approx(408)
    assert kv(net, "C") == pytest.approx(kv(net, "B") * 110 / 424)
