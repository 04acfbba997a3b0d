"""A case file's matrices as tables, and what there is to say about their rows."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError, list_indices
from pp_acdc.exchange.matacdc.parse import Script
from pp_acdc.exchange.matacdc.text import read_text

# Labels, and current ratings that only PowerModels' current-based formulations read.
_DESCRIPTIVE = re.compile(r"version|name|\w+_names?|gentype|genfuel|areas|branch_currents")


class CaseFile(Script):
    """Names are matched without their struct and their case: `mpc.baseMVA` is `basemva`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        super().__init__(Path(path))
        self.notes: list[Finding] = []  # input that has no effect, or not the one that it seems to have
        fields_last = sorted(self.variables, key=lambda name: "." in name)  # `mpc.bus` overrules a plain `bus`
        self._names = {name.split(".", 1)[-1].lower(): name for name in fields_last}
        self._unread = dict(self._names)

    def has(self, *names: str) -> bool:
        return any(name.lower() in self._names for name in names)

    def scalar(self, *names: str, default: float | None = None) -> float:
        """A positive number, under any of these names."""
        if default is not None and not self.has(*names):
            return default
        numbers, _ = self.numbers(*names)
        if numbers.size != 1 or not 0 < numbers.item() < np.inf:
            raise self.error(self.variables[self._find(names)].line, f"{names[0]} must be one positive number")
        return float(numbers.item())

    def numbers(self, *names: str) -> tuple[Array, list[int]]:
        """A matrix, under any of these names, and the line of each row."""
        name = self._find(names)
        return np.asarray(self.matrix(name)), [line for line, _ in self.variables[name].rows]

    def labels(self, name: str, count: int) -> list[str] | None:
        """A list of `count` texts, such as `bus_name`, if the file has it."""
        if not self.has(name):
            return None
        variable = self.variables[self._find([name])]
        texts = [text.strip() for _, row in variable.rows for cell in row if (text := read_text(cell)) is not None]
        if len(texts) != count:
            self.notes.append(self.finding(variable.line, f"{name} is not read: {len(texts)} texts for {count} rows"))
            return None
        return texts

    def table(
        self, names: Sequence[str], layouts: Sequence[str], needed: str, optional: bool = False, others: str = ""
    ) -> pd.DataFrame:
        """A matrix with lower-case column names, and the `line` of each row.

        The names come from the file's header, or else from the first of `layouts` that is no longer than the rows, or
        the last. `needed` lists the columns that must be there, with finite numbers. If `others` lists the further
        columns that a header may name, any beyond those is noted.
        """
        numbers, lines = (np.empty(0), []) if optional and not self.has(*names) else self.numbers(*names)
        if not lines:
            return pd.DataFrame(columns=[*layouts[0].split(), "line"], dtype=float)
        width, header = numbers.shape[1], self.variables[self._find(names)].header
        if header and len(header) != width:
            raise self.error(lines[0], f"{names[0]} has {len(header)} column names, but {width} values in a row")
        header = header or next((x.split() for x in layouts if len(x.split()) <= width), layouts[-1].split())[:width]
        if missing := [column for column in needed.split() if column not in header]:
            raise self.error(lines[0], f"{names[0]} lacks the column(s) {', '.join(missing)}")

        table = pd.DataFrame(numbers[:, : len(header)], columns=header)
        table = table.loc[:, ~table.columns.duplicated()].assign(line=lines)
        for column in needed.split():
            self.refuse(table, ~np.isfinite(table[column]), f"{column} in {names[0]} must be a finite number")
        known = {"line", *others.split(), *" ".join(layouts).split()}
        for column in table.columns.difference(list(known)) if others else ():
            self.note(table, table[column] != 0, f"the column {column} of {names[0]} is not read")
        return table

    def refuse(self, table: pd.DataFrame, rows: Array | pd.Series, message: str) -> None:
        """Raise for these rows of a table that `table()` returned."""
        if np.any(rows):
            raise NetworkError(self.finding(line, message) for line in dict.fromkeys(table.line[rows]))

    def note(self, table: pd.DataFrame, rows: Array | pd.Series, message: str) -> None:
        """The same as a warning: one for all the rows."""
        if np.any(rows):
            lines = sorted({int(line) for line in table.line[rows]})
            self.notes.append(Finding(self.path.name, (f"line {list_indices(lines)}",), "", message))

    def note_unread_tables(self) -> None:
        """Plain scalars are left out: they are the helpers of a unit conversion."""
        for short, name in self._unread.items():
            variable = self.variables[name]
            cells = sum(len(row) for _, row in variable.rows)
            if cells > ("." not in name) and not _DESCRIPTIVE.fullmatch(short):
                self.notes.append(self.finding(variable.line, f"{name} is not read"))

    def require_known(self, table: pd.DataFrame, column: str, known: pd.Index, name: str) -> None:
        self.refuse(table, ~table[column].isin(known), f"its {column} is not a number in the {name} table")

    def require_numbering(self, table: pd.DataFrame, column: str) -> None:
        numbers = table[column]
        self.refuse(table, (numbers % 1 != 0) | ~numbers.between(0, 2**31), f"{column} must be a whole number from 0")
        self.refuse(table, numbers.duplicated(), f"this {column} is used twice")

    def _find(self, names: Sequence[str]) -> str:
        for name in names:
            if name.lower() in self._names:
                self._unread.pop(name.lower(), None)
                return self._names[name.lower()]
        raise self.error(0, f"{names[0]} is missing; is this a MATPOWER, MatACDC or PowerModelsACDC case?")
