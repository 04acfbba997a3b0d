"""A row of `net.controller`, with what we know of its kind: what it moves, when it cannot work, when it is stuck."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import (
    ConstControl,
    ContinuousTapControl,
    DiscreteShuntController,
    DiscreteTapControl,
    PQController,
)

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import SPECS
from pp_acdc.errors import Finding, NetworkError, list_indices, raise_if_any
from pp_acdc.studies.control.laws import ContinuousLaw, DiscreteLaw, Law, ShuntLaw
from pp_acdc.studies.control.measured import Cell, Read, cells_of
from pp_acdc.studies.control.regulator import Regulator
from pp_acdc.tables.side_tables import read_side_table

_AT_REST = 1e-6  # MW, Mvar or pu
# What a controller raises if its element, a result or a setting is not as it expects. pandapower raises UserWarning.
_SLIPS = (LookupError, AttributeError, TypeError, ValueError, UserWarning)
_RECENT_ROUNDS = 6  # enough to see a tap go back and forth
_TYPICAL_STEP_PU = 0.01  # for a controller that knows only the sign of its step

Position = tuple[float, ...]  # of each tap or shunt that a controller moves


class NetController:
    """A controller of any kind."""

    def __init__(self, net: pandapowerNet, index: Any, controller: Any) -> None:
        self.net, self.index, self.controller = net, index, controller
        self.defects: list[Finding] = []  # why it cannot act: an error if it has to, and else a warning
        self.history: list[Position] = []  # where it stood in each round in which it was not content

    def __str__(self) -> str:
        return f"controller {self.index} ({type(self.controller).__name__})"

    def start(self) -> None:
        with self._blamed():
            self.controller.initialize_control(self.net)

    def start_level(self) -> None:
        self.history = []
        with self._blamed():
            self.controller.level_reset(self.net)

    def act(self) -> bool:
        """Move once, unless it is content with the results in the net. Returns whether it moved."""
        with self._blamed():
            if self.controller.is_converged(self.net):
                return False
            return self._move()

    def finish(self) -> list[Finding]:
        """Returns what the user is to be warned of."""
        with self._blamed():
            cautions = self.defects or self._cautions()
            self.controller.finalize_control(self.net)
        return cautions

    def why_unsettled(self, history: Sequence[Position]) -> str:
        return f"{self} is not content yet; loosen its tolerance, or raise max_iter"

    def _move(self) -> bool:
        """A cell for which it finds no value, since what it measures has no supply, stays as it is."""
        names = (getattr(self.controller, attribute, None) for attribute in ("output_element", "element"))
        table = next((name for name in names if isinstance(name, str) and name in self.net), None)
        before = self.net[table].select_dtypes("floating") if table else pd.DataFrame()
        self.controller.control_step(self.net)
        after = self.net[table].reindex_like(before) if table else before
        for column in before.columns[(is_lost := after.isna() & before.notna()).any()]:
            self.net[table][column] = after[column].fillna(before[column])
        return not is_lost.any(axis=None) or bool(((after - before).abs() > _AT_REST).any(axis=None))

    def _cautions(self) -> list[Finding]:
        return []

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except NetworkError:
            raise
        except _SLIPS as error:
            message = (
                f"{type(self.controller).__name__} cannot work in this run ({type(error).__name__}: {error}); check "
                "that the elements and results that it names exist, or take it out of service"
            )
            raise NetworkError([Finding("controller", (self.index,), "", message)]) from error


class VoltageController(NetController):
    """It moves taps or a shunt's steps, until a voltage is within its band or they are at their end stop."""

    column: ClassVar[str] = "tap_pos"
    law_columns: ClassVar[set[tuple[str, str]]] = set()  # those that its laws depend on, and that a batch can vary
    table: str
    rows: list[Any]
    laws: list[Law]  # for each row

    def __str__(self) -> str:
        kind = type(self.controller).__name__
        return f"controller {self.index} ({kind} of {self.table} {list_indices(self.rows)})"

    def is_standard(self) -> bool:
        """Whether its laws tell all that it does. A subclass may do anything."""
        raise NotImplementedError

    def measure(self, read: Read) -> list[Array]:
        """The voltage for each row; NaN where that has no supply, or the row is out of service."""
        raise NotImplementedError

    def gangs(self) -> list[list[Cell]]:
        """For each row, the cells that take its move, with its own first."""
        return [[(self.table, self.column, row)] for row in self.rows]

    def waits_for(self, other: NetController) -> bool:
        return False

    def cautions(self, read: Read, voltages: list[Array]) -> Iterator[tuple[Finding, Array]]:
        """Each warning that it may end with, and whether it applies."""
        message = f"{self} is at its end stop, with the voltage outside its band"
        for row, law, voltage in zip(self.rows, self.laws, voltages, strict=True):
            position = read(self.table, self.column, row)
            is_at_end = (position <= law.min_position) | (position >= law.max_position)
            is_outside = (voltage < law.lower) | (voltage > law.upper)
            yield Finding(self.table, (row,), self.column, message), is_at_end & is_outside

    def why_unsettled(self, history: Sequence[Position]) -> str:
        recent = np.array(history[-_RECENT_ROUNDS:], dtype=float).reshape(-1, len(self.rows))
        moves = np.diff(recent, axis=0)
        hunting = (moves > 0).any(axis=0) & (moves < 0).any(axis=0)
        if hunting.any():
            positions = recent[:, hunting.argmax()]
            return f"{self} hunts between {self.column} {positions.min():g} and {positions.max():g}; widen its band"
        if len(moves) and not moves.any():
            return f"{self} is outside its band, but does not move; it may be waiting for another"
        return f"{self} is still moving; raise max_iter"

    def _move(self) -> bool:
        voltages, before = np.array(self.measure(cells_of(self.net))), self._cells(self.column)
        blind = np.isnan(voltages)
        if blind.any() and all(map(Law.is_content, self.laws, voltages, before)):  # pandapower would wait for those
            return False
        raise_if_any(self.defects)
        self.history.append(tuple(before))
        super()._move()
        if blind.any():  # pandapower moves these too, or blanks them
            self.net[self.table].loc[np.array(self.rows)[blind], self.column] = before[blind]
        return True

    def _cautions(self) -> list[Finding]:
        read = cells_of(self.net)
        return [finding for finding, applies in self.cautions(read, self.measure(read)) if applies]

    def _require_rows(self, table: str, rows: Sequence[Any]) -> None:
        if lacking := tuple(row for row in rows if row not in self.net[table].index):
            raise NetworkError([Finding(table, lacking, "", f"{self} names it, but it is not an index in net.{table}")])

    def _refuse_own_control(self, column: str) -> None:
        cells = read_side_table(self.net, self.table, [SPECS[self.table].by_name[column]], [])
        twice = cells.names.index[(cells[column] != "fixed") & np.isin(cells.names.index, self.rows)]
        if len(twice):
            message = f"{self} moves it too; set this to 'fixed', or take the controller out of service"
            raise NetworkError([Finding(self.table, tuple(twice.tolist()), column, message)])

    def _cells(self, column: str, dtype: Any = float) -> Array:
        cells = self.net[self.table].get(column)
        values = [None if cells is None else cells.at[row] for row in self.rows]
        return np.array([np.nan if pd.isna(value) else value for value in values], dtype=dtype)


