"""What an outage study watches: the voltage of every bus, and the loading of every rated element."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.convert.read import Reading
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.names import Names
from pp_acdc.tables.columns import parse_cells
from pp_acdc.tables.spec import BUS_TABLES, number

Results = Callable[[str], Mapping[str, Any]]  # a table's name -> its result columns, for one outage or a row for each

_VOLTAGE = re.compile(r"vm(_[abc]n)?_pu")  # a customer gets the voltage from phase to neutral


class State(NamedTuple):
    """The watched values, with a row for each outage. NaN is what has no supply, or no rating."""

    lowest: Array  # of the voltages of each bus
    highest: Array
    dead: Array  # the number of its phases that have no supply
    loading: Array


class Watched(NamedTuple):
    voltages: dict[str, list[str]]  # the result columns, for each table of buses
    rated: list[str]  # the tables that have a loading

    def state(self, results: Results, supplied: Array, count: int = 1) -> State:
        """`supplied` is (phases, AC buses). The voltage that is induced in a dead phase does not count."""

        def joined(parts: list[Any]) -> Array:
            return np.concatenate([np.empty((count, 0)), *(np.reshape(part, (count, -1)) for part in parts)], axis=1)

        tables = [(results(table), columns) for table, columns in self.voltages.items()]
        voltages = [[np.asarray(found[column], float) for column in columns] for found, columns in tables]
        if "bus" in self.voltages and not supplied.all():
            voltages[0] = [np.where(live, vm, np.nan) for live, vm in zip(supplied, voltages[0], strict=True)]
        return State(
            lowest=joined([reduce(np.fmin, phases) for phases in voltages]),
            highest=joined([reduce(np.fmax, phases) for phases in voltages]),
            dead=joined([np.isnan(phases).sum(axis=0) for phases in voltages]),
            loading=joined([np.asarray(results(table)["loading_percent"], float) for table in self.rated]),
        )


@dataclass(frozen=True, eq=False)
class Watch:
    """The buses of all tables lie along one axis, and so do the rated elements."""

    watched: Watched
    intact: State
    buses: Names
    level: Array  # the rated potential: negative for a negative pole, and 0 for a neutral
    min_vm: Array
    max_vm: Array
    rated: Names
    max_loading: Array


def results_in(net: Mapping[str, Any], phases: int) -> Results:
    return lambda table: net[result_name(table, phases)]


def build_watch(net: Mapping[str, Any], reading: Reading, phases: int, supplied: Array) -> Watch:
    """From the solved intact net. Raises a NetworkError for a limit that cannot be read."""
    results, findings = results_in(net, phases), list[Finding]()
    present = [table for table in ELEMENTS if len(reading.indices[table])]
    buses = [table for table in BUS_TABLES if table in present]
    rated = [table for table in present if np.any(pd.notna(results(table).get("loading_percent")))]
    watched = Watched({table: list(filter(_VOLTAGE.fullmatch, results(table))) for table in buses}, rated)

    def names(tables: list[str]) -> Names:
        return Names.join(Names.of(table, reading.indices[table].to_numpy()) for table in tables)

    def cells(tables: list[str], column: str, default: float = np.nan) -> Array:
        parts = [_numbers(net[table], names([table]), column, findings) for table in tables]
        return filled(np.concatenate([[], *parts]), default)

    watch = Watch(
        watched=watched,
        intact=watched.state(results, supplied),
        buses=names(buses),
        level=cells(buses, "level_pu", 1),
        min_vm=cells(buses, "min_vm_pu"),
        max_vm=cells(buses, "max_vm_pu"),
        rated=names(rated),
        max_loading=cells(rated, "max_loading_percent", 100),
    )
    findings += watch.buses.findings(watch.min_vm > watch.max_vm, "min_vm_pu", "lies above max_vm_pu")
    findings += watch.rated.findings(watch.max_loading < 0, "max_loading_percent", "must not be negative")
    raise_if_any(findings)
    return watch


def _numbers(frame: pd.DataFrame, names: Names, column: str, findings: list[Finding]) -> Array:
    places = [place for place, header in enumerate(frame.columns) if str(header).strip().lower() == column]
    if len(places) > 1:
        findings.append(Finding(names.table[0], (), column, "stands twice in the table"))
    values, _, problems = parse_cells(
        frame.iloc[:, places[0]].to_numpy() if places else None, len(frame), number(column)
    )
    for message, rows in problems.items():
        findings += names.findings(rows, column, message)
    return values
