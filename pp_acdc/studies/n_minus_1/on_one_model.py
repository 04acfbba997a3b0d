"""Outages on the intact net's model and factors, many at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from pp_acdc.arrays import Array, in_parts, marked
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import Changed, rows_off
from pp_acdc.errors import NotConverged
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.solver import kernel
from pp_acdc.solver.base_case import BaseCase, block_size
from pp_acdc.studies.batch.cases import contradictions
from pp_acdc.studies.batch.grouping import group_steps
from pp_acdc.studies.monitor import Monitor, Readings, rows_of
from pp_acdc.studies.n_minus_1.outages import Element, Outage
from pp_acdc.studies.n_minus_1.recorder import Flows, Recorder
from pp_acdc.studies.n_minus_1.steps import Steps
from pp_acdc.studies.switching.dc import NOTHING_TRIPS
from pp_acdc.studies.switching.pattern import FixedPattern, Plan
from pp_acdc.studies.switching.retained import with_retained

_PLANNED_TOGETHER = 256  # the search for islands grows with the square of this
_STEPS_PER_BASE_CASE = 12
_READ_TOGETHER = 100_000  # unknowns; the results of more would leave the cache
_SAME_STATE = 1e-6  # pu


class OnOneModel:
    def __init__(self, monitor: Monitor, after_outage: Options, recorder: Recorder, outages: dict[int, Outage]) -> None:
        self.monitor, self.after_outage, self.recorder = monitor, after_outage, recorder
        self.numbers, self.outages = np.array(list(outages), dtype=int), list(outages.values())

    def solve(self, steps: Steps, is_left: Array) -> Iterator[int]:
        """Record those of the (steps, outages) in `is_left` that need no model of their own, and yield how many."""
        kernel.expect(is_left.size, steps.case.model.system)
        yield from self._solve(steps, is_left)
        left = [self.outages[k] for k in np.flatnonzero(is_left.any(axis=0))]
        to_switch = {name: rows.row for name, rows in _rows_off(steps.case.model, left).items()}
        if is_left.sum() > 1 and (case := with_retained(steps.net, steps.case, to_switch)) is not steps.case:
            yield from self._solve(steps._replace(case=case), is_left)

    def _solve(self, steps: Steps, is_left: Array) -> Iterator[int]:
        model, s = steps.case.model, steps.setpoints(steps.tables())
        may_fit = np.array([outage.action is None or outage.action.only_setpoints for outage in self.outages], bool)
        read, groups = self.monitor.reader(model), group_steps(steps.inputs, np.arange(len(s)), _STEPS_PER_BASE_CASE)
        middles = [group[abs(s[group] - s[group].mean(axis=0)).sum(axis=1).argmin()] for group in groups]
        base_case = cache(lambda step: self._base_case(steps, step, s[step], read))
        for own in in_parts(np.flatnonzero(may_fit & is_left.any(axis=0)), _PLANNED_TOGETHER):
            plan, by_action = self._plan(steps, own)
            for group, middle in zip(groups, middles, strict=True):
                pairs = np.argwhere(is_left[group][:, own] & plan.fits)
                if not len(pairs) or (base := base_case(middle)) is None:
                    continue
                for block in in_parts(pairs, block_size(steps.case.solver)):
                    step, k = group[block[:, 0]], block[:, 1]
                    for done, point in _solve_block(base, plan.take(k), _setpoints(s, by_action, step, k)):
                        self._record(steps, steps.places[step[done]], own[k[done]], point, plan, k[done], read)
                        is_left[step[done], own[k[done]]] = False
                        yield len(done)

    def _plan(self, steps: Steps, chosen: Array) -> tuple[Plan, dict[int, Array]]:
        """For these outages. Those with an action also get their set points in each step."""
        model, outages, by_action = steps.case.model, [self.outages[k] for k in chosen], {}
        pattern = FixedPattern.of(model)
        plan = pattern.plan(len(outages), _rows_off(model, outages), {}, self.after_outage)
        loses_dc = marked(np.array([*plan.dc], dtype=int), len(outages))
        for k, action in ((k, outage.action) for k, outage in enumerate(outages) if outage.action and plan.fits[k]):
            by_action[k] = steps.setpoints(tables := steps.tables(action.setpoints))
            is_refused = model.broken_assumptions(tables) or any(contradictions(model, by_action[k]))
            plan.fits[k] = not (is_refused or loses_dc[k] or plan.cut_off[k].any())
        if self.recorder.outputs:  # the results of what has no supply are known only for some devices
            plan.fits[loses_dc | ~pattern.can_show(plan.cut_off)] = False
        return plan, by_action

    def _base_case(self, steps: Steps, step: int, s: Array, read: Callable[[Point], Readings]) -> BaseCase | None:
        """None unless this model gives the state that the outages are told against."""
        try:
            points = steps.case.solution_for(s)
        except NotConverged:
            return None
        intact = self.recorder.intact.take([steps.places[step]])
        is_same = np.allclose(read(points[-1]).vm_pu, intact.vm_pu, rtol=0, atol=_SAME_STATE, equal_nan=True)
        return BaseCase(steps.case.solver, points) if is_same else None

    def _record(
        self,
        steps: Steps,
        step: Array,
        outage: Array,
        point: Point,
        plan: Plan,
        planned: Array,
        read: Callable[[Point], Readings],
    ) -> None:
        """A bus that loses its supply loses all that it has, unless some of that is taken out or trips."""
        model, recorder, cut_off = steps.case.model, self.recorder, plan.cut_off[planned]
        served, shown = recorder.served, None
        if cut_off.any() and (recorder.outputs or model.equations.shortfalls or model.discrete_controls):
            shown = FixedPattern.of(model).without_supply(point, cut_off)
        # What has no supply gets a voltage of NaN, and so do the flows that follow from that.
        row, node = np.divmod(np.flatnonzero(cut_off), max(model.ac.size, 1))
        point.x[row, 2 * node] = point.x[row, 2 * node + 1] = np.nan
        is_tripped, is_own = np.zeros((2, len(step), len(served.names)), dtype=bool)
        for k, position in dict(zip(planned.tolist(), outage.tolist(), strict=True)).items():
            own, dc = served.places_of(self.outages[position].elements), plan.dc.get(k, NOTHING_TRIPS)
            if own or dc is not NOTHING_TRIPS:
                rows = np.flatnonzero(planned == k)
                tripped = {_element(model, *place): model.devices[place[0]].spec.role for place in dc.tripped}
                links = [element for element, role in tripped.items() if role == "link"]
                recorder.add_aftermath(step[rows], self.numbers[position], self.outages[position], links, dc.warnings)
                point.x[rows[:, None], model.dc.potential(dc.dead_buses).position] = np.nan
                is_tripped[rows[:, None], served.places_of(tripped)] = True
                is_own[rows[:, None], own] = True
        found, lost_mw = Flows(step, self.numbers[outage], steps.case, point, read(point)), None
        is_dead = found.readings.dead > rows_of(recorder.intact.dead, step)
        if is_tripped.any() or (is_own.any() and is_dead.any()):
            lost_mw = rows_of(served.served_mw, step) * ((is_dead[:, served.bus] | is_tripped) & ~is_own)
        recorder.add(found, lost_mw, shown=shown)


def _setpoints(s: Array, by_action: dict[int, Array], step: Array, outage: Array) -> Array:
    """For each pair of a step and an outage, or one row for all."""
    if len(s) == 1 and not by_action:
        return s[0]
    s = s[step]
    for acting, values in by_action.items():
        s[outage == acting] = values[step[outage == acting]]
    return s


def _solve_block(base: BaseCase, plan: Plan, s: Array) -> Iterator[tuple[Array, Point]]:
    """Some of the solved ones at a time."""
    solved, found = base.solve(plan.setpoints(s), plan.switching)
    together = max(_READ_TOGETHER // base.system.size, 4)
    for first in range(0, len(solved), together):
        yield solved[first : first + together], found.take(slice(first, first + together))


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
