"""What every device has. One instance stands for all rows of its table."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from pp_acdc.arrays import Array, all_of, marked, scatter
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import ZERO, Linear
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import NO_ENTRIES, Entries
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import AcWiring, Wiring
from pp_acdc.options import Options
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import Spec
from pp_acdc.tables.table import Table, Tables

Kind = TypeVar("Kind", bound="Device")


class Context(NamedTuple):
    tables: Tables
    options: Options
    f_hz: float
    findings: list[Finding]  # a device adds what it finds wrong with the grid
    net: Mapping[str, Any] = {}  # for its characteristic tables


class Draw(NamedTuple):
    """Power that counts in the results of buses."""

    buses: Array  # rows of their table; -1 for none
    power: Array


class Dispatch(NamedTuple):
    """What the optimal power flow may do with the rows that are `controllable`, and so `is_free`.

    It varies their `setpoints`, and leaves out the control equations that the device releases for them.
    """

    priced: tuple[str, ...]  # the result columns that a cost is a function of: active power, then reactive power
    setpoints: tuple[str, ...] = ()
    is_priced_when_fixed: bool = True  # the cost of a row that is not free counts too
    # For a power flow to give the optimum, a row may need another `mode`:
    releases: Mapping[str, Mapping[str, str]] = {}  # by quantity: from a mode that holds it to one with a set power
    holds_dc_voltage: Mapping[str, str] = {}  # from a mode with a set power to one that holds the DC voltage
    forms_grid: str = ""  # the mode in which it supplies an AC island
    corrective: Mapping[str, str] = {}  # a set point -> the column that says how far it may move after an outage


class Cells(NamedTuple):
    """Cells to write into a device's table."""

    column: str
    rows: Array  # a mask
    values: Array  # one for every row of the table


class Admittance(Protocol):
    """What some rows add to the matrix M of the AC network. That is linear in their values `y`."""

    y: Array  # (..., rows)
    joins_conductors: bool  # it leads each terminal in the first half of `terminals` to that in the second

    @property
    def terminals(self) -> Array:
        """(terminals, rows) nodes; -1 for the earth, and for one that takes no part."""

    def entries(self, rows: Array, y: Array) -> Entries:
        """Of M, if these rows have these values. The owners count along `rows`."""


