"""Elements that draw a set power. Each leg draws the current  conj(I) = S(|E|) / E,  with E the voltage across it."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from pp_acdc.arrays import OFF_ZERO, Array, all_of, filled, scatter, sum_at
from pp_acdc.devices.base import Device, Draw
from pp_acdc.devices.parts.legs import Connection, Legs
from pp_acdc.devices.parts.load_law import LoadLaw
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value, value_of
from pp_acdc.equations.linear import SMOOTHING, Linear
from pp_acdc.equations.point import Point, once_per_point
from pp_acdc.errors import Finding
from pp_acdc.model import Check, Model, Stage
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns, with_total
from pp_acdc.tables.conductors import EARTH, NEUTRAL
from pp_acdc.tables.table import Table, Tables

_SHIFTED = 1.1  # pu; unequal loads in series give one of them more than this
_UNSTABLE_IN_SERIES = (
    "no star point of a source takes its current back, and unequal loads that keep their power or their current have "
    "no stable state in series; close the neutral to a star point, or give them a band_min_pu"
)
_SOFTENING = 5  # so that the solver's first smoothing, of 0.2, turns a load wholly into an impedance


class Demand(Device):
    per_phase: ClassVar[bool] = False  # `active` and `reactive` are (phases, rows), and not totals

    def active(self, table: Table) -> Array:
        """At the rated voltage, in the sign of the table."""
        raise NotImplementedError

    def reactive(self, table: Table) -> Array:
        raise NotImplementedError

    @property
    def sign(self) -> int:
        return -1 if self.spec.role == "generation" else 1

    def check(self) -> list[Finding]:
        table, found = self.table, list[Finding]()
        self.connection = Connection(table, self.options.phases, found)
        self.law = law = LoadLaw.of(table if self.options.voltage_depend_loads else Table(table.names, {}))
        for power, current, impedance, exponent in zip("pq", law.current, law.impedance, law.exponent, strict=True):
            # OpenDSS's files have shares of either sign, and then their sum means nothing.
            too_much = (current + impedance > 1 + 1e-11) & np.isnan(law.band_min)
            found += table.findings(
                too_much, f"const_z_{power}_percent", f"with const_i_{power}_percent it exceeds 100"
            )
            both = ((current != 0) | (impedance != 0)) & ~np.isnan(exponent)
            found += table.findings(both, f"{power}_exponent", f"give either this or the const_*_{power}_percent")
        found += table.findings(law.band_min > law.band_max, "band_min_pu", "exceeds band_max_pu")
        return found + self.only_in_three_phases(self.connection.is_lopsided, "phases")

    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)
        self.all_legs = self.connection.connect(wiring.ac, self.sites, self.law.is_passive())

    def add_equations(self, model: Model) -> None:
        legs, ac = self.all_legs, model.ac
        ends = self.sites[legs.row], np.array([legs.start, legs.end])
        self.is_live = self.is_connected = all_of(ac.is_live(*ends))
        if not self.is_live.all():
            self.is_connected = self.is_live | (all_of(ac.has_voltage(*ends)) & self.law.is_passive()[legs.row])
        self.legs = legs = legs.take(self.is_connected)
        self.nodes = ac.nodes(self.sites[legs.row], np.array([legs.start, legs.end]))
        self.width = NEUTRAL + 1 if ac.has_neutrals else model.phases
        self.p, self.q = (self._leg_setpoints(model, read) for read in (self.active, self.reactive))
        self.as_delta = np.zeros(len(self.table), dtype=bool)
        if model.phases == 1:
            return self._draw(model)
        to_earth = (self.nodes < 0).any(axis=0)
        model.zero_sequence.tie_by_loads(*self.nodes[:, ~to_earth])
        if ac.has_neutrals:
            unequal = (self.connection.is_lopsided | self.per_phase)[self.all_legs.row] & (ends[1] == NEUTRAL).any(
                axis=0
            )
            model.zero_sequence.expect_earthing(ac.nodes(ends[0][unequal], np.array(NEUTRAL)))
        self.uneven = to_earth & ~self._is_even(self.table)[legs.row]
        if self.per_phase:
            self.uneven &= self._of_legs(self.active(self.table) + 1j * self.reactive(self.table), legs) != 0
        model.zero_sequence.load(self.nodes.max(axis=0)[self.uneven])
        return model.defer(Stage.LOADS, lambda: self._draw(model))

    def _leg_setpoints(self, model: Model, read: Value) -> Linear:
        name, legs, sign = self.spec.name, self.legs, self.sign
        is_whole = model.phases == 1 and self.is_live.all() and not self.per_phase

        def drawn(tables: Tables) -> Array:
            power = read(tables[name])
            return sign * (power if is_whole else self._of_legs(power, legs))

        setpoints = model.equations.parameter(drawn, (len(legs.row),), ParameterKind.POWER)
        model.equations.set_powers.append((name, legs.row, setpoints.position))
        return setpoints

    def can_switch(self, model: Model) -> Array | bool:
        return True

    def _of_legs(self, power: Array, legs: Value) -> Array:
        if not self.per_phase:
            return power[..., legs.row] * legs.share
        return power.sum(axis=-2)[..., legs.row] if self.options.phases == 1 else 3 * power[..., legs.start, legs.row]

    def _is_even(self, table: Table) -> Array:
        """The rows with three equal, live legs, in every step."""
        even = ~self.connection.is_lopsided & (np.bincount(self.all_legs.row[self.is_live], minlength=len(table)) == 3)
        for power in (self.active(table), self.reactive(table)) if self.per_phase else ():
            even &= (np.ptp(power, axis=-2) <= 1e-12).reshape(-1, len(table)).all(axis=0)
        return even

    def _check_returns(self, model: Model) -> None:
        names, nodes = self.table.names[self.legs.row[self.uneven]], self.nodes.max(axis=0)[self.uneven]
        message = (
            "its section has no earthed neutral, so its current cannot return; make it a delta, or earth the section"
        )
        passive = self.law.is_passive()[self.legs.row[self.uneven]]
        self.findings += names.findings(model.zero_sequence.lacks_return(nodes) & ~passive, "type", message)
        floating = model.zero_sequence.has_no_earthing(nodes)
        hint = "The section of {} has no earthed neutral, so its current to earth must return through other loads."
        model.hints.append((names[floating], nodes[floating], hint))

    def _turn_into_deltas(self, model: Model) -> None:
        """An even wye in an unearthed section has three wires and equal phases. So it is a delta in effect."""
        legs, even = self.legs, self._is_even(self.table)
        to_earth = legs.end == EARTH
        turned = to_earth & model.zero_sequence.unearthed(self.nodes[0])
        self.legs = legs._replace(end=np.where(turned, (legs.start + 1) % 3, legs.end))
        self.nodes = model.ac.nodes(self.sites[legs.row], np.array([legs.start, self.legs.end]))
        self.as_delta[legs.row[turned]] = True

        decisive = np.bincount(legs.row, to_earth & model.zero_sequence.has_no_earthing(self.nodes[0]), len(even)) > 0
        message = "in an unearthed section, a wye must be even in all steps or, in the net's own table too, uneven"
        if self.per_phase and decisive.any():
            model.assumptions.append(
                lambda tables: self.table.findings(
                    decisive & (self._is_even(tables[self.spec.name]) != even), "type", message
                )
            )

    def _draw(self, model: Model) -> None:
        if model.phases == 3:
            self._check_returns(model)
            self._turn_into_deltas(model)
            self._watch_stability(model)
        ac, legs, (start, end), name = model.ac, self.legs, self.nodes, self.spec.name
        self.shaped = np.flatnonzero(self.law.varies()[legs.row] | (end >= 0))
        plain = np.delete(np.arange(len(start)), self.shaped) if len(self.shaped) else slice(None)
        ac.draw(name, start[plain], self.p[plain], self.q[plain])
        if not len(self.shaped):
            return
        rows, bus_kv = legs.row[self.shaped], self.table.at("bus", self.tables["bus"].vn_kv)
        self.rated = legs.rated[self.shaped] * filled(self.table.columns.get("vn_kv", bus_kv) / bus_kv, 1)[rows]
        self.shaped_law = self.law.take(rows).with_passive_q(~self.is_live[self.is_connected][self.shaped])
        voltage = ac.phasor(start[self.shaped], end[self.shaped])

        p, q = self.p[self.shaped], self.q[self.shaped]
        if model.phases == 1 or self.options.optimising:
            model.equations.block(name, lambda e, p, q: [self._current(e, p, q)], [voltage, p, q], [voltage])
            return
        model.equations.block(name, self._softened_current, [voltage, p, q, SMOOTHING], [voltage])
        in_series = model.zero_sequence.are_in_series(self.nodes[:, self.shaped])
        model.equations.has_soft_loads |= bool((in_series | self.shaped_law.is_resistive()).any())

    def _watch_stability(self, model: Model) -> None:
        keeps_power = self.is_live[self.is_connected] & ~self.law.is_resistive()[self.legs.row]
        in_series = model.zero_sequence.are_in_series(self.nodes)
        model.ac.has_nose[self.nodes[0, keeps_power & ~in_series]] = True
        if not (unstable := keeps_power & in_series).any():
            return
        names, (start, end), rated = self.table.names[self.legs.row[unstable]], self.nodes[:, unstable], self.legs.rated

        def is_shifted(point: Point) -> Array:
            u = abs(point.phasor(start) - point.phasor(end)) / rated[unstable]
            return np.broadcast_to(u.max(axis=-1, keepdims=True) > _SHIFTED, u.shape)

        model.hints.append((names, start, "{}: " + _UNSTABLE_IN_SERIES + "."))
        model.checks.append(Check(names, "", f"these voltages would not settle: {_UNSTABLE_IN_SERIES}", is_shifted))

    def _softened_current(self, e: Value, p: Value, q: Value, smoothing: Value) -> list[Value]:
        """Loads in series have no light load to start from. So the solver can start from their rated impedances."""
        if not np.any(part := np.minimum(_SOFTENING * value_of(smoothing), 1)):
            return [self._current(e, p, q)]
        return [self._current(e, p, q) * (1 - part) + (p + 1j * q) * e.conj() * (part / self.rated**2)]

    def _current(self, e: Value, p: Value, q: Value) -> Value:
        """conj(I) of the legs that follow a law, or do not end at earth."""
        e = e + OFF_ZERO
        on_p, on_q = self.shaped_law.factors(abs(e) / self.rated)
        return (p * on_p + 1j * (q * on_q)) / e

    @once_per_point
    def powers(self, point: Point) -> tuple[Array, Array]:
        """What each row draws in its own legs, and from each conductor. The two differ unless the legs end at earth."""
        legs, rows, phases, power = self.legs, len(self.table), self.options.phases, point(self.p) + 1j * point(self.q)
        is_to_earth = (legs.end == EARTH).all() and (legs.start < NEUTRAL).all()
        if len(self.shaped) or not is_to_earth:
            start, end = (point.phasor(nodes) for nodes in self.nodes)
        if len(self.shaped):
            own, across = power[..., self.shaped], (start - end)[..., self.shaped]
            shaped = self._current(across, own.real, own.imag) * across
            power = power - scatter(own, self.shaped, len(legs.row)) + scatter(shaped, self.shaped, len(legs.row))
        in_legs = power[..., None, :] if phases == 1 and self.is_live.all() else legs.by_phase(power, rows, phases)
        if is_to_earth:
            return in_legs, in_legs
        current = power / (start - end + OFF_ZERO)
        at_conductors = legs.at_conductors(start * current, -end * current, rows, self.width)
        return np.where(self.as_delta, at_conductors[..., :phases, :], in_legs), at_conductors

    def drawn(self, point: Point, side: str) -> list[Draw]:
        return [Draw(self.table.bus, self.powers(point)[1])] if side == "bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield with_total(self.sign * self.powers(point)[0])

    def set_mw(self, table: Table) -> Array:
        return self._mw_of(self.all_legs, table)

    def _mw_of(self, legs: Legs, table: Table) -> Array:
        return self.sign * sum_at(self._of_legs(self.active(table), legs), legs.row, len(table)) / self.options.phases

    def dropped(self, table: Table) -> Array | None:
        dead = (
            self.all_legs.take(~self.is_live & table.in_service[self.all_legs.row]) if not self.is_live.all() else None
        )
        if dead is None or not len(dead.row):
            return None
        return self._mw_of(dead, table)
