"""Ward equivalents: a set power beside a fixed admittance. The extended one adds a voltage behind an impedance."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Admittance, Draw
from pp_acdc.devices.parts.branch import MultiPort, PiSection, impedance_findings
from pp_acdc.devices.parts.demand import Demand
from pp_acdc.devices.parts.machine import Machines
from pp_acdc.devices.parts.slack import Slacks, share_slack
from pp_acdc.devices.physics.zero_sequence import ZeroSequence
from pp_acdc.devices.shunt import Admittances
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import ONE
from pp_acdc.equations.point import Point
from pp_acdc.model import Model, Stage
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns, per_phase, voltages, with_total
from pp_acdc.tables.spec import BUS, IN_SERVICE, Spec, number, setpoint
from pp_acdc.tables.table import Table

_COLUMNS = [BUS, setpoint("ps_mw"), setpoint("qs_mvar"), number("pz_mw"), number("qz_mvar"), IN_SERVICE]


class Ward(Demand):
    spec = Spec("ward", _COLUMNS, "load")

    def active(self, table: Table) -> Array:
        return table.ps_mw

    def reactive(self, table: Table) -> Array:
        return table.qs_mvar

    def add_equations(self, model: Model) -> None:
        ward = self.table
        super().add_equations(model)
        self.fixed = Admittances(model, self.sites, self.all_legs, ward.pz_mw + 1j * ward.qz_mvar)
        self.bus_nodes = model.ac.nodes(np.where(ward.at("bus", self.tables["bus"].in_service, False), ward.bus, -1))

    def admittances(self) -> list[tuple[Admittance, Array]]:
        return [(self.fixed, np.arange(len(self.table)))]

    def parts(self, point: Point) -> list[tuple[Array, Array]]:
        """The power of each part, in its own legs and from each conductor."""
        return [self.powers(point), self.fixed.powers(point)]

    def drawn(self, point: Point, side: str) -> list[Draw]:
        return [Draw(self.table.bus, power) for _, power in self.parts(point)] if side == "bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        first, *others = (power for power, _ in self.parts(point))
        yield with_total(sum(others, first)) | per_phase("vm{}_pu", point.vm(self.bus_nodes, 0))


class Xward(Ward):
    spec = Spec("xward", role="load", columns=[
        *_COLUMNS, number("r_ohm"), number("x_ohm"), setpoint("vm_pu", domain="positive"),
        number("slack_weight", 0.0).tunable(),
    ])  # fmt: skip

    def connect(self, wiring: Wiring) -> None:
        super().connect(wiring)
        self.inner = wiring.ac.new_sites(self.table.names, self.sites >= 0)
        wiring.ac.join(wiring.ac.wires(self.sites), wiring.ac.wires(self.inner))
        wiring.ac.has_wide_angles |= bool((self.sites >= 0).any())

    def add_equations(self, model: Model) -> None:
        xward, on = self.table, self.on_three_phases(model, self.sites)
        self.running, vn_kv = np.flatnonzero(on), xward.at("bus", self.tables["bus"].vn_kv)
        section = PiSection.of((xward.r_ohm + 1j * xward.x_ohm) / vn_kv**2)
        self.findings += impedance_findings(xward.names, section.z, on, "x_ohm")
        y = np.where(on, section.two_port(), 0)
        each_phase = y[:, None, :, None] * np.eye(model.phases)[:, None, :, None]
        self.branch = MultiPort(model, np.array([self.sites, self.inner]), np.array([vn_kv, vn_kv]), each_phase)
        self.branch.add_series_path(model, xward.names, [0, 1], section, on)
        self.branch.tie(model, ZeroSequence(y, np.zeros((2, len(xward)), dtype=bool)), on)
        Machines(
            model, xward.names[on], self.inner[on], self.parameter(model, "vm_pu", ParameterKind.VOLTAGE), ONE * 0.0
        )
        model.defer(Stage.LOADS, lambda: self._share_slack(model))
        super().add_equations(model)

    def can_switch(self, model: Model) -> Array | bool:
        return False

    def admittances(self) -> list[tuple[Admittance, Array]]:
        return [*super().admittances(), (self.branch, np.arange(len(self.table)))]

    def _share_slack(self, model: Model) -> None:
        """As in pandapower, its share of a distributed slack changes the power at its bus."""
        xward, nodes = self.table.take(self.running), model.ac.nodes(self.sites[self.running])
        slacks = Slacks(
            np.zeros(len(xward), dtype=bool), xward.slack_weight, added_weight=self.tuning(model, "slack_weight")
        )
        self.slack_share = share_slack(model, xward.names, nodes, ONE * 0.0, slacks)
        model.ac.draw("xward", nodes, self.slack_share, ONE * 0.0)

    def parts(self, point: Point) -> list[tuple[Array, Array]]:
        series = self.branch.power(point)[..., 0, : self.options.phases, :]
        power = series + self.for_all_rows(point(self.slack_share))[..., None, :]
        return [*super().parts(point), (power, power)]

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield from super().results(point)
        yield voltages(point, self.branch.nodes[1], "_internal")
