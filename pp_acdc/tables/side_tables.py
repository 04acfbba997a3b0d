"""Tables that hold curves or costs, not elements. Their cells are read like those of the element tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, lookup
from pp_acdc.errors import Finding
from pp_acdc.names import Names
from pp_acdc.tables.columns import find_columns, read_column
from pp_acdc.tables.spec import Column, number
from pp_acdc.tables.table import Table

_KEY = [number("id_characteristic"), number("step")]


def read_side_table(net: Mapping[str, Any], name: str, columns: Sequence[Column], findings: list[Finding]) -> Table:
    """These columns of `net[name]`, cleaned; without rows if the net has no such table."""
    frame = net.get(name)
    frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
    places, twice = find_columns(frame.columns, [column.name for column in columns])
    findings += [Finding(name, (), column, "stands twice in the table") for column in twice]
    names, clean = Names.of(name, frame.index.to_numpy()), {}
    for column in columns:
        cells = frame.iloc[:, places[column.name]].to_numpy() if column.name in places else None
        clean[column.name], problems = read_column(cells, len(frame), column, {})
        for message, rows in problems.items():
            findings += [finding for finding in names.findings(rows, column.name, message) if finding not in findings]
    return Table(names, clean)


def at_steps(
    table: Table,
    used: Array,
    step: str,
    net: Mapping[str, Any],
    name: str,
    columns: list[Column],
    findings: list[Finding],
) -> dict[str, Array]:
    """The entry of the characteristic table `net[name]` at each row's own step; NaN for a row that uses none.

    The first of the `columns` must be filled.
    """
    known = pd.DataFrame(read_side_table(net, name, [*_KEY, *columns], findings).columns).drop_duplicates()
    keys = pd.MultiIndex.from_frame(known[[column.name for column in _KEY]])
    curve, steps = np.broadcast_arrays(table.id_characteristic_table, table[step])
    wanted = pd.MultiIndex.from_arrays([curve.ravel(), steps.ravel()])
    first = ~keys.duplicated()
    row = np.where(used, keys[first].get_indexer(wanted).reshape(steps.shape), -1)
    entry = {column.name: lookup(known[column.name].to_numpy(dtype=float)[first], row) for column in columns}

    needed = columns[0].name
    for faulty, lack in (
        (row < 0, "no row"),
        (wanted.isin(keys[~first]).reshape(steps.shape), "rows that differ"),
        ((row >= 0) & np.isnan(entry[needed]), f"no {needed}"),
    ):
        message = f"net.{name} has {lack} for it at this {step}"
        findings += table.findings(used & faulty, "id_characteristic_table", message)
    return entry