class TapController(VoltageController):
    """pandapower's discrete and continuous controllers of `trafo` and `trafo3w`."""

    def start(self) -> None:
        with self._blamed():
            self.table, self.rows = self.controller.element, np.atleast_1d(self.controller.element_index).tolist()
            self._require_rows(self.table, self.rows)
            self._refuse_own_control("tap_control")
            self.defects = self._defects()
            if not np.isin(self._cells("tap_side", object), self._sides()).all():
                raise_if_any(self.defects)  # pandapower cannot even set it up
            self.controller.initialize_control(self.net)
            self.laws = list(self._laws())
            if not np.isfinite([(law.lower, law.upper) for law in self.laws]).all():
                raise NetworkError([Finding("controller", (self.index,), "", f"{self} needs numbers for its band")])

    def is_standard(self) -> bool:
        return type(self.controller) in (DiscreteTapControl, ContinuousTapControl)

    def measure(self, read: Read) -> list[Array]:
        return [
            np.where(is_controlled, read("res_bus", "vm_pu", bus), np.nan)
            for bus, is_controlled, _ in self._status(read)
        ]

    def cautions(self, read: Read, voltages: list[Array]) -> Iterator[tuple[Finding, Array]]:
        yield from super().cautions(read, voltages)
        for row, (_, _, is_overruled) in zip(self.rows, self._status(read), strict=True):
            yield Finding(self.table, (row,), "", f"{self} does nothing: an ext_grid holds its bus"), is_overruled

    def _status(self, read: Read) -> Iterator[tuple[int, Array, Array]]:
        """For each row its bus, whether it controls that, and whether an ext_grid does so in its place."""
        for row, (bus, grids) in zip(self.rows, self._grids_at_buses, strict=True):
            in_service = np.asarray(read(self.table, "in_service", row), dtype=bool)
            is_held = reduce(np.logical_or, (read("ext_grid", "in_service", grid) for grid in grids), np.False_)
            yield bus, in_service & ~is_held, in_service & is_held

    @cached_property
    def _grids_at_buses(self) -> list[tuple[int, list[Any]]]:
        grids = self.net.ext_grid
        return [(bus, grids.index[grids.bus.to_numpy() == bus].tolist()) for bus in self._buses().tolist()]

    def _laws(self) -> Iterator[Law]:
        control = self.controller
        raising = -control.tap_side_coeff * control.tap_sign
        step_pu = np.asarray(control.tap_step_percent, dtype=float) / 100
        settings = {"slope": raising * np.where(abs(step_pu) > 0, abs(step_pu), _TYPICAL_STEP_PU)}
        if isinstance(control, DiscreteTapControl):
            law: type[Law] = DiscreteLaw
            settings |= {"lower": control.vm_lower_pu, "upper": control.vm_upper_pu}
        else:
            law = ContinuousLaw
            settings |= {"lower": control.vm_set_pu / (1 + control.tol), "upper": control.vm_set_pu / (1 - control.tol)}
            with np.errstate(divide="ignore"):  # a step of 0 is among its defects
                settings |= {"target": control.vm_set_pu, "gain": raising / (step_pu * control.t_nom)}
        settings["min_position"], settings["max_position"] = self._end_stops()
        columns = [np.broadcast_to(np.asarray(value, dtype=float), len(self.rows)) for value in settings.values()]
        return (law(**dict(zip(settings, values, strict=True))) for values in np.transpose(columns).tolist())

    def _end_stops(self) -> tuple[Any, Any]:
        if getattr(self.controller, "check_tap_bounds", True):
            return self._cells("tap_min"), self._cells("tap_max")
        return -np.inf, np.inf

    def _buses(self) -> Array:
        return self._cells(f"{self.controller.side}_bus", int)

    def _sides(self) -> tuple[str, ...]:
        return ("hv", "lv") if self.table == "trafo" else ("hv", "mv", "lv")

    def _defects(self) -> list[Finding]:
        by_steps = self._cells("tap_dependency_table") != 1
        has_ratio = np.isin(self._cells("tap_changer_type", object), ("Ratio", "Symmetrical"))
        blank = {
            "tap_pos": np.isnan(self._cells("tap_pos")),
            "tap_min": np.isnan(self._end_stops()[0]),
            "tap_max": np.isnan(self._end_stops()[1]),
            "tap_neutral": by_steps & np.isnan(self._cells("tap_neutral")),
            "tap_step_percent": by_steps & (np.nan_to_num(self._cells("tap_step_percent")) == 0),
        }
        faults = [
            *((column, rows, "needs it") for column, rows in blank.items()),
            ("tap_side", ~np.isin(self._cells("tap_side", object), self._sides()), f"needs one of {self._sides()}"),
            ("tap_changer_type", by_steps & ~has_ratio, "needs a tap that moves the ratio, such as the type 'Ratio'"),
        ]
        in_service, labels = self._cells("in_service", bool), np.array(self.rows)
        found = [(column, tuple(labels[rows & in_service].tolist()), text) for column, rows, text in faults]
        return [Finding(self.table, rows, column, f"{self} {text}") for column, rows, text in found if rows]


