"""Power flows of a batch's steps at positions that its controllers may come to, and what they measure there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.convert.write import result_name
from pp_acdc.errors import Finding
from pp_acdc.studies.batch.cases import Cases, Solved
from pp_acdc.studies.batch.inputs import Profiles, Variation
from pp_acdc.studies.batch.outputs import Output, Record
from pp_acdc.studies.batch.replicas import Replicas
from pp_acdc.studies.control.measured import Cell, Read, bus_voltage, bus_voltage_columns, cells_of

Positions = tuple[float, ...]  # of each tap and shunt that the controllers move

_BALANCED_VOLTAGE = ("res_bus", "vm_pu")


class Trial(NamedTuple):
    step: int
    positions: Positions
    is_end: bool  # the step is expected to end here, so the record takes the outputs


class Trials:
    def __init__(self, cases: Cases, inputs: Profiles, replicas: Replicas, record: Record) -> None:
        self._cases, self._inputs, self._replicas, self._record = cases, inputs, replicas, record
        self._in_net = cache(cells_of(replicas.net))
        self._place = cache(lambda table, row: cases.own.reading.indices[table].get_loc(row))
        self._outputs = record.outputs + list(self._measured_outputs())
        given = self._varied_cells(inputs)
        self._schedules = [(place, given[cell].tolist()) for place, cell in enumerate(replicas.cells) if cell in given]
        self._suspected: dict[Finding, int] = {}  # kinds of warning from trials, with the last step that may have it
        self._traced: set[Finding] = set()  # those that have been traced to their steps

    def scheduled(self, step: int, positions: Positions) -> list[float]:
        """Where a step starts: as the last one ended, except for the positions that are inputs."""
        start = list(positions)
        for place, values in self._schedules:
            start[place] = values[step]
        return start

    def solve(self, trials: list[Trial]) -> tuple[Array, list[str], list[Sequence[Finding]]]:
        """For each trial the measured voltages, its error or "", and the warnings of controllers that end there."""
        steps, is_end = np.array([trial.step for trial in trials]), np.array([trial.is_end for trial in trials])
        voltages = np.full((len(trials), len(self._replicas.changers)), np.nan)
        errors = np.full(len(trials), "", dtype=object)
        cautions: list[Sequence[Finding]] = [()] * len(trials)
        rows, scratch = self._as_profiles(trials), Record(self._outputs, 0)
        given = self._varied_cells(rows)
        for solved in self._solve(rows, scratch):
            done = solved.steps
            if is_end[done].any():
                self._record.write(steps[done], solved.outcome, is_end[done])
            if isinstance(solved.outcome, str):
                errors[done] = solved.outcome
                continue
            voltages[done], found = self._replicas.measure(self._reader(solved, given), len(done))
            for finding, applies in found:
                for row in done[np.broadcast_to(applies, len(done))].tolist():
                    cautions[row] = (*cautions[row], finding)
        for kind in scratch.warnings:
            self._suspected[kind] = max(self._suspected.get(kind, 0), steps.max())
        return voltages, errors.tolist(), cautions

    def confirm(self, ends: dict[int, Positions]) -> None:
        """Record the warnings of the power flows at which these steps really end. Those of other trials are void."""
        first = min(ends, default=np.inf)
        if kinds := {kind for kind, last in self._suspected.items() if last >= first} - self._traced:
            self._trace([Trial(step, positions, True) for step, positions in ends.items()], kinds)

    def _trace(self, ends: list[Trial], kinds: set[Finding]) -> None:
        """Steps that are solved together share their warnings, so try the first alone, and then halve the rest."""
        middle = (len(ends) + 1) // 2
        for part in (ends[:1], ends[1:middle], ends[middle:]):
            if part and not kinds <= self._traced:
                scratch = Record([], 0)
                for _ in self._solve(self._as_profiles(part), scratch):
                    pass
                if len(part) == 1:
                    self._record.warn([finding for finding, _ in scratch.warnings.values()], part[0].step)
                else:
                    self._trace(part, set(scratch.warnings))
                self._traced.update(scratch.warnings)

    def _solve(self, rows: Profiles, scratch: Record) -> Iterator[Solved]:
        return self._cases.solve(rows, self._cases.groups(rows, np.arange(len(rows.steps))), scratch)

    def _as_profiles(self, trials: list[Trial]) -> Profiles:
        """A row for each trial, with its positions in place of those among the inputs."""
        rows = self._inputs.take(np.array([trial.step for trial in trials]))
        positions, settings = np.array([trial.positions for trial in trials]), {own[:2]: own for own in rows.settings}
        for (table, column), (moved, places) in self._moved.items():
            values = positions[:, places]
            if (given := settings.get((table, column))) is not None:
                stays = ~np.isin(given.rows, moved)
                moved, values = np.append(moved, given.rows[stays]), np.hstack([values, given.values[:, stays]])
            settings[table, column] = Variation(table, column, moved, values)
        return rows._replace(settings=list(settings.values()))

    @cached_property
    def _moved(self) -> dict[tuple[str, str], Array]:
        """By table and column, the rows that the controllers move, and their places among the positions."""
        moved = defaultdict(list)
        for place, (table, column, row) in enumerate(self._replicas.cells):
            moved[table, column].append((self._place(table, row), place))
        return {key: np.transpose(pairs) for key, pairs in moved.items()}

    def _varied_cells(self, rows: Profiles) -> dict[Cell, Array]:
        tables = self._cases.own.tables
        return {
            (table, column, row): values[:, place]
            for table, column, places, values in rows.settings
            for place, row in enumerate(tables[table].names.index[places].tolist())
        }

    def _measured_outputs(self) -> Iterator[Output]:
        phases = self._cases.options.phases
        for table, column in {cell[:2] for cell in self._replicas.cells_read()}:
            if (table, column) == _BALANCED_VOLTAGE:
                yield from (
                    Output(result_name("bus", phases), c, pd.Index([]), float) for c in bus_voltage_columns(phases)
                )
            elif table.startswith("res_"):
                yield Output(table, column, pd.Index([]), float)

    def _reader(self, solved: Solved, given: dict[Cell, Array]) -> Read:
        steps, results, model = solved
        assert not isinstance(results, str)

        def read(table: str, column: str, row: Any) -> Any:
            if not table.startswith("res_"):
                cell = table, column, row
                return given[cell][steps] if cell in given else self._in_net(*cell)
            place = self._place(table.removeprefix("res_").removesuffix("_3ph"), row)
            if (table, column) == _BALANCED_VOLTAGE:
                return bus_voltage(results(result_name("bus", model.phases)), model, place)
            return results(table)[column][..., place] if column in results(table) else np.nan

        return read
