"""A static var compensator: it draws Q = B |E⁺|², in the positive sequence. If controllable, it holds |E⁺| with B."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.devices.parts import reactor
from pp_acdc.devices.parts.compensator import Compensator
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Check, Model
from pp_acdc.model.limit_equations import limit, size_of
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BUS, IN_SERVICE, Spec, setpoint


class Svc(Compensator):
    spec = Spec("svc", [BUS, setpoint("set_vm_pu", domain="positive"), *reactor.REACTOR_COLUMNS, IN_SERVICE], "load")

    def check(self) -> list[Finding]:
        return reactor.check_reactor(self.table)

    def add_equations(self, model: Model) -> None:
        super().add_equations(model)
        svc, eq, fixed = self.rows, model.equations, ~self.rows.controllable
        self.b = eq.unknowns(svc.names, "control of")
        eq.add(self.p, self.p)
        eq.block("svc", lambda vm, q, b: [q - b * vm * vm], [self.vm, self.q, self.b], [self.q])
        self.set_angle = self.parameter(model, "thyristor_firing_angle_degree", ParameterKind.OTHER)
        by_angle = self.parameter(
            model, lambda table: reactor.siemens(table, table.thyristor_firing_angle_degree), ParameterKind.OTHER
        )
        eq.add(self.b[fixed], (self.b - by_angle * self.z_base)[fixed])

        bounds = reactor.siemens_range(svc) * self.z_base
        size = size_of(*bounds)
        nu = limit(eq, svc.names, self.b, np.where(~fixed & self.options.enforce_vsc_limits, bounds, np.nan), size)
        self.hold_voltage(model, self.b, nu, size)
        message = f"{reactor.OUT_OF_RANGE}; enforce_vsc_limits=True keeps it within them"
        model.checks.append(
            Check(
                svc.names, "set_vm_pu", message, lambda point: reactor.is_out_of_range(svc, point(self.b) / self.z_base)
            )
        )

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield from super().results(point)
        b = point(self.b) / self.z_base
        yield self.spread(point, {"x_ohm": 1 / b}, np.nan)
        angle = np.where(self.rows.controllable, reactor.firing_angle_degree(self.rows, b), point(self.set_angle))
        yield self.spread(point, {"thyristor_firing_angle_degree": angle}, np.nan)
