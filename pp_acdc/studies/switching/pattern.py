"""From the rows that are off or at another position in each step, to the `Switching` of one model."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, any_of, groups_of, lookup, marked
from pp_acdc.devices.base import Admittance
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import Changed, Entries, Switching, rows_off
from pp_acdc.model import Model
from pp_acdc.options import Options
from pp_acdc.studies.switching.ac import AcTrace, Lost, brings_neutrals, nodes_of
from pp_acdc.studies.switching.dc import DcOutcome, Row, dc_after
from pp_acdc.studies.switching.graph import Graph
from pp_acdc.studies.switching.switchable import Switchable
from pp_acdc.tables.spec import BUS_TABLES

Rows = Mapping[str, Changed]  # by device
_DC_BUS = BUS_TABLES[1]


class Plan(NamedTuple):
    """An island that is cut off stays in the equations, as if it were still fed. Only the rest is then valid."""

    fits: Array  # the steps that this model can solve
    switching: Switching
    zeroed: Entries  # the set powers, in s, of the rows that are off
    cut_off: Array  # (steps, nodes)
    dc: dict[int, DcOutcome]  # by step, where a DC grid loses more than the rows that are off

    def setpoints(self, s: Array) -> Array:
        """From those of the intact net, or of each step."""
        s = np.broadcast_to(s, (len(self.fits), s.shape[-1]))
        if len(self.zeroed.owner):
            s = np.array(s, order="C")
            s[self.zeroed.owner, self.zeroed.row] = 0
        return s

    def take(self, steps: Array) -> "Plan":
        """Only what solving them needs."""
        return Plan(self.fits[steps], self.switching.take(steps), self.zeroed.take(steps), self.cut_off[:0], {})


class FixedPattern:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._switchable = cache(lambda name: Switchable.of(model, model.devices[name]))

    @staticmethod
    def of(model: Model) -> "FixedPattern":
        return model.system.once(FixedPattern, model)

    def plan(self, steps: int, off: Rows, moved: Rows, options: Options) -> Plan:
        """`moved` has the new `y` of rows that are on. `options` tell what becomes of a DC grid without a holder."""
        fits = self._can_change(steps, off, moved)
        off, dc = self._with_trips(off, fits, options)
        fits &= self._can_change(steps, off, {}) if dc else True
        admittances = self._admittances(off, moved)
        cut_off = np.zeros((steps, self.model.ac.size), dtype=bool)
        if fits.any() and (lost := list(self._lost(off, moved))):
            keeps_supply, cut_off = self._ac.after(steps, lost)
            fits &= keeps_supply

        pins = Entries.of(
            [self._of_steps(off, lambda own: own.unknowns), *self._dead_buses(dc), *self._spare_shares(off, fits)]
        )
        switching = Switching(
            admittances=Entries.of(_added(part, rows, cut_off) for part, rows in admittances.items()),
            linear=self._of_steps(off, lambda own: own.linear),
            pins=pins.where(groups_of(pins.owner * self.model.system.size + pins.row)[0]),
            changed=dict[object, Changed]([*off.items(), *admittances.items()]),
        )
        return Plan(fits, switching, self._of_steps(off, lambda own: own.powers), cut_off, dc)

    def can_show(self, cut_off: Array) -> Array:
        """The steps for which `without_supply` gives the results that a model of their own would."""
        can = np.ones(len(cut_off), dtype=bool)
        for name, (step, row, _) in self._on_dead_buses(cut_off).items():
            can[step[~self._switchable(name).can_switch[row]]] = False
        return can & ~(self.model.ac.has_neutrals & cut_off.any(axis=1))

    def without_supply(self, point: Point, cut_off: Array) -> Point:
        """A copy for the results, in which the islands have no voltage, and their loads and generators are off."""
        x, s, off = np.array(point.x), np.array(point.s), self._on_dead_buses(cut_off)
        step, node = np.nonzero(cut_off)
        x[step, 2 * node] = x[step, 2 * node + 1] = 0
        x[self._of_steps(off, lambda own: own.unknowns)[:2]] = 0
        s[self._of_steps(off, lambda own: own.powers)[:2]] = 0
        changed = dict(point.switching.changed)
        changed.update((name, rows.merged(changed.get(name))) for name, rows in off.items())
        shown = Point(point.system, x, s, replace(point.switching, changed=changed))
        shown.is_dead = cut_off
        return shown

    def _on_dead_buses(self, cut_off: Array) -> Rows:
        off: dict[str, Changed] = {}
        for name, device in self.model.devices.items():
            if device.spec.role != "branch" and (buses := device.terminal_buses()).size:
                is_dead = lookup(cut_off, nodes_of(self.model, buses[0]), False).any(axis=1) & device.table.in_service
                off |= {name: rows_off(*np.nonzero(is_dead))} if is_dead.any() else {}
        return off

    @cached_property
    def _ac(self) -> AcTrace:
        return AcTrace(self.model)

    def _of_steps(self, off: Rows, of_rows: Callable[[Switchable], Entries]) -> Entries:
        taken = ((step, of_rows(self._switchable(name)).take(row)) for name, (step, row, _) in off.items())
        return Entries.of(entries._replace(owner=step[entries.owner]) for step, entries in taken)

    def _can_change(self, steps: int, off: Rows, moved: Rows) -> Array:
        fits = np.ones(steps, dtype=bool)
        for name, (step, row, _) in moved.items():
            fits[step[~self._switchable(name).can_move[row]]] = False
        for name, (step, row, _) in off.items():
            fits[step[~self._switchable(name).can_switch[row]]] = False
            if (sites := self.model.devices[name].fused_sites()) is not None and (fuses := sites[0, row] >= 0).any():
                # An ideal switch in a loop of them changes nothing when it opens.
                graph = Graph.rooted(self.model.ac.wiring.sites, sites[:, sites[0] >= 0])
                fits &= ~any_of(graph.cut_off(steps, Entries.of([(step[fuses], *sites[:, row[fuses]], 1.0)])), axis=1)
        return fits

    def _with_trips(self, off: Rows, fits: Array, options: Options) -> tuple[Rows, dict[int, DcOutcome]]:
        """Add the rows that lose their DC supply, and mark the steps that do not fit."""
        by_step: dict[int, set[Row]] = defaultdict(set)
        for name, (steps, rows, _) in off.items():
            if self.model.devices[name].spec.is_dc:
                for step, row in zip(steps[fits[steps]].tolist(), rows[fits[steps]].tolist(), strict=True):
                    by_step[step].add((name, row))
        after = cache(lambda lost: dc_after(self.model, lost, options))
        off, outcomes = dict(off), {}
        for step, lost in by_step.items():
            if (outcome := after(frozenset(lost))) is None:
                fits[step] = False
            elif outcome.tripped or len(outcome.dead_buses):
                outcomes[step] = outcome
                for name, row in outcome.tripped:
                    off[name] = rows_off(np.array([step]), np.array([row])).merged(off.get(name))
        return off, outcomes

    def _admittances(self, off: Rows, moved: Rows) -> dict[Admittance, Changed]:
        """The new values, by the rows of each part."""
        changed = {}
        for name, (step, row, _) in off.items():
            for part, place in self._switchable(name).parts:
                own = place[row] >= 0
                changed[part] = Changed(step[own], place[row[own]], np.zeros_like(part.y[..., place[row[own]]]))
        for name, rows in moved.items():
            part = self._switchable(name).parts[0][0]
            changed[part] = rows.merged(changed.get(part))
        return changed

    def _lost(self, off: Rows, moved: Rows) -> Iterator[Lost]:
        """What may change the supply or the earthing of the AC grid."""
        for name, (step, row, _) in off.items():
            device, switchable = self.model.devices[name], self._switchable(name)
            for part, place in switchable.parts:
                own = place[row] >= 0
                yield Lost(
                    step=step[own],
                    terminals=part.terminals[:, place[row[own]]],
                    couples=device.spec.role == "branch",
                    joins_conductors=part.joins_conductors,
                    may_bring_neutral=brings_neutrals(device),
                )
            if self.model.phases == 3 and not switchable.parts and (buses := device.terminal_buses()[:, row]).size:
                is_source = len(switchable.unknowns.row) > 0
                yield Lost(step, np.concatenate(nodes_of(self.model, buses)), may_earth=is_source)
        for name, (step, row, y) in moved.items():
            part, others = self._switchable(name).parts[0][0], tuple(range(y.ndim - 1))
            if (flips := any_of(y, others) != any_of(part.y[..., row], others)).any():  # a shunt at step 0 is off
                yield Lost(step[flips], part.terminals[:, row[flips]])

    def _dead_buses(self, dc: Mapping[int, DcOutcome]) -> Iterator[Entries]:
        """Their potentials are pinned at the rated ones, since the formulas of their devices divide by them."""
        grid, size = self.model.dc, self.model.system.size
        for step, outcome in dc.items():
            number, row, _, _ = self._switchable(_DC_BUS).unknowns.take(outcome.dead_buses)
            bus = outcome.dead_buses[number]
            yield Entries(0 * row + step, row, row, grid.level[bus] * (row == grid.potential(bus).position % size))

    def _spare_shares(self, off: Rows, fits: Array) -> Iterator[Entries]:
        """Pin the λ of control groups that lose all their units. A step in which the others share anew does not fit."""
        for groups in (groups for groups in self.model.control_groups.values() if len(groups.sharing_units)):
            is_lost = np.zeros((len(fits), len(groups.sharing_units)), dtype=bool)
            for name, (steps, rows, _) in off.items():
                names = self.model.devices[name].table.names
                is_off = np.zeros((len(fits), len(names) + 1), dtype=bool)
                is_off[steps, rows] = True
                is_lost |= is_off[:, names.rows_of(groups.sharing_units)]
            for step in np.flatnonzero(is_lost.any(axis=1) & fits).tolist():
                if (spare := groups.spare_shares(is_lost[step])) is None:
                    fits[step] = False
                else:
                    yield Entries.of([(0 * spare + step, spare % self.model.system.size, 0, 0.0)])


def _added(part: Admittance, rows: Changed, cut_off: Array) -> Entries:
    """ΔM. An element that cuts off an island leaves the equations of that island, and of its own ports, as they are."""
    added = part.entries(rows.row, rows.value - part.y[..., rows.row])
    step, is_node = rows.step[added.owner], added.row < cut_off.shape[1]
    is_in_island = is_node & cut_off[step, np.where(is_node, added.row, 0)]
    feeds_island = marked(added.owner[is_in_island], len(rows.row))[added.owner]
    return added._replace(owner=step).where(np.where(is_node, ~is_in_island, ~feeds_island))