class Device:
    spec: ClassVar[Spec]
    dispatch: ClassVar[Dispatch | None] = None  # None is fixed in the optimal power flow
    positions: ClassVar[tuple[str, ...]] = ()  # columns such as a tap, which change nothing but its `admittance_at`
    running: Array  # the rows that take part, known after `add_equations`

    def __init__(self, context: Context) -> None:
        self.tables, self.options, self.f_hz, self.findings, net = context
        # Not the net itself, which a kept case must not keep alive.
        self.characteristics = {name: net[name] for name in net if str(name).endswith("_characteristic_table")}
        self.table = context.tables[self.spec.name]
        self.running = np.arange(len(self.table))
        if self.options.optimising and self.dispatch:
            self.table = self.table.with_columns(free=self.table.controllable)

    @staticmethod
    def at_present_steps(table: Table, net: Mapping[str, Any], findings: list[Finding], /) -> Table:
        """Its table, with the values that a characteristic table has for each row's step; or else `table` itself."""
        return table

    def check(self) -> list[Finding]:
        """Rules that span several columns. Those on one cell follow from its declaration."""
        return []

    def ignored(self, table: Table, net: Mapping[str, Any]) -> list[Finding]:
        """Input that looks as if it should act, and does not."""
        return []

    def connect(self, wiring: Wiring) -> None:
        """Tell what it joins and what it supplies."""

    def add_as_consumer(self, ac: AcWiring) -> None:
        """Tell where it may draw power, so that an island is kept alive. A grid former only takes what is left."""
        table = self.table
        if self.spec.role == "link" or (self.spec.role == "load" and self.set_mw(table) is not None):
            forms = table.mode == self.dispatch.forms_grid if self.dispatch and self.dispatch.forms_grid else False
            for terminal in (terminal for terminal in self.spec.terminals if terminal.target == "bus"):
                ac.consumers = ac.consumers.joined(table.names, np.where(forms, -1, ac.site_of(table, terminal.name)))

    def add_equations(self, model: Model) -> None:
        """Add its unknowns, set points and equations."""

    def can_switch(self, model: Model) -> Array | bool:
        """The rows that a study can switch off without a new model.

        For such a row, being off means that its `admittances`, its `conductances`, its set powers and its own unknowns
        are all 0.
        """
        return False

    def retainable(self, rows: Array, is_crowded: Array) -> Array:
        """Those of these rows that it can switch only in a model in which they are marked as `retained`.

        `is_crowded` marks the buses that must stay one node with those that they are fused to.
        """
        return np.zeros(len(self.table), dtype=bool)

    def fused_sites(self) -> Array | None:
        """The (2, rows) sites that each row makes one node, or -1. It can go off only if others do the same."""
        return None

    def admittances(self) -> list[tuple[Admittance, Array]]:
        """Its parts in the matrix of the AC network, each with the rows that it stands for."""
        return []

    def admittance_at(self, rows: Array, table: Table, findings: list[Finding]) -> Array | None:
        """The `y` of its first part for these rows, at the positions that `table` has for each, if it can tell."""
        return None

    def conductances(self) -> Entries:
        """By row, what it adds to the linear terms of equations that are not its own."""
        return NO_ENTRIES

    def results(self, point: Point) -> Iterator[ResultColumns]:
        """Its result columns, in groups, so that a batch can stop when it has those it wants."""
        raise NotImplementedError

    def limits(self, table: Table) -> Iterator[Limit]:
        """Its operating limits. `table` is its own, and in a study also has the `study_columns`."""
        return iter(())

    def varied(self, table: Table) -> Array:
        """The rows whose `dispatch.setpoints` the optimal power flow varies. None moves a power that is scaled to 0."""
        return table.controllable & (table.columns.get("scaling", 1.0) != 0)

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        """The cells with which a power flow gives this point in these rows. `table` has the optimal `setpoints`."""
        for column in self.dispatch.setpoints if self.dispatch else ():
            yield Cells(column, rows & self.varied(table), table[column])

    def could_form(self, model: Model) -> Array:
        """The rows that would supply a dead AC island in the mode `dispatch.forms_grid`."""
        return np.zeros(len(self.table), dtype=bool)

    def drawn(self, point: Point, side: str) -> list[Draw]:
        """What it draws from the buses of the table `side`, unless it is a branch."""
        return []

    def terminal_buses(self) -> Array:
        """(AC terminals, rows); -1 for none."""
        buses = [self.table[terminal.name] for terminal in self.spec.terminals if terminal.target == "bus"]
        return np.array(buses, dtype=int).reshape(len(buses), len(self.table))

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        """The MW that these running rows of a branch or link take in at an AC terminal, for a control to regulate."""
        raise NotImplementedError

    def mw_into(self, model: Model, point: Point, terminal: int, rows: Array) -> Array:
        """The same as a result. A device overrides it if `power_into` adds an unknown."""
        return point(self.power_into(model, terminal, rows))

    def set_mw(self, table: Table) -> Array | None:
        """The MW that each row of a load or generator is set to draw. None if it has no such set point."""
        return None

    def dropped(self, table: Table) -> Array | None:
        """The MW that each row is set to draw, and does not because it is unsupplied. None if there is none."""
        if len(self.running) == len(table) or (mw := self.set_mw(table)) is None:
            return None
        idle = self.is_idle(table)
        return np.where(idle, mw, 0) if idle.any() else None

    def advice(self, model: Model) -> list[str]:
        """How it could supply what is unsupplied."""
        return []

    def parameter(
        self, model: Model, read: str | Callable[[Table], Array], kind: ParameterKind, rows: Any = None
    ) -> Linear:
        """A set point of the running rows: a column, or a function of the table. It is read anew for each run."""
        name, rows = self.spec.name, self.running if rows is None else rows
        chosen = slice(None) if np.array_equal(rows, np.arange(len(self.table))) else rows

        def values(tables: Tables) -> Array:
            return (tables[name][read] if isinstance(read, str) else read(tables[name]))[..., chosen]

        setpoints = model.equations.parameter(values, (len(rows),), kind)
        if kind == ParameterKind.POWER:
            model.equations.set_powers.append((name, rows, setpoints.position))
        return setpoints

    def tuning(self, model: Model, column: str, law: Callable[[Array], Array] = lambda values: values) -> Linear:
        """By how much the `law` of a tunable column exceeds that in its own table, in the running rows.

        It is a set point only if the study varies that column, and else ZERO, which costs nothing.
        """
        if f"{self.spec.source}.{column}" not in self.options.tuned:
            return ZERO
        own = np.nan_to_num(law(self.table[column]))
        change = self.parameter(model, lambda table: np.nan_to_num(law(table[column])) - own, ParameterKind.OTHER)
        model.equations.tunings.append(change.position)
        return change

    def bounds(self, column: str) -> Array:
        """(lower or upper, running rows) of its limit that has this upper column, for a power flow that enforces it."""
        return next(limit for limit in self.limits(self.table) if limit.columns[1] == column).bounds[:, self.running]

    def for_all_rows(self, values: Array, missing: Any = 0.0) -> Array:
        """From values for the running rows."""
        count = len(self.table)
        return values if len(self.running) == count else scatter(values, self.running, count, missing)

    def spread(self, point: Point, columns: ResultColumns, missing: Any = 0.0) -> ResultColumns:
        """From the results of the running rows. The others get `missing`, and so do those that a step switches off."""
        return {
            name: self.unless_off(point, self.for_all_rows(values, missing), missing)
            for name, values in columns.items()
        }

    def unless_off(self, point: Point, values: Array, missing: Any = 0.0) -> Array:
        """`values` has all rows along its last axis."""
        if (off := point.switching.changed.get(self.spec.name)) is None:
            return values
        values = np.array(np.broadcast_to(values, (len(point.x), *(values.shape[1:] or values.shape))))
        values[off.step, ..., off.row] = missing
        return values

    def with_table(self: Kind, table: Table, findings: list[Finding]) -> Kind:
        """A device of this kind with other rows, to ask what follows from their cells alone."""
        tables = self.tables | {self.spec.name: table}
        return type(self)(Context(tables, self.options, self.f_hz, findings, self.characteristics))

    def is_idle(self, table: Table) -> Array:
        """The rows that are in service and do not run."""
        return table.in_service & ~marked(self.running, len(table))

    def on_three_phases(self, model: Model, sites: Array, column: str = "bus") -> Array:
        """Which of these sites are live. A device trips if its bus has lost a phase, and is refused if it has none."""
        live = model.ac.is_live(sites)
        if (partly := live.any(axis=0) & ~live.all(axis=0)).any():
            is_built = model.ac.wiring.is_built_with(sites)
            message = "it needs a bus with three phases, and this one has fewer"
            self.findings += self.table.findings(partly & ~is_built, column, message)
            model.warnings += self.table.findings(partly & is_built, "", "it trips, because its bus has lost a phase")
        return all_of(live)

    def needs_zero_sequence(self, rows: Array | bool, *columns: str) -> list[Finding]:
        if self.options.phases == 1 or self.options.zero_sequence != "required":
            return []
        message = "a three-phase run needs it; zero_sequence='positive' takes positive-sequence values instead"
        table = self.table
        blank = {name: table[name] == "" if table[name].dtype == object else np.isnan(table[name]) for name in columns}
        return [finding for name in columns for finding in table.findings(rows & blank[name], name, message)]

    def only_in_three_phases(self, rows: Array | bool, column: str) -> list[Finding]:
        message = (
            "a balanced run cannot express this; use runpp_acdc_3ph or runopp_acdc_3ph, or three_phase=True in a study"
        )
        return self.table.findings(rows, column, message) if self.options.phases == 1 else []
