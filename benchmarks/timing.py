"""Timing our calls and the peers' side by side."""

import copy
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from time import process_time
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import pp_acdc

PHASE_VOLTAGES = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def median_ms(*calls: Callable[[int], object], seconds: float = 3, turns: int = 7) -> list[float]:
    """Each call's median processor time. They take turns, so that a busy machine slows them alike, and get a count."""
    times, end = [], process_time() + seconds
    for turn in count():
        row = []
        for call in calls:
            started = process_time()
            call(turn)
            row.append(process_time() - started)
        times.append(row)
        if turn >= turns and process_time() > end:
            return list(1e3 * np.median(times[1:], axis=0))


def with_new_load(net: pp.pandapowerNet, run: Callable, table: str = "load", column: str = "p_mw") -> Callable:
    first, value = net[table].index[0], net[table][column].iloc[0]

    def call(turn: int) -> None:
        net[table].at[first, column] = value * (1 + 0.01 * np.sin(turn))
        run(net)

    return call


def with_new_line(net: pp.pandapowerNet, run: Callable) -> Callable:
    """Nothing of the last call can be reused after this."""
    return with_new_load(net, run, "line", "length_km")


def show(work: str, ours: float, peer: str, theirs: float, note: str) -> None:
    print(f"{work:52} {ours:9.3f} ms | {peer:28} {theirs:9.3f} ms | ratio {ours / theirs:8.4f} | {note}", flush=True)


def agreement(ours: np.ndarray, theirs: np.ndarray, limit: float) -> str:
    gap = np.abs(np.asarray(ours) - np.asarray(theirs)).max()
    if not gap <= limit:
        sys.exit(f"The answers differ by {gap:.1e} pu")
    return f"agree to {gap:.0e} pu"


def single_runs(
    net: pp.pandapowerNet, inputs: dict[str, pd.DataFrame], three_phase: bool = False, **options: Any
) -> pd.DataFrame:
    """The bus voltages of one run after the other, in three phases those of phase a. A failed step is NaN."""
    net, vm = copy.deepcopy(net), []
    for step in next(iter(inputs.values())).index:
        for key, frame in inputs.items():
            table, column = key.split(".")
            net[table].loc[frame.columns, column] = frame.loc[step]
        with suppress(pp_acdc.NotConverged):
            (pp_acdc.runpp_acdc_3ph if three_phase else pp_acdc.runpp_acdc)(net, **options)
        vm.append((net.res_bus_3ph.vm_a_pu if three_phase else net.res_bus.vm_pu).copy())
    return pd.DataFrame(vm)
