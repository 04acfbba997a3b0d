"""Several states of one net, side by side in one net, whose copies nothing joins.

One model then holds all their equations, whatever is switched in each. Tracing it takes as many steps as for one copy.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, lookup
from pp_acdc.convert.catalogue import SPECS
from pp_acdc.convert.read import read_tables
from pp_acdc.errors import Finding
from pp_acdc.studies.edits import Edit, apply_edits


class Copies:
    """Row r of a table with n rows is row k · n + r in copy k. Its index is the given one, plus k strides."""

    def __init__(self, net: pandapowerNet, edits: Mapping[Any, Iterable[Edit]]) -> None:
        """`edits` has the name of each copy, and how that differs from the net. The net has none of `NATIVE_SPECS`."""
        reading = read_tables(net)
        self.names: Sequence[Any] = list(edits)
        self._indices = {table: index.to_numpy() for table, index in reading.indices.items() if len(index)}
        labels = np.concatenate(list(self._indices.values()))
        self._lowest = int(labels.min())
        self._stride = int(labels.max()) - self._lowest + 1

        self.net = copy.copy(net)
        for table, index in self._indices.items():
            repeated = net[table].iloc[np.tile(np.arange(len(index)), len(self))]
            self.net[table] = repeated.set_axis(self._shifted(index))
            cells, references = reading.tables[table], {}
            for column in SPECS[table].by_name.values():
                if column.target in self._indices and (cells[column.name] >= 0).any():
                    references[column.name] = lookup(self._indices[column.target], cells[column.name])
            if "element" in cells.columns:  # it points into several tables, which is why all have one stride
                references["element"] = cells.element
            every_row = np.arange(len(repeated))
            apply_edits(self.net, [Edit(table, name, every_row, self._shifted(to)) for name, to in references.items()])
        for number, own in enumerate(edits.values()):
            apply_edits(self.net, [edit._replace(rows=self.rows(edit.table, edit.rows)[number]) for edit in own])

    def __len__(self) -> int:
        return len(self.names)

    def rows(self, table: str, rows: Array) -> Array:
        """(copies, rows): where these rows of the given net stand."""
        return np.arange(len(self))[:, None] * len(self._indices[table]) + rows

    def original(self, finding: Finding) -> tuple[Finding, Any]:
        """A finding on one row, for the given net; and the name of the copy that it is about."""
        number = (finding.index[0] - self._lowest) // self._stride
        return replace(finding, index=(finding.index[0] - number * self._stride,)), self.names[number]

    def _shifted(self, labels: Array) -> Array:
        return (np.arange(len(self))[:, None] * self._stride + labels).ravel()
