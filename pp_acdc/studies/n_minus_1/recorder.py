"""From the solved power flows of a part of the study to its log."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.studies.batch.inputs import Variation
from pp_acdc.studies.batch.limits import rating_factors
from pp_acdc.studies.batch.outputs import Output, results_of, wanted_columns
from pp_acdc.studies.monitor import Bounds, Readings, rows_of
from pp_acdc.studies.n_minus_1.lost import Served
from pp_acdc.studies.n_minus_1.outages import Element, Outage
from pp_acdc.studies.n_minus_1.summary import binding_limits, dc_transfer_mw, voltage_steps
from pp_acdc.studies.n_minus_1.violations import Summary, ViolationLog
from pp_acdc.studies.prepare import Case

_DIGITS = 7  # of a MW; what lies below is the solver's tolerance
INTACT_NET = -1  # in place of the number of an outage


class Flows(NamedTuple):
    """Some power flows that were solved together."""

    step: Array  # among those of the part
    outage: Array  # its number in the study
    case: Case
    point: Point
    readings: Readings


class Ratings(NamedTuple):
    """Those of the part's steps, with the inputs that they follow from."""

    bounds: Bounds
    inputs: Sequence[Variation]


class Recorder:
    """The intact net comes first, since the outages are told against it."""

    served: Served

    def __init__(self, steps: Array, outages: int, ratings: Ratings, outputs: list[Output]) -> None:
        """`steps` are the numbers of the part's steps in the study, and `outages` is how many that has."""
        self.log, self.ratings, self.outputs = ViolationLog(), ratings, outputs
        self._first_flow = steps * (outages + 1) + 1
        self._intact: list[tuple[Array, Readings, Array]] = []
        self.is_solved = np.zeros(len(steps), dtype=bool)  # the intact net

    def flows(self, step: Array, outage: Array | int) -> Array:
        return self._first_flow[step] + outage

    def add_intact(self, found: Flows, is_logged: bool) -> None:
        """Where the outages of a step are shared among several parts, one of those logs it."""
        bounds = self.ratings.bounds.take(found.step)
        readings, flows = bounds.scaled(found.readings), self.flows(found.step, INTACT_NET)
        self._intact.append((found.step, readings, dc_transfer_mw(found.case.model, found.point)))
        self.is_solved[found.step] = True
        if is_logged:
            self.log.add_limits(flows, readings, readings, bounds.lower, bounds.upper, is_outage=False)
            self._add_outputs(flows, found, self.ratings)

    def end_intact(self, served: Served) -> None:
        steps, readings, transfers = zip(*self._intact, strict=True)
        row = np.zeros(len(self.is_solved), dtype=int)
        row[np.concatenate(steps)] = np.arange(self.is_solved.sum())
        self.intact = Readings(*(np.concatenate(same)[row] for same in zip(*readings, strict=True)))
        self.served, self._transfer_mw = served, np.concatenate(transfers)[row]
        self._at_buses = served.at_buses(served.served_mw)

    def add(
        self, found: Flows, lost_mw: Array | None = None, ratings: Ratings | None = None, shown: Point | None = None
    ) -> None:
        """`lost_mw` is what each flow's served elements no longer draw; by default, all that those on dead buses did.

        `ratings` are given if an action changes them. `shown` is the point for the outputs.
        """
        step, flows, model = found.step, self.flows(found.step, found.outage), found.case.model
        ratings = ratings or self.ratings
        bounds, intact = ratings.bounds.take(step), self.intact.take(step)
        readings, is_dead = bounds.scaled(found.readings), found.readings.dead > intact.dead
        self.log.add_limits(flows, readings, intact, bounds.lower, bounds.upper_after_outage, is_outage=True)
        if lost_mw is None:
            self.log.add_unsupplied(flows, is_dead, np.array([rows_of(mw, step) for mw in self._at_buses]))
        else:
            self.log.add_unsupplied(flows, is_dead, self.served.at_buses(lost_mw))
            self.log.add_dropped(flows, lost_mw * ~is_dead[:, self.served.bus])
        transfer_mw = np.round(self._transfer_mw[step] - dc_transfer_mw(model, found.point), _DIGITS) + 0.0
        largest, bus = voltage_steps(readings.vm_pu, intact.vm_pu)
        self.log.summaries.append(
            Summary(flows, transfer_mw, largest, bus, binding_limits(model, shown or found.point))
        )
        self._add_outputs(flows, found._replace(point=shown or found.point), ratings)

    def add_aftermath(
        self, step: Array, number: int, outage: Outage, idle_links: list[Element], warnings: list[Finding]
    ) -> None:
        aftermaths = self.served.aftermaths(step, outage, idle_links, warnings)
        self.log.aftermaths.update(zip(self.flows(step, number).tolist(), aftermaths, strict=True))

    def _add_outputs(self, flows: Array, found: Flows, ratings: Ratings) -> None:
        case, columns = found.case, []
        results = results_of(case, found.point, wanted_columns(self.outputs))
        for output in self.outputs:
            values = _column(case, results, output)
            factor = rating_factors(
                case, output, (own._replace(values=own.values[found.step]) for own in ratings.inputs)
            )
            columns.append(values * factor if np.ndim(factor) else values)
        self.log.outputs.append((flows, columns))


def _column(case: Case, results: Callable[[Any], Mapping[str, Array]], output: Output) -> Array | float:
    """A tap that is held has no result, so its cell stands for that."""
    if output.column in (columns := results(output.table)):
        return columns[output.column]
    table = case.tables.get(str(output.table).removeprefix("res_").removesuffix("_3ph"))
    return table.columns.get(output.column, np.nan) if table is not None and len(table) == len(output.index) else np.nan
