"""`run_batch`: solve similar steps together, and keep only the outputs asked for."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.errors import warn_of
from pp_acdc.options import given_options, read_options, require_flags
from pp_acdc.studies.batch.cases import Cases
from pp_acdc.studies.batch.controllers import idle_controllers, run_controllers
from pp_acdc.studies.batch.inputs import Profiles, read_inputs
from pp_acdc.studies.batch.limits import Monitored, rating_factors, with_ratings
from pp_acdc.studies.batch.outputs import BatchResult, Output, Record, read_outputs
from pp_acdc.studies.batch.replicas import replicate
from pp_acdc.studies.batch.taps import run_tap_control
from pp_acdc.studies.batch.tuning import with_tuning
from pp_acdc.studies.batch.unread import unchecked_limits, unread_inputs
from pp_acdc.studies.power_flow import has_controllers
from pp_acdc.studies.prepare import keep_case, take_case
from pp_acdc.studies.tasks import progress_bar, read_sharing, run_tasks


def run_batch(
    net: pandapowerNet,
    inputs: Mapping[str, pd.DataFrame] | Mapping[tuple[str, str], pd.DataFrame],
    outputs: Iterable[str] | None = None,
    three_phase: bool = False,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = True,
    *,
    violations: bool = False,
    all_limits: bool = False,
    **options: Any,
) -> BatchResult:
    """Solve the net for many steps. The net is left as it is, results included.

    inputs: "table.column", or (table, column) as in SimBench -> a frame with a row for each step and a column for each
        element index that varies, in the units and signs of that column. Power and voltage set points can vary, and so
        can `in_service`, `closed`, `tap_pos`, a shunt's `step`, ratings, limits, droop slopes and slack weights.
    outputs: "res_table.column" for one column, or "res_table" for all; also "trafo.tap_pos" and "shunt.step". By
        default the AC and DC voltage magnitudes, and with controllers the tap positions.
    executor: any `concurrent.futures` executor, or a Dask client; it gets the steps in chunks of `chunk_size`.
    progress: show a bar once the run has taken two seconds.
    violations: list the limits that each step breaks, in `batch.violations`. `all_limits` is as in `run_n_minus_1`.
    options: those of `runpp_acdc`, or with `three_phase` those of `runpp_acdc_3ph`. With `run_control=True` the net's
        controllers act in each step, starting from the taps of the step before.

    Bad input raises `NetworkError`, and so do outputs that would not fit in memory. A step that a single run would
    refuse or fail to solve is NaN, and marked in `converged` and `errors`.
    """
    read = read_options(net, options, 3 if three_phase else 1)
    executor = read_sharing(executor, chunk_size)
    require_flags(violations=violations, all_limits=all_limits)
    controlled = has_controllers(net, read)
    with np.errstate(all="ignore"):
        cases, given = with_inputs(Cases(net, read, take_case(net)), {} if inputs is None else inputs)
        wanted = read_outputs(outputs, cases.own, cases.samples(given), controlled)
        monitored = Monitored(cases.net, cases.own, given, all_limits) if violations or all_limits else None
        if monitored is not None:
            wanted += monitored.outputs(next(cases.samples(given))(monitored.monitor))
            bounds = monitored.bounds(given)
            warn_of(monitored.monitor.cautions)
        else:
            warn_of(unchecked_limits(given))
        record = Record(wanted, len(given.steps))
        warn_of(idle_controllers(net, executor) if controlled else [])
        if controlled:
            work = _with_controllers(cases, given, options, record)
        else:
            work = _in_chunks(cases, given, executor, chunk_size, record)
        with progress_bar(len(given.steps), "step", progress) as bar:
            for finished in work:
                bar.update(finished)
        for output, values in zip(record.outputs, record.values, strict=True):
            if np.ndim(factor := rating_factors(cases.own, output, given.limits)):
                values *= factor
        found = monitored.violations(net, cases.own, given.steps, bounds, *record.values[-2:]) if monitored else None
    keep_case(net, cases.own)
    warn_of(record.said(given.steps))
    return record.result(given.steps, found)


def with_inputs(cases: Cases, inputs: Mapping[Any, Any] | None, may_tune: bool = True) -> tuple[Cases, Profiles]:
    """The inputs, checked, and the cases to solve them on. None is one step of the net as it is.

    A tuned profile overrules the net's cells, so a study that edits those may not tune.
    """
    if inputs is None:
        return cases, Profiles(pd.RangeIndex(1), [], [])
    given = read_inputs(inputs, cases.own)
    warn_of(unread_inputs(given, cases.own))
    net = with_ratings(cases.net, cases.own, given)
    options = cases.options
    if may_tune and not has_controllers(net, options):  # they write each step into the net
        given, options = with_tuning(given, cases.own)
    return cases if net is cases.net and not options.tuned else Cases(net, options, cases.own), given


def _with_controllers(cases: Cases, inputs: Profiles, options: dict[str, Any], record: Record) -> Iterator[int]:
    checks_levels = given_options(cases.net, options).get("check_each_level", True)
    if replicas := replicate(cases.net, cases.own, inputs, checks_levels):
        return run_tap_control(cases, inputs, replicas, record)
    return run_controllers(copy.deepcopy(cases.net), cases.own, inputs, options, record)


def _in_chunks(
    cases: Cases, inputs: Profiles, executor: Executor | None, chunk_size: int | None, record: Record
) -> Iterator[int]:
    groups = cases.groups(inputs, np.arange(len(inputs.steps)), chunk_size)
    if executor is None:
        for steps, outcome, _ in cases.solve(inputs, groups, record):
            record.write(steps, outcome)
            yield len(steps)
        return
    chunks = _chunks(groups, chunk_size or int(np.clip(len(inputs.steps) // 8, 16, 4000)))
    parts = [(inputs.take(np.concatenate(chunk)), [len(group) for group in chunk]) for chunk in chunks]
    for number, part in run_tasks(partial(_solve_chunk, cases.net, cases.options, record.outputs), parts, executor):
        record.merge(np.concatenate(chunks[number]), part)
        yield len(part.errors)


def _chunks(groups: list[Array], size: int) -> list[list[Array]]:
    """Whole groups, with about `size` steps in each chunk."""
    chunks: dict[int, list[Array]] = {}
    for group, end in zip(groups, np.cumsum([len(group) for group in groups]), strict=True):
        chunks.setdefault((end - 1) // size, []).append(group)
    return list(chunks.values())


def _solve_chunk(net: pandapowerNet, options: Any, outputs: list[Output], part: tuple[Profiles, list[int]]) -> Record:
    inputs, sizes = part
    record, groups = Record(outputs, len(inputs.steps)), np.split(np.arange(len(inputs.steps)), np.cumsum(sizes)[:-1])
    with np.errstate(all="ignore"):
        for steps, outcome, _ in Cases(net, options).solve(inputs, groups, record):
            record.write(steps, outcome)
    return record
