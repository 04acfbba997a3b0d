"""What an `svc` and an `ssc` share: they draw P and Q in the positive sequence, and may hold their bus's voltage."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device, Draw
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import NO_UNKNOWN, Linear
from pp_acdc.equations.point import Point
from pp_acdc.equations.sequences import POSITIVE, phase_currents, sequence_of
from pp_acdc.model import Model
from pp_acdc.model.controls import AcVoltage, Control
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns


class Compensator(Device):
    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)

    def add_equations(self, model: Model) -> None:
        """Leaves the equations of `p` and `q` to the device."""
        self.running = np.flatnonzero(self.on_three_phases(model, self.sites))
        self.rows, self.nodes = self.table.take(self.running), model.ac.nodes(self.sites[self.running])
        self.z_base = self.rows.at("bus", self.tables["bus"].vn_kv) ** 2
        self.p, self.q = (
            model.equations.unknowns(self.rows.names, f"{power} power of") for power in ("active", "reactive")
        )
        self.vm = model.ac.magnitude(self.rows.names, self.nodes)
        model.ac.draw_positive(self.spec.name, self.nodes, self.p, self.q)

    def hold_voltage(self, model: Model, equation: Linear, nu: Linear = NO_UNKNOWN, size: Array | float = 1.0) -> None:
        """The controllable ones leave `equation` to that control."""
        voltage = Control(
            units=self.rows.names,
            regulated=AcVoltage(model.ac, self.nodes, value=self.vm),
            target=self.parameter(model, "set_vm_pu", ParameterKind.VOLTAGE),
            column="set_vm_pu",
            actuator=self.q,
            equation=equation,
            shortfall=nu,
            size=size,
        )
        model.add_control(voltage, where=self.rows.controllable)

    def drawn(self, point: Point, side: str) -> list[Draw]:
        e, power = point.phasor(self.nodes), (point(self.p) + 1j * point(self.q))[..., None, :]
        return [Draw(self.rows.bus, e * phase_currents(e, power).conj())] if side == "bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        e = sequence_of(point.phasor(self.nodes), POSITIVE)[..., 0, :]
        yield self.spread(point, {"q_mvar": point(self.q)}) | self.spread(
            point, {"vm_pu": abs(e), "va_degree": np.angle(e, deg=True)}, np.nan
        )
