"""Tables that hold curves or costs, not elements. Their cells are read like those of the element tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pp_acdc.errors import Finding
from pp_acdc.names import Names
from pp_acdc.tables.columns import find_columns, read_column
from pp_acdc.tables.spec import Column
from pp_acdc.tables.table import Table


def read_side_table(net: Mapping[str, Any], name: str, columns: Sequence[Column], findings: list[Finding]) -> Table:
    """These columns of `net[name]`, cleaned; without rows if the net has no such table."""
    frame = net.get(name)
    frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
    places, twice = find_columns(frame.columns, [column.name for column in columns])
    findings += [Finding(name, (), column, "stands twice in the table") for column in twice]
    names, clean = Names.of(name, frame.index.to_numpy()), {}
    for column in columns:
        cells = frame.iloc[:, places[column.name]].to_numpy() if column.name in places else None
        clean[column.name], problems = read_column(cells, len(frame), column, {})
        for message, rows in problems.items():
            findings += [finding for finding in names.findings(rows, column.name, message) if finding not in findings]
    return Table(names, clean)
