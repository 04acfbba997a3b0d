"""A row of `net.controller`, with what we know of its kind: what it moves, when it cannot work, when it is stuck."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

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
from pp_acdc.studies.control.regulator import Regulator
from pp_acdc.tables.side_tables import read_side_table

# What a controller raises if its element, a result or a setting is not as it expects. pandapower raises UserWarning.
_AT_REST = 1e-6  # MW, Mvar or pu
_SLIPS = (LookupError, AttributeError, TypeError, ValueError, UserWarning)
_RECENT_ROUNDS = 6  # enough to see a tap go back and forth

Position = tuple[float, ...]  # of each tap or shunt that a controller moves


class Band(NamedTuple):
    """The voltages with which a controller is content, and its end stops. Each is one number, or one for each row."""

    lower: Any
    upper: Any
    min_position: Any
    max_position: Any

    def side(self, voltage: Array) -> Array:
        """−1 below the band and +1 above it; 0 within it, and without supply."""
        return (voltage > self.upper) * 1 - (voltage < self.lower)

    def is_at_end(self, position: Array) -> Array:
        return (position <= self.min_position) | (position >= self.max_position)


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
    table: str
    rows: list[Any]

    def __str__(self) -> str:
        kind = type(self.controller).__name__
        return f"controller {self.index} ({kind} of {self.table} {list_indices(self.rows)})"

    def voltages(self) -> Array:
        """What it measures for each row; NaN where that has no supply, or the row is out of service."""
        raise NotImplementedError

    def band(self) -> Band:
        raise NotImplementedError

    def end_stops(self) -> tuple[Any, Any]:
        return self._cells("tap_min"), self._cells("tap_max")

    def at_end_stop(self, row: Any) -> Finding:
        return Finding(self.table, (row,), self.column, f"{self} is at its end stop, with the voltage outside its band")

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
        blind, before = np.isnan(self.voltages()), self._cells(self.column)
        if blind.all():
            return False
        raise_if_any(self.defects)
        self.history.append(tuple(before))
        super()._move()
        if blind.any():  # pandapower moves these too, or blanks them
            self.net[self.table].loc[np.array(self.rows)[blind], self.column] = before[blind]
        return True

    def _cautions(self) -> list[Finding]:
        band = self.band()
        stuck = band.is_at_end(self._cells(self.column))
        if stuck.any():
            stuck &= band.side(self.voltages()) != 0
        return [self.at_end_stop(row) for row, is_stuck in zip(self.rows, stuck, strict=True) if is_stuck]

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

    def _bus_voltages(self, buses: Array) -> Array:
        return self.net.res_bus.vm_pu.loc[buses].to_numpy(dtype=float)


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
            self.controller.nothing_to_do(self.net)  # which fills its `controlled`
            if not np.isfinite(np.hstack(self.band()[:2]).astype(float)).all():
                raise NetworkError([Finding("controller", (self.index,), "", f"{self} needs numbers for its band")])

    def voltages(self) -> Array:
        return np.where(self.controller.controlled, self._bus_voltages(self._buses()), np.nan)

    def band(self) -> Band:
        control = self.controller
        if isinstance(control, DiscreteTapControl):
            return Band(control.vm_lower_pu, control.vm_upper_pu, *self.end_stops())
        return Band(control.vm_set_pu / (1 + control.tol), control.vm_set_pu / (1 - control.tol), *self.end_stops())

    def end_stops(self) -> tuple[Any, Any]:
        return super().end_stops() if getattr(self.controller, "check_tap_bounds", True) else (-np.inf, np.inf)

    def _buses(self) -> Array:
        return self._cells(f"{self.controller.side}_bus", int)

    def _sides(self) -> tuple[str, ...]:
        return ("hv", "lv") if self.table == "trafo" else ("hv", "mv", "lv")

    def _defects(self) -> list[Finding]:
        by_steps = self._cells("tap_dependency_table") != 1
        has_ratio = np.isin(self._cells("tap_changer_type", object), ("Ratio", "Symmetrical"))
        grids = self.net.ext_grid.bus[self.net.ext_grid.in_service.astype(bool)]
        blank = {
            "tap_pos": np.isnan(self._cells("tap_pos")),
            "tap_min": np.isnan(self.end_stops()[0]),
            "tap_max": np.isnan(self.end_stops()[1]),
            "tap_neutral": by_steps & np.isnan(self._cells("tap_neutral")),
            "tap_step_percent": by_steps & (np.nan_to_num(self._cells("tap_step_percent")) == 0),
        }
        faults = [
            *((column, rows, "needs it") for column, rows in blank.items()),
            ("tap_side", ~np.isin(self._cells("tap_side", object), self._sides()), f"needs one of {self._sides()}"),
            ("tap_changer_type", by_steps & ~has_ratio, "needs a tap that moves the ratio, such as the type 'Ratio'"),
        ]
        in_service, labels = self._cells("in_service", bool), np.array(self.rows)
        self._overruled = labels[in_service & np.isin(self._buses(), grids)].tolist()
        found = [(column, tuple(labels[rows & in_service].tolist()), text) for column, rows, text in faults]
        return [Finding(self.table, rows, column, f"{self} {text}") for column, rows, text in found if rows]

    def _cautions(self) -> list[Finding]:
        idle = Finding(self.table, tuple(self._overruled), "", f"{self} does nothing: an ext_grid holds its bus")
        return super()._cautions() + ([idle] if self._overruled else [])


class ShuntController(VoltageController):
    column = "step"
    table = "shunt"

    def start(self) -> None:
        with self._blamed():
            self.rows = [self.controller.shunt_index]
            self._require_rows("shunt", self.rows)
            self._refuse_own_control("step_control")
            self._require_rows("bus", [self.controller.controlled_bus])
            self.controller.step = self.net.shunt.step.at[self.rows[0]]  # it tells its end stop by this copy
        super().start()

    def voltages(self) -> Array:
        return np.where(
            self._cells("in_service", bool), self._bus_voltages(np.array([self.controller.controlled_bus])), np.nan
        )

    def band(self) -> Band:
        control = self.controller
        end_stops = getattr(control, "step_min", -np.inf), getattr(control, "step_max", np.inf)
        return Band(control.vm_set_pu - control.tol, control.vm_set_pu + control.tol, *end_stops)


class RegulatorController(VoltageController):
    table = "trafo1ph"

    def start(self) -> None:
        self.rows = self.controller.element_index[:1]  # the others follow this one
        super().start()

    def voltages(self) -> Array:
        return np.array([self.controller.measure(self.net)])

    def band(self) -> Band:
        control = self.controller
        return Band(control.set_v - control.band_v / 2, control.set_v + control.band_v / 2, *self.end_stops())

    def _cautions(self) -> list[Finding]:
        if self.controller.bus is not None and self.controller.is_energised(self.net) and np.isnan(self.voltages()[0]):
            message = f"{self} does nothing: what it measures at bus {self.controller.bus} has no supply"
            return [Finding(self.table, tuple(self.rows), "", message)]
        return super()._cautions()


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
