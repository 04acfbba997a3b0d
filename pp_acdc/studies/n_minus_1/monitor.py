"""The limits that an outage study monitors, along one axis: those of the buses first, and those on a size last."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import UNSWITCHED
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.model import Model
from pp_acdc.model.limits import LOADING, VOLTAGE, Limit
from pp_acdc.names import Names
from pp_acdc.tables.table import Tables


class Readings(NamedTuple):
    """The monitored values, with a row for each outage. NaN is what has no supply, or no rating."""

    highest: Array  # among the parts of each entry
    lowest: Array  # likewise, up to the first limit on a size
    dead: Array  # for each bus, the number of its phases that have no supply

    def take(self, outages: Any) -> "Readings":
        return Readings(*(values[outages] for values in self))


class Monitor:
    """It holds arrays only, so that it can be sent to a worker."""

    def __init__(self, tables: Tables, model: Model, point: Point, all_limits: bool = False) -> None:
        """`tables` are the `tables_with_limits`, and `point` the intact net's. A bad limit raises a NetworkError."""
        declared = [
            (name, number, limit)
            for name, device in model.devices.items()
            for number, limit in enumerate(device.limits(tables[name]))
            if limit.is_monitored or all_limits
        ]
        raise_if_any(list(dict.fromkeys(f for name, _, limit in declared for f in limit.check(tables[name]))))
        self.cautions: list[Finding] = [finding for _, _, limit in declared for finding in limit.cautions]
        chosen = [entry for entry in declared if _is_of_interest(entry[2], point)]
        chosen.sort(key=lambda entry: (entry[2].quantity != VOLTAGE, entry[2].is_magnitude, entry[0] != "bus"))
        self._tables = {name: tables[name] for name, _, _ in chosen}
        self._chosen = [(name, number) for name, number, _ in chosen]

        def along_axis(values: Sequence[Array | float]) -> Array:
            parts = [
                np.broadcast_to(own, len(tables[name])) for own, (name, _) in zip(values, self._chosen, strict=True)
            ]
            return np.concatenate(parts)

        limits = [limit for _, _, limit in chosen]
        self.names = Names.join(tables[name].names for name, _ in self._chosen)
        self.quantity = along_axis([np.array(limit.quantity, dtype=object) for limit in limits])
        self.rated = along_axis([limit.rated for limit in limits])
        self.lower = along_axis([limit.lower for limit in limits])
        self.upper = along_axis([limit.upper for limit in limits])
        self.upper_after_outage = along_axis(
            [limit.upper if limit.upper_after_outage is None else limit.upper_after_outage for limit in limits]
        )
        self.intact = self.read(model, point)

    def read(self, model: Model, point: Point) -> Readings:
        """`model` may be that of an outage, and `point` may have a row for each of several."""
        declared = {name: list(model.devices[name].limits(table)) for name, table in self._tables.items()}
        highest, lowest, dead = [], [], []
        for name, number in self._chosen:
            limit = declared[name][number]
            parts = abs(limit.parts(point)) if limit.is_magnitude else limit.parts(point)
            if limit.quantity != VOLTAGE:
                parts = _without_idle_rows(model.devices[name], point, parts, model)
            highest.append(np.fmax.reduce(parts, axis=-2))
            if not limit.is_magnitude:
                lowest.append(np.fmin.reduce(parts, axis=-2))
            if limit.quantity == VOLTAGE:
                dead.append(np.isnan(parts).sum(axis=-2))
        return Readings(*(np.atleast_2d(np.concatenate(values, axis=-1)) for values in (highest, lowest, dead)))


def _without_idle_rows(device: Device, point: Point, parts: Array, model: Model) -> Array:
    """On the intact model, a row that is off or cut off still has values."""
    if point.switching is UNSWITCHED:
        return parts
    if device.spec.role in ("load", "generation") and (buses := device.terminal_buses()).size:
        is_cut_off = np.isnan(point.vm(model.ac.nodes(buses[0]), 0)).any(axis=-2, keepdims=True)
        parts = np.where(is_cut_off, np.nan, parts)
    return device.unless_off(point, parts, np.nan)


def _is_of_interest(limit: Limit, point: Point) -> bool:
    """Voltages and loadings have their worst case shown even where they have no bound."""
    if limit.quantity == VOLTAGE or not np.isnan(limit.bounds).all():
        return True
    return limit.quantity == LOADING and not np.isnan(limit.parts(point)).all()
