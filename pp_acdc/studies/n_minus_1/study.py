"""`run_n_minus_1`: solve the intact net, then each outage from that state, and keep what it violates."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.read import read_tables
from pp_acdc.errors import Finding, NetworkError, NotConverged, raise_if_any, warn_of
from pp_acdc.options import read_options, require_flags
from pp_acdc.studies.batch.cases import Cases
from pp_acdc.studies.batch.controllers import idle_controllers
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.batch.limits import Monitored
from pp_acdc.studies.batch.outputs import Record, read_outputs
from pp_acdc.studies.batch.run import with_inputs
from pp_acdc.studies.batch.settings import ever_on
from pp_acdc.studies.edits import edited
from pp_acdc.studies.n_minus_1.actions import Actions, with_actions
from pp_acdc.studies.n_minus_1.outages import MOST_FLOWS, Elements, Outage, read_outages
from pp_acdc.studies.n_minus_1.parts import Parts
from pp_acdc.studies.n_minus_1.result import NMinus1Result, Studied, build_result
from pp_acdc.studies.n_minus_1.solve import Job, Part, solve_part
from pp_acdc.studies.n_minus_1.violations import ViolationLog
from pp_acdc.studies.power_flow import has_controllers, solve_case, solve_net
from pp_acdc.studies.prepare import Case, keep_case, take_case
from pp_acdc.studies.tasks import progress_bar, read_sharing, run_tasks

_MOST_OUTAGES_IN_A_PART, _MOST_FLOWS_IN_A_PART = 500, 20_000  # so that an executor has many to share out
_PARTS_AT_ONCE = 256  # that an executor is given; each may hold a copy of the net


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
    actions: Actions | None = None,
    outputs: Iterable[str] | None = None,
    inputs: Mapping[str, pd.DataFrame] | Mapping[tuple[str, str], pd.DataFrame] | None = None,
    hold_taps: bool = False,
    **options: Any,
) -> NMinus1Result:
    """Take out one element or group at a time, and return a row for each violation. The net is left as it is.

    outages: table names, for all their rows in service; or table name -> indices. "table.column" takes out together
        the rows that share a value in that column, as "vsc.station" does; {"vsc.station": ["sea"]} picks one. By
        default each converter and DC line, unless there are `groups`.
    groups: name -> the elements that fail together, such as {"tower 7": {"line": [3, 4]}}; or a list of them.
    executor: any `concurrent.futures` executor, or a Dask client; it gets about `chunk_size` power flows at a time.
    progress: show a bar once the run has taken two seconds.
    all_limits: also report the powers of generators, sources and loads, and the other limits that by default only the
        optimal power flow keeps.
    actions: the name of an outage -> the cells that are set together with it, such as {"vsc 1": {"sgen.p_mw": {0: 480},
        "vsc.mode": {2: "vdc_q"}}}. Any column that a study reads can be set.
    outputs: "res_table.column" or "res_table", as in `run_batch`; kept for each outage in `result.monitored`.
    inputs: profiles, as in `run_batch`. Every outage is then solved in every step, and the result has a column `step`.
    hold_taps: stepped taps and shunts, and all controllers, stay where the intact net has them.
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
    require_flags(hold_taps=hold_taps)
    after_outage = {"uncontrolled_dc": "disconnect", **(net.get("user_pf_options") or {}), **options}
    after_outage |= {"run_control": False} if hold_taps else {}
    with np.errstate(all="ignore"):
        cases, profile = with_inputs(Cases(net, read, take_case(net)), inputs, may_tune=not actions)
        chosen = with_actions(_outages_in(cases, profile, outages, groups), actions, cases.own, hold_taps)
        flows = len(profile.steps) * (len(chosen) + 1)
        record = Record(
            [] if outputs is None else read_outputs(outputs, cases.own, cases.samples(profile), False), flows
        )
        acted_on = (table for outage in chosen if outage.action for table in outage.action.tables)
        monitored = Monitored(cases.net, cases.own, profile, all_limits, acted_on)
        job = Job(cases.options, after_outage, monitored.monitor, record.outputs, len(chosen), hold_taps)
        warn_of(monitored.monitor.cautions)

        most = _MOST_OUTAGES_IN_A_PART if inputs is None else _MOST_FLOWS_IN_A_PART
        size = None if executor is None else chunk_size or int(np.clip(flows // 16, 8, most))
        cut = Parts(profile, chosen, monitored, size)
        intact, case = cases.net, cases.own
        if inputs is None:
            intact, case, of_controllers = _solve_intact(intact, case, options)
            parts = cut.of(intact, case, of_controllers)
        elif has_controllers(net, read):
            warn_of(idle_controllers(net, None))
            parts = cut.with_controllers(intact, case, options)
        else:
            parts = cut.of(intact, case)

        log = ViolationLog()
        with progress_bar(flows - len(profile.steps), "outage", progress) as bar:
            for done in _solve(job, parts, (intact, case), executor):
                if isinstance(done, ViolationLog):
                    _hand_over(done, record)
                    log.merge(done)
                else:
                    bar.update(done)
        keep_case(net, case)
        warn_of(record.said(None if inputs is None else profile.steps))
        return build_result(Studied(net, case, chosen, profile, inputs is not None, monitored.monitor), log, record)


def _outages_in(cases: Cases, profile: Profiles, outages: Any, groups: Any) -> list[Outage]:
    """Of the rows that are on in some step."""
    reading = cases.own.reading
    if edits := [own.edit(cases.own, own.values[0]) for own in ever_on(profile.settings)]:
        reading = read_tables(edited(cases.net, edits), reading)
    chosen = read_outages(cases.net, reading, outages, groups)
    if (flows := len(profile.steps) * len(chosen)) > MOST_FLOWS:
        message = f"with the outages they make {flows:,} power flows, and a study takes at most {MOST_FLOWS:,}"
        raise NetworkError([Finding("inputs", (), "", message)])
    return chosen


def _solve_intact(
    net: pandapowerNet, case: Case, options: dict[str, Any]
) -> tuple[pandapowerNet, Case, tuple[Finding, ...]]:
    """The net with its controllers settled, its case, and their warnings. The case remembers the solution."""
    raise_if_any(case.model.conflicts(case.s))
    try:
        if not has_controllers(net, case.options):
            solve_case(net, case, case.recall(case.s))
            return net, case, ()
        net = copy.deepcopy(net)
        solution = solve_net(net, case.options, options, case)
    except NotConverged as error:
        error.args = (f"No outage was studied, because the intact net does not solve. {error}",)
        raise
    return net, solution.case, solution.of_controllers


def _solve(
    job: Job, parts: Iterator[Part], last: tuple[pandapowerNet, Case], executor: Executor | None
) -> Iterator[int | ViolationLog]:
    if executor is None:
        yield from (done for part in parts for done in solve_part(job, part, last))
        return
    while some := list(islice(parts, _PARTS_AT_ONCE)):
        for number, log in run_tasks(partial(_solve_apart, job), some, executor):
            yield from (len(some[number].steps) * len(some[number].outages), log)


@np.errstate(all="ignore")
def _solve_apart(job: Job, part: Part) -> ViolationLog:
    """A case cannot be sent to another process, nor shared by threads. So each part compiles its own."""
    return next(done for done in solve_part(job, part) if isinstance(done, ViolationLog))


def _hand_over(log: ViolationLog, record: Record) -> None:
    """The outputs and the warnings."""
    for flows, columns in log.outputs:
        for values, column in zip(record.values, columns, strict=True):
            values[flows] = column
    for step, findings in log.warnings:
        record.warn(findings, step)
    log.outputs, log.warnings = [], []
