"""The limits that a study monitors, along one axis: those of the buses first, and those on a size last."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, join_rows
from pp_acdc.devices.base import Device
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import UNSWITCHED
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.model import Model
from pp_acdc.model.limits import LOADING, VOLTAGE, Limit
from pp_acdc.names import Names
from pp_acdc.tables.table import Tables

BELOW, ABOVE = range(2)
MARGIN = 1e-6  # a value held at its limit violates nothing, and a change this small has no cause


class Readings(NamedTuple):
    """The monitored values, with a row for each power flow. NaN is what has no supply, or no rating."""

    highest: Array  # among the parts of each entry
    lowest: Array  # likewise, up to the first limit on a size
    dead: Array  # for each bus, the number of its phases that have no supply
    vm_pu: Array  # (power flows, phases, AC buses)

    def take(self, rows: Any) -> "Readings":
        return Readings(*(rows_of(values, rows) for values in self))


class Bounds(NamedTuple):
    """Each is (steps or 1, entries)."""

    lower: Array
    upper: Array
    upper_after_outage: Array
    scale: Array  # on a loading, where its rating is another than in the tables that it is read by

    def take(self, steps: Any) -> "Bounds":
        return Bounds(*(rows_of(values, steps) for values in self))

    def scaled(self, readings: Readings) -> Readings:
        return readings if (self.scale == 1).all() else readings._replace(highest=readings.highest * self.scale)


class Exceeded(NamedTuple):
    side: int
    row: Array
    entry: Array
    value: Array
    limit: Array


class Monitor:
    """It holds arrays only, so that it can be sent to a worker."""

    def __init__(self, tables: Tables, model: Model, all_limits: bool = False, varying: Collection[str] = ()) -> None:
        """`tables` are the `tables_with_limits`. Those named in `varying` may get bounds later on.

        A bad limit raises a NetworkError.
        """
        declared = [
            (name, number, limit)
            for name, device in model.devices.items()
            for number, limit in enumerate(device.limits(tables[name]))
            if limit.is_monitored or all_limits
        ]
        self.cautions: list[Finding] = [finding for _, _, limit in declared for finding in limit.cautions]
        chosen = [entry for entry in declared if entry[0] in varying or _is_of_interest(entry[2])]
        chosen.sort(key=lambda entry: (entry[2].quantity != VOLTAGE, entry[2].is_magnitude, entry[0] != "bus"))
        raise_if_any(list(dict.fromkeys(f for name, _, limit in declared for f in limit.check(tables[name]))))
        self._tables = {name: tables[name] for name, _, _ in chosen}
        self._chosen = [(name, number) for name, number, _ in chosen]

        limits = [limit for _, _, limit in chosen]
        self.names = Names.join(tables[name].names for name, _ in self._chosen)
        self.quantity = self._along_axis([np.array(limit.quantity, dtype=object) for limit in limits])[0]
        self.rated = self._along_axis([limit.rated for limit in limits])[0]
        self.bounds = self._bounds(limits, limits)

    def bounds_in(self, model: Model, tables: Tables, read_by: Tables | None = None) -> Bounds:
        """For other cells, which may have a row for each step. `read_by` are the tables of the `reader`."""
        limits = self._limits(model, tables)
        checked = zip(self._chosen, limits, strict=True)
        raise_if_any(list(dict.fromkeys(f for (name, _), limit in checked for f in limit.check(tables[name]))))
        return self._bounds(limits, self._limits(model, read_by or self._tables))

    def reader(self, model: Model, tables: Tables | None = None) -> Callable[[Point], Readings]:
        """`model` may be that of an outage, and a point may have a row for each of several."""
        limits = self._limits(model, tables or self._tables)

        def read(point: Point) -> Readings:
            highest, lowest, dead, vm_pu = [], [], [], np.zeros((*point.x.shape[:-1], model.phases, 0))
            for (name, _), limit in zip(self._chosen, limits, strict=True):
                parts = abs(limit.parts(point)) if limit.is_magnitude else limit.parts(point)
                if limit.quantity == VOLTAGE:
                    dead.append(np.isnan(parts).sum(axis=-2))
                    vm_pu = parts if name == "bus" else vm_pu
                else:
                    parts = _without_idle_rows(model.devices[name], point, parts, model)
                highest.append(np.fmax.reduce(parts, axis=-2))
                if not limit.is_magnitude:
                    lowest.append(np.fmin.reduce(parts, axis=-2))
            found = [*(np.concatenate(values, axis=-1) for values in (highest, lowest, dead)), vm_pu]
            return Readings(*(found if point.x.ndim == 2 else (values[None] for values in found)))

        return read

    def columns(self, model: Model, point: Point) -> dict[str, Array]:
        """The readings, as a batch takes the columns of a result table."""
        readings = self.reader(model)(point)
        return {name: values if point.x.ndim == 2 else values[0] for name, values in readings._asdict().items()}

    def words(self, side: Array | int, entry: Array) -> Array:
        """What a violation is called. A negative pole below its lower limit has too much voltage."""
        of_voltage = np.array(["undervoltage", "neutral shift", "overvoltage"], dtype=object)
        quantity, outward = self.quantity[entry], (2 * side - 1) * np.sign(self.rated[entry]).astype(int)
        return np.where(
            quantity == VOLTAGE, of_voltage[1 + outward], np.where(quantity == LOADING, "overload", quantity)
        )

    def _limits(self, model: Model, tables: Tables) -> list[Limit]:
        declared = {name: list(model.devices[name].limits(tables[name])) for name in self._tables}
        return [declared[name][number] for name, number in self._chosen]

    def _bounds(self, limits: list[Limit], as_read: list[Limit]) -> Bounds:
        after = [limit.upper if limit.upper_after_outage is None else limit.upper_after_outage for limit in limits]
        rating, read_by = (self._along_axis([limit.rating for limit in own]) for own in (limits, as_read))
        return Bounds(
            lower=self._along_axis([limit.lower for limit in limits]),
            upper=self._along_axis([limit.upper for limit in limits]),
            upper_after_outage=self._along_axis(after),
            scale=np.where(np.isnan(rating) | (rating == read_by), 1, read_by / rating),
        )

    def _along_axis(self, values: Sequence[Array | float]) -> Array:
        """(steps or 1, entries)."""
        lengths = (len(self._tables[name]) for name, _ in self._chosen)
        parts = [own if np.ndim(own) else np.full(length, own) for own, length in zip(values, lengths, strict=True)]
        return np.atleast_2d(join_rows([np.asarray(part) for part in parts]))


def exceeded(highest: Array, lowest: Array, lower: Array, upper: Array) -> Iterator[Exceeded]:
    """The bounds have a row for each row of the values, or one for all."""
    for side, values, bound in ((BELOW, lowest, lower[:, : lowest.shape[1]]), (ABOVE, highest, upper)):
        margin = MARGIN * np.maximum(abs(bound), 1)
        is_beyond = values < bound - margin if side == BELOW else values > bound + margin
        row, entry = np.divmod(np.flatnonzero(is_beyond), max(values.shape[1], 1))
        yield Exceeded(side, row, entry, values[row, entry], cells_of(bound, row, entry))


def rows_of(values: Array, rows: Any) -> Array:
    """A single row stands for all."""
    return values if len(values) == 1 else values[rows]


def cells_of(values: Array, rows: Array, columns: Array) -> Array:
    return values[rows * (len(values) > 1), columns]


def _without_idle_rows(device: Device, point: Point, parts: Array, model: Model) -> Array:
    """On the intact model, a row that is off or cut off still has values."""
    if point.switching is UNSWITCHED:
        return parts
    if device.spec.role in ("load", "generation") and (buses := device.terminal_buses()).size:
        is_cut_off = np.isnan(point.vm(model.ac.nodes(buses[0]), 0)).any(axis=-2, keepdims=True)
        parts = np.where(is_cut_off, np.nan, parts)
    return device.unless_off(point, parts, np.nan)


def _is_of_interest(limit: Limit) -> bool:
    """Voltages and loadings have their worst case shown even where they have no bound."""
    return limit.quantity == VOLTAGE or not (np.isnan(limit.bounds).all() and np.isnan(limit.rating).all())
