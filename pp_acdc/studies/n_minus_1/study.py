"""`run_n_minus_1`: solve the intact net, then each outage from that state, and keep what it violates."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.convert.limits import tables_with_limits
from pp_acdc.errors import NotConverged, warn_of
from pp_acdc.options import read_options
from pp_acdc.studies.n_minus_1.lost import Served
from pp_acdc.studies.n_minus_1.monitor import Monitor
from pp_acdc.studies.n_minus_1.outages import Elements, Outage, read_outages
from pp_acdc.studies.n_minus_1.result import NMinus1Result, build_result
from pp_acdc.studies.n_minus_1.solve import Job, solve_outages
from pp_acdc.studies.n_minus_1.violations import NO_OUTAGE, ViolationLog
from pp_acdc.studies.power_flow import has_controllers, solve_case, solve_net
from pp_acdc.studies.prepare import build_case, keep_case, take_case
from pp_acdc.studies.tasks import progress_bar, read_sharing, run_tasks


def run_n_minus_1(
    net: pandapowerNet,
    outages: Iterable[str] | Elements | None = None,
    three_phase: bool = False,
    groups: Mapping[str, Elements] | Iterable[Elements] | None = None,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = True,
    *,
    all_limits: bool = False,
    **options: Any,
) -> NMinus1Result:
    """Take out one element or group at a time, and return a row for each violation. The net is left as it is.

    outages: table names, for all their rows in service; or table name -> indices. "table.column" takes out together
        the rows that share a value in that column, as "vsc.station" does; {"vsc.station": ["sea"]} picks one. By
        default each converter and DC line, unless there are `groups`.
    groups: name -> the elements that fail together, such as {"tower 7": {"line": [3, 4]}}; or a list of them.
    executor: any `concurrent.futures` executor, or a Dask client; it gets the outages in chunks of `chunk_size`.
    progress: show a bar once the run has taken two seconds.
    all_limits: also report the powers of generators, sources and loads, and the other limits that by default only the
        optimal power flow keeps.
    options: those of `runpp_acdc`, or with `three_phase` those of `runpp_acdc_3ph`. A DC grid that an outage leaves
        without voltage control is switched off, unless you pass `uncontrolled_dc="raise"`.

    `violation` is "overload" (`value` and `limit` in percent); "undervoltage", "overvoltage" or "neutral shift" (in pu,
    from phase to neutral); the quantity of another limit, such as "active power"; "unsupplied" (a bus, load or
    generator that the outage cuts off, with its `lost_load_mw` and `lost_generation_mw`); or "no solution", with the
    reason in `message`. The intact net must solve; its own violations have the `outage` "none". See `NMinus1Result` for
    the converters that each outage trips, and the worst case of each element.
    """
    read = read_options(net, options, 3 if three_phase else 1)
    executor = read_sharing(executor, chunk_size)
    controlled = has_controllers(net, read)
    intact = copy.deepcopy(net) if controlled else copy.copy(net)  # only controllers write to inputs
    with np.errstate(all="ignore"):
        case = build_case(intact, read, take_case(net))
    chosen = read_outages(net, case.reading, outages, groups)
    try:
        case, points, report, _ = (
            solve_net(intact, read, options, case) if controlled else solve_case(intact, case, case.recall())
        )
    except NotConverged as error:
        error.args = (f"No outage was studied, because the intact net does not solve. {error}",)
        raise
    with np.errstate(all="ignore"):
        monitor = Monitor(tables_with_limits(intact, case.reading), case.model, points[-1], all_limits)
        served = Served.of(case, report.warnings)
    warn_of(report.warnings + monitor.cautions)

    after_outage = {"uncontrolled_dc": "disconnect", **(net.get("user_pf_options") or {}), **options}
    job, log = Job(intact, read, after_outage, monitor, served), ViolationLog(monitor)
    log.add(monitor, np.array([NO_OUTAGE]), monitor.intact)
    if executor is None:
        work = solve_outages(job, case, points, dict(enumerate(chosen)), log)
    else:
        work = _in_chunks(job, chosen, executor, chunk_size, log)
    with progress_bar(len(chosen), "outage", progress) as bar:
        for finished in work:
            bar.update(finished)
    keep_case(net, case)
    return build_result(net, case.reading.indices, chosen, monitor, served, log)


def _in_chunks(
    job: Job, outages: list[Outage], executor: Executor, size: int | None, log: ViolationLog
) -> Iterator[int]:
    size = size or int(np.clip(len(outages) // 16, 8, 500))
    chunks = [dict(enumerate(outages[start : start + size], start)) for start in range(0, len(outages), size)]
    for number, part in run_tasks(partial(_solve_chunk, job), chunks, executor):
        log.merge(part)
        yield len(chunks[number])


@np.errstate(all="ignore")
def _solve_chunk(job: Job, outages: dict[int, Outage]) -> ViolationLog:
    """A case cannot be sent to another process, nor shared by threads. So each chunk compiles its own."""
    log = ViolationLog(job.monitor)
    for _ in solve_outages(job, build_case(job.net, job.options), None, outages, log):
        pass
    return log
