"""pandapower's groups. A row lists the members from one table, by index or by their values in `reference_column`."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.toolbox.references import Lookup, index_of


def repoint_groups(net: pandapowerNet, table: str, lookup: Lookup, new_table: str | None = None) -> None:
    for row in _rows(net, table):
        if pd.isna(net.group.reference_column.iat[row]):
            _write(net, row, element_index=[lookup.get(member, member) for member in _listed(net, row)])
        _write(net, row, element_type=new_table or table)


def leave_groups(net: pandapowerNet, table: str, indices: Collection[int]) -> None:
    """Before these rows are dropped. A row of a group goes with its last member."""
    keep = np.ones(len(index_of(net, "group")), dtype=bool)
    for row in _rows(net, table):
        column, leaves = net.group.reference_column.iat[row], net[table].index.isin(indices)
        values = net[table].index if pd.isna(column) else net[table][column]
        gone = set(values[leaves]) - set(values[~leaves])
        _write(net, row, element_index=[member for member in _listed(net, row) if member not in gone])
        keep[row] = bool(_listed(net, row))
    if not keep.all():
        net["group"] = net.group[keep].copy()


def separate_groups(net: pandapowerNet, other: pandapowerNet) -> None:
    """Before a merge. Where the listed values would also match rows of the other net, list the indices instead."""
    for row in range(len(index_of(net, "group"))):
        table, column, listed = net.group.element_type.iat[row], net.group.reference_column.iat[row], _listed(net, row)
        if pd.notna(column) and column in other.get(table, ()) and other[table][column].isin(listed).any():
            members = net[table].index[net[table][column].isin(listed)]
            _write(net, row, element_index=members.tolist(), reference_column=None)


def _rows(net: pandapowerNet, table: str) -> list[int]:
    return np.flatnonzero(net.group.element_type == table).tolist() if len(index_of(net, "group")) else []


def _listed(net: pandapowerNet, row: int) -> list[Any]:
    members = net.group.element_index.iat[row]
    return list(members) if pd.api.types.is_list_like(members) else [members]


def _write(net: pandapowerNet, row: int, **cells: object) -> None:
    for column, cell in cells.items():
        net.group.iat[row, net.group.columns.get_loc(column)] = cell
