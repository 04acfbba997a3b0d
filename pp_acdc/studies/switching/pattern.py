"""From the rows that are off or at another position in each step, to the `Switching` of one model."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, groups_of, lookup, marked, scatter
from pp_acdc.devices.base import Admittance, Device
from pp_acdc.equations.switching import Changed, Entries, Switching
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.studies.switching.ac import AcTrace, Lost, brings_neutrals, nodes_of
from pp_acdc.studies.switching.dc import DcOutcome, Row, dc_after
from pp_acdc.studies.switching.graph import Graph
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


class Switchable(NamedTuple):
    """A device's rows as the equations know them. The owner of each entry is a row."""

    can_switch: Array
    can_move: Array
    parts: list[tuple[Admittance, Array]]  # each with the place of every row in it, or -1
    linear: Entries
    unknowns: Entries
    powers: Entries


class FixedPattern:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._devices: dict[str, Switchable] = {}

    @staticmethod
    def of(model: Model) -> "FixedPattern":
        return model.system.once(FixedPattern, model)

    def plan(self, steps: int, off: Rows, moved: Rows, options: Options) -> Plan:
        """`moved` has the new `y` of rows that are on. `options` tell what becomes of a DC grid without a holder."""
        fits = np.ones(steps, dtype=bool)
        off, dc = self._with_trips(off, fits, options)
        changed: dict[Hashable, Changed] = dict(off)
        lost, linear, pins, zeroed = [], [], [], []
        for name, (step, row, _) in off.items():
            own = self._device(name)
            fits[step[~own.can_switch[row]]] = False
            for entries, found in ((own.linear, linear), (own.unknowns, pins), (own.powers, zeroed)):
                entries = entries.take(row)
                found.append((step[entries.owner], entries.row, entries.column, -entries.value))
            for part, place in own.parts:
                rows = place[row[place[row] >= 0]]
                changed[part] = Changed(step[place[row] >= 0], rows, np.zeros_like(part.y[..., rows]))
            lost += self._lost(name, step, row, changed)
            fits &= self._stay_fused(steps, self.model.devices[name], step, row)
        for name, (step, row, y) in moved.items():
            part = self._device(name).parts[0][0]
            fits[step[~self._device(name).can_move[row]]] = False
            others = tuple(range(y.ndim - 1))
            flips = y.any(axis=others) != part.y[..., row].any(axis=others)  # such as a shunt at step 0
            lost += [Lost(step[flips], part.terminals[:, row[flips]])] * int(flips.any())
            changed[part] = merged(changed.get(part), Changed(step, row, y))

        keeps_supply, cut_off = (
            self._ac.after(steps, lost) if lost else (fits, np.zeros((steps, self.model.ac.size), bool))
        )
        pins += self._dead_buses(dc) + self._spare_shares(off, fits)
        switching = Switching(
            admittances=Entries.of(self._added(key, rows, cut_off) for key, rows in changed.items() if key not in off),
            linear=Entries.of(linear),
            pins=_distinct(Entries.of(pins), self.model.system.size),
            changed=changed,
        )
        return Plan(fits & keeps_supply, switching, Entries.of(zeroed), cut_off, dc)

    @cached_property
    def _ac(self) -> AcTrace:
        return AcTrace(self.model)

    def _device(self, name: str) -> Switchable:
        if name not in self._devices:
            self._devices[name] = _switchable(self.model, self.model.devices[name])
        return self._devices[name]

    def _with_trips(self, off: Rows, fits: Array, options: Options) -> tuple[Rows, dict[int, DcOutcome]]:
        """Add the rows that lose their DC supply, and mark the steps that do not fit."""
        by_step: dict[int, set[Row]] = defaultdict(set)
        for name, (steps, rows, _) in off.items():
            if self.model.devices[name].spec.is_dc:
                fits[steps[~self._device(name).can_switch[rows]]] = False
                for step, row in zip(steps.tolist(), rows.tolist(), strict=True):
                    by_step[step].add((name, row))
        lost = {step: frozenset(rows) for step, rows in by_step.items() if fits[step]}
        outcomes = {rows: dc_after(self.model, rows, options) for rows in set(lost.values())}
        off, eventful = dict(off), {}
        for step, rows in lost.items():
            if (outcome := outcomes[rows]) is None:
                fits[step] = False
            elif outcome.tripped or len(outcome.dead_buses):
                eventful[step] = outcome
                for name, row in outcome.tripped:
                    off[name] = merged(off.get(name), rows_off(np.array([step]), np.array([row])))
        return off, eventful

    def _lost(self, name: str, step: Array, row: Array, changed: Mapping[Hashable, Changed]) -> list[Lost]:
        device, own = self.model.devices[name], self._device(name)
        lost = [
            Lost(
                step=changed[part].step,
                terminals=part.terminals[:, changed[part].row],
                couples=device.spec.role == "branch",
                joins_conductors=part.joins_conductors,
                may_bring_neutral=brings_neutrals(device),
            )
            for part, _ in own.parts
        ]
        if self.model.phases == 3 and not own.parts and (buses := device.terminal_buses()[:, row]).size:
            lost.append(Lost(step, np.concatenate(nodes_of(self.model, buses)), may_earth=len(own.unknowns.row) > 0))
        return lost

    def _stay_fused(self, steps: int, device: Device, step: Array, row: Array) -> Array | bool:
        """An ideal switch in a loop of them changes nothing when it opens."""
        if (sites := device.fused_sites()) is None or (sites[:, row] < 0).all():
            return True
        is_fusing = sites[0, row] >= 0
        graph = Graph.rooted(self.model.ac.wiring.sites, sites[:, sites[0] >= 0])
        return ~graph.cut_off(steps, Entries.of([(step[is_fusing], *sites[:, row[is_fusing]], 1.0)])).any(axis=1)

    def _added(self, part: Admittance, rows: Changed, cut_off: Array) -> tuple[Array, ...]:
        """ΔM. An element that cuts off an island leaves the equations of that island, and its own, as they are."""
        element, row, column, value = part.entries(rows.row, rows.value - part.y[..., rows.row])
        step, is_node = rows.step[element], row < cut_off.shape[1]
        is_in_island = is_node & cut_off[step, np.where(is_node, row, 0)]
        kept = np.where(is_node, ~is_in_island, ~marked(element[is_in_island], len(rows.row))[element])
        return step[kept], row[kept], column[kept], value[kept]

    def _dead_buses(self, dc: Mapping[int, DcOutcome]) -> list[tuple[Array, ...]]:
        """Their potentials are pinned at the rated ones, since the formulas of their devices divide by them."""
        pins, grid, size = [], self.model.dc, self.model.system.size
        for step, outcome in dc.items():
            bus, row, _, _ = self._device(_DC_BUS).unknowns.take(outcome.dead_buses)
            bus = outcome.dead_buses[bus]
            pins.append((0 * row + step, row, row, grid.level[bus] * (row == grid.potential(bus).position % size)))
        return pins

    def _spare_shares(self, off: Rows, fits: Array) -> list[tuple[Array, ...]]:
        """Pin the λ of control groups that lose all their units. A step in which the others share anew does not fit."""
        pins = []
        for groups in self.model.control_groups.values():
            if not len(units := groups.sharing_units):
                continue
            is_lost = np.zeros((len(fits), len(units)), dtype=bool)
            for name, (step, row, _) in off.items():
                table = self.model.devices[name].table
                is_off = np.zeros((len(fits), len(table) + 1), dtype=bool)
                is_off[step, row] = True
                is_lost |= is_off[:, table.names.rows_of(units)]
            for step in np.flatnonzero(is_lost.any(axis=1) & fits):
                if (spare := groups.spare_shares(is_lost[step])) is None:
                    fits[step] = False
                else:
                    pins.append((0 * spare + step, spare % self.model.system.size, 0, 0.0))
        return pins


