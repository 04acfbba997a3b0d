"""The frames that a batch varies, checked against the net."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import SPECS_OF
from pp_acdc.convert.read import SPECS
from pp_acdc.errors import Finding, NetworkError, raise_if_any
from pp_acdc.names import Names
from pp_acdc.studies.edits import Edit
from pp_acdc.studies.keys import tables_with, why_fixed
from pp_acdc.studies.prepare import Case
from pp_acdc.tables.columns import parse_cells, range_problems
from pp_acdc.tables.spec import Column, Spec, number
from pp_acdc.tables.table import Tables

SWITCHING = ("in_service", "closed")
POSITIONS = ("tap_pos", "tap2_pos", "step")
SETTINGS = SWITCHING + POSITIONS  # these change the network, not its set points
RATINGS = ("max_i_ka", "in_ka", "df")  # these only scale a loading


class Variation(NamedTuple):
    table: str
    column: str
    rows: Array
    values: Array  # (steps, rows)

    def edit(self, case: Case, values: Any) -> Edit:
        """The change to the net that gives the rows these values."""
        source, labels = SPECS[self.table].source, case.tables[self.table].names.index[self.rows]
        return Edit(source, self.column, case.reading.indices[source].get_indexer(labels), values)


class Profiles(NamedTuple):
    """The inputs of a batch. A step is one row of their frames, and one power flow."""

    steps: pd.Index
    setpoints: list[Variation]
    settings: list[Variation]  # those that need a model for each value too
    limits: Sequence[Variation] = ()  # ratings and bounds. Those that the equations read are among the settings too.

    @property
    def variations(self) -> list[Variation]:
        return self.setpoints + self.settings

    def take(self, chosen: Array | slice) -> "Profiles":
        parts = ([own._replace(values=own.values[chosen]) for own in part] for part in self[1:])
        return Profiles(self.steps[chosen], *parts)


def read_inputs(inputs: Mapping[Any, Any], case: Case) -> Profiles:
    given = list(inputs.items()) if isinstance(inputs, Mapping) else []
    # SimBench's keys are (table, column), and it has a frame without columns for each table without rows.
    named = [(".".join(map(str, key)) if isinstance(key, tuple) else str(key), frame) for key, frame in given]
    named = [(key, frame) for key, frame in named if not isinstance(frame, pd.DataFrame) or len(frame.columns)]
    if not named:
        raise NetworkError([Finding("inputs", (), "", "give at least one, such as {'load.p_mw': frame}")])
    findings: list[Finding] = []
    variations: list[Variation] = []
    keys = [key for key, _ in named]
    first, steps = next(((key, frame.index) for key, frame in named if isinstance(frame, pd.DataFrame)), ("", None))
    for key, frame in named:
        if not isinstance(frame, pd.DataFrame):
            problem = "must be a DataFrame, with a row for each step and a column for each element index"
        elif keys.count(key) > 1:
            problem = "stands twice"
        elif not frame.index.equals(steps):
            problem = f"its index differs from that of {first}; all inputs need the same steps, in the same order"
        elif not (problem := why_fixed(key, case, _can_vary(key.partition(".")[0]))):
            variations += _variations(key, frame, case.tables, findings)
        findings += [Finding("input", (key,), "", problem)] if problem else []
    raise_if_any(list(dict.fromkeys(findings)))
    setpoints, settings, limits = [], [], []
    for own in variations:
        spec = SPECS[own.table]
        if spec.by_name[own.column].setpoint:
            setpoints.append(own)
        elif not _is_only_monitored(spec, own.column, case):
            settings.append(own)
        if _is_limit(spec, own.column):
            limits.append(own)
    return Profiles(steps, setpoints, settings, limits)


def _can_vary(source: str) -> set[str]:
    """Besides the set points."""
    columns = [(spec, c.name) for spec in SPECS_OF.get(source, ()) for c in spec.by_name.values() if c.kind == "number"]
    shares = {name for _, name in columns if "droop" in name or "deadband" in name or name.endswith("_weight")}
    return {*SETTINGS, *shares, *(name for spec, name in columns if _is_limit(spec, name))}


def _is_limit(spec: Spec, column: str) -> bool:
    """A transformer's `sn_mva` is the base of its impedance."""
    return column in RATINGS or column.startswith(("min_", "max_")) or (column == "sn_mva" and spec.role == "link")


def _is_only_monitored(spec: Spec, column: str, case: Case) -> bool:
    if column.startswith("max_loading_percent"):
        return not (spec.role == "link" and case.options.enforce_vsc_limits)
    return column in RATINGS or (
        _is_limit(spec, column) and (spec.role == "bus" or spec.by_name[column] in spec.study_columns)
    )


def varied(tables: Tables, variations: Iterable[Variation]) -> Tables:
    tables = dict(tables)
    for table, column, rows, values in variations:
        old = tables[table][column]
        if len(rows) < old.shape[-1] or (np.diff(rows) < 0).any():
            values, part = np.array(np.broadcast_to(old, (len(values), old.shape[-1]))), values
            values[:, rows] = part
        tables[table] = tables[table].with_columns(**{column: values})
    return tables


def _variations(key: str, frame: pd.DataFrame, tables: Tables, findings: list[Finding]) -> Iterator[Variation]:
    (source, _, name), kinds = key.partition("."), tables_with(key)
    labels, _, _ = parse_cells(frame.columns.to_numpy(), frame.shape[1], number(name))
    elements = Names.of(source, frame.columns.to_numpy())
    values = _values(frame, SPECS[kinds[0]].by_name[name], elements, findings)
    findings += elements.findings(pd.Index(labels).duplicated() & ~np.isnan(labels), name, "stands twice in the input")
    found = np.zeros(len(labels), dtype=bool)
    for table in kinds:
        rows = pd.Index(tables[table].names.index).get_indexer(labels)
        found |= rows >= 0
        if (rows >= 0).any():
            yield Variation(table, name, rows[rows >= 0], values if rows.min() >= 0 else values[:, rows >= 0])
    message = f"the input has this column, but net.{source} has no row with this index" + f" and {name}" * (
        len(SPECS_OF[source]) > 1
    )
    findings += elements.findings(~found, name, message)


def _values(frame: pd.DataFrame, column: Column, elements: Names, findings: list[Finding]) -> Array:
    cells = frame.to_numpy()
    values, blank, problems = parse_cells(cells.ravel(), cells.size, column)
    problems |= range_problems(values, column) if column.kind == "number" else {}
    for message, faulty in {"a value is missing": blank, **problems}.items():
        if faulty.any():
            faulty = faulty.reshape(cells.shape)
            step = frame.index[faulty.any(axis=1).argmax()]
            findings += elements.findings(
                faulty.any(axis=0), column.name, f"in the input, first at step {step}: {message}"
            )
    return values.reshape(cells.shape)
