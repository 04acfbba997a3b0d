"""A generator: it supplies a set active power and holds the voltage of its bus."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device, Draw
from pp_acdc.devices.parts.machine import CAPABILITY_COLUMNS, LIMIT_COLUMNS, Machines, Slacks, clipped
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns, powers, with_neutral
from pp_acdc.tables.spec import BUS, IN_SERVICE, SCALING, Spec, flag, number, optional, setpoint
from pp_acdc.tables.table import Table


class Gen(Device):
    spec = Spec("gen", role="generation", columns=[
        BUS, setpoint("p_mw"), setpoint("vm_pu", domain="positive"), SCALING, flag("slack", False),
        number("slack_weight", 0.0, domain="non-negative"), *optional("sn_mva"), *LIMIT_COLUMNS, *CAPABILITY_COLUMNS,
        IN_SERVICE,
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        crossed = (self.table.min_q_mvar > self.table.max_q_mvar) & self.options.enforce_q_lims
        return self.table.findings(crossed, "min_q_mvar", "exceeds max_q_mvar")

    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)
        self.star = wiring.ac.connect_star(self.sites)
        wiring.ac.sources.append(wiring.ac.wires(self.sites[self.table.slack]).ravel())
        wiring.ac.has_wide_angles |= bool(((self.sites >= 0) & ~self.table.slack).any())

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(self.on_three_phases(model, self.sites))
        gen = self.table.take(self.running)
        vm, p = (
            self.parameter(model, "vm_pu", ParameterKind.VOLTAGE),
            self.parameter(model, self._supplied, ParameterKind.POWER),
        )
        limits, slacks = np.array([gen.min_q_mvar, gen.max_q_mvar]), Slacks(gen.slack, gen.slack_weight)
        sites, star = self.sites[self.running], self.star[:, self.running]
        self.machines = Machines(
            model, gen.names, sites, vm, p, limits, gen.sn_mva, slacks, free=gen.is_free, star=star
        )

    def _supplied(self, gen: Table) -> Array:
        return clipped(gen, "p_mw", self.options.enforce_p_lims) * gen.scaling

    def drawn(self, point: Point, side: str) -> list[Draw]:
        if side != "bus":
            return []
        machines = self.machines
        return [
            Draw(self.sites[self.running], with_neutral(point, machines.drawn(point), machines.nodes, machines.star))
        ]

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield self.spread(powers(-self.machines.drawn(point)))
        yield self.spread(self.machines.voltage_columns(point))

    def set_mw(self, table: Table) -> Array:
        return -self._supplied(table)

    def dropped(self, table: Table) -> Array | None:
        return self.not_running(lambda: self.set_mw(table), table)
