"""A line-commutated converter. `devices.physics.thyristor` has its bridges, and here are its controls.

The unknowns are the current I > 0, c = cos θ, the tap, and the P and Q that it draws in the positive sequence. Its mode
is an equation r + ν = 0, with r rising in c, and ν the shortfall at a limit of the angle. A tap changer adds another.

A rectifier at its least angle lets its current fall, by no more than the margin. The rest of its shortfall then lowers
the voltage of the inverter that holds its DC grid: that inverter has taken over the order less the margin.
"""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.devices.base import Device, Draw
from pp_acdc.devices.parts.dc_port import check_port, draws
from pp_acdc.devices.physics.thyristor import ValveBridges
from pp_acdc.equations.choice import larger
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value, value_of, where
from pp_acdc.equations.linear import SMOOTHING, Linear
from pp_acdc.equations.point import Point
from pp_acdc.equations.sequences import phase_currents
from pp_acdc.errors import Finding
from pp_acdc.model import Check, DiscreteControl, Model
from pp_acdc.model.controls import DC_VOLTAGE, Control, DcVoltage, OwnLaw
from pp_acdc.model.limit_equations import limit, limit_names, listed
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import Feed, Wiring
from pp_acdc.results.columns import ResultColumns, with_total
from pp_acdc.tables.spec import (
    BLANK,
    BUS,
    DC_BUS,
    IN_SERVICE,
    MAX_LOADING,
    RETURN_DC_BUS,
    Spec,
    choice,
    number,
    setpoint,
    text,
)
from pp_acdc.tables.table import Table

_LARGEST_OVERLAP = 60  # degrees; beyond it four valves conduct at once, and the equations no longer hold
_SIZE_OF_COSINE = 0.1  # the range in which c and the tap move, which scales the rounding of their limits
_HOLDING_MODES = ("vdc", "angle")
_LEAST_REACTANCE = 1e-3  # ohm per kV; an ideal bridge still needs a scale for its order
_LEAST_CURRENT = -1e-9  # kA; rounding
_REVERSED = (
    "No solution: the current of {} would reverse, which its thyristors block. "
    "Check the orders and the DC voltage set points."
)
_OVERLAPPING = (
    f"No solution: the overlap of {{}} would exceed {_LARGEST_OVERLAP} degrees. "
    "Its current is too large for its AC voltage and x_ohm."
)
_TOO_WEAK = "The AC grid is too weak for {}, which draws reactive power with its current."


