"""A generator: it supplies a set active power and holds the voltage of its bus, or of a remote one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, lookup, marked
from pp_acdc.devices.area import Area
from pp_acdc.devices.base import Cells, Device, Dispatch, Draw
from pp_acdc.devices.parts.dispatch import LIMIT_COLUMNS, POWER_FACTOR, power_limits
from pp_acdc.devices.parts.machine import CAPABILITY_COLUMNS, Machines, clipped
from pp_acdc.devices.parts.remote_voltage import Regulation
from pp_acdc.devices.parts.slack import Slacks, check_p_limits, rely_on_consumers
from pp_acdc.devices.physics.capability import idle_curves
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import VOLTAGE_SIZE, Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import NO_POWER, ResultColumns, magnitudes, powers, with_neutral
from pp_acdc.tables.spec import (
    BUS,
    CONTROLLED_BUS,
    IN_SERVICE,
    Q_WEIGHT,
    SCALING,
    Spec,
    controllable,
    flag,
    number,
    optional,
    setpoint,
)
from pp_acdc.tables.table import Table


class Gen(Device):
    spec = Spec("gen", role="generation", columns=[
        BUS, setpoint("p_mw"), setpoint("vm_pu", domain="positive"), SCALING, flag("slack", False),
        number("slack_weight", 0.0, domain="non-negative").tunable(), *optional("sn_mva"), *LIMIT_COLUMNS,
        *CAPABILITY_COLUMNS, CONTROLLED_BUS, Q_WEIGHT, IN_SERVICE,
    ], study_columns=[controllable(True), *optional("min_vm_pu", "max_vm_pu"), *POWER_FACTOR])  # fmt: skip
    dispatch = Dispatch(priced=("p_mw", "q_mvar"), setpoints=("p_mw",))

    def check(self) -> list[Finding]:
        crossed = (self.table.min_q_mvar > self.table.max_q_mvar) & self.options.enforce_q_lims
        return self.table.findings(crossed, "min_q_mvar", "exceeds max_q_mvar") + check_p_limits(
            self.table, self.options
        )

    def ignored(self, table: Table, net: Mapping[str, Any]) -> list[Finding]:
        return idle_curves(self.spec.name, table, net) if self.options.enforce_q_lims else []

    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)
        self.star = wiring.ac.connect_star(self.sites)
        wiring.ac.sources.append(wiring.ac.wires(self.sites[self.table.slack]).ravel())
        wiring.ac.has_wide_angles |= bool(((self.sites >= 0) & ~self.table.slack).any())
        if self.options.distributed_slack:
            # The largest unit goes first, but a unit that has an area's schedule to hold only where no other is left.
            gen = self.table
            schedule = lookup(self.tables["area"].p_export_mw, gen.at("bus", self.tables["bus"].area, -1))
            order = np.lexsort((-gen.max_p_mw, ~np.isnan(schedule)))
            sites = np.where(gen.slack_weight > 0, self.sites, -1)
            wiring.ac.reserves = wiring.ac.reserves.joined(gen.names[order], sites[order])

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(self.on_three_phases(model, self.sites))
        wiring = model.ac.wiring
        is_new = marked(self.table.names.rows_of(wiring.reserves.names[wiring.new_references]), len(self.table))
        self.is_slack = self.table.slack | is_new
        gen, island = self.table.take(self.running), model.ac.island[model.ac.nodes(self.sites[self.running])[0]]
        if (is_new := is_new[self.running]).any():
            rely_on_consumers(model, island[is_new])
        vm = self.parameter(model, "vm_pu", ParameterKind.VOLTAGE)
        p = self.parameter(model, self._supplied, ParameterKind.POWER)
        holds_export, added_weight = np.zeros(len(gen), dtype=bool), self.tuning(model, "slack_weight")
        if Area.spec.name in model.devices:
            in_force = np.where(self.options.enforce_p_lims, self.bounds("max_p_mw"), np.nan)
            # Beside a new reference, the units of its area balance the island instead.
            place = model.device(Area).of_buses(model)[gen.bus] * model.ac.size + island
            balancing = gen.with_columns(slack=gen.slack | np.isin(place, place[is_new]))
            p, holds_export = model.device(Area).share(model, balancing, p, in_force, added_weight)
        limits, p_limits = self.bounds("max_q_mvar"), np.array([gen.min_p_mw, gen.max_p_mw])
        slacks = Slacks(
            self.is_slack[self.running], gen.slack_weight * ~holds_export, p_limits=p_limits, added_weight=added_weight
        )
        sites, star = self.sites[self.running], self.star[:, self.running]
        regulation = Regulation.of(model, gen, model.ac.nodes(sites))
        self.machines = Machines(
            model,
            gen.names,
            sites,
            vm,
            p,
            limits,
            gen.sn_mva,
            slacks,
            free=gen.is_free,
            star=star,
            regulation=regulation,
        )

    def can_switch(self, model: Model) -> Array | bool:
        return ~self.is_slack

    def _supplied(self, gen: Table) -> Array:
        return clipped(gen, "p_mw", self.options.enforce_p_lims) * gen.scaling

    def limits(self, gen: Table) -> Iterator[Limit]:
        def power(point: Point) -> Value:
            return self.for_all_rows(self.machines.supplied(point), NO_POWER)

        def voltage(point: Point) -> Value:
            return self.for_all_rows(magnitudes(point, self.machines.nodes, self.machines.star), np.nan)

        balances = gen.slack | ((gen.slack_weight > 0) & self.options.distributed_slack)
        yield from power_limits(gen, power, self.varied(gen) | balances, True)
        yield Limit.between(gen, "vm_pu", "terminal voltage", voltage, size=VOLTAGE_SIZE, is_monitored=False)

    def varied(self, table: Table) -> Array:
        return super().varied(table) & ~table.slack

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        """A distributed slack starts from the `p_mw` of the slacks too."""
        is_slack = table.slack & table.in_service & ~self.is_idle(table)
        p_mw = self.for_all_rows(-point(self.machines.p)) / table.scaling
        yield Cells("p_mw", (rows | is_slack) & (table.scaling != 0), p_mw)
        vm_pu = self.machines.held_voltage(point, is_local=table.controlled_bus[self.running] < 0)
        yield Cells("vm_pu", rows, self.for_all_rows(vm_pu))

    def drawn(self, point: Point, side: str) -> list[Draw]:
        if side != "bus":
            return []
        machines = self.machines
        return [
            Draw(self.sites[self.running], with_neutral(point, machines.drawn(point), machines.nodes, machines.star))
        ]

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield self.spread(point, powers(-self.machines.drawn(point)))
        yield self.spread(point, self.machines.voltage_columns(point))

    def set_mw(self, table: Table) -> Array:
        return -self._supplied(table)
