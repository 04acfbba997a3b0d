"""A thyristor-controlled series capacitor, in balanced runs. With S drawn at its `to` end, and I = conj(S / E_to):

E_to − E_from = j X I

If controllable, it holds P with X. Else X follows from the firing angle.
"""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device
from pp_acdc.devices.parts import reactor
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Check, Model
from pp_acdc.model.ac_grid import SeriesBranches
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import SQRT3, ResultColumns, powers, voltages
from pp_acdc.tables.spec import ENDS, IN_SERVICE, Spec, setpoint


class Tcsc(Device):
    spec = Spec("tcsc", [*ENDS, setpoint("set_p_to_mw"), *reactor.REACTOR_COLUMNS, IN_SERVICE], "branch")

    def check(self) -> list[Finding]:
        message = "a three-phase run has no model of it; use an impedance with the x_ohm of a balanced run"
        return reactor.check_reactor(self.table) + self.table.findings(self.options.phases == 3, "in_service", message)

    def connect(self, wiring: Wiring) -> None:
        self.sites = np.array([wiring.ac.site_of(self.table, end.name) for end in ENDS])
        wiring.ac.join(*wiring.ac.wires(self.sites[:, None]))

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(model.ac.is_live(self.sites[:, None]).all(axis=(0, 1)))
        self.tcsc = tcsc = self.table.take(self.running)
        self.nodes = model.ac.nodes(self.sites[:, None, self.running])
        self.vn_kv = tcsc.at("from_bus", self.tables["bus"].vn_kv)
        eq, free, (start, end) = model.equations, tcsc.controllable, map(model.ac.phasor, self.nodes)
        self.p, self.q, self.x = (
            eq.unknowns(tcsc.names, f"{name} of") for name in ("voltage drop", "voltage drop", "control")
        )

        def terms(e_from: Value, e_to: Value, p: Value, q: Value, x: Value) -> list[Value]:
            conjugate = (p + 1j * q) / e_to
            error = e_to - e_from - 1j * x * conjugate.conj()
            return [-conjugate, conjugate, error.real, error.imag]

        eq.block("tcsc", terms, [start, end, self.p, self.q, self.x], [start, end, self.p, self.q])
        self.set_angle = self.parameter(model, "thyristor_firing_angle_degree", ParameterKind.OTHER)
        p_set = self.parameter(model, "set_p_to_mw", ParameterKind.POWER)
        x_set = (
            self.parameter(
                model,
                lambda table: 1 / reactor.siemens(table, table.thyristor_firing_angle_degree),
                ParameterKind.OTHER,
            )
            / self.vn_kv**2
        )
        eq.add(self.x, (self.p - p_set) * free + (self.x - x_set) * ~free)
        for rows in (self.p, self.q, self.x[~free]):
            eq.in_per_unit(rows)
        eq.start(self.p, p_set * free)
        eq.start(self.x, x_set)
        b = (reactor.siemens(tcsc, tcsc.thyristor_firing_angle_degree) * self.vn_kv**2)[~free]
        model.ac.series_branches.append(SeriesBranches(tcsc.names[~free], self.nodes[:, 0, ~free], b, 0 * b))
        model.checks.append(
            Check(
                tcsc.names,
                "set_p_to_mw",
                reactor.OUT_OF_RANGE,
                lambda point: reactor.is_out_of_range(tcsc, 1 / self._ohm(point)),
            )
        )

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        return self.p[self.running.searchsorted(rows)] * (1 if terminal else -1)

    def _ohm(self, point: Point) -> np.ndarray:
        return point(self.x) * self.vn_kv**2

    def results(self, point: Point) -> Iterator[ResultColumns]:
        (e_from, e_to), at_to = map(point.phasor, self.nodes[:, :1]), (point(self.p) + 1j * point(self.q))[..., None, :]
        at_from = -at_to * e_from / e_to
        yield self.spread(point, powers(at_from, "_from") | powers(at_to, "_to") | powers(at_from + at_to, loss="l"))
        yield self.spread(point, {"i_ka": abs(at_to / e_to)[..., 0, :] / (SQRT3 * self.vn_kv)})
        yield self.spread(
            point,
            voltages(point, self.nodes[0], "_from")
            | voltages(point, self.nodes[1], "_to")
            | {"x_ohm": self._ohm(point)},
            np.nan,
        )
        angle = np.where(
            self.tcsc.controllable, reactor.firing_angle_degree(self.tcsc, 1 / self._ohm(point)), point(self.set_angle)
        )
        yield self.spread(point, {"thyristor_firing_angle_degree": angle}, np.nan)
