"""A part of an outage study: the intact net, and then each outage by the fastest way that applies."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged

from pp_acdc.arrays import Array
from pp_acdc.convert.limits import limit_tables
from pp_acdc.convert.native import merge_native
from pp_acdc.errors import Finding, NetworkError, NotConverged
from pp_acdc.options import Options, read_options
from pp_acdc.results.unsupplied import Unsupplied
from pp_acdc.studies.batch.inputs import Profiles, varied
from pp_acdc.studies.batch.outputs import Output
from pp_acdc.studies.edits import Edit, edited
from pp_acdc.studies.monitor import Bounds, Monitor
from pp_acdc.studies.n_minus_1.held import Positions
from pp_acdc.studies.n_minus_1.lost import Served, elements_of
from pp_acdc.studies.n_minus_1.on_one_model import OnOneModel
from pp_acdc.studies.n_minus_1.outages import Outage, status_column
from pp_acdc.studies.n_minus_1.recorder import INTACT_NET, Flows, Ratings, Recorder
from pp_acdc.studies.n_minus_1.steps import Steps
from pp_acdc.studies.n_minus_1.violations import ViolationLog
from pp_acdc.studies.power_flow import has_controllers, solve_net
from pp_acdc.studies.prepare import Case, compile_case

_NO_INTACT_NET = "The intact net does not solve in this step."


class Job(NamedTuple):
    """What all parts of a study share."""

    options: Options  # of the intact net
    after_outage: dict[str, Any]
    monitor: Monitor
    outputs: list[Output]
    outages: int
    hold_taps: bool


class Part(NamedTuple):
    """Some outages in some steps, whose settings are those of its net. Its controllers have settled."""

    net: pandapowerNet
    inputs: Profiles
    steps: Array  # their numbers in the study
    bounds: Bounds
    outages: dict[int, Outage]
    logs_intact: bool
    warnings: tuple[Finding, ...] = ()  # of its controllers
    failure: str = ""  # why these have not settled


def solve_part(job: Job, part: Part, last: tuple[pandapowerNet, Case] | None = None) -> Iterator[int | ViolationLog]:
    """Yields how many outages are done each time some are, and at the end the log. `last` is a net with its case."""
    recorder = Recorder(part.steps, job.outages, Ratings(part.bounds, part.inputs.limits), job.outputs)
    every_step = np.arange(len(part.steps))
    try:
        if part.failure:
            raise NotConverged(part.failure)
        net, case = last or (None, None)
        case = case if case and part.net is net else compile_case(part.net, job.options, case)
        steps = Steps(part.net, case, part.inputs, every_step)
    except (NetworkError, NotConverged) as error:
        recorder.log.fail(recorder.flows(every_step, INTACT_NET), str(error), part.logs_intact)
    else:
        for own in _intact(job, part, steps, recorder):
            yield from _outages(job, part, own, recorder)
    failed = np.flatnonzero(~recorder.is_solved)
    flows = recorder.flows(failed[:, None], np.array(list(part.outages), dtype=int)).ravel()
    recorder.log.fail(flows, _NO_INTACT_NET, is_violation=False)
    yield len(flows)
    yield recorder.log


def _intact(job: Job, part: Part, steps: Steps, recorder: Recorder) -> Iterator[Steps]:
    """Solve it. Returns the steps that have a solution, as the outages find them."""
    case, tables, positions = steps.case, steps.tables(), Positions(steps)
    read, warnings = job.monitor.reader(case.model), [*part.warnings, *case.model.warnings]
    before = case.ignored + Unsupplied.of(case.model, tables).findings(case.model)
    for step, point in steps.solve(tables):
        if isinstance(point, str):
            recorder.log.fail(recorder.flows(step, INTACT_NET), point, part.logs_intact)
            continue
        recorder.add_intact(Flows(step, np.full(len(step), INTACT_NET), case, point, read(point)), part.logs_intact)
        recorder.log.warnings.append((part.steps[step].min(), [*before, *case.model.cautions(point), *part.warnings]))
        if job.hold_taps:
            positions.note(step, point)
    if recorder.is_solved.any():
        recorder.end_intact(Served.of(case.model, tables, warnings))
        yield from positions.held(np.flatnonzero(recorder.is_solved))


def _outages(job: Job, part: Part, steps: Steps, recorder: Recorder) -> Iterator[int]:
    after_outage = read_options(steps.net, job.after_outage, job.options.phases)
    is_left = np.ones((len(steps.places), len(part.outages)), dtype=bool)
    if not has_controllers(steps.net, after_outage):
        yield from OnOneModel(job.monitor, after_outage, recorder, part.outages).solve(steps, is_left)
    for (number, outage), left in zip(part.outages.items(), is_left.T, strict=True):
        if left.any():
            own = steps.take(np.flatnonzero(left))
            try:
                _alone(job, part, own, outage, number, recorder)
            except (NetworkError, NotConverged, ControllerNotConverged) as error:
                recorder.log.fail(recorder.flows(own.places, number), str(error))
            yield len(own.places)


def _alone(job: Job, part: Part, intact: Steps, outage: Outage, number: int, recorder: Recorder) -> None:
    indices, action, warnings = intact.case.reading.indices, outage.action, list[Finding]()
    edits = [
        Edit(table, status_column(table), indices[table].get_indexer([row]), False) for table, row in outage.elements
    ]
    net = edited(intact.net, [*(action.edits if action else ()), *edits])
    options = replace(read_options(net, job.after_outage, job.options.phases), tuned=job.options.tuned)
    if has_controllers(net, options):  # there is one step then, and its set points are in the net
        case, points, _, of_controllers = solve_net(copy.deepcopy(net), options, job.after_outage)
        case.remember(case.s, points)
        warnings += of_controllers
    else:
        case = compile_case(net, options, intact.case)
    steps, read, ratings = intact._replace(net=net, case=case), job.monitor.reader(case.model), None
    if action is not None and not action.only_setpoints:
        own, inputs = limit_tables(net, case.reading), list(action.beside(part.inputs.limits, case))
        read = job.monitor.reader(case.model, merge_native(own))
        ratings = Ratings(
            job.monitor.bounds_in(case.model, merge_native(varied(own, inputs)), merge_native(own)), inputs
        )
    tables = steps.tables(action.setpoints if action else ())
    lost_mw = recorder.served.lost_mw(case.model, tables, steps.places)
    for step, point in steps.solve(tables):
        places = steps.places[step]
        if isinstance(point, str):
            recorder.log.fail(recorder.flows(places, number), point)
            continue
        recorder.add(Flows(places, np.full(len(step), number), case, point, read(point)), lost_mw[step], ratings)
        recorder.add_aftermath(places, number, outage, elements_of(case.model.tripped), case.model.warnings + warnings)
