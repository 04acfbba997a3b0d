"""Fingerprints tell whether a column has changed since the last run, even inside a cell that holds a list."""

import pickle
from typing import Any

from pp_acdc.arrays import Array

_IMMUTABLE = {str, float, int, bool, type(None)}


def fingerprints_of(columns: dict[str, Array], earlier: dict[str, Any]) -> dict[str, Any]:
    """A column that has not changed gets its earlier fingerprint, the very same object."""
    return {name: fingerprint(values, earlier.get(name)) for name, values in columns.items()}


def fingerprint(values: Array, earlier: Any = None) -> Any:
    if values.dtype != object:
        new = values.dtype, values.tobytes()
        return earlier if isinstance(earlier, tuple) and new == earlier else new
    cells = values.tolist()
    try:
        if isinstance(earlier, list) and cells == earlier:  # fast, since the cells are mostly the same objects
            return earlier
        return _copied(cells)
    except (TypeError, ValueError, RecursionError):  # such as an array in a cell
        try:
            pickled = pickle.dumps(cells)
        except (pickle.PicklingError, TypeError, AttributeError):
            return object()  # equal to nothing
        return earlier if pickled == earlier else pickled


def _copied(cells: Any) -> list[Any]:
    if type(cells) is not list:
        raise TypeError("only lists of plain values can be compared")
    if _IMMUTABLE.issuperset(map(type, cells)):
        return cells.copy()
    return [cell if _is_immutable(cell) else _copied(cell) for cell in cells]


def _is_immutable(cell: Any) -> bool:
    return type(cell) in _IMMUTABLE or (type(cell) is tuple and all(map(_is_immutable, cell)))
