"""A static synchronous compensator: a voltage behind an impedance z, in the positive sequence, with no source of power.

P = r |S|² / V²        E_internal = E − z conj(S / E)

If controllable, it holds V, and else the magnitude of E_internal.
"""

from collections.abc import Iterator

import numpy as np

from pp_acdc.devices.parts.compensator import Compensator
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.equations.sequences import POSITIVE, sequence_of
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BUS, IN_SERVICE, Spec, flag, number, setpoint


class Ssc(Compensator):
    spec = Spec("ssc", role="load", columns=[
        BUS, number("r_ohm", 0.0, domain="non-negative"), number("x_ohm"), flag("controllable", True), IN_SERVICE,
        setpoint("set_vm_pu", 1.0, domain="positive"), setpoint("vm_internal_pu", 1.0, domain="positive"),
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        return self.table.findings(
            ~self.table.controllable & (self.table.x_ohm == 0), "x_ohm", "must not be 0 unless controllable"
        )

    def add_equations(self, model: Model) -> None:
        super().add_equations(model)
        ssc, eq, fixed = self.rows, model.equations, ~self.rows.controllable
        self.z = z = (ssc.r_ohm + 1j * ssc.x_ohm) / self.z_base

        def terms(vm: Value, p: Value, q: Value, vm_internal: Value) -> list[Value]:
            current = (p - 1j * q) / vm
            return [p - z.real * (p * p + q * q) / (vm * vm), (abs(vm - z * current) - vm_internal) * fixed]

        eq.block(
            "ssc",
            terms,
            [self.vm, self.p, self.q, self.parameter(model, "vm_internal_pu", ParameterKind.VOLTAGE)],
            [self.p, self.q],
        )
        eq.in_per_unit(self.q[fixed])
        self.hold_voltage(model, self.q)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield from super().results(point)
        e = sequence_of(point.phasor(self.nodes), POSITIVE)[..., 0, :]
        internal = e - self.z * ((point(self.p) + 1j * point(self.q)) / e).conj()
        yield self.spread(
            point, {"vm_internal_pu": abs(internal), "va_internal_degree": np.angle(internal, deg=True)}, np.nan
        )
        yield self.spread(point, {"p_mw": point(self.p)})
