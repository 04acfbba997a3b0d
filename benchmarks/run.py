"""Our times and the peers' from one run: `python benchmarks/run.py [SECTION ...]`. Needs the extra `bench`."""

import copy
import ctypes
import gc
import logging
import subprocess
import sys
import warnings
from collections.abc import Callable
from itertools import count
from time import perf_counter

import nets
import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pandas as pd

import pp_acdc

PHASE_VOLTAGES = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def median_ms(*calls: Callable[[int], object], seconds: float = 3) -> list[float]:
    """Each call's median time. They take turns, so that a busy machine slows them alike; each gets a count."""
    times, end = [], perf_counter() + seconds
    for turn in count():
        row = []
        for call in calls:
            started = perf_counter()
            call(turn)
            row.append(perf_counter() - started)
        times.append(row)
        if turn >= 7 and perf_counter() > end:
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
    print(f"{work:48} {ours:9.3f} ms | {peer:17} {theirs:9.3f} ms | ratio {ours / theirs:6.4f} | {note}", flush=True)


def agreement(ours: np.ndarray, theirs: np.ndarray, limit: float) -> str:
    gap = np.abs(np.asarray(ours) - np.asarray(theirs)).max()
    if not gap <= limit:
        sys.exit(f"The answers differ by {gap:.1e} pu")
    return f"agree to {gap:.0e} pu"


def single() -> None:
    for name in ("case30", "case1354pegase", "case9241pegase"):
        net = nets.hybrid(name)
        native, edited = pp_acdc.to_native(net), copy.deepcopy(net)
        ours, theirs, anew = median_ms(
            with_new_load(net, pp_acdc.runpp_acdc),
            with_new_load(native, pp.runpp),
            with_new_line(edited, pp_acdc.runpp_acdc),
        )
        iterations = f"{pp_acdc.runpp_acdc(net).iterations} and {native._ppc['iterations']} iterations"
        same = agreement(net.res_bus.vm_pu, native.res_bus.vm_pu, 1e-7)
        show(f"One call, {name} hybrid", ours, "pp.runpp", theirs, f"{iterations}, {same}")
        show("  after a line has changed", anew, "pp.runpp", theirs, "")


def pypowsybl() -> None:
    from pypowsybl import loadflow

    net = nets.hybrid("case30")
    pp_acdc.runpp_acdc(net)
    grid = nets.for_pypowsybl(net)
    provider = {"acDcNetwork": "true", "newtonRaphsonConvEpsPerEq": "1e-10"}
    settings = loadflow.Parameters(distributed_slack=False, use_reactive_limits=False, provider_parameters=provider)
    iterations = loadflow.run_ac(grid, settings)[0].iteration_count
    theirs = grid.get_bus_breaker_view_buses().v_mag[[f"bus_{bus}" for bus in net.bus.index]] / net.bus.vn_kv.to_numpy()
    same = agreement(net.res_bus.vm_pu, theirs, 1e-7)
    note = f"{pp_acdc.runpp_acdc(net).iterations} and {iterations} iterations, {same}"
    load, value = grid.get_loads().index[0], grid.get_loads().p0.iloc[0]

    def call(turn: int) -> None:
        grid.update_loads(id=load, p0=value * (1 + 0.01 * np.sin(turn)))
        loadflow.run_ac(grid, settings)

    def call_and_read(turn: int) -> None:
        call(turn)
        for table in ("buses", "lines", "generators", "loads", "voltage_source_converters", "dc_nodes", "dc_lines"):
            getattr(grid, f"get_{table}")()

    ours, theirs, with_tables = median_ms(with_new_load(net, pp_acdc.runpp_acdc), call, call_and_read, seconds=10)
    show("One call, case30 hybrid", ours, "pypowsybl", theirs, note)
    show("  with its results as DataFrames too", ours, "pypowsybl", with_tables, "")


def load_steps(net: pp.pandapowerNet, steps: int, spread: float, table: str = "load") -> dict[str, pd.DataFrame]:
    """Each load's powers times its own uniform random factor."""
    factor = np.random.default_rng(0).uniform(1 - spread, 1 + spread, (steps, len(net[table])))
    columns = net[table].filter(regex="^[pq](_[abc])?_m(w|var)$").items()
    return {
        f"{table}.{name}": pd.DataFrame(factor * values.to_numpy(), columns=values.index) for name, values in columns
    }