class ShuntController(VoltageController):
    column = "step"
    law_columns: ClassVar = {("shunt", "q_mvar")}
    table = "shunt"

    def start(self) -> None:
        with self._blamed():
            control = self.controller
            self.rows = [control.shunt_index]
            self._require_rows("shunt", self.rows)
            self._refuse_own_control("step_control")
            self._require_rows("bus", [control.controlled_bus])
            control.step = self.net.shunt.step.at[self.rows[0]]  # it tells its end stop by this copy
            q_mvar = self.net.shunt.q_mvar.at[self.rows[0]]
            law = ShuntLaw(
                lower=float(control.vm_set_pu - control.tol),
                upper=float(control.vm_set_pu + control.tol),
                min_position=float(getattr(control, "step_min", -np.inf)),
                max_position=float(getattr(control, "step_max", np.inf)),
                slope=_TYPICAL_STEP_PU if q_mvar < 0 else -_TYPICAL_STEP_PU,
                increment=float(control.increment) if q_mvar else 0,
            )
            self.laws = [law]
        super().start()

    def is_standard(self) -> bool:
        control = self.controller
        return type(control) is DiscreteShuntController and control.check_step_bounds and not control.reset_at_init

    def measure(self, read: Read) -> list[Array]:
        vm_pu = read("res_bus", "vm_pu", self.controller.controlled_bus)
        return [np.where(read("shunt", "in_service", self.rows[0]), vm_pu, np.nan)]


