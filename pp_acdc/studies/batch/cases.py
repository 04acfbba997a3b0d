"""The compiled cases of a batch, and the solving of steps on them.

Steps whose switches and taps differ share one case, in which all is on that ever is. A setting gets a case of its own
if it is common, if it changes the supply, or if its steps do not converge on the shared one.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, marked
from pp_acdc.convert.native import merge_native
from pp_acdc.equations.point import Point
from pp_acdc.errors import NetworkError, raise_if_any
from pp_acdc.model import Model
from pp_acdc.options import Options
from pp_acdc.results.unsupplied import Unsupplied
from pp_acdc.solver import kernel
from pp_acdc.solver.base_case import block_size
from pp_acdc.solver.batch_solver import BatchSolver
from pp_acdc.studies.batch.grouping import COMMON, group_steps, with_equal_settings
from pp_acdc.studies.batch.inputs import SETTINGS, SWITCHING, Profiles, Variation, varied
from pp_acdc.studies.batch.outputs import Record, Results, Wanted, results_of, wanted_columns
from pp_acdc.studies.batch.settings import ever_on, plan_of, switched_off
from pp_acdc.studies.edits import edited
from pp_acdc.studies.prepare import Case, compile_case
from pp_acdc.studies.switching.retained import with_retained

_KEPT_SETTINGS = 64  # tap controllers come back to the same few
_STEPS_PER_BASE_CASE = 48  # fewer would not repay its factorisations


class Ready(NamedTuple):
    case: Case
    solver: BatchSolver


class Solved(NamedTuple):
    steps: Array
    outcome: Results | str  # their results, or the reason why they have none
    model: Model


class Cases:
    def __init__(self, net: pandapowerNet, options: Options, last: Case | None = None) -> None:
        self.net, self.options = net, options
        self.own = compile_case(net, options, last)  # with the net's own settings
        self._by_setting: dict[Hashable, Ready | str] = {}  # the last used comes last
        self._retaining: tuple[Hashable, Ready] | None = None

    def groups(self, inputs: Profiles, steps: Array, most: int | None = None) -> list[Array]:
        model = self.own.model
        kernel.expect(len(steps), model.system)
        # Each discrete state that differs from the base case's adds to the rank of a step, so those need nearer ones.
        blocks = 8 if not model.ac.is_polar else 0.5 if model.discrete_controls else 2
        size = max(_STEPS_PER_BASE_CASE, int(blocks * block_size(self.own.solver)))
        return group_steps(inputs, steps, min(size, most or size))

    def samples(self, inputs: Profiles) -> Iterator[Results]:
        """Results at some point, which tell what columns there are. What a step switches on may bring more."""
        yield self._sample(self.own)
        switching = [setting for setting in inputs.settings if setting.column in SWITCHING]
        if not any((on.values > self.own.tables[on.table][on.column][on.rows]).any() for on in ever_on(switching)):
            return
        all_on = self._in_setting(ever_on(switching), 0)
        states: Iterable[Ready | str] = [all_on]
        if isinstance(all_on, str):  # not all may be on at once
            equal = with_equal_settings(switching, np.arange(len(inputs.steps)))
            states = (self._in_setting(switching, same[0]) for same in equal)
        yield from (self._sample(ready.case) for ready in states if not isinstance(ready, str))

    def solve(self, inputs: Profiles, groups: list[Array], record: Record) -> Iterator[Solved]:
        """Some steps at a time, until all the groups are done."""
        steps = np.concatenate([np.zeros(0, dtype=int), *groups])
        wanted = wanted_columns(record.outputs)
        equal = [steps[same] for same in with_equal_settings(inputs.settings, steps)]
        rare = [same for same in equal if len(same) < COMMON]
        is_rare = marked(np.concatenate([steps[:0], *rare]), len(inputs.steps))
        if len(rare) > 1 and (shared := self._shared(inputs.take(is_rare).settings)) is not None:
            is_left = marked(steps, len(inputs.steps))
            for group in (group[is_rare[group]] for group in groups):
                for solved in self._on_shared(shared, inputs, group, record, wanted) if len(group) else ():
                    is_left[solved.steps] = False
                    yield solved
            groups = [group[is_left[group]] for group in groups]
        for group in groups:
            for same in with_equal_settings(inputs.settings, group):
                yield from self._on_their_own(inputs, group[same], record, wanted)

    def _on_their_own(self, inputs: Profiles, group: Array, record: Record, wanted: Wanted) -> Iterator[Solved]:
        """These steps have equal settings."""
        ready = self._in_setting(inputs.settings, group[0])
        if isinstance(ready, str):
            yield Solved(group, ready, self.own.model)
            return
        (case, solver), model = ready, ready.case.model
        tables = merge_native(varied(case.tables, inputs.take(group).setpoints))
        s = model.equations.setpoints(tables, (len(group),))
        raise_if_any(model.broken_assumptions(tables))
        if refused := dict(contradictions(model, s)):
            yield from (Solved(group[[step]], reason, model) for step, reason in refused.items())
            rest = np.delete(group, list(refused))
            yield from self._on_their_own(inputs, rest, record, wanted) if len(rest) else ()
            return
        record.warn([*case.ignored, *Unsupplied.of(model, tables).findings(model)], group.min())
        for steps, point in solver.solve(s):
            if not isinstance(point, str):
                record.warn(model.cautions(point), group[steps].min())
            outcome = point if isinstance(point, str) else results_of(case, point, wanted)
            yield Solved(group[steps], outcome, model)

    def _on_shared(
        self, shared: Ready, inputs: Profiles, group: Array, record: Record, wanted: Wanted
    ) -> Iterator[Solved]:
        """Those of the steps that the shared case solves."""
        (case, solver), model, own = shared, shared.case.model, inputs.take(group)
        tables = merge_native(varied(case.tables, [one for one in own.variations if one.column not in SWITCHING]))
        if model.broken_assumptions(tables):
            return
        warnings = [*case.ignored, *Unsupplied.of(model, tables).findings(model)]
        plan = plan_of(self.net, case, own.settings, len(group), warnings + model.warnings)
        s = plan.setpoints(model.equations.setpoints(tables, (len(group),)))
        is_left = plan.fits.copy()
        is_left[list(dict(contradictions(model, s)))] = False
        for steps, point in solver.on_fixed_factors(s, plan.switching, is_left):
            record.warn(warnings + model.cautions(point), group[steps].min())
            settings = [setting._replace(values=setting.values[steps]) for setting in own.settings]
            yield Solved(group[steps], results_of(case, point, wanted, settings), model)

    def _shared(self, settings: list[Variation]) -> Ready | None:
        if any(setting.column not in SETTINGS for setting in settings):
            return None
        ready = self._in_setting(ever_on(settings), 0)
        if isinstance(ready, str):
            return None
        to_switch = {name: np.unique(off.row) for name, off in switched_off(ready.case, settings).items()}
        key = ready.case, tuple((name, rows.tobytes()) for name, rows in to_switch.items())
        if self._retaining is None or self._retaining[0] != key:
            case = with_retained(self.net, ready.case, to_switch)
            self._retaining = key, ready if case is ready.case else Ready(case, BatchSolver.of(case.solver))
        return self._retaining[1]

    def _in_setting(self, settings: list[Variation], step: int) -> Ready | str:
        """The net with a step's settings, or what is wrong with it. Its set points are judged step by step."""
        own = self.own.reading.tables
        settings = [one for one in settings if (one.values[step] != own[one.table][one.column][one.rows]).any()]
        key = tuple((one.table, one.column, one.rows.tobytes(), one.values[step].tobytes()) for one in settings)
        ready = self._by_setting.pop(key, None)
        if ready is None:
            edits = [setting.edit(self.own, setting.values[step]) for setting in settings]
            try:
                case = compile_case(edited(self.net, edits), self.options, self.own) if edits else self.own
                ready = Ready(case, BatchSolver.of(case.solver))
            except NetworkError as error:
                ready = str(error)
            if len(self._by_setting) >= _KEPT_SETTINGS:
                del self._by_setting[next(iter(self._by_setting))]
        self._by_setting[key] = ready
        return ready

    def _sample(self, case: Case) -> Results:
        return results_of(case, Point(case.model.system, np.ones(case.model.system.size), case.s), {})


def contradictions(model: Model, s: Array, first: int = 0) -> Iterator[tuple[int, str]]:
    """The steps whose set points contradict each other, found by halving, each with the error of a single run."""
    if findings := model.conflicts(s):
        if len(s) == 1:
            yield first, str(NetworkError(findings))
        else:
            half = len(s) // 2
            yield from contradictions(model, s[:half], first)
            yield from contradictions(model, s[half:], first + half)