def batch() -> None:
    from lightsim2grid.gridmodel import init_from_pandapower
    from lightsim2grid.timeSerie import AlgorithmType, TimeSeriesCPP

    for name, steps in (("case1354pegase", 1000), ("case9241pegase", 200)):
        net, plain = nets.hybrid(name), getattr(cases, name)()
        inputs = load_steps(net, steps, 0.01)
        pp.runpp(plain)
        series = TimeSeriesCPP(init_from_pandapower(plain))
        series.change_algorithm(AlgorithmType.NR_KLU)
        powers = [np.tile(plain[table].p_mw.to_numpy(), (steps, 1)) for table in ("gen", "sgen")]
        powers[0] = np.pad(powers[0], ((0, 0), (0, len(plain.ext_grid))))
        powers += [np.ascontiguousarray(frame) for frame in inputs.values()]
        start = (plain.res_bus.vm_pu * np.exp(1j * np.deg2rad(plain.res_bus.va_degree))).to_numpy()
        ours, theirs = median_ms(
            lambda _, net=net, inputs=inputs: pp_acdc.run_batch(net, inputs, ["res_bus.vm_pu"], progress=False),
            lambda _, series=series, powers=powers, start=start: series.compute_Vs(*powers, start, 10, 1e-8),
        )
        on_ac = pp_acdc.run_batch(plain, inputs, progress=False)["res_bus.vm_pu"]
        same = agreement(on_ac, abs(series.get_voltages())[:, : len(plain.bus)], 1e-7)
        show(
            f"Batch step, {name} hybrid, loads ±1 %", ours / steps, "lightsim2grid", theirs / steps, f"AC only: {same}"
        )

    plain, steps = cases.case30(), 5000
    for name, net in (("case30 hybrid", nets.hybrid("case30")), ("microgrid", pp_acdc.networks.epfl_microgrid())):
        inputs = load_steps(net, steps, 0.2)
        ours, theirs = median_ms(
            lambda _, net=net, inputs=inputs: pp_acdc.run_batch(net, inputs), with_new_load(plain, pp.runpp)
        )
        last = pp_acdc.run_batch(net, inputs)["res_bus.vm_pu"].iloc[-1]
        net.load["p_mw"], net.load["q_mvar"] = (frame.iloc[-1] for frame in inputs.values())
        pp_acdc.runpp_acdc(net)
        same = f"with a single run: {agreement(last, net.res_bus.vm_pu, 1e-7)}"
        show(f"Batch step, {name}, loads ±20 %", ours / steps, "pp.runpp, case30", theirs, same)


def three_phase() -> None:
    from power_grid_model import initialize_array

    net, peer, edited = (cases.ieee_european_lv_asymmetric() for _ in range(3))
    ours, theirs, anew = median_ms(
        with_new_load(net, pp_acdc.runpp_acdc_3ph, "asymmetric_load", "p_a_mw"),
        with_new_load(peer, pp.runpp_3ph, "asymmetric_load", "p_a_mw"),
        with_new_line(edited, pp_acdc.runpp_acdc_3ph),
    )
    same = agreement(net.res_bus_3ph[PHASE_VOLTAGES], peer.res_bus_3ph[PHASE_VOLTAGES], 1e-5)
    note = f"{pp_acdc.runpp_acdc_3ph(net).iterations} iterations, {same}"
    show("One three-phase call, European LV feeder", ours, "pp.runpp_3ph", theirs, note)
    show("  after a line has changed", anew, "pp.runpp_3ph", theirs, "")

    net, steps = cases.ieee_european_lv_asymmetric(), 500
    net.ext_grid["s_sc_max_mva"], net.trafo["mag0_percent"] = np.nan, np.inf  # as power-grid-model has them
    inputs, model = load_steps(net, steps, 0.2, "asymmetric_load"), nets.for_power_grid_model(net)
    update = initialize_array("update", "asym_load", (steps, len(net.asymmetric_load)))
    update["id"] = 40_000 + np.arange(len(net.asymmetric_load))
    for name, columns in (("p_specified", "p_{}_mw"), ("q_specified", "q_{}_mvar")):
        update[name] = np.stack([inputs[f"asymmetric_load.{columns.format(phase)}"] for phase in "abc"], -1) * 1e6

    def our_batch(_: int) -> np.ndarray:
        result = pp_acdc.run_batch(net, inputs, three_phase=True, progress=False)
        return np.stack([result[f"res_bus_3ph.{column}"] for column in PHASE_VOLTAGES], -1)

    def their_batch(_: int) -> np.ndarray:
        options = {
            "symmetric": False,
            "calculation_method": "newton_raphson",
            "output_component_types": {"node": ["u_pu"]},
        }
        return model.calculate_power_flow(update_data={"asym_load": update}, **options)["node"]["u_pu"]

    ours, theirs = median_ms(our_batch, their_batch)
    same = agreement(our_batch(0), their_batch(0), 1e-6)
    show("Three-phase batch step, same feeder, loads ±20 %", ours / steps, "power-grid-model", theirs / steps, same)


