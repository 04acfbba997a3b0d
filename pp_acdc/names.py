"""The table and index behind each row of an array, so that messages can name elements."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, members_of
from pp_acdc.errors import Finding, list_indices


@dataclass(frozen=True, eq=False)
class Names:
    table: Array
    index: Array

    @staticmethod
    def of(table: str, index: Array) -> "Names":
        return Names(np.repeat(np.array([table], dtype=object), len(index)), index)

    @staticmethod
    def join(parts: Iterable["Names"]) -> "Names":
        parts = [Names.of("", np.zeros(0, dtype=int)), *parts]
        return Names(np.concatenate([part.table for part in parts]), np.concatenate([part.index for part in parts]))

    def __getitem__(self, rows: Any) -> "Names":
        return Names(np.atleast_1d(self.table[rows]), np.atleast_1d(self.index[rows]))

    def __len__(self) -> int:
        return len(self.index)

    def __str__(self) -> str:
        return " and ".join(f"{table} {list_indices(index)}" for table, index in self._by_table().items())

    @cached_property
    def tables(self) -> set[str]:
        return set(self.table.tolist())

    def rows_of(self, others: "Names") -> Array:
        """The place of each of the others among these, which are distinct; -1 where it has none."""
        rows = np.full(len(others), -1)
        for table in self.tables & others.tables:
            own, wanted = np.flatnonzero(self.table == table), np.flatnonzero(others.table == table)
            own = own[self.index[own].argsort()]
            found, place = members_of(self.index[own], others.index[wanted])
            rows[wanted[found]] = own[place]
        return rows

    def findings(self, rows: Any, column: str, message: str) -> list[Finding]:
        """A finding for each table that the selected rows come from."""
        return [Finding(table, index, column, message) for table, index in self[rows]._by_table().items()]

    def _by_table(self) -> dict[str, tuple[Any, ...]]:
        tables = dict.fromkeys(self.table)
        return {table: tuple(dict.fromkeys(self.index[self.table == table].tolist())) for table in tables}
