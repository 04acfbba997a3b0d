"""What studies and plots take from columns of free text, which a power flow does not read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.names import Names
from pp_acdc.studies.edits import headers_of


def texts(frame: pd.DataFrame, column: str = "name") -> pd.Series:
    """The cells as text, by the table's index; "" where they are blank, or the table has no such column."""
    return pd.Series(texts_at(frame, slice(None), column), frame.index, dtype=object)


def texts_at(frame: pd.DataFrame, rows: Array | slice, column: str = "name") -> Array:
    """Likewise, for the rows at these positions."""
    if not (headers := headers_of(frame, column)):
        return np.full(len(frame), "", dtype=object)[rows]
    cells = frame.iloc[:, frame.columns.tolist().index(headers[0])].to_numpy(dtype=object)[rows]
    words, is_filled = np.full(len(cells), "", dtype=object), pd.notna(cells)
    words[is_filled] = [_text(cell) for cell in cells[is_filled].tolist()]
    return words


def names_of(net: Mapping[str, Any], indices: Mapping[str, pd.Index], elements: Names) -> Array:
    """The `name` of each. `indices` are those of the net's tables, as they were read."""
    names = np.full(len(elements), "", dtype=object)
    for table in elements.tables:
        own = elements.table == table
        names[own] = texts_at(net[table], indices[table].get_indexer(elements.index[own]))
    return names


def label(element: str, name: str) -> str:
    """As "line 3 (Main Street)". A name that only repeats the index is left out."""
    return element if name in ("", element.rpartition(" ")[2]) else f"{element} ({name})"


def is_source_line(net: Mapping[str, Any]) -> np.ndarray:
    """The rows of `net.line` that stand for the impedance of a source, and so are no line on the ground."""
    return np.array([text.lower() == "source" for text in texts(net["line"], "type").tolist()], dtype=bool)


def _text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
