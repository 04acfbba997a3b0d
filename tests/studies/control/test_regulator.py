"""The settings of a step-voltage regulator."""

import numpy as np
import pandapower as pp
import pytest

import pp_acdc


def feeder(**settings):
    net = pp_acdc.networks.ieee13()
    net.controller = net.controller.iloc[:0]
    pp_acdc.Regulator(net, 0, **{"set_v": 120, "band_v": 1.5, "pt_ratio": 20, **settings})
    return net


@pytest.mark.parametrize(
    "bus_phases, pt_ratio, watched", [(None, 20, "a"), ("a", 20, "a"), ("an", 20, "a"), ("A-C", 34, "ac")]
)
def test_a_regulator_holds_the_conductors_that_it_watches(bus_phases, pt_ratio, watched):
    net = feeder(bus=675, bus_phases=bus_phases, pt_ratio=pt_ratio)
    pp_acdc.runpp_acdc_3ph(net, run_control=True)
    row = net.res_bus_3ph.loc[675]
    u = [row[f"vm_{p}_pu"] * np.exp(1j * np.radians(row[f"va_{p}_degree"])) * 4160 / 3**0.5 for p in watched]
    assert abs(u[0] - sum(u[1:])) / pt_ratio == pytest.approx(120, abs=0.75)


def test_a_regulator_saved_without_bus_phases_watches_those_of_its_coil():
    net = feeder(bus=675)
    del net.controller.object[0].bus_phases
    loaded = pp.from_json_string(pp.to_json(net))
    pp_acdc.runpp_acdc_3ph(loaded, run_control=True)
    assert loaded.res_bus_3ph.vm_a_pu[675] * 4160 / 3**0.5 / 20 == pytest.approx(120, abs=0.75)


@pytest.mark.parametrize(
    "name, value",
    [
        ("set_v", "abc"), ("set_v", None), ("set_v", np.inf), ("band_v", np.nan), ("pt_ratio", 0), ("r_v", "3"),
        ("x_v", [1]), ("delay_s", None), ("ct_rating_a", True), ("bus", [675]), ("side", None), ("bus_phases", "abc"),
        ("bus_phases", "x"), ("bus_phases", "n"), ("bus_phases", 3), ("bus_phases", "aa"),
    ],
)  # fmt: skip
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(pp_acdc.NetworkError, match=f"regulator of trafo1ph 0, column {name}"):
        feeder(**{"bus": 675, name: value})
