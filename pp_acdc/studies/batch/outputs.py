"""The outputs of a batch: which are asked for, the arrays that take them in, and the result."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.convert.read import SPECS
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.studies.batch.inputs import POSITIONS, Variation, varied
from pp_acdc.studies.keys import no_such_table
from pp_acdc.studies.memory import require_memory
from pp_acdc.studies.monitor import Monitor
from pp_acdc.studies.prepare import Case
from pp_acdc.tables.spec import BUS_TABLES

# From "res_bus", "trafo" or a `Monitor` to its columns, for one step or with a row for each.
Results = Callable[[str | Monitor], Mapping[str, Any]]
Wanted = dict[str | Monitor, set[str]]  # columns by table


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult(Mapping[str, pd.DataFrame]):
    """`batch["res_bus.vm_pu"]` has a row for each step and a column for each element; a failed step is NaN."""

    outputs: dict[str, pd.DataFrame]
    converged: pd.Series  # per step
    errors: pd.Series  # the reason, for each step that failed
    violations: pd.DataFrame | None = None  # a row for each, if they were asked for

    def __getitem__(self, output: str) -> pd.DataFrame:
        if output not in self.outputs:
            raise KeyError(f"{output} was not among the outputs asked for: {', '.join(self.outputs)}")
        return self.outputs[output]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __repr__(self) -> str:
        return (
            f"BatchResult({self.converged.sum()} of {len(self.converged)} steps converged; {', '.join(self.outputs)})"
        )


class Output(NamedTuple):
    table: str | Monitor
    column: str
    index: pd.Index
    dtype: Any


class Record:
    """The outputs of some steps, for each step its error or "", and what the user is to be warned of."""

    def __init__(self, outputs: list[Output], steps: int) -> None:
        cure = "ask for fewer outputs, or split the steps over several batches"
        require_memory(steps, sum(len(output.index) for output in outputs), cure)
        self.outputs = outputs
        self.values = [np.empty((steps, len(output.index)), output.dtype) for output in outputs]
        self.errors = np.full(steps, "", dtype=object)
        self.warnings: dict[Finding, tuple[Finding, int]] = {}  # of each kind the first, with its step

    def write(self, steps: Array, outcome: Results | str, kept: Array | slice = slice(None)) -> None:
        """`outcome` is the results of these steps, or the reason why there are none. Only the `kept` ones count."""
        self.errors[steps[kept]] = outcome if isinstance(outcome, str) else ""
        for output, values in zip(self.outputs, self.values, strict=True):
            found: Any = np.nan if isinstance(outcome, str) else outcome(output.table).get(output.column, np.nan)
            values[steps[kept]] = found[kept] if np.ndim(found) == 2 else found

    def warn(self, findings: Iterable[Finding], step: int) -> None:
        for finding in findings:
            kind = _without_figures(finding)
            if kind not in self.warnings or step < self.warnings[kind][1]:
                self.warnings[kind] = finding, step

    def merge(self, steps: Array, part: "Record") -> None:
        self.errors[steps] = part.errors
        for values, part_values in zip(self.values, part.values, strict=True):
            values[steps] = part_values
        for finding, step in part.warnings.values():
            self.warn([finding], steps[step])

    def said(self, steps: pd.Index | None) -> list[Finding]:
        """The warnings, each with its first step if there are `steps`."""
        return [
            found if steps is None else replace(found, message=f"first at step {steps[step]}: {found.message}")
            for found, step in self.warnings.values()
        ]

    def result(self, steps: pd.Index, violations: pd.DataFrame | None = None) -> BatchResult:
        frames = {
            f"{output.table}.{output.column}": pd.DataFrame(values, steps, output.index.copy(), copy=False)
            for output, values in zip(self.outputs, self.values, strict=True)
            if isinstance(output.table, str)
        }
        converged = self.errors == ""
        errors = pd.Series(self.errors, steps, name="error")[~converged]
        return BatchResult(frames, pd.Series(converged, steps, name="converged"), errors, violations)


def wanted_columns(outputs: list[Output]) -> Wanted:
    wanted: Wanted = {}
    for output in outputs:
        wanted.setdefault(output.table, set()).add(output.column)
    return wanted


def results_of(case: Case, point: Point, wanted: Wanted, settings: Sequence[Variation] = ()) -> Results:
    """`settings` are those of the steps, where they differ from the case's."""

    @cache
    def columns(table: str | Monitor) -> Mapping[str, Any]:
        if isinstance(table, Monitor):
            return table.columns(case.model, point)
        if element := _elements(case.options.phases).get(table):
            return case.results(point, element, wanted.get(table, ()))
        return varied(case.tables, settings)[table].columns

    return columns


def _elements(phases: int) -> dict[str, str]:
    """By their result tables."""
    return {result_name(element, phases): element for element in ELEMENTS}


def _without_figures(finding: Finding) -> Finding:
    return replace(finding, message=re.sub(r"[\d.e+-]+ ?(MW|Mvar|MVA|kA|pu|%)", "", finding.message))


def read_outputs(asked: Iterable[str] | None, case: Case, samples: Iterator[Results], controlled: bool) -> list[Output]:
    """`samples` are results that tell what columns there are. All but the first are costly, so drawn only at need."""
    phases, indices = case.options.phases, case.reading.indices
    tables = _elements(phases)
    settings = [f"{name}.{c}" for name, spec in SPECS.items() for c in POSITIONS if c in spec.by_name]
    if asked is None:
        ac = ["vm_pu"] if phases == 1 else ["vm_a_pu", "vm_b_pu", "vm_c_pu"]
        ac += ["vm_an_pu", "vm_bn_pu", "vm_cn_pu"] * case.model.ac.has_neutrals
        columns = {table: ac if table == "bus" else ["vm_pu"] for table in BUS_TABLES}
        asked = [f"{result_name(e, phases)}.{c}" for e in columns if len(indices[e]) for c in columns[e]]
        asked += [key for key in settings if controlled and key.endswith("tap_pos") and len(indices[key.split(".")[0]])]
    findings, wanted, drawn = [], {}, [next(samples)]

    def columns_of(table: str, column: str) -> Mapping[str, Array]:
        if column not in drawn[0](table):
            drawn.extend(samples)
        return {name: values for sample in drawn for name, values in sample(table).items()}

    for key in asked if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]:
        table, _, column = str(key).partition(".")
        if key in settings:
            wanted[table, column] = Output(table, column, indices[table], float)
        elif table not in tables:
            findings.append(Finding("output", (key,), "", no_such_table(table, tables, settings)))
        elif column not in (known := columns_of(table, column)) and column:
            message = f"the columns of {table} are {', '.join(known)}" if known else f"net.{tables[table]} has no rows"
            findings.append(Finding("output", (key,), "", message))
        else:
            for name in [column] if column else known:
                dtype = float if known[name].dtype.kind == "f" else object
                wanted[table, name] = Output(table, name, indices[tables[table]], dtype)
    raise_if_any(list({str(finding): finding for finding in findings}.values()))
    return list(wanted.values())
