"""The load and generation that an outage drops, and the converters that it trips."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, join_rows, sum_at
from pp_acdc.devices.base import Device
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.studies.monitor import rows_of
from pp_acdc.studies.n_minus_1.outages import Element, Outage
from pp_acdc.tables.table import Tables

_NO_SUPPLY = "it trips, because it has lost its supply"


class Aftermath(NamedTuple):
    """What a solved outage does besides its violations."""

    own_mw: Array  # the load and the generation of the elements that were taken out
    tripped: list[Element]
    warnings: list[Finding]  # those that the intact net does not have, with the cause of each trip


@dataclass(frozen=True, eq=False)
class Served:
    """The elements of the intact net that can lose their supply. Powers are drawn, and are as set."""

    names: Names
    bus: Array  # among the buses of all tables
    buses: int
    served_mw: Array  # (steps or 1, elements)
    dropped_mw: Array  # likewise: what has no supply in the intact net, and so is not lost by an outage
    tripped: frozenset[Element]
    warnings: frozenset[Finding]  # one for each row

    @staticmethod
    def of(model: Model, tables: Tables, warnings: list[Finding]) -> "Served":
        first, buses, set_mw = {"bus": 0, "dc_bus": len(tables["bus"])}, [np.zeros(0, dtype=int)], [np.zeros((1, 0))]
        for device in _droppable(model):
            table, terminal = tables[device.spec.name], device.spec.terminals[0]
            mw = device.set_mw(table)
            buses.append(np.where(table.in_service, first[terminal.target] + table[terminal.name], -1))
            set_mw.append(np.where(table.in_service, np.nan if mw is None else mw, 0))
        dropped = _dropped_mw(model, tables)
        return Served(
            names=served_names(model),
            bus=np.concatenate(buses),
            buses=len(tables["bus"]) + len(tables["dc_bus"]),
            served_mw=np.nan_to_num(join_rows(set_mw) - dropped),
            dropped_mw=dropped,
            tripped=frozenset(elements_of(model.tripped)),
            warnings=frozenset(own for finding in warnings for own in _by_row(finding)),
        )

    def at_buses(self, drawn_mw: Array) -> Array:
        """(2, steps, buses): the load and the generation among these powers of the elements."""
        return sum_at(load_and_generation(drawn_mw), self.bus, self.buses)

    def lost_mw(self, model: Model, tables: Tables, steps: Array) -> Array:
        """(steps, elements): what an outage's model drops beyond the intact net. A row taken out drops nothing."""
        dropped = _dropped_mw(model, tables)
        lost = np.where(dropped == 0, 0, dropped - rows_of(self.dropped_mw, steps))
        return np.broadcast_to(lost, (len(steps), len(self.names)))

    def places_of(self, elements: Iterable[Element]) -> list[int]:
        """Of those among these that can lose their supply."""
        return [self._place[element] for element in dict.fromkeys(elements) if element[0] in self.names.tables]

    @cached_property
    def _place(self) -> dict[Element, int]:
        return {element: place for place, element in enumerate(elements_of(self.names))}

    def aftermaths(
        self, steps: Array, outage: Outage, idle_links: list[Element], warnings: list[Finding]
    ) -> list[Aftermath]:
        own = self.places_of(outage.elements + (outage.action.taken_out if outage.action else ()))
        tripped = [element for element in idle_links if element not in self.tripped]
        warnings = [finding for finding in warnings if not self.warnings.issuperset(_by_row(finding))]
        explained = {(finding.table, index) for finding in warnings for index in finding.index}
        if unexplained := [element for element in tripped if element not in explained]:
            tables, indices = zip(*unexplained, strict=True)
            warnings += Names(np.array(tables, dtype=object), np.array(indices)).findings(slice(None), "", _NO_SUPPLY)
        own_mw = load_and_generation(rows_of(self.served_mw[:, own], steps)).sum(axis=-1).T
        return [Aftermath(mw, tripped, warnings) for mw in np.broadcast_to(own_mw, (len(steps), 2))]


def load_and_generation(drawn_mw: Array) -> Array:
    """(2, elements). A storage counts as what it is set to do."""
    return np.maximum([drawn_mw, -drawn_mw], 0) + 0.0  # turns -0.0 into 0.0


def _by_row(finding: Finding) -> list[Finding]:
    return [replace(finding, index=(row,)) for row in finding.index] or [finding]


def _droppable(model: Model) -> list[Device]:
    return [device for device in model.devices.values() if device.spec.role in ("load", "generation", "link")]


def _dropped_mw(model: Model, tables: Tables) -> Array:
    """(steps or 1, elements): what `report.unsupplied` lists."""
    parts: list[Array] = [np.zeros((1, 0))]
    for device in _droppable(model):
        mw = device.dropped(tables[device.spec.name])
        parts.append(np.zeros(len(device.table)) if mw is None else mw)
    return join_rows(parts)


def served_names(model: Model) -> Names:
    return Names.join(device.table.names for device in _droppable(model))


def elements_of(names: Names) -> list[Element]:
    return list(zip(names.table.tolist(), names.index.tolist(), strict=True))
