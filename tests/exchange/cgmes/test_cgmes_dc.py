"""The converters and DC circuits of CGMES, against their loop equations."""

import numpy as np
import pytest
from checks.marks import quick_only
from nets.cgmes import Model, add_bipole, add_thyristor_link, result, row
from scipy.optimize import fsolve

from pp_acdc import NetworkWarning, compare_stored_state, from_cgmes, runpp_acdc


def two_grids(**kind):
    model = Model(**kind)
    model.source("west", 400)
    model.source("east", 400)
    return model


def solved(model, folder):
    net = from_cgmes(model.save(folder))
    runpp_acdc(net)
    return net


def loss_mw(ka):
    return 1.2 + 0.8 * ka + 0.9 * ka**2


POLARITIES = {
    "middle": (("positive", "middle"), ("middle", "negative")),
    "by-converter": (("positive", "negative"), ("positive", "negative")),
    "both-positive": (("positive", "middle"), ("positive", "middle")),
}


@pytest.mark.parametrize("style", quick_only(list(POLARITIES), ["both-positive"]))
def test_a_bipole_with_a_metallic_return(tmp_path, style):
    model = add_bipole(two_grids(node_breaker=style != "middle"), "west", "east", POLARITIES[style])
    net = solved(model, tmp_path)

    def mismatch(ka):
        return (320 - 3 * ka - 4 * (ka - ka[::-1])) * ka - loss_mw(ka) - [400, 250]

    ka = fsolve(mismatch, [1.0, 1.0], xtol=1e-12)
    drawn = [result(net, "vsc", f"W-{pole}").p_mw for pole in ("plus", "minus")]
    np.testing.assert_allclose(drawn, 320 * ka + loss_mw(ka), rtol=1e-8)
    assert sorted(net.dc_bus.level_pu) == [-1, -1, 0, 0, 1, 1]
    assert abs(result(net, "dc_line", "neutral").i_from_ka) == pytest.approx(ka[0] - ka[1])
    assert net.vsc.groupby("station").size().tolist() == [2, 2]


@pytest.mark.slow
def test_a_bipole_with_one_pole_out(tmp_path):
    model = add_bipole(two_grids(), "west", "east")
    model.change("E-minus-D2", connected=False)
    model.change("W-minus", inService=False)
    net = solved(model, tmp_path)
    ka = result(net, "dc_line", "plus").i_ka
    assert (320 - 7 * ka) * ka - loss_mw(ka) == pytest.approx(400)


@pytest.fixture(scope="module")
def links(tmp_path_factory):
    """Separate links between the same two grids."""
    model = two_grids()

    def link(key, near, far, at="east", returns=None):
        returns = returns or (f"{key}-W0", f"{key}-E0")
        model.vsc(f"{key}-W", "west", (f"{key}-W1", returns[0]), **near)
        model.vsc(f"{key}-E", at, (f"{key}-E1", returns[1]), **far)
        model.dc_equipment("DCLineSegment", f"{key}-cable", f"{key}-W1", f"{key}-E1", resistance=3)

    both = {"ratedUdc": 640, "polarities": ("positive", "negative")}
    link("symmetric", {"udc": 640, **both}, {"p": -600, **both})
    model.dc_equipment("DCSeriesDevice", "smoothing", "symmetric-W0", "symmetric-mid", resistance=0)
    model.dc_equipment("DCBreaker", "breaker", "symmetric-mid", "symmetric-start")
    model.dc_equipment("DCLineSegment", "back", "symmetric-start", "symmetric-E0", resistance=3)
    model.dc_equipment("DCShunt", "filter", "symmetric-W1", resistance=5, capacitance=1e-6)
    droop = {"p": 100, "udc": 322, "droop": 0.05, "pPccControl": "VsPpccControlKind.pPccAndUdcDroop"}
    factor = {"qPccControl": "VsQpccControlKind.powerFactorPcc", "targetPowerFactorPcc": 0.8, "q": -1}
    link("droop", droop, {"p": -200, **factor})

    model.transformer("T", ("east", 400, {"r": 1, "x": 40, "b": -1e-5, "g": 2e-6}), (model.node("F", 300), 310, {}))
    model.tap("RatioTapChanger", "T-E1", 7, stepVoltageIncrement=1)
    model.equipment("SeriesCompensator", "reactor", "F", model.node("valves", 300), r=0.5, x=15)
    link("pcc", {"udc": 320}, {"p": -300, "targetQpcc": -50, "PccTerminal": "#T-T1"}, at="valves")

    model.equipment("PowerElectronicsConnection", "wind", model.node("sea", 220), p=-250, q=0)
    forming = {"pPccControl": "VsPpccControlKind.phasePcc", "qPccControl": "VsQpccControlKind.voltagePcc"}
    link("offshore", {"udc": 320}, {**forming, "targetUpcc": 225, "targetPhasePcc": 10}, at="sea")
    return solved(add_thyristor_link(model, "west", "east"), tmp_path_factory.mktemp("links"))


def test_a_symmetric_monopole_is_centred_on_earth(links):
    assert [result(links, "dc_bus", f"symmetric-W{end}").v_kv for end in "10"] == pytest.approx([320, -320], abs=1.5)
    ka = result(links, "dc_switch", "breaker").i_from_ka
    assert (640 - 6 * abs(ka)) * abs(ka) == pytest.approx(600)


