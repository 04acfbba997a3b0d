"""Status, taps and steps as parameters: how the equations of each step differ from the model's, on the same unknowns.

    F(x, s) = AC network(x; M + ΔM) + blocks(x, s) + (A + ΔA) x + B s

The unknowns of a device that is off are pinned: their own equations become x = value.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, members_of


class Entries(NamedTuple):
    """Sparse entries, sorted by their owner: a step, or a row of a table."""

    owner: Array
    row: Array
    column: Array
    value: Array

    @staticmethod
    def of(parts: Iterable[Sequence[Any]]) -> "Entries":
        """From (owner, row, column, value), which broadcast against each other."""
        given = [np.broadcast_arrays(*part) for part in parts if np.size(part[0])]
        if not given:
            return NO_ENTRIES
        entries = Entries(*(np.concatenate([part.ravel() for part in same]) for same in zip(*given, strict=True)))
        return entries.where(entries.owner.argsort(kind="stable"))

    def where(self, chosen: Array) -> "Entries":
        return Entries(*(part[chosen] for part in self))

    def take(self, owners: Array) -> "Entries":
        """Those of these owners, which are then numbered from 0."""
        if not len(self.owner):
            return self
        owner, chosen = members_of(self.owner, owners)
        return Entries(owner, self.row[chosen], self.column[chosen], self.value[chosen])


NO_ENTRIES = Entries(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class Changed(NamedTuple):
    """Some rows of a table in some steps, sorted by step, with their new values along the last axis."""

    step: Array
    row: Array
    value: Array

    def take(self, steps: Array) -> "Changed":
        step, chosen = members_of(self.step, steps)
        return Changed(step, self.row[chosen], self.value[..., chosen])

    def merged(self, other: "Changed | None") -> "Changed":
        if other is None:
            return self
        both = [np.concatenate(parts, axis=-1) for parts in zip(other, self, strict=True)]
        order = both[0].argsort(kind="stable")
        return Changed(*(part[..., order] for part in both))


def rows_off(step: Array, row: Array) -> Changed:
    return Changed(step, row, np.zeros(len(row)))


@dataclass(frozen=True, kw_only=True)
class Switching:
    admittances: Entries = NO_ENTRIES  # ΔM
    linear: Entries = NO_ENTRIES  # ΔA
    pins: Entries = NO_ENTRIES  # x[row] = value
    # For the results: the rows that are off, by their table's name; and new admittances, by the part that has them.
    changed: Mapping[object, Changed] = field(default_factory=dict)

    def take(self, steps: Array) -> "Switching":
        if self is UNSWITCHED:
            return self
        return Switching(
            admittances=self.admittances.take(steps),
            linear=self.linear.take(steps),
            pins=self.pins.take(steps),
            changed={key: rows.take(steps) for key, rows in self.changed.items()},
        )


UNSWITCHED = Switching()