def rows_off(step: Array, row: Array) -> Changed:
    """`step` is sorted."""
    return Changed(step, row, np.zeros(len(row)))


def _switchable(model: Model, device: Device) -> Switchable:
    table, equations, size = device.table, model.equations, model.system.size
    is_free = ~marked(table.names.rows_of(Names.join(model.structural)), len(table))
    is_auxiliary = marked(np.concatenate([np.zeros(0, int), *equations.auxiliaries]) % size, size)
    claimed = [(own.names, own.positions % size) for own in equations.claimed]
    first_port = model.ac.size + np.cumsum([0, *map(len, model.ac.port_names)])
    if not device.admittances():  # a port of those is switched with them
        ports = zip(model.ac.port_names, first_port, strict=False)
        claimed += [(names, 2 * (first + np.arange(len(names))) + [[0], [1]]) for names, first in ports]
    unknowns = Entries.of((table.names.rows_of(names), at, at, 0.0) for names, at in claimed)
    unknowns = unknowns.where((unknowns.owner >= 0) & ~is_auxiliary[unknowns.row])

    can_switch = is_free & device.can_switch(model)
    if len(unknowns.row) and (buses := device.terminal_buses()).size:
        nodes = nodes_of(model, buses)
        can_switch &= ~model.ac.is_watched[nodes].any(axis=(0, 1))
        if model.phases == 3:  # sources on one bus shape each other's sequence behaviour
            can_switch &= ~lookup(crowded_nodes(model), nodes, False).any(axis=(0, 1))
    linear = device.conductances()
    return Switchable(
        can_switch=can_switch,
        can_move=is_free,
        parts=[(part, scatter(np.arange(len(rows)), rows, len(table), -1)) for part, rows in device.admittances()],
        linear=linear._replace(row=linear.row % size, column=linear.column % size),
        unknowns=unknowns,
        powers=Entries.of((rows, at, 0, 0.0) for name, rows, at in equations.set_powers if name == device.spec.name),
    )


def crowded_nodes(model: Model) -> Array:
    """Those with several sources, converters or other units that regulate."""
    units = Names.join(control.units for control, _ in model.controls)
    count = np.zeros(model.ac.size)
    for device in model.devices.values():
        regulates = marked(device.table.names.rows_of(units), len(device.table)) | (device.spec.role == "link")
        nodes = model.ac.nodes(device.terminal_buses()[:, device.running[regulates[device.running]]].ravel())
        count += np.bincount(nodes[nodes >= 0], minlength=len(count))
    return count > 1


def merged(first: Changed | None, second: Changed) -> Changed:
    if first is None:
        return second
    both = [np.concatenate(parts, axis=-1) for parts in zip(first, second, strict=True)]
    order = both[0].argsort(kind="stable")
    return Changed(*(part[..., order] for part in both))


def _distinct(pins: Entries, size: int) -> Entries:
    return pins.where(groups_of(pins.owner * size + pins.row)[0]) if len(pins.row) else pins
