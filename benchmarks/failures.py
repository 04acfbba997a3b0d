"""What the hard cases cost: nets without a solution, and thousands of converters on one DC grid."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import nets
import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pandas as pd
from timing import agreement, median_ms, show, with_new_load

import pp_acdc

VSC_LIMITS = {"enforce_vsc_limits": True}
Q_LIMITS = {"enforce_q_lims": True}
SET_POWERS = [("load", "p_mw"), ("asymmetric_load", "p_a_mw"), ("dc_load", "p_mw"), ("sgen", "p_mw"), ("lcc", "i_ka")]


class Unsolvable(NamedTuple):
    """A net that solves, and the cells with which it does not."""

    name: str
    net: pp.pandapowerNet
    changes: dict[str, Any]  # by "table.column"
    options: dict[str, Any]
    run: Callable = pp_acdc.runpp_acdc

    def changed(self) -> pp.pandapowerNet:
        net = copy.deepcopy(self.net)
        for key, values in self.changes.items():
            table, column = key.split(".")
            net[table][column] = values
        return net


def no_solution() -> None:
    """Each against a solved run of the same net. A load changes before each call, or else a line."""
    for case in _unsolvable():
        failing, solving = case.changed(), copy.deepcopy(case.net)

        def solve(net: pp.pandapowerNet, case: Unsolvable = case) -> None:
            case.run(net, **case.options)

        def fail(net: pp.pandapowerNet, case: Unsolvable = case) -> None:
            with suppress(pp_acdc.NotConverged):
                case.run(net, **case.options)
                sys.exit(f"{case.name} has a solution")

        def times(table: str, column: str, pairs: tuple = ((failing, fail), (solving, solve))) -> list[float]:
            return median_ms(*(with_new_load(net, run, table, column) for net, run in pairs), seconds=0.5, turns=3)

        failed, solved = times(*next(key for key in SET_POWERS if len(solving.get(key[0], ()))))
        anew = times("line" if len(solving.line) else "dc_line", "length_km")
        show(case.name, failed, "a solved run", solved, f"ratio {anew[0] / anew[1]:.1f} after a line change")


def failing_steps(hours: int = 240, every: int = 24) -> None:
    """Once a day, the load or the transfer is too much."""
    for name in ("case118", "case1354pegase"):
        net = nets.hybrid(name)
        net.vsc["sn_mva"] = [20.0, 50.0, 50.0]
        sound = nets.daily_profile(net, hours) | {"vsc.p_mw": pd.DataFrame([net.vsc.p_mw] * hours, range(hours))}
        for cause, column, factor in (("overload", "load.p_mw", 3.0), ("holder too small", "vsc.p_mw", [1, 4, 1])):
            inputs = sound | {column: sound[column].copy()}
            inputs[column].iloc[::every] *= factor

            def batch(inputs: dict, net: pp.pandapowerNet = net) -> Callable:
                return lambda _: pp_acdc.run_batch(net, inputs, ["res_bus.vm_pu"], progress=False, **VSC_LIMITS)

            with_failures, without = median_ms(batch(inputs), batch(sound), seconds=0.5, turns=2)
            failed = len(batch(inputs)(0).errors)
            note = f"{failed} fail, at {(with_failures - without) / failed:.0f} ms each"
            show(f"{hours} steps, {name}, {cause}", with_failures, "none failing", without, note)


def many_converters(count: int = 3000) -> None:
    """A first call, which converts the net and orders its Jacobian."""
    one_holder = ["vdc_q"] + ["p_q"] * (count - 1)
    for shape, modes, options, phases in (
        ("bus", one_holder, {}, 1),
        ("bus", one_holder, VSC_LIMITS, 1),
        ("chain", one_holder, {"zero_sequence": "positive"}, 3),
        ("chain", ["droop_q"] * count, VSC_LIMITS, 1),
        ("chain", ["vdc_q", "p_q"] * (count // 2), {}, 1),
        ("mesh", ["vdc_q", "p_q"] * (count // 2), {}, 1),
    ):
        run = pp_acdc.runpp_acdc if phases == 1 else pp_acdc.runpp_acdc_3ph
        pair = {choice: _dc_grid(shape, modes) for choice in ("klu", "superlu")}
        calls = [partial(_first_call, run, net, linear_solver=choice, **options) for choice, net in pair.items()]
        klu, superlu = median_ms(*calls, seconds=0.5, turns=2)
        same = agreement(*(call(0) for call in calls), 1e-9)
        kind = ", limits" * (options == VSC_LIMITS) + ", three-phase" * (phases == 3)
        show(f"{count} converters, DC {shape}, {modes[2]}{kind}", klu, "SuperLU", superlu, same)


def _first_call(run: Callable, net: pp.pandapowerNet, _: int, **options: Any) -> pd.Series:
    run(net := copy.deepcopy(net), **options)
    return net["res_dc_bus" if run is pp_acdc.runpp_acdc else "res_dc_bus_3ph"].vm_pu


def _dc_grid(shape: str, modes: list[str]) -> pp.pandapowerNet:
    """Each converter has an AC bus of its own, along one line."""
    net, count = pp.create_empty_network(), len(modes)
    buses = pp.create_buses(net, count + 1, 110.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 0.01, 0.05, 0.3, 0.0, 1.0)
    dc = pp_acdc.create_dc_buses(net, 1 if shape == "bus" else count, 200.0)
    for gap in {"bus": [], "chain": [1], "mesh": [1, int(np.sqrt(count))]}[shape]:
        pp_acdc.create_dc_lines(net, dc[:-gap], dc[gap:], 1.0, 0.01)
    pp_acdc.create_vscs(
        net, buses[1:], np.resize(dc, count), modes, p_mw=0.1 * np.cos(np.arange(count)), droop_mw_per_pu=10.0,
        r_ohm=0.5, x_ohm=10.0, loss_a_mw=0.001, loss_b_kv=0.1, sn_mva=10.0,
    )  # fmt: skip
    return net


def _unsolvable() -> Iterator[Unsolvable]:
    for name, beyond_q_limits, beyond_the_nose in (("case118", 1.7, 2.5), ("case1354pegase", 1.2, 1.6)):
        net = nets.hybrid(name)
        net.vsc["sn_mva"] = 50.0
        overload = {"load.scaling": beyond_the_nose}
        yield Unsolvable(f"{name}, DC voltage holder too small", net, {"vsc.sn_mva": [3.0, 50, 50]}, VSC_LIMITS)
        yield Unsolvable(f"{name}, overload", net, overload, {})
        yield Unsolvable(f"{name}, overload, converter limits", net, overload, VSC_LIMITS)
        yield Unsolvable(f"{name}, overload, Q limits", net, overload, Q_LIMITS)
        yield Unsolvable(f"{name}, too much for the Q limits", net, {"load.scaling": beyond_q_limits}, Q_LIMITS)

    net = pp_acdc.networks.stagg5_mtdc(droop=True)
    net.vsc["sn_mva"] = 100.0
    pp_acdc.create_dc_load(net, net.dc_bus.index[0], 10.0)
    yield Unsolvable("Five buses, droop converters too small", net, {"vsc.sn_mva": [2.0, 3.0, 4.0]}, VSC_LIMITS)
    yield Unsolvable("Five buses, DC overload", net, {"dc_load.p_mw": 350.0}, VSC_LIMITS)
    yield Unsolvable("Five buses, AC overload", net, {"load.scaling": 12.0}, {})
    net = pp_acdc.networks.cigre_b4()
    yield Unsolvable("CIGRE B4, all ratings halved", net, {"vsc.sn_mva": 0.5 * net.vsc.sn_mva}, VSC_LIMITS)
    yield Unsolvable("Offshore hub that loses a pole", _offshore(), {"vsc.in_service": [False, True] * 2}, VSC_LIMITS)
    yield Unsolvable("Battery too small", _dc_feeder(), {"dc_source.max_p_mw": 0.03}, VSC_LIMITS)
    yield Unsolvable("DC transformer too small", _dc_feeder(), {"dc_trafo.sn_mva": 0.03}, VSC_LIMITS)
    yield Unsolvable("LCC on a weak grid", pp_acdc.networks.cigre_hvdc(), {"line.length_km": 3.0}, {})

    three_phases = pp_acdc.runpp_acdc_3ph
    overload = {"load.scaling": 6.0, "asymmetric_load.scaling": 6.0}
    yield Unsolvable("IEEE 13, overload", pp_acdc.networks.ieee13(), overload, {}, three_phases)
    net = cases.ieee_european_lv_asymmetric()
    yield Unsolvable("European LV, overload", net, {"asymmetric_load.scaling": 20.0}, {}, three_phases)
    net = pp_acdc.networks.epfl_microgrid(unbalanced=True)
    net.vsc["sn_mva"] = 0.045
    yield Unsolvable("Microgrid, converters too small", net, {"vsc.sn_mva": 0.001}, VSC_LIMITS, three_phases)


def _offshore() -> pp.pandapowerNet:
    net = pp.create_empty_network()
    shore, hub = pp.create_buses(net, 2, [400, 66])
    pp.create_ext_grid(net, shore)
    pp.create_sgen(net, hub, 1000)
    sea, land = (pp_acdc.create_dc_poles(net, 525, name) for name in ("sea", "land"))
    pp_acdc.create_dc_bipole_line(net, sea, land, 200, 0.01, 2.0, metallic_return=True)
    pp_acdc.create_dc_ground(net, land.neutral)
    pp_acdc.create_vsc_bipole(net, hub, sea, "grid_forming", sn_mva=700, x_ohm=0.5)
    pp_acdc.create_vsc_bipole(net, shore, land, "vdc_q", sn_mva=700, x_ohm=20)
    return net


def _dc_feeder() -> pp.pandapowerNet:
    net = pp.create_empty_network()
    battery, end, low = pp_acdc.create_dc_buses(net, 3, [0.75, 0.75, 0.35])
    pp_acdc.create_dc_source(net, battery, r_ohm=0.05, max_p_mw=0.1)
    pp_acdc.create_dc_line(net, battery, end, 0.5, 0.08)
    pp_acdc.create_dc_trafo(net, end, low, "vm_lv", sn_mva=0.1)
    pp_acdc.create_dc_load(net, low, 0.05)
    return net
