"""pandapower's simple DC link: a generator at each end.

P_received = P_sent · (1 − loss_percent / 100) − loss_mw
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Cells, Device, Dispatch
from pp_acdc.devices.parts.machine import Machines
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.model.limits import ACTIVE_POWER, REACTIVE_POWER, Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import NO_POWER, ResultColumns, powers, total
from pp_acdc.tables.spec import ENDS, IN_SERVICE, Spec, controllable, number, optional, setpoint
from pp_acdc.tables.table import Table

_ENDS = ("from", "to")
_LEAST_FLOW_MW = 1e-12  # keeps the direction, which decides the end that bears loss_mw


class Dcline(Device):
    spec = Spec("dcline", role="link", columns=[
        *ENDS, setpoint("p_mw"), number("loss_percent", 0.0), number("loss_mw", 0.0),
        setpoint("vm_from_pu", domain="positive"), setpoint("vm_to_pu", domain="positive"),
        *optional("max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"), IN_SERVICE,
    ], study_columns=[controllable(True), *optional("min_p_mw")])  # fmt: skip
    dispatch = Dispatch(priced=("p_from_mw", "q_from_mvar"), setpoints=("p_mw",))

    def connect(self, wiring: Wiring) -> None:
        self.sites = {end: wiring.ac.site_of(self.table, f"{end}_bus") for end in _ENDS}
        self.stars = {end: wiring.ac.connect_star(sites) for end, sites in self.sites.items()}
        wiring.ac.has_wide_angles |= bool(self.table.in_service.any())

    def add_equations(self, model: Model) -> None:
        start, end = (self.on_three_phases(model, self.sites[end], f"{end}_bus") for end in _ENDS)
        if self.options.uncontrolled_dc == "raise":
            message = (
                "one end is unsupplied, so it cannot carry its power; uncontrolled_dc='disconnect' switches it off"
            )
            self.findings += self.table.findings(start != end, "in_service", message)
        self.running = np.flatnonzero(start & end)
        self.machines = {end: self._machines(model, end) for end in _ENDS}

    def _machines(self, model: Model, end: str) -> Machines:
        link, column = self.table.take(self.running), f"vm_{end}_pu"
        p = self.parameter(model, lambda table: self._supplied(table, end), ParameterKind.POWER)
        limits = self.bounds(f"max_q_{end}_mvar")
        vm, sites = self.parameter(model, column, ParameterKind.VOLTAGE), self.sites[end][self.running]
        star = self.stars[end][:, self.running]
        return Machines(model, link.names, sites, vm, p, limits, vm_column=column, free=link.is_free, star=star)

    def _supplied(self, link: Table, end: str) -> Array:
        sent = np.fmin(abs(link.p_mw), link.max_p_mw) if self.options.enforce_p_lims else abs(link.p_mw)
        received = sent * (1 - link.loss_percent / 100) - link.loss_mw
        received = np.maximum(received, 0) if self.options.enforce_p_lims else received
        return np.where((link.p_mw > 0) == (end == "from"), -sent, received)

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        return self.machines[_ENDS[terminal]].p[self.running.searchsorted(rows)]

    def limits(self, link: Table) -> Iterator[Limit]:
        """The power keeps the direction of `p_mw`. The reactive limits are on what an end supplies."""

        def supplied(end: str, point: Point) -> Value:
            return self.for_all_rows(self.machines[end].supplied(point), NO_POWER)

        def sent(point: Point) -> Value:
            return -np.where(link.p_mw < 0, supplied("to", point).real, supplied("from", point).real)

        def reactive(end: str, point: Point) -> Value:
            return supplied(end, point).imag

        message = "the power keeps the direction of p_mw, so this limit counts as 0"
        cautions = link.findings(link.min_p_mw < 0, "min_p_mw", message)
        between = partial(Limit.between, link.with_columns(min_p_mw=np.fmax(link.min_p_mw, 0)), is_monitored=False)
        yield between("p_mw", ACTIVE_POWER, sent, cautions=cautions)
        for end in _ENDS:
            yield between(f"q_{end}_mvar", REACTIVE_POWER, partial(reactive, end))

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        direction = np.where(self.table.p_mw < 0, -1, 1)
        yield Cells("p_mw", rows, direction * np.maximum(direction * table.p_mw, _LEAST_FLOW_MW))
        for machines in self.machines.values():
            yield Cells(machines.vm_column, rows, self.for_all_rows(machines.held_voltage(point)))

    def results(self, point: Point) -> Iterator[ResultColumns]:
        """As in pandapower it counts as a branch, and not in the power of its buses."""
        for end, machines in self.machines.items():
            yield self.spread(
                point, powers(machines.drawn(point), f"_{end}") | machines.voltage_columns(point, f"_{end}")
            )
        sent, received = (machines.drawn(point) for machines in self.machines.values())
        yield self.spread(point, {"pl_mw": total(sent + received).real[..., 0, :]})

    def dropped(self, table: Table) -> Array | None:
        return np.where(self.is_idle(table), abs(table.p_mw), 0) if self.is_idle(table).any() else None
