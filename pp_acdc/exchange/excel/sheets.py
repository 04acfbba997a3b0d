"""The rows of a sheet to a table: its header, its index and its columns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.read import SPECS, SPECS_OF
from pp_acdc.errors import Finding
from pp_acdc.exchange.excel import cells
from pp_acdc.exchange.excel.cells import Cell, Row, is_number, kind_of
from pp_acdc.exchange.excel.headers import Heading, find_column, looks_like_input, plain
from pp_acdc.tables.cells import parse_number
from pp_acdc.tables.spec import BUS_TABLES

Dtypes = dict[str, dict[str, str]]  # of each column of each table

_LONGEST_HEADER = 200  # characters; a longer text is a value, and not worth taking apart
_DTYPE_OF_KIND = {"number": "float64", "reference": "int64", "flag": "bool"}
# Sheets that are no table of the net.
_OTHER_SHEETS: Dtypes = {
    "dtypes": dict.fromkeys(("element", "column", "dtype"), "object"),
    "parameters": {"f_hz": "float64", "sn_mva": "float64", "converged": "bool", "name": "object", "version": "object"},
    "user_pf_options": {},
}
# The limits of the optimal power flow, which pandapower's tables get only when they are given.
_LIMITS = {f"{side}_{name}": "float64" for side in ("min", "max") for name in ("p_mw", "q_mvar", "vm_pu")}
# The columns of pandapower's that hold more than a word.
_READERS = {
    "geo": cells.read_geo,
    **dict.fromkeys(("points", "element_index"), cells.read_list),
    **dict.fromkeys(("object", "recycle", "q_max_characteristic", "q_min_characteristic"), cells.read_json),
}
_READER_OF_KIND = {"choice": cells.read_keyword, "matrix": cells.read_list}


class SheetReader:
    """Collects what is wrong in `errors`, and what is not read in `warnings`."""

    def __init__(self, empty: pandapowerNet, decimal_commas: bool) -> None:
        self.standard = _standard_dtypes(empty)
        self.dtypes = {table: dict(columns) for table, columns in self.standard.items()}  # with the saved columns
        self.saved: dict[str, set[str]] = {}
        self.decimal_commas = decimal_commas
        self.errors: list[Finding] = []
        self.warnings: list[Finding] = []

    def refuse(self, title: str, message: str, cell: Cell | None = None, column: str = "") -> None:
        self.errors.append(Finding(f"sheet {title}" + (f", cell {cell.address}" if cell else ""), (), column, message))

    def warn(self, title: str, message: str) -> None:
        self.warnings.append(Finding(f"sheet {title}", (), "", message))

    def learn_dtypes(self, listed: pd.DataFrame) -> None:
        """A saved dtype holds, unless it is the `object` that a column of ours took on from a text or a blank in it."""
        for table, column, dtype in listed.reindex(columns=list(_OTHER_SHEETS["dtypes"])).dropna().to_numpy():
            known = self.dtypes.setdefault(table, {})
            self.saved.setdefault(table, set()).add(column)
            if kind_of(dtype) != "other" or column not in known:
                known[column] = dtype

    def sheet(self, title: str, name: str, rows: list[Row]) -> pd.DataFrame | None:
        if name.endswith(("_std_types", "_profiles")):
            known = self.dtypes.get(name.removesuffix("_std_types"), {})
        elif name in self.dtypes:
            known = self.dtypes[name]
        else:
            self.warn(title, "is not read, since no table has this name")
            return None

        is_element = name in SPECS
        top = _header_row(rows, known, is_element)
        if top is None:
            self.refuse(title, f"has no header row with column names such as {', '.join(list(known)[:4])}")
            return None
        for row in rows[:top] if is_element else ():
            if len(row) > 2 and is_number(row[min(row)].value):
                self.refuse(title, "this row stands above the header; move it below", row[min(row)])

        header = rows[top]
        headings = self._headings(name, header, known)
        columns = {place: heading.column for place, heading in headings.items()}
        below = [row for row in rows[top + 1 :] if not _repeats(row, header)]
        below = [row for row in below if not (is_element and _is_comment(row, min(header)))]
        index_place = _index_place(columns, known, below)
        if index_place is None:
            self.refuse(title, "the index is missing; insert a column of row numbers before it", header[min(header)])
            return None
        columns.pop(index_place, None)
        self._check_columns(title, header, columns, below, index_place)
        if name in self.standard and not name.startswith("res_"):
            self._note_unread_columns(title, name, header, columns)
        index = [self._label(title, name, row, index_place) for row in below]
        data = {
            column: self._column(title, name, headings[place], known.get(column), [row.get(place) for row in below])
            for place, column in columns.items()
        }
        return pd.DataFrame(data, index=range(len(below))).set_axis(pd.Index(index, dtype=None if index else np.int64))

    def _headings(self, table: str, header: Row, known: dict[str, str]) -> dict[int, Heading]:
        """A header with a unit stays the user's own column where the sheet has the standard one too."""
        spelled = {plain(cell.value) for cell in header.values()}
        standard = self.standard.get(table, {})
        headings = {}
        for place, cell in header.items():
            meant = find_column(cell.value, standard)
            if meant is None or meant.column in spelled:
                own = cell.value not in known and plain(cell.value) in known
                meant = Heading(plain(cell.value) if own else cell.value)
            headings[place] = meant
        return headings

    def _check_columns(
        self, title: str, header: Row, columns: dict[int, Any], rows: list[Row], index_place: int
    ) -> None:
        seen = set()
        for place, column in columns.items():
            if column in seen:
                self.refuse(title, "stands twice in the header", header[place], str(column))
            seen.add(column)
        unnamed = {place: cell for row in reversed(rows) for place, cell in row.items() if place not in columns}
        for place in sorted(unnamed.keys() - {index_place}):
            self.warn(title, f"the column of cell {unnamed[place].address} is not read, since it has no header")

    def _note_unread_columns(self, title: str, table: str, header: Row, columns: dict[int, Any]) -> None:
        """A column of the user's own is kept. It gets a warning if it seems meant as input."""
        absent = self.standard[table].keys() - columns.values()
        renamed = sorted(absent & self.saved.get(table, set()))
        for place, column in columns.items():
            if column not in self.dtypes[table] and (renamed or looks_like_input(column, absent)):
                cure = " or ".join(renamed) or "as pp.to_excel does"
                message = (
                    f"no run reads the column {column!r} at {header[place].address}; if it is input, head it {cure}"
                )
                self.warn(title, message)

    def _label(self, title: str, table: str, row: Row, place: int) -> Any:
        cell = row.get(place)
        if cell is None:
            if table in SPECS:
                self.refuse(title, "this row has no index in its first column", row[min(row)])
            return None
        if table.endswith("_std_types"):
            return str(cell.value)
        if is_number(cell.value) and (number := parse_number(cell.value)).is_integer():
            return int(number)
        if table in SPECS:
            self.refuse(title, f"an index must be a whole number, not {cell.value!r}", cell)
        return cell.value

    def _column(self, title: str, table: str, heading: Heading, dtype: str | None, own: list[Cell | None]) -> pd.Series:
        read = self._reader(table, heading.column, dtype)
        values = []
        for cell in own:
            try:
                values.append(None if cell is None else read(cell))
            except ValueError as error:
                values.append(None)
                if not table.startswith("res_"):  # the next run writes these anew
                    self.refuse(title, str(error), cell, str(heading.column))
        column = cells.series(values, dtype)
        return column if heading.factor == 1 else column * heading.factor

    def _reader(self, table: str, column: Any, dtype: str | None) -> Callable[[Cell], Any]:
        if kind_of(dtype) == "number":
            return partial(cells.read_number, in_percent="percent" in str(column), decimal_commas=self.decimal_commas)
        if kind_of(dtype) == "flag":
            return cells.read_flag
        kind = next((spec.by_name[column].kind for spec in SPECS_OF.get(table, ()) if column in spec.by_name), "")
        if reader := _READER_OF_KIND.get(kind, _READERS.get(column)):
            return reader
        is_input = column in self.standard.get(table, ()) and column != "name"
        return cells.read_text if is_input else lambda cell: cell.value


