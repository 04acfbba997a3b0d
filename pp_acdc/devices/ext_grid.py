"""An external grid: a slack with its own angle. In three phases it has zero- and negative-sequence impedances."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, filled, groups_of, marked
from pp_acdc.devices.base import Cells, Device, Dispatch, Draw
from pp_acdc.devices.parts.dispatch import LIMIT_COLUMNS, POWER_FACTOR, power_limits
from pp_acdc.devices.parts.machine import Machines
from pp_acdc.devices.parts.slack import Slacks, check_p_limits
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.controls import AC_ANGLE
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import NO_POWER, ResultColumns, powers
from pp_acdc.tables.spec import BUS, IN_SERVICE, Spec, controllable, number, optional, setpoint
from pp_acdc.tables.table import Table

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c for the largest short-circuit power


class ExtGrid(Device):
    spec = Spec("ext_grid", role="generation", columns=[
        BUS, setpoint("vm_pu", domain="positive"), setpoint("va_degree", 0.0),
        number("slack_weight", 1.0, domain="non-negative").tunable(), setpoint("p_set_mw", 0.0), *LIMIT_COLUMNS[:2],
        *optional("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"), IN_SERVICE,
    ], study_columns=[controllable(False), *LIMIT_COLUMNS[2:], *POWER_FACTOR])  # fmt: skip
    dispatch = Dispatch(priced=("p_mw", "q_mvar"))

    def check(self) -> list[Finding]:
        found = check_p_limits(self.table, self.options)
        if self.options.phases == 1:
            return found
        grid, is_finite = self.table, np.isfinite(self.table.s_sc_max_mva)
        found += grid.findings(grid.s_sc_max_mva <= 0, "s_sc_max_mva", "must be greater than 0")
        found += grid.findings(is_finite & np.isnan(grid.rx_max), "rx_max", "s_sc_max_mva needs it")
        return found + self.needs_zero_sequence(is_finite, "x0x_max", "r0x0_max")

    def ignored(self, grid: Table, net: Mapping[str, Any]) -> list[Finding]:
        if self.options.optimising or not (is_given := grid.p_set_mw != 0).any():
            return []
        message = "it has no effect, since no other unit shares its slack; see distributed_slack and slack_weight"
        return grid.findings(is_given & self._is_alone(), "p_set_mw", message)

    def _is_alone(self) -> Array:
        """The running rows that hold their angle with no other unit."""
        members = self.machines.model.control_groups[AC_ANGLE].members
        if members is None:
            return np.zeros(len(self.table), dtype=bool)
        group = groups_of(members.key)[1]
        return marked(self.table.names.rows_of(members.units[np.bincount(group)[group] == 1]), len(self.table))

    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)
        wiring.ac.sources.append(wiring.ac.wires(self.sites).ravel())

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(self.sites >= 0)
        grid, turns = self.table.take(self.running), bool(self.options.calculate_voltage_angles)
        vm = self.parameter(model, "vm_pu", ParameterKind.VOLTAGE)
        va = self.parameter(model, lambda table: table.va_degree * (turns * np.pi / 180), ParameterKind.OTHER)
        p = self.parameter(model, "p_set_mw", ParameterKind.POWER)
        p_limits = np.array([grid.min_p_mw, grid.max_p_mw])
        slacks = Slacks(
            np.ones(len(grid), dtype=bool),
            grid.slack_weight,
            va,
            _impedances(grid),
            p_limits,
            self.tuning(model, "slack_weight"),
        )
        sites, none = self.sites[self.running], np.zeros((2, len(grid)))
        self.machines = Machines(model, grid.names, sites, vm, p, none, slacks=slacks, free=grid.is_free)

    def limits(self, grid: Table) -> Iterator[Limit]:
        return power_limits(grid, lambda point: self.for_all_rows(self.machines.supplied(point), NO_POWER), True, True)

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        """A distributed slack starts from its schedule, if it has one."""
        yield Cells("vm_pu", rows, self.for_all_rows(self.machines.held_voltage(point)))
        is_scheduled = ((table.p_set_mw != 0) | self.options.schedules_slacks) & self._is_alone()
        yield Cells("p_set_mw", is_scheduled, self.for_all_rows(-point(self.machines.p)))

    def drawn(self, point: Point, side: str) -> list[Draw]:
        return [Draw(self.sites[self.running], self.machines.drawn(point))] if side == "bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield self.spread(point, powers(-self.machines.drawn(point)))


def _impedances(grid: Table) -> Array:
    """(zero or negative, grids), by pandapower's definition. Without short-circuit data they are 0."""
    x = np.nan_to_num(_VOLTAGE_FACTOR / grid.s_sc_max_mva / np.hypot(grid.rx_max, 1))
    zero = x * filled(grid.x0x_max, 1) * (filled(filled(grid.r0x0_max, grid.rx_max), 0) + 1j)
    return np.array([zero, x * (filled(grid.rx_max, 0) + 1j)])
