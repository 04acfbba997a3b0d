"""The cells that point to the rows of a table, and the tables that share its index."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.read import SPECS
from pp_acdc.convert.write import with_results
from pp_acdc.devices.switch import SWITCHED
from pp_acdc.errors import Finding, NetworkError, require_net
from pp_acdc.tables.cells import parse_number
from pp_acdc.tables.columns import column_name

Lookup = Mapping[int, int]  # old index -> new index

# The tables whose column `element` holds an index, and their column that says of which table.
ABOUT_ELEMENTS = {"poly_cost": "et", "pwl_cost": "et", "measurement": "element_type", "switch": "et"}
_TABLE_OF_SWITCH = {"b": "bus", **{kind: table for kind, (table, _) in SWITCHED.items()}}


class Reference(NamedTuple):
    table: str
    column: str
    labels: Array  # the index that each row points to; NaN where it points to none, or into another table
    is_remote: bool = False  # as in `Column`


def references(net: pandapowerNet, target: str) -> Iterator[Reference]:
    """Each column that points into `target`. Headers and cells are read as a run reads them."""

    def pointing(table: str, column: str, rows: Array | bool = True, is_remote: bool = False) -> Iterator[Reference]:
        if (header := header_of(net, table, column)) is not None:
            yield Reference(table, header, np.where(rows, labels_in(net[table][header]), np.nan), is_remote)

    for spec in (spec for spec in SPECS.values() if len(index_of(net, spec.source))):
        for column in (column for column in spec.columns if column.target == target):
            frame = net[spec.source]
            own = spec.owns(frame, len(frame)) if spec.owns else True
            yield from pointing(spec.source, column.name, own, column.is_remote)
    if target == "bus":
        yield from pointing("measurement", "side")  # where it is a number
    for table, kind in ABOUT_ELEMENTS.items():
        if (header := header_of(net, table, kind)) is not None:
            tables = net[table][header].astype(str).str.strip().str.lower()
            tables = tables.map(_TABLE_OF_SWITCH) if table == "switch" else tables
            yield from pointing(table, "element", (tables == target).to_numpy())


def header_of(net: pandapowerNet, table: str, column: str) -> Any:
    """As the table spells it; None if the table has no such column, or no rows."""
    headers = net[table].columns if len(index_of(net, table)) else ()
    return next((header for header in headers if column_name(header) == column), None)


def companions(net: pandapowerNet, table: str) -> list[str]:
    """The table, and those that share its index: the results of each kind of study, and old-style geodata."""
    names = *with_results(table), f"res_{table}_sc", f"res_{table}_est", f"{table}_geodata"
    return [name for name in names if len(index_of(net, name))]


def repoint(net: pandapowerNet, reference: Reference, lookup: Lookup) -> None:
    """Write the reference's labels into its column, changed by the lookup. Other cells stay as they are."""
    cells, known = net[reference.table][reference.column].copy(), ~np.isnan(reference.labels)
    new = mapped(reference.labels[known].astype(np.int64), lookup)
    if not pd.api.types.is_numeric_dtype(cells):
        cells = cells.astype(object)
    elif (new.astype(cells.to_numpy().dtype) != new).any():  # the column is too narrow
        cells = cells.astype(np.int64 if cells.notna().all() else float)
    cells[known] = new.astype(cells.to_numpy().dtype)
    net[reference.table][reference.column] = cells


def mapped(labels: Array, lookup: Lookup) -> Array:
    return np.array([lookup.get(label, label) for label in labels.tolist()], dtype=np.int64)


def index_of(net: pandapowerNet, table: str) -> pd.Index:
    require_net(net)
    return net[table].index if isinstance(net.get(table), pd.DataFrame) else pd.Index([], dtype=np.int64)


def existing(net: pandapowerNet, table: str, indices: Any) -> list[int]:
    """One index or several as a list; raises unless the table has them all."""
    present = index_of(net, table)
    if table not in SPECS and not isinstance(net.get(table), pd.DataFrame):
        raise NetworkError([Finding(str(table), (), "", "is not a table of the net")])
    indices = list(indices) if pd.api.types.is_list_like(indices) else [indices]
    if any(isinstance(index, bool | np.bool_) for index in indices):
        raise NetworkError([Finding(table, (), "", f"give indices, not a mask: net.{table}.index[mask]")])
    if unknown := tuple(index for index in indices if not np.isscalar(index) or index not in present):
        raise NetworkError([Finding(table, unknown, "", f"is not an index in net.{table}")])
    return list(dict.fromkeys(indices))


def labels_in(cells: pd.Series) -> Array:
    if pd.api.types.is_numeric_dtype(cells):
        labels = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        labels = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            with suppress(ValueError):  # the run names such a cell
                labels[row] = parse_number(cell)
    return np.where(labels == labels.round(), labels, np.nan)
