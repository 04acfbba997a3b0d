"""One column of a DataFrame to a clean array, by its declaration."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.tables.cells import is_blank, parse
from pp_acdc.tables.spec import BUS_TABLES, Column

Problems = dict[str, Array]  # what is wrong -> the rows that have it

_DOMAINS = {
    "positive": (lambda values: values <= 0, "must be greater than 0"),
    "non-negative": (lambda values: values < 0, "must not be negative"),
    "percent": (lambda values: (values < 0) | (values > 100), "must lie between 0 and 100"),
}
_EMPTY: dict[str, Any] = {
    "number": np.nan, "reference": np.nan, "flag": False, "choice": "", "text": "", "matrix": None,
}  # fmt: skip
_DTYPES: dict[str, Any] = {"number": float, "reference": float, "flag": bool}


def column_name(header: Any) -> str:
    """A header may differ from its column's name in case, and by spaces or a byte-order mark around it."""
    return str(header).strip("\ufeff \xa0\t").lower()


def find_columns(headers: Iterable[Any], wanted: Container[str]) -> tuple[dict[str, int], set[str]]:
    """Where each of these columns is, and which stand twice."""
    names = list(map(column_name, headers))
    places = {name: place for place, name in enumerate(names) if name in wanted}
    return places, {name for name in places if names.count(name) > 1}


def read_column(
    cells: Array | None, length: int, column: Column, indices: Mapping[str, pd.Index]
) -> tuple[Array, Problems]:
    """The values, with defaults for blanks and positions for references. `cells` is None for a missing column."""
    if cells is None and not column.required and column.kind != "matrix":
        if column.kind == "reference":
            return np.full(length, -1), {}
        return np.full(length, column.if_missing or column.default, dtype=_DTYPES.get(column.kind, object)), {}
    values, blank, problems = parse_cells(cells, length, column)
    if blank.any():
        if column.required:
            problems["a value is required"] = blank
        elif column.kind != "matrix":
            values[blank] = column.default
    if column.kind == "reference":
        return _positions(values, column, indices, problems), problems
    if column.kind == "number":
        problems.update(range_problems(values, column))
    return values, problems


def parse_cells(cells: Array | None, length: int, column: Column) -> tuple[Array, Array, Problems]:
    """The values, the blank cells, and the cells that cannot be read."""
    dtype = _DTYPES.get(column.kind, object)
    if cells is None:
        return np.full(length, _EMPTY[column.kind], dtype=dtype), np.ones(length, dtype=bool), {}
    if dtype is float and cells.dtype.kind in "fiub":
        values = cells.astype(float)
        return values, np.isnan(values), {}
    if dtype is bool and cells.dtype.kind == "b":
        return cells.copy(), np.zeros(length, dtype=bool), {}

    codes, distinct = _distinct(cells)
    values = np.full(len(distinct), _EMPTY[column.kind], dtype=dtype)
    blank = np.array([is_blank(cell) for cell in distinct], dtype=bool)
    unreadable = defaultdict(list)
    for code in np.flatnonzero(~blank):
        try:
            values[code] = parse(distinct[code].item() if cells.dtype.kind in "fiub" else distinct[code], column)
        except ValueError as error:
            unreadable[str(error)].append(code)
    return values[codes], blank[codes], {message: np.isin(codes, found) for message, found in unreadable.items()}


def range_problems(values: Array, column: Column) -> Problems:
    problems = {"must be finite": np.isinf(values) & (values != column.unbounded)}
    if column.domain:
        breaks, message = _DOMAINS[column.domain]
        problems[message] = breaks(values)
    return problems


def _distinct(cells: Array) -> tuple[Array, Array]:
    """Codes and distinct cells, so that each is parsed once."""
    try:
        return pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # lists and arrays have no hash
        return np.arange(len(cells)), cells


def _positions(labels: Array, column: Column, indices: Mapping[str, pd.Index], problems: Problems) -> Array:
    given = ~np.isnan(labels)
    whole = given & (np.abs(labels) < 2**62) & (labels == np.floor(labels))
    positions = np.full(len(labels), -1)
    if not given.any():
        return positions
    positions[whole] = indices[column.target].get_indexer(labels[whole].astype(np.int64))
    for label in np.unique(labels[given & (positions < 0)]):
        elsewhere = [name for name in BUS_TABLES if name in indices and label in indices[name]]
        hint = f" (only in net.{elsewhere[0]})" if elsewhere else ""
        problems[f"{label:.15g} is not an index in net.{column.target}{hint}"] = labels == label
    return positions
