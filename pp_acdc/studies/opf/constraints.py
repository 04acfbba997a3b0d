"""The devices' limits as one scaled vector with its range, and the way back from an entry to the cell it came from."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, all_of, filled
from pp_acdc.equations.dual import Value
from pp_acdc.errors import Finding
from pp_acdc.model.limits import VOLTAGE, Limit
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.ipopt import Range

_WIDEST = 1.0  # pu to either side of the rated voltage, where a bus has no limit; as in pandapower
_MARGIN = 1e-6  # of a limit's typical size; it makes up for the last error of a point that must not break the limit
_BY_ENTRY = ("parts", "rows", "unit", "is_narrowed")


class Bounded(NamedTuple):
    """Some parts of some rows of a limit."""

    table: str
    limit: Limit
    parts: Array
    rows: Array
    is_squared: bool  # a complex value is bounded by its square, which has no kink at 0
    unit: Array  # for each entry a typical size, to scale by
    is_narrowed: Array  # the entries that keep a margin

    def at(self, state: State) -> Value:
        return self.scaled(self.limit.parts(state.point)[self.parts, self.rows])

    def scaled(self, value: Value) -> Value:
        value = value / self.unit
        return (value * value.conj()).real if self.is_squared else value

    def range(self) -> Array:
        lower, upper = self.limit.bounds[:, self.rows] / self.unit
        lower = -upper if self.limit.is_magnitude and not self.is_squared else lower
        lower, upper = filled(lower, -np.inf), filled(upper**2 if self.is_squared else upper, np.inf)
        margin = np.minimum(_MARGIN, (upper - lower) / 2) * self.is_narrowed
        return np.array([lower + margin, upper - margin])

    def take(self, entries: Array) -> "Bounded":
        return self._replace(**{name: getattr(self, name)[entries] for name in _BY_ENTRY})


class Constraints:
    def __init__(self, bounded: list[Bounded]) -> None:
        self._bounded = [own for own in bounded if len(own.rows)]
        self.range = Range(*np.hstack([np.zeros((2, 0)), *(own.range() for own in self._bounded)]))

    @staticmethod
    def of(grid: Grid) -> "Constraints":
        """Every part that has a bound and a value, in the rows that take part."""
        point, bounded = grid.state(grid.start).point, []
        for table, declared in grid.limits:
            limit = _with_widest_voltages(declared)
            is_kept = ~all_of(np.isnan(limit.bounds)) & limit.is_optimised
            if is_kept.any() and (is_kept := is_kept & grid.live(table)).any():
                value = limit.parts(point)
                parts, rows = np.nonzero(is_kept & np.isfinite(value))
                unit = limit.upper[rows] if limit.is_magnitude else np.full(len(rows), limit.size or grid.base_mva)
                none = np.zeros(len(rows), dtype=bool)
                bounded.append(Bounded(table, limit, parts, rows, np.iscomplexobj(value), unit, none))
        return Constraints(bounded)

    def __len__(self) -> int:
        return len(self.range.lower)

    def at(self, state: State) -> Value:
        return np.concatenate([state.z[:0], *(own.at(state) for own in self._bounded)])

    def at_original(self, state: State) -> Array:
        """For limits on `Copies` of a net: the values that each has in this state of the net itself."""
        declared = {(table, limit.quantity, limit.columns): limit for table, limit in state.grid.limits}
        values = [np.zeros(0)]
        for own in self._bounded:
            parts = declared[own.table, own.limit.quantity, own.limit.columns].parts(state.point)
            values.append(own.scaled(parts[np.minimum(own.parts, len(parts) - 1), own.rows % parts.shape[1]]))
        return np.concatenate(values)

    def take(self, kept: Array) -> "Constraints":
        return Constraints([own.take(mask) for own, mask in self._split(kept)])

    def narrowed(self, entries: Array) -> "Constraints":
        return Constraints([own._replace(is_narrowed=mask) for own, mask in self._split(entries)])

    def _split(self, mask: Array) -> Iterator[tuple[Bounded, Array]]:
        return zip(self._bounded, np.split(mask, np.cumsum([len(own.rows) for own in self._bounded])), strict=False)

    def by_row(self, values: Mapping[str, Array]) -> Array:
        """For each entry, the value that its row has among those of its table."""
        return np.concatenate([np.zeros(0, dtype=bool), *(values[own.table][own.rows] for own in self._bounded)])

    def entries(self) -> list[tuple[Bounded, int]]:
        return [(own, entry) for own in self._bounded for entry in range(len(own.rows))]


def _with_widest_voltages(limit: Limit) -> Limit:
    if limit.quantity != VOLTAGE:
        return limit
    lower, upper = np.fmax(limit.lower, limit.rated - _WIDEST), np.fmin(limit.upper, limit.rated + _WIDEST)
    return replace(limit, lower=lower, upper=upper)


def unbounded_voltages(grid: Grid, state: State) -> list[Finding]:
    """The voltages that rose until the stand-in for a missing limit stopped them."""
    found, message = [], f"the optimum takes its voltage {_WIDEST:g} pu from the rated one; give it a limit"
    for table, limit in grid.limits:
        if limit.quantity == VOLTAGE:
            off = limit.parts(state.point) - limit.rated
            for column, sign in zip(limit.columns, (-1, 1), strict=True):
                found += grid.tables[table].findings(sign * off > 0.999 * _WIDEST, column, message)
    return found
