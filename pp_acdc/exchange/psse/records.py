"""The records of one section as columns of text, which are converted and checked when they are asked for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError, raise_if_any
from pp_acdc.exchange.psse.layouts import SECTIONS

_MOST_NAMED = 50  # records in one message; a file that is out of step has the same fault in thousands
_LARGEST = 1e15  # beyond any quantity of a grid; as a limit, it means none
_LARGEST_WHOLE = 2**31 - 1
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_IDENTIFIERS = {"loadid", "shntid", "machid", "imid", "ckt", "dcckt", "swdid"}  # which are 1 by default


@dataclass
class Source:
    """The file, and the warnings about it."""

    name: str
    place: str = "line {}"  # in RAWX a record is a row of its table
    notes: list[Finding] = field(default_factory=list)

    def finding(self, line: int, message: str) -> Finding:
        return Finding(self.name, (f"line {line}",) if line else (), "", message)

    def error(self, line: int, message: str) -> NetworkError:
        return NetworkError([self.finding(line, message)])


@dataclass(frozen=True)
class Records:
    source: Source
    section: str
    fields: Mapping[str, int]  # the row of `cells` that each has
    cells: Array  # (fields, records) of text; an omitted field is ""
    places: Array  # the line on which each record begins

    @staticmethod
    def of(
        source: Source, section: str, fields: Sequence[str], rows: Sequence[Sequence[str]], places: Sequence[int]
    ) -> "Records":
        cells = np.full((len(fields), len(rows)), "", dtype=object)
        for column, texts in zip(cells, zip_longest(*rows, fillvalue=""), strict=False):
            column[:] = texts
        return Records(source, section, {name: k for k, name in enumerate(fields)}, cells, np.array(places, dtype=int))

    def __len__(self) -> int:
        return len(self.places)

    def take(self, rows: Array) -> "Records":
        return replace(self, cells=self.cells[:, rows], places=self.places[rows])

    def with_cells(self, name: str, rows: Any, values: Any) -> "Records":
        """A copy with these numbers or texts in one field."""
        fields = {name: len(self.fields), **self.fields}
        cells = np.vstack([self.cells, np.full((len(fields) - len(self.fields), len(self)), "", dtype=object)])
        cells[fields[name], rows] = np.asarray(values).astype(str).astype(object)
        return replace(self, fields=fields, cells=cells)

    def text(self, name: str, default: str = "") -> Array:
        return np.array([unquoted(cell) or default for cell in self._column(name).tolist()], dtype=object)

    def number(self, name: str, default: Any = None, needed: Any = True) -> Array:
        """Without a default, the field must be there in the records that `needed` marks, and is NaN in the others."""
        values = self._parsed(name)
        self.refuse(abs(values) > _LARGEST, f"its {name.upper()} is too large")
        if default is not None:
            return np.where(np.isnan(values), default, values)
        self.refuse(np.isnan(values) & needed, f"its {name.upper()} is missing")
        return values

    def positive(self, name: str, default: Any = None, needed: Any = True) -> Array:
        values = self.number(name, default, needed)
        self.refuse((values <= 0) & needed, f"its {name.upper()} must be greater than 0")
        return values

    def limit(self, name: str, default: float) -> Array:
        """NaN where it is infinite."""
        values = self._parsed(name)
        return np.where(np.isnan(values), default, np.where(abs(values) > _LARGEST, np.nan, values))

    def whole(self, name: str, default: int | None = None) -> Array:
        values = self.number(name, default)
        self.refuse((values % 1 != 0) | (abs(values) > _LARGEST_WHOLE), f"its {name.upper()} must be a whole number")
        return values.astype(np.int64)

    def code(self, name: str, codes: Sequence[int], default: int | None = None) -> Array:
        values = self.number(name, default)
        self.refuse(~np.isin(values, codes), f"its {name.upper()} must be one of {', '.join(map(str, codes))}")
        return values.astype(np.int64)

    def is_on(self, name: str = "stat", default: int = 1) -> Array:
        return self.code(name, (0, 1), default) == 1

    def ids(self) -> Array:
        """What tells each record from the others: its buses and its identifier, as in 151-152-1, or its name."""
        keys = SECTIONS[self.section][1].split()
        parts = [self.text(key, "1" if key in _IDENTIFIERS else "") for key in keys]
        for key, part in zip(keys, parts, strict=True):
            if key in ("jbus", "kbus", "jdc"):  # a minus sign marks the metered end
                part[:] = [text.lstrip("-0") for text in part]
        return np.array(["-".join(filter(None, texts)) for texts in zip(*parts, strict=True)], dtype=object)

    def labels(self) -> dict[str, Array]:
        """The columns `name` and `origin_id`. A record without a name goes by its id."""
        ids, names = self.ids(), self.text("name")
        return {"name": np.where(names == "", ids, names), "origin_id": ids}

    def findings(self, rows: Any, message: str) -> list[Finding]:
        at = np.flatnonzero(np.broadcast_to(rows, len(self)))
        if not len(at):
            return []
        named = self.take(at[:_MOST_NAMED])
        ids = named.ids() if SECTIONS[self.section][1] else [""] * len(named)
        places = [
            f"{self.source.place.format(place, self.section)} ({f'{SECTIONS[self.section][0]} {own:.60}'.strip()})"
            for place, own in zip(named.places, ids, strict=True)
        ]
        more = [f"and {len(at) - _MOST_NAMED} more"] if len(at) > _MOST_NAMED else []
        return [Finding(self.source.name, (*places, *more), "", message)]

    def refuse(self, rows: Any, message: str) -> None:
        raise_if_any(self.findings(rows, message))

    def note(self, rows: Any, message: str) -> None:
        self.source.notes += self.findings(rows, message)

    def note_twins(self, in_service: Array) -> None:
        is_twin = np.zeros(len(self), dtype=bool)
        is_twin[in_service] = pd.Index(self.ids()[in_service]).duplicated()
        self.note(is_twin, "an earlier record has this identifier too; both are used, where PSS/E keeps only one")

    def _column(self, name: str) -> Array:
        return self.cells[self.fields[name]] if name in self.fields else np.full(len(self), "", dtype=object)

    def _parsed(self, name: str) -> Array:
        """NaN for an omitted field."""
        cells = self._column(name)
        given, values = cells != "", np.full(len(self), np.nan)
        try:
            values[given] = cells[given].astype(float)
        except ValueError:  # numbers in quotes, or with Fortran's exponent D
            texts = self.text(name)
            given = texts != ""
            values[:] = [float(re.sub("[dD]", "e", text)) if _NUMBER.fullmatch(text) else np.nan for text in texts]
        if (faulty := given & np.isnan(values)).any():
            self.refuse(faulty, f"its {name.upper()} must be a number, not {unquoted(cells[faulty][0])!r:.40}")
        return values


def unquoted(cell: str) -> str:
    """Without its quotes and its padding."""
    if cell[:1] in ("'", '"') and cell[-1] == cell[0]:
        return cell[1:-1].strip().replace(2 * cell[0], cell[0])
    return cell.strip()
