"""The net's DataFrames to clean tables, with a finding for each cell that cannot be used."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.convert.catalogue import FORMAT_KEY, FORMAT_VERSION, SPECS, SPECS_OF
from pp_acdc.errors import Finding, raise_if_any, require_net
from pp_acdc.names import Names
from pp_acdc.tables.cells import is_blank, parse_number
from pp_acdc.tables.columns import find_columns, read_column
from pp_acdc.tables.fingerprints import fingerprint, fingerprints_of
from pp_acdc.tables.spec import Spec
from pp_acdc.tables.table import Table, Tables

_HAS_ACCESSOR = hasattr(pd.DataFrame, "_get_column_array")
_NO_ROWS = pd.Index([], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Reading:
    """The tables, and fingerprints of the cells they were read from: equal fingerprints mean equal tables."""

    tables: Tables
    indices: dict[str, pd.Index]
    index_fingerprints: dict[str, Any]
    fingerprints: dict[str, dict[str, Any]]  # per table and column
    findings: list[Finding]
    same_structure: bool  # at most set points differ from the reading before


def read_tables(net: Mapping[str, Any], previous: Reading | None = None, for_studies: bool = False) -> Reading:
    """Read every table. What has not changed since `previous`, a reading without findings, is taken from it.

    for_studies: also read the `study_columns`.
    """
    require_net(net)
    findings = _format_findings(net)
    frames = {source: frame for source in SPECS_OF if (frame := _frame(net, source, findings)) is not None}
    cells = {source: _cells(source, frame, findings, for_studies) for source, frame in frames.items()}
    frames = {source: _without_blank_labels(frame, cells[source]) for source, frame in frames.items()}
    earlier = previous.fingerprints if previous else {}
    fingerprints = {source: fingerprints_of(table, earlier.get(source, {})) for source, table in cells.items()}
    index_fingerprints = {source: fingerprint(frame.index.to_numpy()) for source, frame in frames.items()}
    if previous is not None and previous.index_fingerprints == index_fingerprints:
        indices = previous.indices
    else:  # references may now point to other rows
        previous, indices = None, {source: _index(source, frames.get(source), findings) for source in SPECS_OF}
    raise_if_any(findings)  # rows cannot be named without a sound index

    tables = {name: _empty(spec) for name, spec in SPECS.items()}
    same_structure = previous is not None
    for spec in (spec for source in frames for spec in SPECS_OF[source]):
        new, old = fingerprints[spec.source], previous.fingerprints[spec.source] if previous else {}
        changed = {name for name in new.keys() | old.keys() if new.get(name) is not old.get(name)}
        same_structure &= changed <= _setpoints(spec.source)
        if previous is not None and changed <= _setpoints(spec.source) | _of_studies(spec.source):
            kept = previous.tables[spec.name]
            tables[spec.name] = _read(spec, cells[spec.source], indices, findings, kept, changed) if changed else kept
        else:
            tables[spec.name] = _read(spec, cells[spec.source], indices, findings)
    return Reading(tables, indices, index_fingerprints, fingerprints, findings, same_structure)


@cache
def _empty(spec: Spec) -> Table:
    return _read(spec, {}, {spec.source: _NO_ROWS}, [])


@cache
def _setpoints(source: str) -> set[str]:
    return {column.name for spec in SPECS_OF[source] for column in spec.columns if column.setpoint}


@cache
def _of_studies(source: str) -> set[str]:
    return {column.name for spec in SPECS_OF[source] for column in spec.study_columns}


def _read(
    spec: Spec,
    cells: dict[str, Array],
    indices: dict[str, pd.Index],
    findings: list[Finding],
    kept: Table | None = None,
    changed: Container[str] = (),
) -> Table:
    """The whole table, or `kept` with its `changed` columns read anew."""
    index = indices[spec.source].to_numpy()
    if spec.owns:
        rows = spec.owns(cells, len(index))
        index, cells = index[rows], {name: values[rows] for name, values in cells.items()}
    columns = [column for column in spec.by_name.values() if kept is None or column.name in changed]
    # A column such as `bus.area` is the user's own in a net without the table that it would point into.
    given = {c.name: cells[c.name] for c in columns if c.name in cells and (not c.is_remote or len(indices[c.target]))}
    read = {column.name: read_column(given.get(column.name), len(index), column, indices) for column in columns}
    table = Table(Names.of(spec.source, index), {}) if kept is None else kept
    table = table.with_columns(**{name: values for name, (values, _) in read.items()})
    for column in columns:
        if column.fallback:
            table = table.with_columns(**{column.name: filled(table[column.name], column.fallback(table))})
    for name, (_, problems) in read.items():
        read_if = spec.by_name[name].read_if
        for message, rows in problems.items():
            report = table.names.findings if name == "in_service" else table.findings
            findings += report(rows & read_if(table) if read_if else rows, name, message)
    return table


def _frame(net: Mapping[str, Any], source: str, findings: list[Finding]) -> pd.DataFrame | None:
    frame = net.get(source)
    if isinstance(frame, pd.DataFrame):
        return frame if len(frame.index) else None
    if frame is not None:
        findings.append(Finding(source, (), "", f"must be a DataFrame, not a {type(frame).__name__}"))
    return None


def _without_blank_labels(frame: pd.DataFrame, cells: dict[str, Array]) -> pd.DataFrame:
    """A blank row of a spreadsheet gets a spare index, and is put out of service in `cells`."""
    if frame.index.dtype.kind != "f" or "in_service" not in cells:
        return frame
    blank = frame.index.isna() & frame.select_dtypes(exclude=bool).map(is_blank).all(axis=1).to_numpy()
    cells["in_service"] = np.where(blank, False, cells["in_service"])
    return frame.set_axis(np.where(blank, np.nanmax([0, *frame.index]) + np.cumsum(blank), frame.index))


def _cells(source: str, frame: pd.DataFrame, findings: list[Finding], for_studies: bool) -> dict[str, Array]:
    places, twice = _declared_columns(source, tuple(frame.columns.tolist()), for_studies)
    findings += [Finding(source, (), name, "stands twice in the table") for name in twice]
    return {name: cells_at(frame, place) for name, place in places.items()}


def cells_at(frame: pd.DataFrame, place: int) -> Array:
    """pandas' own accessor makes no Series, which on a small net would take longer than the power flow."""
    return np.asarray(frame._get_column_array(place) if _HAS_ACCESSOR else frame.iloc[:, place])


@lru_cache(maxsize=256)
def _declared_columns(source: str, headers: tuple[Any, ...], for_studies: bool) -> tuple[dict[str, int], set[str]]:
    specs = SPECS_OF[source]
    columns = [column for spec in specs for column in (spec.by_name.values() if for_studies else spec.columns)]
    return find_columns(headers, {column.name for column in columns})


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