class RegulatorController(VoltageController):
    table = "trafo1ph"

    def start(self) -> None:
        self.rows = self.controller.element_index[:1]  # the others follow this one
        super().start()
        with self._blamed():
            self.laws = [self.controller.law(self.net)]

    def is_standard(self) -> bool:
        return type(self.controller) is Regulator

    def measure(self, read: Read) -> list[Array]:
        return [self.controller.read_relay(read)]

    def gangs(self) -> list[list[Cell]]:
        return [[(self.table, self.column, core) for core in self.controller.element_index]]

    def waits_for(self, other: NetController) -> bool:
        return self.controller.waits_for(other.controller)

    def cautions(self, read: Read, voltages: list[Array]) -> Iterator[tuple[Finding, Array]]:
        yield from super().cautions(read, voltages)
        if self.controller.bus is not None:
            message = f"{self} does nothing: what it measures at bus {self.controller.bus} has no supply"
            is_blind = (self.controller.coil_kv(read) > 0) & np.isnan(voltages[0])
            yield Finding(self.table, tuple(self.rows), "", message), is_blind


def read_controls(net: pandapowerNet) -> list[NetController]:
    """Those that are in service."""
    running = net.controller.object[net.controller.in_service.astype(bool)]
    message = "is not a controller; if it comes from a file, import its class before you read that"
    if strange := tuple(index for index, controller in running.items() if not hasattr(controller, "control_step")):
        raise NetworkError([Finding("controller", strange, "object", message)])
    return [_kind(controller)(net, index, controller) for index, controller in running.items()]


def reads_balanced_results(net: pandapowerNet) -> bool:
    """Whether a controller in service may do so."""
    running = net.controller.object[net.controller.in_service.astype(bool)]
    return any(type(controller) not in (Regulator, ConstControl, PQController) for controller in running)


def _kind(controller: Any) -> Callable[[pandapowerNet, Any, Any], NetController]:
    if isinstance(controller, Regulator):
        return RegulatorController
    if isinstance(controller, DiscreteShuntController):
        return ShuntController
    return TapController if isinstance(controller, DiscreteTapControl | ContinuousTapControl) else NetController
