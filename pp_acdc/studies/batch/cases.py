"""The compiled cases of a batch, one for each setting of its switches and taps, and the solving of steps on them."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, any_of
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.equations.point import Point
from pp_acdc.errors import NetworkError, raise_if_any
from pp_acdc.model import Model
from pp_acdc.options import Options
from pp_acdc.results.unsupplied import Unsupplied
from pp_acdc.solver.base_case import BatchSolver, block_size
from pp_acdc.studies.batch.grouping import group_steps
from pp_acdc.studies.batch.inputs import SWITCHING, Profiles, Variation, varied
from pp_acdc.studies.batch.outputs import Record, Results
from pp_acdc.studies.control.measured import bus_voltage_columns
from pp_acdc.studies.edits import edited
from pp_acdc.studies.prepare import Case, compile_case

_KEPT_SETTINGS = 64  # tap controllers come back to the same few
_STEPS_PER_BASE_CASE = 48  # fewer would not repay its factorisations


class Solved(NamedTuple):
    steps: Array
    outcome: Results | str  # their results, or the reason why they have none
    model: Model


class Cases:
    def __init__(self, net: pandapowerNet, options: Options) -> None:
        self.net, self.options = net, options
        self.own = compile_case(net, options)  # with the net's own settings
        self._elements = {result_name(element, options.phases): element for element in ELEMENTS}
        self._by_setting: dict[bytes, tuple[Case, BatchSolver] | str] = {}  # the last used comes last

    def groups(self, inputs: Profiles, steps: Array, most: int | None = None) -> list[Array]:
        size = max(_STEPS_PER_BASE_CASE, block_size(self.own.solver) * (2 if self.own.model.ac.is_polar else 8))
        return group_steps(inputs, steps, min(size, most or size))

    def samples(self, inputs: Profiles) -> Iterator[Results]:
        """Results at the start values, which tell what columns there are. What a step switches on may bring more."""
        yield self._sample(self.own)
        switching = [setting for setting in inputs.settings if setting.column in SWITCHING]
        ever_on = [setting._replace(values=any_of(setting.values)[None]) for setting in switching]
        if not any((on.values > self.own.tables[on.table][on.column][on.rows]).any() for on in ever_on):
            return
        all_on = self._build(ever_on, 0)
        states: Iterable[Case | str] = [all_on]
        if isinstance(all_on, str):  # not all may be on at once
            groups = group_steps(Profiles(inputs.steps, [], switching), np.arange(len(inputs.steps)), len(inputs.steps))
            states = (self._build(switching, group[0]) for group in groups)
        yield from (self._sample(case) for case in states if not isinstance(case, str))

    def solve(self, inputs: Profiles, groups: list[Array], record: Record) -> Iterator[Solved]:
        """Some steps at a time, until all the groups are done."""
        phases = self.options.phases
        wanted = {result_name("bus", phases): bus_voltage_columns(phases)} if self.options.run_control else {}
        for output in record.outputs:
            wanted.setdefault(output.table, set()).add(output.column)
        for group in groups:
            ready = self._in_setting(inputs.settings, group[0])
            if isinstance(ready, str):
                yield Solved(group, ready, self.own.model)
                continue
            (case, solver), model = ready, ready[0].model
            tables = merge_native(varied(case.tables, inputs.take(group).setpoints))
            s = model.equations.setpoints(tables, (len(group),))
            raise_if_any(model.broken_assumptions(tables))
            if refused := dict(_conflicts(model, s, np.arange(len(group)))):
                yield from (Solved(group[[step]], reason, model) for step, reason in refused.items())
                rest = np.delete(group, list(refused))
                yield from self.solve(inputs, [rest] if len(rest) else [], record)
                continue
            record.warn([*case.ignored, *Unsupplied.of(model, tables).findings(model)], group.min())
            for steps, point in solver.solve(s):
                if not isinstance(point, str):
                    record.warn(model.cautions(point), group[steps].min())
                outcome = point if isinstance(point, str) else self._columns(case, point, wanted)
                yield Solved(group[steps], outcome, model)

    def _in_setting(self, settings: list[Variation], step: int) -> tuple[Case, BatchSolver] | str:
        key = b"".join(setting.values[step].tobytes() for setting in settings)
        ready = self._by_setting.pop(key, None)
        if ready is None:
            case = self._build(settings, step)
            ready = case if isinstance(case, str) else (case, BatchSolver(case.solver))
            if len(self._by_setting) >= _KEPT_SETTINGS:
                del self._by_setting[next(iter(self._by_setting))]
        self._by_setting[key] = ready
        return ready

    def _build(self, settings: list[Variation], step: int) -> Case | str:
        """The net with a step's settings, or what is wrong with it. Its set points are judged step by step."""
        edits = [setting.edit(self.own, setting.values[step]) for setting in settings]
        try:
            return compile_case(edited(self.net, edits), self.options, self.own) if edits else self.own
        except NetworkError as error:
            return str(error)

    def _sample(self, case: Case) -> Results:
        return self._columns(case, Point(case.model.system, case.solver.starter.start(case.s, "flat"), case.s), {})

    def _columns(self, case: Case, point: Point, wanted: dict[str, set[str]]) -> Results:
        @cache
        def columns(table: str) -> dict[str, np.ndarray]:
            if table in self._elements:
                return case.results(point, self._elements[table], wanted.get(table, ()))
            return case.tables[table].columns

        return columns


def _conflicts(model: Model, s: Array, steps: Array) -> Iterator[tuple[int, str]]:
    """The steps whose set points contradict each other, found by halving, each with the error of a single run."""
    if findings := model.conflicts(s):
        if len(steps) == 1:
            yield int(steps[0]), str(NetworkError(findings))
        else:
            half = len(steps) // 2
            yield from _conflicts(model, s[:half], steps[:half])
            yield from _conflicts(model, s[half:], steps[half:])
