"""lightsim2grid as a peer. It solves the AC case alone."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from time import process_time
from timeit import repeat
from typing import Any, NamedTuple

import nets
import numpy as np
import pandapower as pp
import pandas as pd

TOLERANCE = 1e-8  # its default
METHODS = {"NR_KLU": 20, "NRSing_KLU": 20, "FDPF_XB_KLU": 100, "FDPF_BX_KLU": 100}  # with their most iterations


class Peer(NamedTuple):
    name: str
    call: Callable[[int], object]
    net: pp.pandapowerNet  # the AC case
    vm: np.ndarray  # (outages or steps, buses); 0 where it found no solution


def outages(case: str, table: str, rows: pd.Index) -> Peer:
    """Of lines or generators."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

    def run(analysis: Any, start: np.ndarray, iterations: int) -> None:
        analysis.reset()
        if table == "line":
            analysis.add_multiple_n1(rows.tolist())
        else:
            for row in rows.tolist():
                analysis.add_contingency_gen(row)
        analysis.compute(start, iterations, TOLERANCE)
        analysis.compute_flows()

    return _fastest(case, ContingencyAnalysisCPP, run)


def hourly_outages(case: str, inputs: dict[str, pd.DataFrame]) -> Peer:
    """Its contingency analysis of all lines, run for each hour. `vm` is (hours, outages, buses)."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.gridmodel import init_from_pandapower
    from lightsim2grid.timeSerie import AlgorithmType

    net = _solved(case)
    name, model = outages(case, "line", net.line.index).name, init_from_pandapower(net)
    method, powers = name.split()[-1], {key: frame.to_numpy().tolist() for key, frame in inputs.items()}
    model.change_algorithm(getattr(AlgorithmType, method))
    setters = {"load.p_mw": model.change_p_load, "load.q_mvar": model.change_q_load, "gen.p_mw": model.change_p_gen}

    def run(_: int) -> np.ndarray:
        start, voltages = (net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))).to_numpy(), []
        for hour in range(len(inputs["load.p_mw"])):
            for key, change in setters.items():
                for row, value in enumerate(powers[key][hour]):
                    change(row, value)
            start = model.ac_pf(start, METHODS[method], TOLERANCE)
            analysis = ContingencyAnalysisCPP(model)
            analysis.change_algorithm(getattr(AlgorithmType, method))
            analysis.add_multiple_n1(net.line.index.tolist())
            analysis.compute(start, METHODS[method], TOLERANCE)
            analysis.compute_flows()
            voltages.append(np.array(analysis.get_voltages()))
        return np.array(voltages)

    return Peer(name, run, net, abs(run(0))[..., : len(net.bus)])


def profile(case: str, inputs: dict[str, pd.DataFrame]) -> Peer:
    from lightsim2grid.timeSerie import TimeSeriesCPP

    gen = np.pad(inputs["gen.p_mw"], ((0, 0), (0, len(_solved(case).ext_grid))))
    others = (inputs[key] for key in ("sgen.p_mw", "load.p_mw", "load.q_mvar"))
    powers = [np.ascontiguousarray(part) for part in (gen, *others)]

    def run(series: Any, start: np.ndarray, iterations: int) -> None:
        series.compute_Vs(*powers, start, iterations, TOLERANCE)

    return _fastest(case, TimeSeriesCPP, run)


@cache
def _solved(case: str) -> pp.pandapowerNet:
    net = nets.ac_case(case)
    net.trafo["i0_percent"] = net.trafo.i0_percent.clip(lower=0)  # the two tools read a negative one differently
    pp.runpp(net)
    return net


def _fastest(case: str, engine: type, run: Callable[[Any, np.ndarray, int], None]) -> Peer:
    """Its fastest method among those that solve as many cases as its Newton-Raphson does."""
    from lightsim2grid.gridmodel import init_from_pandapower
    from lightsim2grid.timeSerie import AlgorithmType

    net, tried = _solved(case), []
    model = init_from_pandapower(net)
    start = (net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))).to_numpy()
    for method, iterations in METHODS.items():
        model.change_algorithm(getattr(AlgorithmType, method))
        own = engine(model)
        own.change_algorithm(getattr(AlgorithmType, method))
        with suppress(RuntimeError):  # it does not solve the intact net, or not this kind of outage
            seconds = min(repeat(partial(run, own, start, iterations), timer=process_time, number=1, repeat=2))
            tried.append((seconds, own.nb_converged(), method, own))
    _, _, method, own = min(entry for entry in tried if entry[1] >= tried[0][1])
    vm = abs(own.get_voltages())[:, : len(net.bus)]
    return Peer(f"lightsim2grid {method}", lambda _: run(own, start, METHODS[method]), net, vm)
