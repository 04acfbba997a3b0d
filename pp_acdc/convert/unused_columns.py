"""Columns that no run reads, though their names promise it: old names, other tables' keywords and misspellings."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import OUR_SPECS, SPECS
from pp_acdc.convert.read import cells_at
from pp_acdc.errors import Finding
from pp_acdc.tables.columns import column_name, parse_cells
from pp_acdc.tables.conductors import PHASES
from pp_acdc.tables.spec import Column, flag, number, text
from pp_acdc.tables.table import Table, Tables

# Earlier names and other units, as patterns and what stands for them today.
_RENAMED = [
    (r"^tp(2?)_", r"tap\1_"), (r"_st_", "_step_"), (r"_mid$", "_neutral"), (r"^vsc", "vk"), (r"^imax_ka$", "max_i_ka"),
    (r"^q(min|max)_", r"\1_q_"), (r"_phase_shifter$", "_changer_type"), (r"^(const_[zi])_percent$", r"\1_p_percent"),
    (r"_k?w$", "_mw"), (r"_k?var$", "_mvar"), (r"_k?va$", "_mva"), (r"_v$", "_kv"), (r"_a$", "_ka"), (r"_m$", "_km"),
]  # fmt: skip
# What pandapower's tables may not carry unread. They have many more columns, for short circuits or the optimal flow.
_ACTING = re.compile(
    r"scaling|parallel|df|length_km|in_service|closed|slack|step|[pq](_[abc])?_m(w|var)|vm_pu|va_degree|shift.*_degree"
    r"|const_.*|tap2?_.*|leakage_.*|[rx]n_ohm|mag0_.*|si0_hv_partial|g_us_per_km|c_nf_per_km|(step|tap)_dependency_table"
    r"|(.*_)?phases|[pq]_exponent|band_.*_pu|cutoff_pu|outside_band|._matrix_.*"
)
# Columns that describe a row, or that pandapower's other calculations read.
_DESCRIPTIVE = re.compile(
    r"(min|max)_(vm_pu|loading_percent(_nminus1)?)|type|element|et|tap2?_(min|max)|efficiency_n_percent|sn_[abc]_mva"
    r"|(vk|vkr)0_.._percent|vector_group"
)
_PLACEHOLDERS = {"vsc": {"bus_dc", "controllable"}, "native_vsc": {"dc_bus"}}  # for the other kind of row in net.vsc


class _Unused(NamedTuple):
    place: int
    column: Column  # how to read it; its default is the value that asks for nothing
    instead: str  # the column of this table that was meant, if any
    message: str


def unused_columns(net: Mapping[str, Any], tables: Tables) -> list[Finding]:
    """A finding for the rows in service that have a value in such a column."""
    found = []
    for name, table in tables.items():
        frame = net.get(SPECS[name].source) if len(table) and name in SPECS else None
        if not isinstance(frame, pd.DataFrame):
            continue
        for unused in _unused(name, tuple(frame.columns.tolist())):
            cells = cells_at(frame, unused.place)
            if pd.isna(cells).all():
                continue
            if len(cells) != len(table):  # net.vsc has two kinds of row
                cells = cells[pd.to_numeric(frame.index).get_indexer(table.names.index)]
            unheard = _asks(cells, unused.column) & _unanswered(table, name, unused)
            found += table.findings(unheard, str(frame.columns[unused.place]), unused.message)
    return found


def _asks(cells: Array, column: Column) -> Array:
    """The cells that hold something other than the column's default."""
    values, blank, problems = parse_cells(cells, len(cells), column)
    idle = column.default if column.default is not None else column.kind == "flag" or 0
    if column.kind == "matrix":
        return ~blank
    if column.name == "phases":  # all three are what every element has
        blank = blank | np.array([sorted(re.findall(r"\w", str(cell).lower())) == list(PHASES) for cell in cells])
    return ~blank & np.any([values != idle, *problems.values()], axis=0)


def _unanswered(table: Table, name: str, unused: _Unused) -> Array | bool:
    """The rows in which the column that was meant has no value of its own; else the unused one is only a note."""
    if unused.instead.endswith("_changer_type"):
        return table[unused.instead] != "Ideal"
    meant = SPECS[name].by_name.get(unused.instead)
    if meant is None or meant.kind == "matrix":
        return True
    values = table[meant.name]
    return pd.isna(values) | (values == (0 if meant.default is None else meant.default))


@lru_cache(maxsize=256)
def _unused(name: str, headers: tuple[Any, ...]) -> list[_Unused]:
    spec, declared, found = SPECS[name], _declarations(), []
    for place, header in enumerate(map(column_name, headers)):
        if header in spec.by_name or header in _PLACEHOLDERS.get(name, ()) or _DESCRIPTIVE.fullmatch(header):
            continue
        today = header
        for old, new in _RENAMED:
            today = re.sub(old, new, today)
        elsewhere = declared.get(header)
        if today in spec.by_name:
            column = flag(header, False) if header.endswith("shifter") else number(header, 0.0)
            found.append(_Unused(place, column, today, f"no run reads this column; give the value in {today}"))
        elif elsewhere:
            if spec.source in OUR_SPECS or _ACTING.fullmatch(header):
                kind = "pandapower's kind of converter" if name == "native_vsc" else f"net.{spec.source}"
                kind = "a converter with a mode" if name == "vsc" else kind
                found.append(_Unused(place, elsewhere, "", f"it has no effect in {kind}"))
        elif meant := _misspelt(header, list(spec.by_name)):
            found.append(_Unused(place, text(header), meant, f"no run reads this column; did you mean {meant}?"))
    return found


def _misspelt(header: str, names: list[str]) -> str:
    """The name that the header is a slip of the pen from. A name with something added, such as p_mw_2030, is none."""
    for name in get_close_matches(header, names, n=1, cutoff=0.87):
        same_digits = re.findall(r"\d", header) == re.findall(r"\d", name)
        if same_digits and f"{name}_" not in header and f"_{name}" not in header:
            return name
    return ""


def _declarations() -> dict[str, Column]:
    """Each column name with its first declaration; one with a default goes before a required one."""
    columns = [column for spec in SPECS.values() for column in spec.columns if column.kind != "reference"]
    columns.sort(key=lambda column: column.required)
    return {column.name: column for column in reversed(columns)}