def test_droop_and_power_factor(links):
    kv = result(links, "dc_bus", "droop-W1").v_kv
    assert result(links, "vsc", "droop-W").p_mw == pytest.approx(100 - (kv - 322) / (0.05 * 320 / 700))
    assert result(links, "vsc", "droop-E").q_mvar == pytest.approx(-150)


def test_set_points_hold_at_the_point_of_common_coupling(links):
    vsc, magnetising = result(links, "vsc", "pcc-E"), result(links, "shunt", "T")
    assert (vsc.p_mw + magnetising.p_mw, vsc.q_mvar + magnetising.q_mvar) == pytest.approx((-300, -50))
    ohm = (1 + 0.5 * (400 / 310) ** 2) * 1.02**2
    assert vsc.pl_mw == pytest.approx(ohm * (vsc.p_mw**2 + vsc.q_mvar**2) / 400**2)
    assert not row(links, "trafo", "T")[0].in_service


def test_a_converter_forms_an_offshore_island(links):
    sea = result(links, "bus", "sea")
    assert (sea.vm_pu * 220, sea.va_degree, result(links, "vsc", "offshore-E").p_mw) == pytest.approx((225, 10, 250))


def test_thyristor_bridges_commutate_through_their_transformers(links):
    rectifier, inverter = result(links, "lcc", "rectifier"), result(links, "lcc", "inverter")
    assert (rectifier.p_mw, inverter.p_mw) == pytest.approx((500, -490))
    no_load, drop = 3 * 2**0.5 / np.pi * 210 / 0.9875, 3 / np.pi * 80 * (210 / 400) ** 2  # of each of two bridges
    assert no_load * np.cos(np.deg2rad(rectifier.alpha_degree)) - drop == pytest.approx(250)
    assert no_load * np.cos(np.deg2rad(inverter.gamma_degree)) - drop == pytest.approx(245)


@pytest.mark.slow
def test_with_controls_the_tap_changer_of_a_bridge_holds_its_angle(tmp_path):
    model = add_thyristor_link(two_grids(), "west", "east")
    for bridge in "YD":
        end = f"rectifier-{bridge}"
        model.change(f"{end}-E1-ratio", **model.control(end, f"{end}-T2", 210, kind="TapChangerControl"))
    net = from_cgmes(model.save(tmp_path), controls=True)
    runpp_acdc(net)
    assert result(net, "lcc", "rectifier").alpha_degree == pytest.approx(15, abs=1.5)
    assert result(net, "lcc", "inverter").tap == 1


def test_converters_that_lack_what_we_need_get_a_warning(tmp_path):
    model = two_grids(version=2)
    model.lcc("R", "west", ("R1", "R0"), "rectifier", "activePower", targetPpcc=400, p=400, q=180, switchingLoss=1e-3)
    model.lcc("I", "east", ("I1", "I0"), "inverter", "dcVoltage", targetUdc=500, targetGamma=20, udc=500)
    model.dc_equipment("DCLineSegment", "line", "R1", "I1", resistance=0)
    model.load("platform", model.node("sea", 220), 40, 0)
    model.vsc("shore", "west", ("P", "N"), udc=320)
    model.vsc("far", "sea", ("P", "N"), p=-1, qPccControl="VsQpccControlKind.voltagePcc", targetUpcc=220)
    model.stored("west", 400, 0)
    with pytest.warns(NetworkWarning) as caught:
        net = from_cgmes(model.save(tmp_path))
    assert "(_far): its island has no machine, so it forms the grid" in str(caught[0].message)
    assert "(_I): it has no transformer of its own" in str(caught[1].message)
    assert compare_stored_state(net).dc_bus.stored_vm_pu.tolist() == [1]
    assert result(net, "lcc", "R")[["p_mw", "q_mvar", "pl_mw"]].tolist() == pytest.approx([400, 180, 0.8], rel=3e-3)
    assert result(net, "vsc", "shore").p_mw == pytest.approx(40)


@pytest.mark.slow
def test_two_bipoles_on_one_neutral_keep_their_polarities(tmp_path):
    model = add_bipole(two_grids(), "west", "east")
    model.vsc("second", "west", ("other-plus", "Wneutral"), udc=320)
    model.change("second", EquipmentContainer="#W-unit")
    net = from_cgmes(model.save(tmp_path))
    assert [row(net, "dc_bus", node)[0].level_pu for node in ("Wplus", "other-plus", "Wminus")] == [1, 1, -1]


@pytest.mark.slow
def test_converters_in_series_are_rated_by_their_sum(tmp_path):
    model = two_grids()
    for side, node, order in ("W", "west", {"udc": 320}), ("E", "east", {"udc": 310}):
        model.vsc(f"{side}-upper", node, (f"{side}2", f"{side}1"), **order)
        model.vsc(f"{side}-lower", node, (f"{side}1", f"{side}0"), **order)
        model.dc_equipment("DCGround", f"{side}-earth", f"{side}0", r=0)
    model.dc_equipment("DCLineSegment", "cable", "W2", "E2", resistance=10)
    net = solved(model, tmp_path)
    assert row(net, "dc_bus", "W1")[0][["vn_kv", "level_pu"]].tolist() == [640, 0.5]
    assert result(net, "vsc", "W-upper").p_mw == pytest.approx(320 * 2)
