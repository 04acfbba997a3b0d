"""A cell of a sheet, and a column of cells as the values that were typed or saved."""

import ast
import json
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.tables.cells import is_blank, parse, parse_number
from pp_acdc.tables.spec import flag

NEVER_CALCULATED = "its formula was never calculated; open the file in a spreadsheet program and save it"
_LONGEST_TEXT = 32767  # characters that a cell holds
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


class Cell(NamedTuple):
    address: str  # such as "D3"
    value: Any
    is_percentage: bool = False  # 0.3 is shown as 30 %
    fault: str = ""  # why the cell has no value that can be used


Row = dict[int, Cell]  # column number -> cell, for the cells that are not empty


def read_flag(cell: Cell) -> bool | None:
    value = read_keyword(cell)
    return None if is_blank(value) else parse(value, flag("", None))


def read_number(cell: Cell, in_percent: bool, decimal_commas: bool) -> float | None:
    value = read_keyword(cell)
    if is_blank(value):
        return None
    if decimal_commas and isinstance(value, str) and _MAYBE_THOUSANDS.fullmatch(value.strip()):
        raise ValueError(f"beside decimal commas, the point in {value!r} may be a thousands mark; type a number")
    return parse_number(value) * (100 if cell.is_percentage and in_percent else 1)


def read_keyword(cell: Cell) -> Any:
    if cell.fault:
        raise ValueError(cell.fault)
    return cell.value


def read_text(cell: Cell) -> Any:
    """`pp.to_excel` writes a text that begins with = as a formula, which is then never calculated."""
    return cell.value if cell.fault == NEVER_CALCULATED else read_keyword(cell)


def read_list(cell: Cell) -> Any:
    """`pp.to_excel` prints a list into its cell. What is not printed so stays as it is, for the run to read."""
    value = read_json(cell)
    if isinstance(value, str) and value.startswith(("[", "(")):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", value))
    return value


def read_json(cell: Cell) -> Any:
    """An object such as a controller, for pandapower to decode."""
    if len(str(cell.value)) == _LONGEST_TEXT:
        raise ValueError(
            f"it was cut at the {_LONGEST_TEXT} characters that a cell holds; save the net with pp.to_json"
        )
    return read_keyword(cell)


def read_geo(cell: Cell) -> Any:
    """`pp.to_excel` wraps each GeoJSON text in JSON again."""
    value = str(read_json(cell))
    geo = json.loads(value) if value.startswith(('"', "null", "NaN")) else value
    return geo if isinstance(geo, str) else None


def series(values: list[Any], dtype: str | None) -> pd.Series:
    """In `dtype`, or in a wider one if that would change a value: a blank is not False, and 2.5 is not 2."""
    exact = pd.Series(values, dtype=float if kind_of(dtype) == "number" else object)
    if dtype is None:
        return exact.where(exact.notna(), np.nan).infer_objects() if exact.notna().any() else exact.astype(float)
    with suppress(TypeError, ValueError, OverflowError), np.errstate(invalid="ignore"):
        cast, given = exact.astype(dtype), exact.notna()
        if cast.notna().equals(given) and (kind_of(dtype) != "number" or (cast[given] == exact[given]).all()):
            return cast
    return exact


def kind_of(dtype: Any) -> str:
    name = str(dtype).lower()
    return "flag" if name.startswith("bool") else "number" if name.startswith(("int", "uint", "float")) else "other"


def is_number(value: Any) -> bool:
    try:
        parse_number(value)
    except ValueError:
        return False
    return True


def uses_decimal_commas(workbook: dict[str, list[Row]]) -> bool:
    texts = (cell.value for rows in workbook.values() for row in rows for cell in row.values())
    return any(isinstance(text, str) and _DECIMAL_COMMA.fullmatch(text.strip()) for text in texts)