def _standard_dtypes(empty: pandapowerNet) -> Dtypes:
    dtypes = {name: dict(columns) for name, columns in _OTHER_SHEETS.items()}
    for spec in SPECS.values():
        # A net without areas may have names in `bus.area`.
        columns = [column for column in spec.columns if column.target in ("", *BUS_TABLES)]
        declared = {column.name: _DTYPE_OF_KIND.get(column.kind, "object") for column in columns}
        limits = _LIMITS if spec.role in ("load", "generation") else {}
        dtypes.setdefault(spec.source, {"name": "object"}).update(declared | limits)
        dtypes |= {f"res_{spec.source}{ending}": {} for ending in ("", "_3ph")}
    for name, table in empty.items():
        if isinstance(table, pd.DataFrame):
            known = dtypes.setdefault(name, {})
            known |= {c: str(kind) for c, kind in table.dtypes.items() if kind_of(kind) != "other" or c not in known}
    return dtypes


def _header_row(rows: list[Row], known: dict[str, str], is_element: bool) -> int | None:
    """Above the header there may be titles. A sheet without known columns starts at its first full row."""
    texts = {cell.value for row in rows for cell in row.values() if isinstance(cell.value, str)}
    headers = {text for text in texts if len(text) < _LONGEST_HEADER and find_column(text, known)}
    matches = [sum(cell.value in headers for cell in row.values()) for row in rows]
    if any(matches):
        return int(np.argmax(matches))
    return None if is_element else int(np.argmax([len(row) > 1 or min(row) > 1 for row in rows]))


def _repeats(row: Row, header: Row) -> bool:
    return row.keys() == header.keys() and all(plain(row[place].value) == plain(header[place].value) for place in row)


def _is_comment(row: Row, first_column: int) -> bool:
    """A text alone at the start of its row."""
    cell = row[min(row)]
    return len(row) == 1 and min(row) <= first_column and not cell.fault and not is_number(cell.value)


def _index_place(columns: dict[int, Any], known: dict[str, str], rows: list[Row]) -> int | None:
    """The column headed "index"; else the one before the header; else the only one without a header; else the first."""
    first = min(columns)
    headed = [place for place, column in columns.items() if plain(column) == "index" and column not in known]
    unnamed = {place for row in rows for place in row} - columns.keys()
    if headed:
        return headed[0]
    if not rows or first - 1 in unnamed:
        return first - 1
    if len(unnamed) == 1 and all(unnamed <= row.keys() for row in rows):
        return unnamed.pop()
    is_namesake = list(columns.values()).count(columns[first]) > 1  # an index may have the name of a column
    return first if is_namesake or columns[first] not in known else None
