"""A converter's unknowns are P and Q, drawn from its AC bus in the positive sequence, and P_dc, drawn from its DC port.

P_dc follows from the balance of the bridge. The mode gives the other two equations, with the limits' shortfalls ν:

    p, droop    P − p_mw + droop · deadzone(u − vm_dc_pu) + ν_P = 0          equation (17) of the paper
    vdc         it is a holder of the DC voltage                             equation (12)
    q, qdroop   Q − q_mvar − q_droop · deadzone(|E⁺| − vm_pu) + ν_Q = 0      equations (13) and (18)
    vac         it is a holder of |E⁺|
    grid_forming   it is a holder of |E⁺| and of its angle

E⁺ is that of the `controlled_bus`. A converter that emulates an AC line adds  k (θ − θ at `angle_bus`)  to `p_mw`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.devices.base import Cells, Device, Draw
from pp_acdc.devices.parts.dc_port import check_port, drawn_ka, draws
from pp_acdc.devices.parts.remote_voltage import Regulation
from pp_acdc.devices.vsc.capability import Capability, Operating
from pp_acdc.devices.vsc.current_cone import balance_without_kinks
from pp_acdc.devices.vsc.dispatch import DISPATCH, negative_sequence, setpoints
from pp_acdc.devices.vsc.negative_power import draw_negative_power
from pp_acdc.devices.vsc.results import vsc_results
from pp_acdc.devices.vsc.station import Bridge, Station
from pp_acdc.devices.vsc.table import DROOP_MODES, P_MODES, Q_DROOP_MODES, VAC_MODES, VDC_MODES, VSC, check_vsc
from pp_acdc.equations.collect import ParameterKind, Quantity
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import LIMIT_RELAXATION, MINOR_RELAXATION, SMOOTHING, ZERO, Linear, Phasor
from pp_acdc.equations.point import Point, once_per_point
from pp_acdc.equations.sequences import phase_currents, unbalance_currents
from pp_acdc.errors import Finding
from pp_acdc.model import Check, Model, Stage
from pp_acdc.model.controls import AcAngle, AcVoltage, Control, DcVoltage, Droop, Reading
from pp_acdc.model.limits import ACTIVE_POWER, REACTIVE_POWER, VOLTAGE_SIZE, Limit, Measure
from pp_acdc.model.wiring import Feed, Wiring
from pp_acdc.results.columns import ResultColumns, with_neutral
from pp_acdc.tables.table import Table

_NEARLY_OPEN = 1e8  # pu on its own size; with I⁻ = 0 exactly, a balanced island's E⁻ would be undefined
_OVERLOADED = (
    "No solution within the limits: the zero- and negative-sequence currents of {}, or the least power that its bounds "
    "allow, already exceed its rated current."
)
_UNBALANCED = (
    "the unbalance at its bus loads it beyond sn_mva, since it balances the voltage through its sequence impedances. "
    "Give it r_ohm and x_ohm, or larger r0_ohm, x0_ohm, r2_ohm and x2_ohm; or set neg_seq_mode and zero_seq_mode to "
    "'current', so that it draws balanced currents"
)
_OVERMODULATED = (
    "No solution within the limits: the reactive power that {} may draw cannot keep it to its max_modulation_index."
)


class Vsc(Device):
    spec, dispatch = VSC, DISPATCH

    def check(self) -> list[Finding]:
        return check_vsc(self.table, self.f_hz) + check_port(self.table, self.tables["dc_bus"])

    def ignored(self, vsc: Table, net: Mapping[str, Any]) -> list[Finding]:
        if not vsc.angle_droop_mw_per_degree.any():
            return []
        idle = (vsc.angle_droop_mw_per_degree > 0) & ~np.isin(vsc.mode, P_MODES)
        return vsc.findings(idle, "angle_droop_mw_per_degree", "it has no effect, since this mode sets no active power")

    def connect(self, wiring: Wiring) -> None:
        vsc = self.table
        self.sites, self.ports = wiring.ac.site_of(vsc), wiring.dc.port(vsc)
        self.stars = wiring.ac.connect_star(self.sites, four_wire=vsc.zero_seq_mode == "voltage")
        holds = np.isin(vsc.mode, VDC_MODES + DROOP_MODES) | vsc.is_free
        wiring.dc.feeds.append(Feed(self.ports, holds, self.sites, vsc.mode == "grid_forming"))

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(self.on_three_phases(model, self.sites) & model.dc.energised(self.ports))
        self.vsc = vsc = self.table.take(self.running)
        self.dc, self.terminals = model.dc, model.dc.terminals(self.ports, self.running)
        self.nodes, eq = model.ac.nodes(self.sites[self.running]), model.equations
        self.star = model.ac.nodes(self.sites[self.running], self.stars[:, self.running])
        self.station = Station(vsc, vsc.at("bus", self.tables["bus"].vn_kv), self.terminals.vn_kv, self.f_hz)
        bounds = {limit.columns[1]: limit.bounds[:, self.running] for limit in self.limits(self.table)}
        self.capability = Capability(eq, vsc, self.station, bounds, self.options.enforce_vsc_limits)
        model.has_converter_limits |= self.options.enforce_vsc_limits and len(self.running) > 0
        self.p, self.q = (eq.unknowns(vsc.names, f"{power} power control of") for power in ("active", "reactive"))
        self.p_dc = eq.unknowns(vsc.names, "power balance of")
        self.sequence_ports = self._sequence_ports(model) if model.phases == 3 else np.zeros((0, len(vsc)), dtype=int)
        self._balance(model)
        self._control_p(model)
        self._control_q(model)
        eq.release(self.p[vsc.is_free])
        eq.release(self.q[vsc.is_free])
        positive = "" if model.phases == 1 else "_pos"
        for unknown, column in ((self.p, f"p{positive}_mw"), (self.q, f"q{positive}_mvar"), (self.p_dc, "p_dc_mw")):
            eq.warm_start(unknown, vsc.names, column)
        eq.start(self.p_dc, -self.p)

    def can_switch(self, model: Model) -> Array | bool:
        return self.table.mode != "grid_forming"

    def _sequence_ports(self, model: Model) -> Array:
        vsc = self.vsc
        station = np.array([vsc.r_trafo_ohm + vsc.r_ohm, vsc.x_trafo_ohm + vsc.x_ohm]) * vsc.trafo_ratio**2
        r, x = filled(np.array([[vsc.r0_ohm, vsc.r2_ohm], [vsc.x0_ohm, vsc.x2_ohm]]), station[:, None])
        z = (r + 1j * x) / vsc.at("bus", self.tables["bus"].vn_kv) ** 2
        negative = np.where(vsc.is_free & self.options.balancing, "free", vsc.neg_seq_mode)
        z = np.where(np.array([vsc.zero_seq_mode, negative]) == "voltage", z, np.inf)
        z[1] = np.where(
            (negative == "current") & (vsc.mode == "grid_forming"), _NEARLY_OPEN / self.capability.size, z[1]
        )
        ports = model.ports.add(vsc.names, self.nodes, self.star, z, vsc.sn_mva)
        model.equations.release(Linear.unknown(2 * ports[1, negative == "free", None] + [0, 1]))
        if np.isfinite(vsc.sn_mva).any():
            model.checks.append(
                Check(
                    vsc.names,
                    "",
                    _UNBALANCED,
                    lambda point: self.capability.overloaded_by_unbalance(self.operating(point)),
                )
            )
        if (rows := negative == "power").any():
            p, q = (
                self.parameter(model, column, ParameterKind.POWER, self.running[rows])
                for column in ("p_neg_mw", "q_neg_mvar")
            )
            draw_negative_power(model, vsc.names[rows], self.nodes[:, rows], ports[1, rows], p, q)
        return ports

    def _balance(self, model: Model) -> None:
        eq, capability, u = model.equations, self.capability, self.terminals.voltage
        at_bridge = (self.vsc.p_side == "bridge") & ~np.isin(self.vsc.mode, (*VDC_MODES, "grid_forming"))
        operating: list[Quantity] = [model.ac.phasor(self.nodes, self.star), self.p, self.q, u, self.p_dc]
        operating += map(Phasor, self.sequence_ports)

        def balance(e: Value, p: Value, q: Value, u: Value, p_dc: Value, *ports: Value, **sizes: Any) -> list[Value]:
            currents = phase_currents(e, p + 1j * q, unbalance_currents(*ports))
            bridge = self.station.bridge(e, currents, u, p_dc, **sizes)
            return [bridge.imbalance(), p_dc / u, bridge.p_ac * at_bridge]

        def keep_within(
            nu_p: Value, nu_q: Value, smoothing: Value, relaxation: Value, minor: Value, *values: Value
        ) -> list[Value]:
            at = Operating(*values[:5], unbalance_currents(*values[5:]))  # type: ignore[call-arg]
            p, q = capability.held(at, nu_p, nu_q, smoothing, relaxation, minor)
            return [at.p - p, at.q - q]

        model.ac.draw_positive("vsc", self.nodes, self.p, self.q)
        if self.options.optimising and np.any(list(self.station.kinks.values())):
            balance_without_kinks(
                eq, self.vsc.names, self.station, model.phases, balance, operating, [self.p_dc, u, self.p]
            )
        else:
            eq.block("vsc", balance, operating, [self.p_dc, u, self.p])
        if capability.is_limited.any():
            shortfalls = [capability.nu_p, capability.nu_q]
            eq.block(
                "vsc limits",
                keep_within,
                [*shortfalls, SMOOTHING, LIMIT_RELAXATION, MINOR_RELAXATION, *operating],
                shortfalls,
            )
            names = self.vsc.names
            model.checks += [
                Check(names, "", _OVERLOADED, lambda point: capability.overloaded(self.operating(point)), fatal=True),
                Check(
                    names, "", _OVERMODULATED, lambda point: capability.overmodulated(self.operating(point)), fatal=True
                ),
            ]

    def _control_p(self, model: Model) -> None:
        vsc, nu = self.vsc, self.capability.nu_p
        holds, droops, forms = np.isin(vsc.mode, VDC_MODES), np.isin(vsc.mode, DROOP_MODES), vsc.mode == "grid_forming"
        is_set, p_set = ~holds & ~forms, self.parameter(model, "p_mw", ParameterKind.POWER)
        measured = self.p * (vsc.p_side == "ac") - self.p_dc * (vsc.p_side == "dc")  # `_balance` adds the bridge's
        model.equations.add(self.p[is_set], (measured - p_set + nu)[is_set])
        starts_idle = droops & self.capability.is_limited  # at a limit, it would not hold its grid in the first step
        self._start(model, self.p, nu, p_set * (is_set & ~starts_idle), self.capability.p_bounds)

        dc_voltage = self._control(
            regulated=DcVoltage(model.dc, self.terminals),
            target=self.parameter(model, "vm_dc_pu", ParameterKind.VOLTAGE),
            column="vm_dc_pu",
            actuator=self.p_dc,
            equation=self.p,
            shortfall=-nu,
        )
        sign, added = np.where(vsc.reverse_droop, -1, 1), self.tuning(model, "droop_mw_per_pu")
        droop = Droop(vsc.droop_mw_per_pu * sign, vsc.deadband_pu * ~vsc.is_free, added * sign)
        model.add_control(dc_voltage, where=holds)
        model.add_control(replace(dc_voltage, law=droop), where=droops)
        if forms.any():
            self._form_grid(model, forms)
        self.emulated_mw = self._emulate_line(model, is_set) if vsc.angle_droop_mw_per_degree.any() else ZERO

    def _emulate_line(self, model: Model, is_set: Array) -> Linear:
        """Returns k Δθ, which counts wherever the mode sets a power."""
        vsc, ac = self.vsc, model.ac
        far, is_lost = ac.remote_nodes(np.where(vsc.angle_droop_mw_per_degree > 0, vsc.angle_bus, -1), self.nodes)
        message = "that bus has no supply, lacks a phase or lies in another AC island, so the converter keeps to p_mw"
        model.warnings += vsc.findings(is_lost & is_set, "angle_bus", message)
        lead, slope = ac.angle_across(vsc.names, self.nodes, far), np.rad2deg(vsc.angle_droop_mw_per_degree)
        emulation = self._control(
            regulated=Reading("angle difference", lead, vsc.names, self.nodes[0]),
            target=ZERO,
            column="angle_bus",
            actuator=self.p,
            law=Droop(-slope, np.zeros(len(vsc)), -self.tuning(model, "angle_droop_mw_per_degree", np.rad2deg)),
        )
        model.add_control(emulation, where=is_set)
        return lead * slope

    def _form_grid(self, model: Model, forms: Array) -> None:
        to_rad = bool(self.options.calculate_voltage_angles) * np.pi / 180
        angle = self._control(
            regulated=AcAngle(model.ac, self.nodes),
            target=self.parameter(model, lambda vsc: vsc.va_degree * to_rad, ParameterKind.OTHER),
            column="va_degree",
            actuator=self.p,
            shortfall=self.capability.nu_p,
        )
        model.add_control(angle, where=forms)

        def refuse_on_reference() -> None:
            message = "with distributed_slack it cannot form the grid on the bus of its island's first slack"
            self.findings += self.vsc.findings(forms & np.isin(self.nodes[0], model.ac.reference), "mode", message)

        model.defer(Stage.CHECKS, refuse_on_reference)

    def _control_q(self, model: Model) -> None:
        vsc, nu = self.vsc, self.capability.nu_q
        holds, q_set = np.isin(vsc.mode, VAC_MODES), self.parameter(model, "q_mvar", ParameterKind.POWER)
        model.equations.add(self.q[~holds], (self.q - q_set + nu)[~holds])
        self._start(model, self.q, nu, q_set * ~holds, self.capability.q_bounds)

        droops = np.isin(vsc.mode, Q_DROOP_MODES)
        self.regulation = Regulation.of(model, vsc, self.nodes, holds | droops)
        ac_voltage = self._control(
            regulated=AcVoltage(
                model.ac, self.regulation.nodes, is_balanced=vsc.mode == "grid_forming", own=self.nodes
            ),
            target=self.parameter(model, "vm_pu", ParameterKind.VOLTAGE),
            column="vm_pu",
            actuator=self.q,
            shortfall=nu,
            share=vsc.q_weight,
            is_master=~self.regulation.is_lost,
        )
        droop = Droop(
            -vsc.q_droop_mvar_per_pu, vsc.q_deadband_pu * ~vsc.is_free, -self.tuning(model, "q_droop_mvar_per_pu")
        )
        model.add_control(ac_voltage, where=holds)
        model.add_control(replace(ac_voltage, law=droop), where=droops)

    def _control(self, **fields: Any) -> Control:
        vsc = self.vsc
        return Control(units=vsc.names, size=self.capability.size, rating=vsc.sn_mva, is_free=vsc.is_free, **fields)

    def _start(self, model: Model, power: Linear, nu: Linear, demand: Linear, bounds: tuple[Array, Array]) -> None:
        """At the set power, or at the limit that it runs into."""
        limited, rating = self.capability.is_limited, self.capability.rating
        lower, upper = np.where(limited, np.clip(bounds, -rating, rating), np.array([[-np.inf], [np.inf]]))
        model.equations.start(power, lambda x, s: np.clip(demand.at(x, s), lower, upper))
        model.equations.start(nu[limited], (demand - power)[limited])

    @once_per_point
    def operating(self, point: Point) -> Operating:
        p, q, u, p_dc = (
            point(quantity)[..., None, :] for quantity in (self.p, self.q, self.terminals.voltage, self.p_dc)
        )
        unbalance = unbalance_currents(*(point.phasor(ports[None]) for ports in self.sequence_ports))
        e = point.phasor(self.nodes) - point.phasor(self.star) if (self.star >= 0).any() else point.phasor(self.nodes)
        return Operating(e, p, q, u, p_dc, unbalance)

    @once_per_point
    def bridge(self, point: Point) -> Bridge:
        at = self.operating(point)
        return self.station.bridge(at.e, at.currents(), at.u, at.p_dc)

    def limits(self, vsc: Table) -> Iterator[Limit]:
        """The rated current and the bounds on P and Q apply at `limit_side`."""

        def of(quantity: Callable[[Operating], Value]) -> Measure:
            return lambda point: self.for_all_rows(quantity(self.operating(point)), np.nan)

        def percent(point: Point) -> Value:
            return self.for_all_rows(self.capability.currents(self.operating(point))) * (100 / vsc.sn_mva)

        bridge_voltage = of(lambda at: abs(self.station.ac_side(at.e, at.currents())[0]))
        modulation = of(lambda at: self.capability.modulation(at))
        yield Limit.between(vsc, "p_mw", ACTIVE_POWER, of(lambda at: self.capability.power(at).real))
        yield Limit.between(vsc, "q_mvar", REACTIVE_POWER, of(lambda at: self.capability.power(at).imag))
        yield Limit.loading(vsc, percent, vsc.sn_mva, "sn_mva")
        yield Limit.between(vsc, "vm_bridge_pu", "bridge voltage", bridge_voltage, size=VOLTAGE_SIZE)
        yield Limit.between(vsc, "modulation_index", "modulation", modulation, size=VOLTAGE_SIZE)

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        vsc, at = self.vsc, self.operating(point)
        controlled = point.phasor(self.regulation.nodes)
        cells = list(setpoints(vsc, at, self.bridge(point).p_ac, point(self.emulated_mw), controlled))
        if self.options.balancing:
            current = point.phasor(self.sequence_ports[1])
            cells += negative_sequence(vsc, at, current, vsc.at("bus", self.tables["bus"].vn_kv))
        for column, needed, values in cells:
            yield Cells(column, rows & self.for_all_rows(needed, False), self.for_all_rows(values))

    def drawn(self, point: Point, side: str) -> list[Draw]:
        if side == "dc_bus":
            return draws(point, self.dc, self.terminals, point(self.p_dc))
        at = self.operating(point)
        return [Draw(self.vsc.bus, with_neutral(point, at.e * at.currents().conj(), self.nodes, self.star))]

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        return self.p[self.running.searchsorted(rows)]

    def could_form(self, model: Model) -> Array:
        """The rows between a live DC grid and a dead AC island."""
        return model.dc.energised(self.ports) & (self.sites >= 0) & ~model.ac.is_live(self.sites).any(axis=0)

    def advice(self, model: Model) -> list[str]:
        names = self.table.names[self.could_form(model)]
        return [f"in mode grid_forming, {names} would supply its AC island"] if len(names) else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        at, capability = self.operating(point), self.capability
        ports = [point.phasor(ports) for ports in self.sequence_ports]
        for flowing, voltages in vsc_results(self.station, at, ports):
            yield self.spread(point, flowing) | self.spread(point, voltages, np.nan)
        yield {
            "loading_percent": 100
            * self.unless_off(point, self.for_all_rows(capability.current(at)))
            / self.table.sn_mva
        }
        yield self.spread(point, {"i_dc_ka": drawn_ka(point, self.terminals, point(self.p_dc))})
        names = (
            capability.names(at, point(capability.nu_p), point(capability.nu_q))
            if capability.is_limited.any()
            else np.full(len(self.vsc), "", dtype=object)
        )
        yield self.spread(point, {"limited": names}, "")
