"""Outages and daily profiles on transmission grids, against lightsim2grid."""

from functools import cache
from typing import Any

import lightsim
import nets
import numpy as np
import pandapower as pp
import pandas as pd
from timing import agreement, median_ms, show, single_runs

import pp_acdc

SMALL, MEDIUM, LARGE = "case118", "case1354pegase", "case9241pegase"
LINE_OUTAGES = {SMALL: 173, MEDIUM: 300, LARGE: 70}
# Without this line, capacitors leave the intact voltage beyond the nose. The peer ends there, at 0.65 pu; we at 3.1 pu.
BEYOND_THE_NOSE = {(LARGE, "line"): [7998]}
TIE_PU = 2e-6  # of outages that give nearly the same lowest voltage, a study reports the first


def outages() -> None:
    for case, count in LINE_OUTAGES.items():
        _same_outages("Line", case, "line", count)


def generators() -> None:
    for case in (SMALL, MEDIUM):
        _same_outages("Generator", case, "gen", 50)


def converters() -> None:
    for case in (SMALL, MEDIUM):
        net = nets.dc_ring(case)
        _other_outages("Converter or DC line", case, net, {"vsc": net.vsc.index, "dc_line": net.dc_line.index})


def switches() -> None:
    net = nets.hybrid(SMALL)
    _other_outages("Load", SMALL, net, {"load": nets.sample(net.load, 50)})
    for kind, add_switches in (("Line switch", nets.add_line_switches), ("Bus-bus switch", nets.add_bus_switches)):
        net = nets.hybrid(SMALL)
        add_switches(net, 50)
        _other_outages(kind, SMALL, net, {"switch": net.switch.index})


def bipole() -> None:
    net = nets.bipolar_ring(SMALL)
    _other_outages("Pole or conductor", SMALL, net, {"vsc": net.vsc.index, "dc_line": net.dc_line.index})


def slack() -> None:
    for case in (SMALL, MEDIUM):
        net = nets.hybrid(case)
        net.gen["slack_weight"] = net.gen.p_mw.clip(lower=0) / net.gen.p_mw.max()
        for kind, table in (("Line", "line"), ("Generator", "gen")):
            _other_outages(kind, case, net, {table: nets.sample(net[table], 50)}, distributed_slack=True)


def week(hours: int = 168) -> None:
    net = nets.hybrid(SMALL)
    inputs = nets.daily_profile(net, hours)
    peer = lightsim.hourly_outages(SMALL, inputs)

    def our_call(_: int, net: pp.pandapowerNet = net, **more: Any) -> pp_acdc.NMinus1Result:
        return pp_acdc.run_n_minus_1(net, "line", inputs=inputs, progress=False, **more)

    ours, theirs = median_ms(our_call, peer.call, turns=2)
    vm = our_call(0, peer.net, outputs=["res_bus.vm_pu"]).monitored["res_bus.vm_pu"].drop(index="none", level="outage")
    solved, flows = peer.vm.reshape(vm.shape) > 0, hours * len(net.line)
    same = agreement(vm.to_numpy()[solved], peer.vm.reshape(vm.shape)[solved], 1e-7)
    note = f"{our_call(0).outages.converged.sum()} and {solved.all(axis=1).sum()} of {flows} solved, {same}"
    show(f"Line outage in each hour of a week, {SMALL} hybrid", ours / flows, peer.name, theirs / flows, note)


def profile() -> None:
    for case, hours in ((SMALL, 2000), (MEDIUM, 240), (LARGE, 48)):
        _profile(case, hours)


def limits() -> None:
    _profile(MEDIUM, 240, enforce_q_lims=True)


def schedules(hours: int = 48) -> None:
    """In each step another generator is off, or five transformers are on other taps. The peer's steps are plain."""
    for case in (SMALL, MEDIUM):
        net = nets.hybrid(case)
        daily = nets.daily_profile(net, hours)
        peer, tapped = lightsim.profile(case, daily), nets.sample(net.trafo.dropna(subset="tap_pos"), 5)
        settings = {
            "gen.in_service": pd.DataFrame(~np.eye(hours, dtype=bool), columns=nets.sample(net.gen, hours)),
            "trafo.tap_pos": pd.DataFrame(np.random.default_rng(0).integers(-2, 1, (hours, 5)), columns=tapped),
        }
        for key, frame in settings.items():
            _schedule(f"Step with {key}, {case}", net, daily | {key: frame}, peer)


