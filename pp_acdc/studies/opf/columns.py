"""The columns that only an optimal power flow reads, parsed and checked as a power flow's are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.names import Names
from pp_acdc.tables.columns import read_column
from pp_acdc.tables.spec import BLANK, IN_SERVICE, Column, flag, number

# What a blank in `controllable` means. A dcline has no such column in pandapower, and is always free.
CONTROLLABLE_BY_DEFAULT = {
    **dict.fromkeys(("gen", "dcline", "vsc", "dc_trafo"), True),
    **dict.fromkeys(("ext_grid", "sgen", "load", "storage", "dc_source", "dc_sgen", "dc_load"), False),
}


class Columns:
    """Arrays in the order of the net's rows. What is wrong with a cell in service is added to `findings`."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self.net = net
        self.findings: list[Finding] = []

    def frame(self, table: str) -> pd.DataFrame:
        frame = self.net.get(table)
        if not isinstance(frame, pd.DataFrame):
            return pd.DataFrame()
        return frame.rename(columns=lambda header: str(header).strip("\ufeff \xa0\t").lower())

    def names(self, table: str) -> Names:
        return Names.of(table, self.frame(table).index.to_numpy())

    def labels(self, table: str) -> Array:
        """What the user calls each row; "" for one without a name."""
        cells = self.frame(table).filter(regex="^name$")
        if not cells.size:
            return np.full(len(cells), "", dtype=object)
        return np.where(cells.iloc[:, 0].isna(), "", cells.iloc[:, 0].astype(str)).astype(object)

    def read(self, table: str, column: Column) -> Array:
        frame = self.frame(table)
        cells = frame.loc[:, frame.columns == column.name]
        if cells.shape[1] > 1:
            self.refuse(table, np.ones(len(frame), dtype=bool), column.name, "stands twice in the table")
        values, problems = read_column(cells.iloc[:, 0].to_numpy() if cells.size else None, len(frame), column, {})
        for message, rows in problems.items() if column is not IN_SERVICE else ():
            self.refuse(table, rows, column.name, message)
        return values

    def number(self, table: str, column: str, default: float = BLANK) -> Array:
        return self.read(table, number(column, default))

    def controllable(self, table: str) -> Array:
        return self.read(table, flag("controllable", CONTROLLABLE_BY_DEFAULT[table]))

    def refuse(self, table: str, rows: Array, column: str, message: str) -> None:
        if rows.any():
            found = self.names(table).findings(rows & self.read(table, IN_SERVICE), column, message)
            self.findings += [finding for finding in found if finding not in self.findings]