class Lcc(Device):
    spec = Spec("lcc", role="link", doc="a line-commutated converter", columns=[
        BUS,
        DC_BUS,
        choice("role", ("rectifier", "inverter"), None, "the direction of its power"),
        choice("mode", ("i", "p", "vdc", "angle"), None, "what it holds; the last two hold the DC voltage"),
        number("vn_valve_kv", None, "valve-side line voltage of one bridge, at 1 pu and tap 1", "positive"),
        number("x_ohm", None, "commutation reactance of one bridge", "non-negative"),
        number("bridges", 1, "six-pulse bridges in series", "positive"),
        setpoint("i_ka", BLANK, "DC current; mode `i`", "non-negative").in_modes("i"),
        setpoint("p_mw", BLANK, "active power from AC to DC, negative for an inverter; mode `p`").in_modes("p"),
        choice("p_side", ("ac", "dc", "compounded"), "ac", "where `p_mw` applies; the last is U + `r_comp_ohm` · I"),
        setpoint("vm_dc_pu", 1.0, "DC voltage; mode `vdc`, or the tap changer in mode `angle`", "positive")
        .in_modes("vdc", "angle"),
        setpoint("angle_degree", BLANK, "α or γ; mode `angle`, or the tap changer. Blank is α = 15 or γ = 18")
        .or_else(lambda lcc: np.where(lcc.role == "rectifier", 15, 18)),
        number("r_comp_ohm", 0.0, "`vm_dc_pu` applies to U + `r_comp_ohm` · I"),
        number("r_ohm", 0.0, "commutation resistance of one bridge", "non-negative"),
        number("loss_a_mw", 0.0, "constant loss, drawn from the AC bus", "non-negative"),
        number("max_i_ka", BLANK, "rated current", "positive"),
        number("min_angle_degree", BLANK, "least angle; blank is α = 5 or γ = 15", "non-negative")
        .or_else(lambda lcc: np.where(lcc.role == "rectifier", 5, 15)),
        number("max_angle_degree", 90.0, "largest angle", "positive"),
        setpoint("tap", 1.0, "transformer ratio, which divides the valve voltage", "positive"),
        choice("tap_control", ("fixed", "continuous", "stepped"), "fixed", "whether and how the tap moves"),
        number("tap_min", BLANK, "least ratio", "positive"),
        number("tap_max", BLANK, "largest ratio", "positive"),
        number("tap_step", BLANK, "size of a step, counted from `tap`", "positive"),
        number("margin_percent", 10.0, "fall of a rectifier's order at which the inverter takes over", "percent"),
        RETURN_DC_BUS,
        text("station", "a label shared by the poles that N-1 also takes out together"),
        MAX_LOADING,
        IN_SERVICE,
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        lcc = self.table
        rules = [
            ((lcc.mode == "i") & np.isnan(lcc.i_ka), "i_ka", "mode i needs it"),
            ((lcc.mode == "p") & np.isnan(lcc.p_mw), "p_mw", "mode p needs it"),
            (
                (lcc.mode == "p") & (lcc.p_mw * _sign(lcc) < 0),
                "p_mw",
                "its current would reverse: the power is positive for a rectifier and negative for an inverter",
            ),
            (lcc.min_angle_degree > lcc.max_angle_degree, "min_angle_degree", "exceeds max_angle_degree"),
            (lcc.max_angle_degree > 90, "max_angle_degree", "must not exceed 90"),
            (lcc.tap_min > lcc.tap_max, "tap_min", "exceeds tap_max"),
            ((lcc.tap_control == "stepped") & np.isnan(lcc.tap_step), "tap_step", "a stepped tap changer needs it"),
        ]
        return [finding for rule in rules for finding in lcc.findings(*rule)] + check_port(lcc, self.tables["dc_bus"])

    def connect(self, wiring: Wiring) -> None:
        self.sites, self.ports = wiring.ac.site_of(self.table), wiring.dc.port(self.table)
        wiring.dc.feeds.append(Feed(self.ports, np.isin(self.table.mode, _HOLDING_MODES), self.sites))

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(self.on_three_phases(model, self.sites) & model.dc.energised(self.ports))
        self.lcc = lcc = self.table.take(self.running)
        self.dc, self.terminals, eq = model.dc, model.dc.terminals(self.ports, self.running), model.equations
        self.nodes = model.ac.nodes(self.sites[self.running])
        self.bridges = ValveBridges(_sign(lcc), lcc.bridges, lcc.x_ohm, lcc.r_ohm)
        self.vm, self.vn_kv, u = model.ac.magnitude(lcc.names, self.nodes), self.terminals.vn_kv, self.terminals.voltage
        equations = ("bridge voltage", "control", "tap control", "active power", "reactive power")
        self.i, self.c, self.tap, self.p, self.q = (eq.unknowns(lcc.names, f"{name} of") for name in equations)

        def terms(vm: Value, u: Value, i: Value, c: Value, tap: Value, p: Value, q: Value) -> list[Value]:
            e = vm * lcc.vn_valve_kv / tap
            active = self.bridges.active_power(u * self.vn_kv, i) + lcc.loss_a_mw
            return [
                u - self.bridges.dc_voltage(e, c, i) / self.vn_kv,
                p - active,
                q - self.bridges.reactive_power(e, c, i),
            ]

        eq.block("lcc", terms, [self.vm, u, self.i, self.c, self.tap, self.p, self.q], [self.i, self.p, self.q])
        eq.add(u, self.i * (-self.bridges.sign * self.vn_kv))
        model.ac.draw_positive("lcc", self.nodes, self.p, self.q)
        for rows in (self.i, self.c, self.tap):
            eq.in_per_unit(rows)
        self._control(model)
        self._watch(model)

    def _control(self, model: Model) -> None:
        """The row of c is  r + ν = 0,  with r by the mode:

        i        ±(I − i_ka) · k           p       ±(P − p_mw) / U_rated · k
        vdc      u + r_comp I − vm_dc_pu   angle   c − cos(angle_degree)

        The sign is + for a rectifier. k = bridges · x_ohm / U_rated is about the pu of voltage that one kA drops in the
        commutation, so that ν compares to c.
        """
        lcc, eq, sign, u = self.lcc, model.equations, self.bridges.sign, self.terminals.voltage
        order = self.parameter(model, _order, ParameterKind.POWER)
        cosine = self.parameter(model, lambda lcc: np.cos(np.deg2rad(lcc.angle_degree)), ParameterKind.OTHER)
        vm_dc = self.parameter(model, "vm_dc_pu", ParameterKind.VOLTAGE)
        voltage_error = u + self.i * (lcc.r_comp_ohm / self.vn_kv) - vm_dc
        to_ka = np.where(lcc.mode == "p", 1 / self.vn_kv, 1)  # from the unit of the order
        k = to_ka * lcc.bridges * np.maximum(lcc.x_ohm, _LEAST_REACTANCE * lcc.vn_valve_kv) / self.vn_kv

        at_dc = (lcc.mode == "p") & (lcc.p_side != "ac")
        errors = {
            "i": (self.i - order) * (sign * k),
            "p": (self.p * (sign * ~at_dc) - order) * (sign * k),
            "vdc": voltage_error,
            "angle": self.c - cosine,
        }
        for mode, error in errors.items():
            eq.add(self.c, error * (lcc.mode == mode))
        to_error = (self.vn_kv * sign * k)[at_dc]  # the DC power is u I U_rated
        measured = u + self.i * (lcc.r_comp_ohm * (lcc.p_side == "compounded") / self.vn_kv)
        eq.block("lcc power", lambda u, i: [u * i * to_error], [measured[at_dc], self.i[at_dc]], [self.c[at_dc]])
        bounds = np.cos(np.deg2rad([lcc.max_angle_degree, lcc.min_angle_degree]))
        self.nu = limit(eq, lcc.names, self.c, bounds, np.full(len(lcc), _SIZE_OF_COSINE))
        eq.add(self.c, self.nu)

        holds = np.isin(lcc.mode, _HOLDING_MODES)
        self._take_over(model, holds, order * (k * lcc.margin_percent / 100))
        by_angle = lcc.mode == "angle"
        self._tap_changer(model, (self.c + self.nu - cosine) * ~by_angle - voltage_error * by_angle)
        # It has no shortfall: at a limit of its angle it still sets the DC voltage, which then follows the AC voltage.
        voltage = Control(
            units=lcc.names,
            regulated=DcVoltage(model.dc, self.terminals),
            target=vm_dc,
            column="vm_dc_pu",
            actuator=self.c,
            law=OwnLaw(is_rigid=(lcc.mode == "vdc") & (lcc.r_comp_ohm == 0)),
        )
        model.add_control(voltage, where=holds)
        self._start(model, holds, order * to_ka, cosine)

    def _start(self, model: Model, holds: Array, ordered_ka: Linear, cosine: Linear) -> None:
        """A holder carries what the others on its grid are ordered to. A bridge draws about half as much Q as P."""
        eq, sign, same_grid = model.equations, self.bridges.sign, self.terminals.area[:, None] == self.terminals.area

        def current(x: Array, s: Array) -> Array:
            return np.where(holds, abs(same_grid @ (sign * ordered_ka.at(x, s))), ordered_ka.at(x, s))

        eq.start(self.i, current)
        eq.start(self.c, cosine)
        eq.start(self.p, self.i * (sign * self.vn_kv))
        eq.start(self.q, self.i * (self.vn_kv / 2))

    def _take_over(self, model: Model, holds: Array, margin: Linear) -> None:
        lcc, eq, area, is_rectifier = self.lcc, model.equations, self.terminals.area, self.bridges.sign > 0
        rectifier, inverter = np.nonzero(
            (area[:, None] == area) & (is_rectifier & ~holds)[:, None] & ~is_rectifier & holds
        )
        relieved = np.isin(np.arange(len(lcc)), rectifier)
        passed_on = eq.unknowns(lcc.names, "current margin of", where=relieved)

        def terms(passed_on: Value, beyond_margin: Value, smoothing: Value) -> list[Value]:
            return [passed_on - larger(0.0, beyond_margin, smoothing * _SIZE_OF_COSINE)]

        eq.block(
            "lcc margin", terms, [passed_on[relieved], (self.nu - margin)[relieved], SMOOTHING], [passed_on[relieved]]
        )
        eq.in_per_unit(passed_on[relieved])
        eq.add(self.c, -passed_on)
        eq.add(self.c[inverter], passed_on[rectifier])
        self.taken_over, self.passed_on = (area[:, None] == area) & ~is_rectifier & holds, passed_on

    def _tap_changer(self, model: Model, error: Linear) -> None:
        """`error` rises with the tap. A stepped tap is first solved as a continuous one, and then fixed at a step."""
        lcc, eq, tap_set = self.lcc, model.equations, self.parameter(model, "tap", ParameterKind.OTHER)
        moves, stepped = lcc.tap_control != "fixed", lcc.tap_control == "stepped"
        bounds = np.where(moves, (lcc.tap_min, lcc.tap_max), np.nan)
        self.nu_tap = limit(eq, lcc.names, self.tap, bounds, np.full(len(lcc), _SIZE_OF_COSINE))
        eq.add(self.tap, (self.tap - tap_set) * ~moves + (error + self.nu_tap) * (moves & ~stepped))
        eq.start(self.tap, tap_set)
        if stepped.any():
            self._step_taps(model, stepped, error[stepped], tap_set[stepped])

    def _step_taps(self, model: Model, rows: Array, error: Linear, origin: Linear) -> None:
        """Fix each at the nearest step; and at the one below, if that leaves the converter at its least angle."""
        lcc, tap = self.lcc.take(rows), self.tap[rows]
        is_fixed, steps = (model.equations.discrete_state(np.zeros(len(lcc))) for _ in range(2))

        def terms(off_step: Value, error: Value, nu: Value, is_fixed: Value) -> list[Value]:
            return [where(value_of(is_fixed) == 1, off_step, error) + nu]

        def nearest(point: Point) -> Array:
            lowest = np.ceil((filled(lcc.tap_min, -np.inf) - point(origin)) / lcc.tap_step - 1e-9)
            highest = np.floor((filled(lcc.tap_max, np.inf) - point(origin)) / lcc.tap_step + 1e-9)
            at_least_angle = (point(is_fixed) == 1) & (point(self.nu[rows]) > 1e-9) & (lcc.mode != "angle")
            return np.clip(np.round(point(tap - origin) / lcc.tap_step) - at_least_angle, lowest, highest) + 0.0

        inputs = [tap - origin - steps * lcc.tap_step, error, self.nu_tap[rows], is_fixed]
        model.equations.block("lcc steps", terms, inputs, [tap])
        model.discrete_controls.append(DiscreteControl(lcc.names, steps.position, nearest))
        model.discrete_controls.append(
            DiscreteControl(lcc.names, is_fixed.position, lambda point: np.ones(point(is_fixed).shape))
        )

    def _watch(self, model: Model) -> None:
        names = self.lcc.names
        model.checks += [
            Check(names, "", _REVERSED, lambda point: point(self.i) < _LEAST_CURRENT, fatal=True),
            Check(names, "", _OVERLAPPING, lambda point: self._overlap(point) > _LARGEST_OVERLAP, fatal=True),
        ]
        model.hints.append((names, self.nodes[0], _TOO_WEAK))

    def can_switch(self, model: Model) -> Array | bool:
        """A rectifier would go on handing its margin to a lost inverter, if another unit kept their DC grid alive."""
        held = [at.area for _, at in model.controls if at.quantity == DC_VOLTAGE]
        holders = (self.terminals.area[:, None] == np.concatenate([self.running[:0], *held])).sum(axis=1)
        return self.for_all_rows(~self.taken_over.any(axis=0) | (holders == 1), True)

    def _overlap(self, point: Point) -> Array:
        e = point(self.vm) * self.lcc.vn_valve_kv / point(self.tap)
        return self.bridges.overlap(e, point(self.c), point(self.i)) * (180 / np.pi)

    def _p_dc(self, point: Point) -> Array:
        return -self.bridges.sign * point(self.terminals.voltage) * self.vn_kv * point(self.i)

    def _power(self, point: Point) -> Array:
        e = point.phasor(self.nodes)
        return e * phase_currents(e, (point(self.p) + 1j * point(self.q))[..., None, :]).conj()

    def drawn(self, point: Point, side: str) -> list[Draw]:
        return (
            [Draw(self.lcc.bus, self._power(point))]
            if side == "bus"
            else draws(point, self.dc, self.terminals, self._p_dc(point))
        )

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        return self.p[self.running.searchsorted(rows)]

    def limits(self, lcc: Table) -> Iterator[Limit]:
        yield Limit.loading(lcc, self._loading, lcc.max_i_ka)

    def _loading(self, point: Point) -> Value:
        return 100 * self.for_all_rows(point(self.i)) / self.table.max_i_ka

    def results(self, point: Point) -> Iterator[ResultColumns]:
        p_dc, current, sign = self._p_dc(point), point(self.i), self.bridges.sign
        yield self.spread(point, with_total(self._power(point)) | {"p_dc_mw": p_dc, "pl_mw": point(self.p) + p_dc})
        yield self.spread(point, {"i_dc_ka": -sign * np.sign(self.terminals.span) * current})
        yield {"loading_percent": self._loading(point)}
        yield self.spread(point, {"vm_dc_pu": point(self.terminals.voltage), "tap": point(self.tap)}, np.nan)
        angle, overlap = np.arccos(point(self.c)) * (180 / np.pi), self._overlap(point)
        other = 180 - angle - overlap
        angles = {"alpha_degree": np.where(sign > 0, angle, other), "gamma_degree": np.where(sign > 0, other, angle)}
        yield self.spread(point, angles | {"overlap_degree": overlap}, np.nan)
        in_charge = np.where(point(self.passed_on) @ self.taken_over > 1e-9, "current", "").astype(object)
        names = (
            limit_names(point(self.nu), "max_angle", "min_angle"),
            limit_names(point(self.nu_tap), "min_tap", "max_tap"),
        )
        yield self.spread(point, {"limited": listed(*names, in_charge)}, "")


def _sign(lcc: Table) -> Array:
    return np.where(lcc.role == "rectifier", 1, -1)


def _order(lcc: Table) -> Array:
    """The size of the current in kA or of the power in MW, by the mode; 0 for a holder."""
    return np.where(lcc.mode == "i", lcc.i_ka, np.where(lcc.mode == "p", lcc.p_mw * _sign(lcc), 0))
