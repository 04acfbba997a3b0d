"""An impedance from the neutral of a bus to earth: E_n = z I. The current is an unknown, so z may be 0."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.devices.base import Device, Draw
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import SQRT3, ResultColumns, powers, total
from pp_acdc.tables.conductors import EARTH, NEUTRAL
from pp_acdc.tables.spec import BUS, IN_SERVICE, Spec, number

_SOLID = 1e-13  # pu; lets solid earthings of one neutral share its current


class Earthing(Device):
    spec = Spec("earthing", role="load", doc="the earthing of a neutral", columns=[
        BUS,
        number("r_ohm", 0.0, "resistance from the neutral to earth", "non-negative"),
        number("x_ohm", 0.0, "reactance in series with it"),
        IN_SERVICE,
    ])  # fmt: skip

    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)
        if self.options.phases == 3:
            wiring.ac.add_legs(wiring.ac.wires(self.sites, np.array([[NEUTRAL], [EARTH]])))

    def add_equations(self, model: Model) -> None:
        ac = model.ac
        nodes = ac.nodes(self.sites, np.array(NEUTRAL)) if model.phases == 3 else np.full(len(self.table), -1)
        self.running = np.flatnonzero(nodes >= 0)
        earthing, self.nodes = self.table.take(self.running), nodes[self.running]
        self.vn_kv = earthing.at("bus", self.tables["bus"].vn_kv)
        z = (earthing.r_ohm + 1j * earthing.x_ohm) / self.vn_kv**2 + _SOLID
        self.ports, scale = ac.new_ports(earthing.names), 1 / np.maximum(abs(z), 1e-3)
        ac.add_admittances(self.nodes, self.ports, 1.0)
        ac.add_admittances(self.ports, np.array([self.nodes, self.ports]), np.array([scale, -z * scale]))
        model.zero_sequence.earth(self.nodes)
        model.zero_sequence.solidly_earthed = self.nodes[z == _SOLID]
        if model.phases == 3 and (idle := (nodes < 0) & (self.sites >= 0)).any():
            idle &= ~ac.wiring.is_built_with(self.sites, np.array([[NEUTRAL]]))
            model.warnings += self.table.findings(idle, "bus", "it has no effect: this bus has no neutral")

    def drawn(self, point: Point, side: str) -> list[Draw]:
        if side != "bus" or not len(self.running):
            return []
        power = point.phasor(self.nodes) * point.phasor(self.ports).conj()
        return [Draw(self.table.bus[self.running], power[..., None, :] * (np.arange(NEUTRAL + 1)[:, None] == NEUTRAL))]

    def results(self, point: Point) -> Iterator[ResultColumns]:
        current = point.phasor(self.ports)
        power = total(point.phasor(self.nodes[None]) * current[..., None, :].conj()) / 3
        yield self.spread(point, powers(power) | {"i_ka": abs(current) / (SQRT3 * self.vn_kv)})
