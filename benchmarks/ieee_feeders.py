"""The IEEE test feeders, against OpenDSS. Each section takes their master files, by name."""

from pathlib import Path
from time import process_time
from typing import Any

import nets
import numpy as np
import pandapower as pp
import pandas as pd
from timing import PHASE_VOLTAGES, agreement, median_ms, show, with_new_load

import pp_acdc

NAMES = ("ieee13", "ieee123", "ieee8500")
PEER = "OpenDSS at 1e-8"


def ieee8500(masters: dict[str, Path], hours: int = 168) -> None:
    """Taps and capacitors stay as they settle at full load. Both sides return all voltage magnitudes."""
    started = process_time()
    net = pp_acdc.from_opendss(masters["ieee8500"])
    print(f"Import of IEEE 8500: {process_time() - started:.1f} s")
    dss = _settled(masters["ieee8500"])

    def their_call(turn: int) -> None:
        dss.Loads.First()
        dss.Loads.kW(dss.Loads.kW() * (1.01 if turn % 2 else 1 / 1.01))
        dss.Solution.Solve()

    dss.Solution.Convergence(1e-10)
    ours, theirs = median_ms(with_new_load(net, pp_acdc.runpp_acdc_3ph), their_call)
    show("One call, IEEE 8500", ours, "OpenDSS at 1e-10", theirs, f"it takes {dss.Solution.Iterations()} iterations")
    inputs = _daily_mode(dss, net, hours)

    def our_batch(_: int) -> pp_acdc.BatchResult:
        return pp_acdc.run_batch(net, inputs, three_phase=True, progress=False)

    def their_batch(_: int) -> np.ndarray:
        dss.Solution.DblHour(0)
        return np.array([dss.Solution.Solve() or dss.Circuit.AllBusMagPu() for _ in range(hours)])

    ours, theirs = median_ms(our_batch, their_batch, turns=2)
    same = agreement(_lowest(our_batch(0)), their_batch(0).min(axis=1), 1e-5)
    show("Profile step, IEEE 8500", ours / hours, PEER, theirs / hours, f"lowest voltages {same}")


def feeder_outages(masters: dict[str, Path]) -> None:
    for name, count in (("ieee123", 118), ("ieee8500", 20)):
        if name in masters:
            _line_outages(name, masters[name], count)


def regulators(masters: dict[str, Path]) -> None:
    for name, master in masters.items():
        _regulated_steps(name, master, 48)


def _line_outages(name: str, master: Path, count: int) -> None:
    net, dss = pp_acdc.from_opendss(master), _settled(master)
    lines = nets.sample(net.line[net.line.in_service & ~net.line.type.isin(["source", "lumped"])], count)

    def our_call(_: int) -> pp_acdc.NMinus1Result:
        return pp_acdc.run_n_minus_1(net, {"line": lines}, three_phase=True, progress=False)

    def without(line: str) -> np.ndarray:
        dss.Text.Commands([f"open line.{line} 1", f"open line.{line} 2", "solve"])
        vm = dss.Circuit.AllBusMagPu()
        dss.Text.Commands([f"close line.{line} 1", f"close line.{line} 2"])
        return vm

    def their_call(_: int) -> np.ndarray:
        intact = dss.Solution.Solve() or dss.Circuit.AllBusMagPu()
        return np.array([intact, *map(without, net.line.name[lines])])

    ours, theirs = median_ms(our_call, their_call, turns=2)
    result, buses = our_call(0), [node.rpartition(".")[0] for node in dss.Circuit.AllNodeNames()]
    highest = pd.Series(np.nanmax(their_call(0), axis=0)).groupby(buses).max()  # a floating node is NaN
    same = agreement(result.worst_voltage.set_index("name").max_vm_pu[highest.index], highest, 1e-5)
    note = f"{result.outages.converged.sum()} of {count} solved, highest voltages {same}"
    show(f"Three-phase line outage, {name}", ours / count, PEER, theirs / count, note)


def _regulated_steps(name: str, master: Path, hours: int) -> None:
    """Both sides start from the taps at full load, and leave the capacitors as they are."""
    net, dss = pp_acdc.from_opendss(master), _settled(master)
    inputs = _daily_mode(dss, net, hours)
    dss.Text.Commands(["batchedit capcontrol..* enabled=no", "set controlmode=static"])
    first_taps = [control.TapNumber() for control in dss.RegControls]

    def our_call(_: int) -> pp_acdc.BatchResult:
        return pp_acdc.run_batch(net, inputs, three_phase=True, run_control=True, progress=False)

    def their_call(_: int) -> np.ndarray:
        for control, tap in zip(dss.RegControls, first_taps, strict=True):
            control.TapNumber(tap)
        dss.Solution.DblHour(0)
        return np.array([dss.Solution.Solve() or dss.Circuit.AllBusMagPu() for _ in range(hours)])

    ours, theirs = median_ms(our_call, their_call, turns=2)
    result = our_call(0)
    same = agreement(_lowest(result), their_call(0).min(axis=1), 1e-5)
    note = f"{abs(result['trafo1ph.tap_pos'].diff()).sum().sum():.0f} tap moves, lowest voltages {same}"
    show(f"Step with regulators, {name}", ours / hours, PEER, theirs / hours, note)


def _settled(master: Path) -> Any:
    """OpenDSS with the circuit solved, and its controls then turned off."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Text.Commands([f'redirect "{master}"', "set maxiterations=200 maxcontroliter=200", "solve"])
    dss.Text.Command("set controlmode=off tolerance=1e-8")
    return dss


def _daily_mode(dss: Any, net: pp.pandapowerNet, hours: int) -> dict[str, pd.DataFrame]:
    """Gives each load a load shape, which is OpenDSS's fastest way, and returns the same as our inputs."""
    scaling = nets.daily_profile(net, hours)["load.p_mw"] / net.load.p_mw
    for number, name in enumerate(net.load.name):
        dss.Text.Command(f"new loadshape.s{number} npts={hours} interval=1 mult={scaling.iloc[:, number].tolist()}")
        dss.Text.Command(f"edit load.{name} daily=s{number} status=variable")
    dss.Text.Command("set mode=daily number=1 stepsize=1h tolerance=1e-8 controlmode=off")
    return {"load.scaling": scaling}


def _lowest(result: pp_acdc.BatchResult) -> np.ndarray:
    return np.nanmin([result[f"res_bus_3ph.{column}"] for column in PHASE_VOLTAGES], axis=(0, 2))
