"""Outages on the intact net's model and factors, many at a time."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, in_parts
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import Changed, rows_off
from pp_acdc.errors import NotConverged
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.solver import kernel
from pp_acdc.solver.base_case import BaseCase
from pp_acdc.studies.n_minus_1.lost import Served
from pp_acdc.studies.n_minus_1.monitor import Monitor, Readings
from pp_acdc.studies.n_minus_1.outages import Element, Outage
from pp_acdc.studies.n_minus_1.violations import ViolationLog
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.switching.dc import NOTHING_TRIPS
from pp_acdc.studies.switching.pattern import FixedPattern, Plan
from pp_acdc.studies.switching.retained import with_retained

_PLANNED_TOGETHER = 256  # the search for islands grows with the square of this
_READ_TOGETHER = 100_000  # unknowns; the results of more would leave the cache
_SAME_STATE = 1e-6  # pu or percent


class OnOneModel:
    def __init__(
        self, net: pandapowerNet, monitor: Monitor, served: Served, after_outage: Options, log: ViolationLog
    ) -> None:
        self.net, self.monitor, self.served, self.after_outage, self.log = net, monitor, served, after_outage, log
        self._at_buses = served.at_buses(served.served_mw)

    def solve(self, case: Case, intact: list[Point], outages: dict[int, Outage]) -> Iterator[Array]:
        """Log those that need no model of their own, and yield their numbers."""
        kernel.expect(len(outages), case.model.system)
        left = dict(outages)
        for numbers in self._solve(case, intact, outages):
            yield numbers
            for number in numbers.tolist():
                del left[number]
        to_switch = {name: rows.row for name, rows in _rows_off(case.model, list(left.values())).items()}
        if len(left) < 2 or (retained := with_retained(self.net, case, to_switch)) is case:
            return
        try:
            intact = retained.recall() or retained.solve()
        except NotConverged:
            return
        pairs = zip(self.monitor.read(retained.model, intact[-1]), self.monitor.intact, strict=True)
        if all(np.allclose(*pair, atol=_SAME_STATE, equal_nan=True) for pair in pairs):
            yield from self._solve(retained, intact, left)

    def _solve(self, case: Case, intact: list[Point], outages: dict[int, Outage]) -> Iterator[Array]:
        model, base = case.model, BaseCase(case.solver, intact)
        numbers, listed = np.array(list(outages), dtype=int), list(outages.values())
        off, together = _rows_off(model, listed), max(_READ_TOGETHER // model.system.size, 4)
        for steps in in_parts(np.arange(len(listed)), _PLANNED_TOGETHER):
            own = {name: taken for name, rows in off.items() if len((taken := rows.take(steps)).row)}
            plan = FixedPattern.of(model).plan(len(steps), own, {}, self.after_outage)
            s, fitting = plan.setpoints(case.s), np.flatnonzero(plan.fits)
            s = s[fitting] if s.strides[0] else s[: len(fitting)]
            for solved, found in base.in_blocks(s, plan.switching.take(fitting)):
                for part in in_parts(np.arange(len(solved)), together):
                    done = fitting[solved[part]]
                    readings = self._read(model, found.take(slice(part[0], part[-1] + 1)), plan, done)
                    self._add(model, numbers[steps[done]], [listed[step] for step in steps[done]], readings, plan, done)
                    yield numbers[steps[done]]

    def _read(self, model: Model, point: Point, plan: Plan, steps: Array) -> Readings:
        """What has no supply gets a voltage of NaN, and so do the flows that follow from that."""
        step, node = np.divmod(np.flatnonzero(plan.cut_off[steps]), max(model.ac.size, 1))
        point.x[step, 2 * node] = point.x[step, 2 * node + 1] = np.nan
        for row, step in enumerate(steps.tolist()) if plan.dc else ():
            if step in plan.dc:
                point.x[row, model.dc.potential(plan.dc[step].dead_buses).position] = np.nan
        return self.monitor.read(model, point)

    def _add(
        self, model: Model, numbers: Array, outages: list[Outage], readings: Readings, plan: Plan, steps: Array
    ) -> None:
        """A bus that loses its supply loses all that it has, unless some of that is taken out or trips."""
        served, is_dead = self.served, readings.dead > self.monitor.intact.dead
        is_plain = np.ones(len(steps), dtype=bool)
        for row, (number, outage, step) in enumerate(zip(numbers.tolist(), outages, steps.tolist(), strict=True)):
            own, dc = served.places_of(outage.elements), plan.dc.get(step, NOTHING_TRIPS)
            if not own and dc is NOTHING_TRIPS:
                continue
            tripped = {_element(model, name, place): model.devices[name].spec.role for name, place in dc.tripped}
            links = [element for element, role in tripped.items() if role == "link"]
            self.log.aftermaths[number] = served.aftermath(outage, links, dc.warnings)
            if tripped or is_dead[row].any():
                is_plain[row] = False
                is_lost = is_dead[row, served.bus]
                is_lost[served.places_of(tripped)] = True
                is_lost[own] = False
                self.log.add_one(self.monitor, served, number, readings.take([row]), served.served_mw * is_lost)
        if is_plain.any():
            plain = readings if is_plain.all() else readings.take(is_plain)
            self.log.add(self.monitor, numbers[is_plain], plain, self._at_buses)


def _rows_off(model: Model, outages: list[Outage]) -> dict[str, Changed]:
    """By device. The steps count along the list."""
    by_table, off = defaultdict(list), {}
    for step, outage in enumerate(outages):
        for table, label in dict.fromkeys(outage.elements):
            by_table[table].append((step, label))
    steps, labels = np.array([pair for pairs in by_table.values() for pair in pairs], dtype=int).reshape(-1, 2).T
    order = steps.argsort(kind="stable")
    names = Names(np.repeat(np.array(list(by_table), dtype=object), [*map(len, by_table.values())]), labels)[order]
    for name, device in model.devices.items():
        if by_table.keys() & device.table.names.tables and ((rows := device.table.names.rows_of(names)) >= 0).any():
            off[name] = rows_off(steps[order][rows >= 0], rows[rows >= 0])
    return off


def _element(model: Model, device: str, row: int) -> Element:
    names = model.devices[device].table.names
    return names.table[row], int(names.index[row])
