"""The net's DataFrames to clean tables, with a finding for each cell that cannot be used."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.names import Names
from pp_acdc.tables.cells import is_blank, parse_number
from pp_acdc.tables.columns import read_column
from pp_acdc.tables.ours import FORMAT_KEY, FORMAT_VERSION, OUR_SPECS
from pp_acdc.tables.spec import Spec
from pp_acdc.tables.table import Table, Tables
from pp_acdc.tables.theirs import THEIR_SPECS

SPECS = {**THEIR_SPECS, **OUR_SPECS}
_SOURCES = list(dict.fromkeys(spec.source for spec in SPECS.values()))
_DECLARED = {
    source: {name for spec in SPECS.values() if spec.source == source for name in spec.by_name} for source in _SOURCES
}
_SETPOINTS = {
    source: {c.name for spec in SPECS.values() if spec.source == source for c in spec.columns if c.setpoint}
    for source in _SOURCES
}
_NO_ROWS = pd.Index([], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Reading:
    """The tables, and the bytes they were read from: equal bytes mean equal tables."""

    tables: Tables
    indices: dict[str, pd.Index]
    structure: dict[str, Any]  # per table: the index and every column that is no set point
    setpoints: dict[str, Any]
    findings: list[Finding]


def read_tables(net: Mapping[str, Any], previous: Reading | None = None) -> Reading:
    """Read every table. While only set points differ from `previous`, its unchanged tables are reused."""
    findings = _format_findings(net)
    frames = {source: _frame(net, source, findings) for source in _SOURCES}
    cells = {source: _cells(source, frame, findings) for source, frame in frames.items()}
    structure: dict[str, Any] = {}
    setpoints: dict[str, Any] = {}
    for source, frame in frames.items():
        if frame is not None:
            stamps = {name: _stamp(values) for name, values in cells[source].items()}
            setpoints[source] = {name: stamps.pop(name) for name in _SETPOINTS[source] if name in stamps}
            structure[source] = (_stamp(frame.index.to_numpy()), stamps)

    if previous is not None and previous.structure == structure:
        indices = previous.indices
        kept = {source for source in _SOURCES if setpoints.get(source) == previous.setpoints.get(source)}
        tables = {name: table for name, table in previous.tables.items() if SPECS[name].source in kept}
    else:
        indices = {source: _index(source, frame, findings) for source, frame in frames.items()}
        tables = {}
    raise_if_any(findings)  # rows cannot be named without a sound index

    for name, spec in SPECS.items():
        if name not in tables:
            tables[name] = _read(spec, cells[spec.source], indices, findings)
    return Reading(tables, indices, structure, setpoints, findings)


def is_our_vsc(cells: Mapping[str, Any], length: int) -> Array:
    """`net.vsc` is shared: a row is pandapower's if it has no `mode` but one of pandapower's control modes."""

    def filled(name: str) -> Array:
        return np.array([not is_blank(cell) for cell in cells.get(name, [None] * length)], dtype=bool)

    return filled("mode") | ~filled("control_mode_ac")


def _read(spec: Spec, cells: dict[str, Array], indices: dict[str, pd.Index], findings: list[Finding]) -> Table:
    index = indices[spec.source].to_numpy()
    if spec.source == "vsc":
        rows = is_our_vsc(cells, len(index)) == (spec.name == "vsc")
        index, cells = index[rows], {name: values[rows] for name, values in cells.items()}
    if not len(index):
        return _EMPTY[spec.name]
    return _parse(spec, index, cells, indices, findings)


def _parse(
    spec: Spec, index: Array, cells: dict[str, Array], indices: dict[str, pd.Index], findings: list[Finding]
) -> Table:
    read = {column.name: read_column(cells.get(column.name), len(index), column, indices) for column in spec.columns}
    table = Table(Names.of(spec.source, index), {name: values for name, (values, _) in read.items()})
    for name, (_, problems) in read.items():
        for message, rows in problems.items():
            report = table.names.findings if name == "in_service" else table.findings
            findings += report(rows, name, message)
    return table


def _frame(net: Mapping[str, Any], source: str, findings: list[Finding]) -> pd.DataFrame | None:
    frame = net.get(source)
    if isinstance(frame, pd.DataFrame):
        return frame if len(frame.index) else None
    if frame is not None:
        findings.append(Finding(source, (), "", f"must be a DataFrame, not a {type(frame).__name__}"))
    return None


def _cells(source: str, frame: pd.DataFrame | None, findings: list[Finding]) -> dict[str, Array]:
    """The declared columns. A header may differ in case, and by spaces around it."""
    cells: dict[str, Array] = {}
    if frame is not None:
        for header in frame.columns.tolist():
            name = str(header).strip("\ufeff \xa0\t").lower()
            if name in cells:
                findings.append(Finding(source, (), name, "stands twice in the table"))
            elif name in _DECLARED[source]:
                cells[name] = frame[header].to_numpy()
    return cells


def _stamp(values: Array) -> Any:
    if values.dtype != object:
        return values.dtype, values.tobytes()
    try:
        return pickle.dumps(values.tolist())  # sees into lists, which can be edited in place
    except (pickle.PicklingError, TypeError, AttributeError):
        return object()  # equal to nothing


def _index(source: str, frame: pd.DataFrame | None, findings: list[Finding]) -> pd.Index:
    if frame is None:
        return _NO_ROWS
    labels = frame.index.to_numpy()
    if labels.dtype.kind not in "iu":
        numbers = [_whole_number(label) for label in labels]
        if None in numbers:
            bad = tuple(label for label, number in zip(labels.tolist(), numbers, strict=True) if number is None)
            findings.append(Finding(source, bad, "", "an index must be a whole number"))
            return _NO_ROWS
        labels = np.array(numbers)
    index = pd.Index(labels.astype(np.int64))
    if not index.is_unique:
        findings.append(Finding(source, tuple(index[index.duplicated()].unique()), "", "this index is used twice"))
    return index


def _whole_number(label: Any) -> int | None:
    try:
        number = parse_number(label)
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def _format_findings(net: Mapping[str, Any]) -> list[Finding]:
    version = net.get(FORMAT_KEY, FORMAT_VERSION)
    if _whole_number(version) in range(1, FORMAT_VERSION + 1):
        return []
    return [Finding("net", (), FORMAT_KEY, f"format {version} needs a later pp_acdc; this one reads {FORMAT_VERSION}")]


_EMPTY = {
    name: _parse(spec, _NO_ROWS.to_numpy(), {}, dict.fromkeys(_SOURCES, _NO_ROWS), []) for name, spec in SPECS.items()
}
