"""How a table is declared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

CellType = Literal["number", "flag", "choice", "text", "reference", "matrix"]
Domain = Literal["", "positive", "non-negative", "percent"]
# A branch lies within one AC island or DC grid, and a link joins two. Results of a load are drawn, others supplied.
Role = Literal["bus", "area", "branch", "link", "load", "generation"]
BUS_TABLES = ("bus", "dc_bus", "bus_dc")
BLANK = np.nan  # the default of a number that may be left out


@dataclass(frozen=True)
class Column:
    name: str
    kind: CellType
    default: Any  # what a blank cell or a missing column means; None makes the column required
    doc: str = ""
    domain: Domain = ""
    setpoint: bool = False  # may change between the steps of a batch, and changes no matrix
    is_tunable: bool = False  # a slope or a weight, which a study may make a set point while it stays above 0
    read_in: tuple[str, ...] = ()  # the values of the row's `mode` that read this set point, unless all do
    choices: tuple[str, ...] = ()
    target: str = ""  # the table that a reference points into
    if_missing: Any = None  # what a missing column means, where that is not the default
    width: int = 0  # numbers in each row of a matrix; 0 for a square one of any size
    fallback: Callable[[Any], Any] | None = None  # from the table to what its blank cells mean, row by row
    is_remote: bool = False  # a reference through which no power flows: the row stands without what it points to
    read_if: Callable[[Any], Any] | None = None  # from the table to the rows that use it, and whose cells are checked

    @property
    def required(self) -> bool:
        return self.default is None

    def or_else(self, fallback: Callable[[Any], Any]) -> "Column":
        return replace(self, fallback=fallback)

    def tunable(self) -> "Column":
        return replace(self, is_tunable=True)

    def in_modes(self, *modes: str) -> "Column":
        return replace(self, read_in=modes)

    def only_if(self, read_if: Callable[[Any], Any]) -> "Column":
        return replace(self, read_if=read_if)

    @property
    def unbounded(self) -> float:
        """The infinity that says "no limit" in this column, or NaN if it takes none."""
        if self.name.startswith("min_"):
            return -np.inf
        is_rating = self.name.startswith(("sn_", "s_sc_", "in_", "mag0_")) and not self.required
        return np.inf if is_rating or self.name.startswith("max_") else np.nan


@dataclass(eq=False)
class Spec:
    """A table. One with a `doc` is ours, and gets `create_*` functions; pandapower documents the others."""

    name: str
    columns: Sequence[Column]
    role: Role
    doc: str = ""
    source: str = ""  # the table in the net, where it differs from `name`
    owns: Callable[[Any, int], Any] | None = None  # where two share a table: from its cells and length to its own rows
    study_columns: Sequence[Column] = ()  # limits and the like that no power flow needs; it takes them as blank
    by_name: dict[str, Column] = field(init=False)  # of both kinds

    def __post_init__(self) -> None:
        self.source = self.source or self.name
        self.by_name = {column.name: column for column in (*self.columns, *self.study_columns)}
        if "max_loading_percent" in self.by_name:
            self.by_name["max_loading_percent_nminus1"] = number("max_loading_percent_nminus1", BLANK)

    @property
    def connections(self) -> list[Column]:
        """The columns that name the buses to which it is connected."""
        return [column for column in self.columns if column.target and not column.is_remote]

    @property
    def terminals(self) -> list[Column]:
        """Those without the returns."""
        return [column for column in self.connections if "return" not in column.name]

    @property
    def is_dc(self) -> bool:
        """Whether it is a DC bus, or stands at one."""
        return any(name in BUS_TABLES[1:] for name in (self.name, *(column.target for column in self.terminals)))

    @property
    def is_converter(self) -> bool:
        """Whether it stands between an AC and a DC bus."""
        return self.is_dc and any(column.target == "bus" for column in self.terminals)

    @property
    def hidden_from_runpp(self) -> bool:
        """Whether `pp.runpp` would solve the AC grid without these rows, so that it must be stopped."""
        return bool(self.doc) and self.owns is None and any(column.target == "bus" for column in self.terminals)


def number(name: str, default: float | None = None, doc: str = "", domain: Domain = "") -> Column:
    return Column(name, "number", default, doc, domain)


def optional(*names: str) -> list[Column]:
    return [number(name, BLANK) for name in names]


def positive(*names: str) -> list[Column]:
    return [number(name, domain="positive") for name in names]


def setpoint(name: str, default: float | None = None, doc: str = "", domain: Domain = "") -> Column:
    return Column(name, "number", default, doc, domain, setpoint=True)


def flag(name: str, default: bool | None, doc: str = "") -> Column:
    return Column(name, "flag", default, doc)


def controllable(default: bool, doc: str = "") -> Column:
    """Whether the optimal power flow may choose the row's power or voltage."""
    return flag("controllable", default, doc)


def choice(name: str, choices: tuple[str, ...], default: str | None = None, doc: str = "") -> Column:
    return Column(name, "choice", default, doc, choices=choices)


def text(name: str, doc: str = "") -> Column:
    return Column(name, "text", "", doc)


def reference(name: str, target: str, doc: str = "", required: bool = True) -> Column:
    return Column(name, "reference", None if required else BLANK, doc, target=target)


def remote(name: str, target: str, doc: str = "") -> Column:
    return Column(name, "reference", BLANK, doc, target=target, is_remote=True)


def matrix(name: str, width: int, doc: str = "") -> Column:
    return Column(name, "matrix", BLANK, doc, width=width)


IN_SERVICE = flag("in_service", True, "whether the element takes part")
BUS = reference("bus", "bus", "the AC bus")
ENDS = [reference("from_bus", "bus"), reference("to_bus", "bus")]
DC_BUS = reference("dc_bus", "dc_bus", "the DC bus")
RETURN_DC_BUS = reference("return_dc_bus", "dc_bus", "the DC bus of its return; blank is an ideal one", required=False)
CONTROLLED_BUS = remote("controlled_bus", "bus", "the bus at which `vm_pu` applies; its own if blank")
Q_WEIGHT = number("q_weight", BLANK, "its share of the reactive power of the units that hold one bus", "positive")
SCALING = setpoint("scaling", 1.0, "factor on `p_mw`")
CIRCUITS = [
    number("parallel", 1, "number of equal circuits", "positive"),
    number("df", 1.0, "derating factor on `max_i_ka`", "positive"),
]
MAX_LOADING = number("max_loading_percent", BLANK, "[loading limit](operating-limits.md#loading); 100 if blank")