def scenarios() -> None:
    net, steps, random = pp_acdc.networks.epfl_microgrid(), 10_000, np.random.default_rng(0)
    inputs = {
        "vsc.p_mw": pd.DataFrame(random.uniform(-0.045, 0.045, (steps, 2)), columns=[0, 2]),
        "vsc.q_mvar": pd.DataFrame(random.uniform(-0.045, 0.045, (steps, 4))),
        "vsc.vm_dc_pu": pd.DataFrame(random.uniform(0.995, 1.005, (steps, 2)), columns=[1, 3]),
        "load.scaling": pd.DataFrame(random.uniform(0, 1.5, (steps, 4))),
        "dc_load.scaling": pd.DataFrame(random.uniform(0, 1.5, (steps, 2))),
    }
    started = perf_counter()
    result = pp_acdc.run_batch(net, inputs, progress=False)
    lowest = result["res_bus.vm_pu"].min(axis=None)
    seconds = perf_counter() - started
    print(f"Random microgrid scenarios: {result.converged.sum()} of {steps} in {seconds:.2f} s, lowest {lowest:.3f} pu")


def paper() -> None:
    published = {
        "epfl_microgrid": (4, 18),
        "ieee30_mtdc": (4, 23),
        "ieee57_14_mtdc": (4, 35),
        "pegase1354_mtdc": (6, 2533),
    }
    for name, (iterations, ms) in published.items():
        net = getattr(pp_acdc.networks, name)()
        reports = [pp_acdc.runpp_acdc(net, init="flat", tolerance_mva=1e-8 * net.sn_mva) for _ in range(21)]
        first, later = 1e3 * reports[0].solver_time_s, 1e3 * np.median([r.solver_time_s for r in reports[1:]])
        ours = f"{reports[0].iterations} iterations, solver {first:.1f} ms at first and {later:.1f} ms again"
        print(f"{name:16} {ours} | paper, on another machine: {iterations} iterations, {ms} ms")


def scale() -> None:
    """Each size in a new process, so that nothing is reused and the memory is its own."""
    rows = [subprocess.check_output([sys.executable, __file__, f"tiles={k}"], text=True).split() for k in (1, 10)]
    print(f"First call in a new process, case1354pegase hybrid: {rows[0][0]} s")
    for _, buses, converters, iterations, seconds, megabytes in rows:
        print(f"{buses} buses, {converters} converters: {iterations} iterations, {seconds} s, {megabytes} MB")
    time, memory = (float(rows[1][k]) / float(rows[0][k]) for k in (4, 5))
    print(f"Ten times the size takes {time:.1f} times the time and {memory:.1f} times the memory")


def tiles(copies: int) -> None:
    def timed(net: pp.pandapowerNet) -> tuple[int, str]:
        started = perf_counter()
        return pp_acdc.runpp_acdc(net).iterations, f"{perf_counter() - started:.3f}"

    _, first_call = timed(nets.hybrid("case1354pegase"))  # what a process pays once must not flatter the ratio
    net = nets.tiled(copies)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Linux: else the smaller net hides in memory that was freed before
    with open("/proc/self/clear_refs", "w") as peak:  # start the peak memory from here
        peak.write("5")
    before = _peak_kb()
    print(first_call, len(net.bus), len(net.vsc), *timed(net), f"{(_peak_kb() - before) / 1e3:.0f}")


def _peak_kb() -> int:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


SECTIONS = {section.__name__: section for section in (single, pypowsybl, batch, three_phase, scenarios, paper, scale)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers' deprecation notices
    logging.disable(logging.WARNING)
    for argument in sys.argv[1:] or SECTIONS:
        if argument.startswith("tiles="):
            tiles(int(argument.partition("=")[2]))
        elif argument in SECTIONS:
            SECTIONS[argument]()
        else:
            sys.exit(f"The sections are {', '.join(SECTIONS)}")
