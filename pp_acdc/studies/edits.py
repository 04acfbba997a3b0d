"""Changing cells for a study, without touching the user's tables."""

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.tables.columns import column_name


class Edit(NamedTuple):
    table: str
    column: str
    rows: Array  # positions in the net's table
    values: Any


def headers_of(frame: pd.DataFrame, column: str) -> list[Any]:
    return [header for header in frame.columns.tolist() if column_name(header) == column]


def apply_edits(net: pandapowerNet, edits: Iterable[Edit]) -> None:
    """Each edited table is replaced by a new frame, so the old one may belong to another net too."""
    for table, column, rows, values in edits:
        frame = net[table] = net[table].copy(deep=False)
        header = next(iter(headers_of(frame, column)), column)
        old = frame[header].to_numpy() if header in frame else np.full(len(frame), None)
        are_numbers = all(part.dtype.kind in "fiub" for part in (old, np.asarray(values)))
        cells = old.astype(np.result_type(old, np.asarray(values)) if are_numbers else object)
        cells[rows] = values
        frame[header] = cells


def edited(net: pandapowerNet, edits: Iterable[Edit]) -> pandapowerNet:
    """A net that shares all other tables with this one."""
    net = copy.copy(net)
    apply_edits(net, edits)
    return net
