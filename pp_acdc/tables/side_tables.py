"""Tables that hold curves or costs, not elements. Their cells are read like those of the element tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled, lookup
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
    if_blank: Mapping[str, Array] = {},
) -> dict[str, Array]:
    """The entry of the characteristic table `net[name]` at each row's own step; NaN for a row that uses none.

    The first of the `columns` must be filled. A step without an entry that lies between two whole ones is interpolated.
    """
    known = pd.DataFrame(read_side_table(net, name, [*_KEY, *columns], findings).columns).drop_duplicates()
    keys = pd.MultiIndex.from_frame(known[[column.name for column in _KEY]])
    curve, steps = np.broadcast_arrays(table.id_characteristic_table, table[step])
    first, needed = ~keys.duplicated(), columns[0].name

    def rows_at(steps: Array) -> tuple[Array, Array]:
        """Each one's entry, and whether another has the same step."""
        wanted = pd.MultiIndex.from_arrays([curve.ravel(), steps.ravel()])
        row = np.where(used, keys[first].get_indexer(wanted).reshape(steps.shape), -1)
        return row, wanted.isin(keys[~first]).reshape(steps.shape)

    def entry_at(row: Array, is_twice: Array) -> dict[str, Array]:
        entry = {column.name: lookup(known[column.name].to_numpy(dtype=float)[first], row) for column in columns}
        lacks_value = (row >= 0) & np.isnan(entry[needed])
        for faulty, lack in ((row < 0, "no row"), (is_twice, "rows that differ"), (lacks_value, f"no {needed}")):
            message = f"net.{name} has {lack} for it at this {step}"
            findings.extend(table.findings(used & faulty, "id_characteristic_table", message))
        return entry | {name: filled(entry[name], own) for name, own in if_blank.items()}

    own = rows_at(steps)
    part = np.where(used & (own[0] < 0), np.nan_to_num(steps % 1), 0)
    if not part.any():
        return entry_at(*own)
    below, above = (entry_at(*rows_at(np.where(part > 0, whole(steps), steps))) for whole in (np.floor, np.ceil))
    return {name: below[name] + part * (above[name] - below[name]) for name in below}