@cache
def _peer_outages(case: str, table: str, count: int) -> lightsim.Peer:
    return lightsim.outages(case, table, _outage_rows(case, table, count))


def _outage_rows(case: str, table: str, count: int) -> pd.Index:
    return nets.sample(nets.ac_case(case)[table].drop(BEYOND_THE_NOSE.get((case, table), [])), count)


def _same_outages(kind: str, case: str, table: str, count: int) -> None:
    net, peer = nets.hybrid(case), _peer_outages(case, table, count)
    rows = _outage_rows(case, table, count)

    def our_call(_: int) -> pd.DataFrame:
        return pp_acdc.run_n_minus_1(net, {table: rows}, progress=False).outages

    ours, theirs = median_ms(our_call, peer.call, turns=3)
    solved = (peer.vm > 0).all(axis=1)  # it leaves out the outages that split the grid
    on_ac = pp_acdc.run_n_minus_1(peer.net, {table: rows[solved]}, progress=False).worst_voltage
    same = agreement(on_ac.min_vm_pu, np.minimum(peer.vm[solved].min(axis=0), peer.net.res_bus.vm_pu), TIE_PU)
    note = f"{our_call(0).converged.sum()} and {solved.sum()} of {count} solved, {same}"
    show(f"{kind} outage, {case} hybrid", ours / count, peer.name, theirs / count, note)


def _other_outages(kind: str, case: str, net: pp.pandapowerNet, chosen: dict[str, pd.Index], **options: Any) -> None:
    """Those that the peer lacks are timed against its line outage, and checked against single runs."""
    peer, count = _peer_outages(case, "line", LINE_OUTAGES[case]), sum(map(len, chosen.values()))

    def our_call(_: int) -> pp_acdc.NMinus1Result:
        return pp_acdc.run_n_minus_1(net, chosen, progress=False, **options)

    ours, theirs = median_ms(our_call, peer.call, turns=3)
    states, first = {}, 1  # the first step is the intact net
    for table, rows in chosen.items():
        key = f"{table}.{'closed' if table == 'switch' else 'in_service'}"
        states[key] = pd.DataFrame(~np.eye(count + 1, len(rows), -first, dtype=bool), columns=rows)
        first += len(rows)
    vm, result = single_runs(net, states, uncontrolled_dc="disconnect", **options), our_call(0)
    lowest = result.worst_voltage.min_vm_pu.to_numpy()[: len(net.bus)]
    note = f"{result.outages.converged.sum()} of {count} solved, single runs {agreement(lowest, vm.min(), TIE_PU)}"
    work = ", ".join([f"{kind} outage, {case}", *options])
    show(work, ours / count, "lightsim2grid's line outage", theirs / len(peer.vm), note)


def _profile(case: str, hours: int, **options: bool) -> None:
    net = nets.hybrid(case)
    inputs = nets.daily_profile(net, hours)
    peer = lightsim.profile(case, inputs)

    def our_call(_: int) -> pd.Series:
        return pp_acdc.run_batch(net, inputs, ["res_bus.vm_pu"], progress=False, **options).converged

    ours, theirs = median_ms(our_call, peer.call, turns=3)
    same = agreement(pp_acdc.run_batch(peer.net, inputs, progress=False)["res_bus.vm_pu"], peer.vm, 1e-7)
    work = ", ".join([f"Profile step, {case} hybrid", *options])
    show(work, ours / hours, peer.name, theirs / hours, f"{our_call(0).sum()} of {hours} solved, {same}")


def _schedule(work: str, net: pp.pandapowerNet, inputs: dict[str, pd.DataFrame], peer: lightsim.Peer) -> None:
    def our_call(_: int) -> pp_acdc.BatchResult:
        return pp_acdc.run_batch(net, inputs, ["res_bus.vm_pu"], progress=False)

    ours, theirs = median_ms(our_call, peer.call, turns=3)
    result, hours = our_call(0), len(peer.vm)
    same = agreement(result["res_bus.vm_pu"].fillna(0), single_runs(net, inputs).fillna(0), 1e-7)
    note = f"{result.converged.sum()} of {hours} solved, single runs {same}"
    show(work, ours / hours, "lightsim2grid's plain step", theirs / hours, note)
