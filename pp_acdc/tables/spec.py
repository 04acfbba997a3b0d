"""How a table is declared."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Kind = Literal["number", "flag", "choice", "text", "reference", "matrix"]
Rule = Literal["", "positive", "non-negative", "percent"]
BUS_TABLES = ("bus", "dc_bus", "bus_dc")
BLANK = np.nan  # the default of a number that may be left out


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    default: Any  # what a blank cell or a missing column means; None makes the column required
    doc: str = ""
    rule: Rule = ""
    setpoint: bool = False  # may change between the steps of a batch, and changes no matrix
    choices: tuple[str, ...] = ()
    target: str = ""  # the table that a reference points into
    width: int = 0  # numbers in each row of a matrix

    @property
    def required(self) -> bool:
        return self.default is None


@dataclass
class Spec:
    name: str
    columns: Sequence[Column]
    doc: str = ""
    source: str = ""  # the table in the net, where it differs from `name`
    by_name: dict[str, Column] = field(init=False)

    def __post_init__(self) -> None:
        self.source = self.source or self.name
        self.by_name = {column.name: column for column in self.columns}


def number(name: str, default: float | None = None, doc: str = "", rule: Rule = "") -> Column:
    return Column(name, "number", default, doc, rule)


def setpoint(name: str, default: float | None = None, doc: str = "", rule: Rule = "") -> Column:
    return Column(name, "number", default, doc, rule, setpoint=True)


def flag(name: str, default: bool | None, doc: str = "") -> Column:
    return Column(name, "flag", default, doc)


def choice(name: str, choices: tuple[str, ...], default: str | None = None, doc: str = "") -> Column:
    return Column(name, "choice", default, doc, choices=choices)


def text(name: str) -> Column:
    return Column(name, "text", "")


def reference(name: str, target: str, doc: str = "") -> Column:
    return Column(name, "reference", None, doc, target=target)


def matrix(name: str, width: int, doc: str = "") -> Column:
    return Column(name, "matrix", BLANK, doc, width=width)


IN_SERVICE = flag("in_service", True, "whether the element takes part")
