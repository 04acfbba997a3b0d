"""The table and index behind each row of an array, so that messages can name elements."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_acdc.arrays import Array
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

    def findings(self, rows: Any, column: str, message: str) -> list[Finding]:
        """A finding for each table that the selected rows come from."""
        return [Finding(table, index, column, message) for table, index in self[rows]._by_table().items()]

    def _by_table(self) -> dict[str, tuple[Any, ...]]:
        tables = dict.fromkeys(self.table)
        return {table: tuple(dict.fromkeys(self.index[self.table == table].tolist())) for table in tables}
