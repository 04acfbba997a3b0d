"""A fixed admittance, given by the power that it draws at its rated voltage: y = conj(S) / V_rated²."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, all_of, filled, members_of, scatter, sum_at
from pp_acdc.devices.base import Admittance, Device, Draw
from pp_acdc.devices.parts.admittance_curve import Moved
from pp_acdc.devices.parts.legs import Connection, Legs
from pp_acdc.devices.parts.position_control import VOLTAGE, PositionControl, Regulated, control_columns
from pp_acdc.equations.point import Point, once_per_point
from pp_acdc.equations.switching import Entries
from pp_acdc.errors import Finding
from pp_acdc.model import Model, Stage
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns, per_phase, with_total
from pp_acdc.tables.conductors import NEUTRAL
from pp_acdc.tables.side_tables import at_steps
from pp_acdc.tables.spec import BLANK, BUS, IN_SERVICE, Spec, flag, number, optional, text
from pp_acdc.tables.table import Table

_ACROSS = np.array([[1, -1], [-1, 1]])[..., None]
_REACH = 0.05  # pu; about what all the steps of a shunt do to its voltage, which affects no solution


class Admittances:
    """Legs that draw the power `at_rated_voltage` of their rows, so that y is its conjugate."""

    joins_conductors = False

    def __init__(
        self, model: Model, sites: Array, legs: Legs, at_rated_voltage: Array, is_fixed: Array | bool = True
    ) -> None:
        ac, self.rows, self.phases = model.ac, len(sites), model.phases
        live = all_of(ac.has_voltage(sites[legs.row], np.array([legs.start, legs.end])))
        self.legs = legs = legs.take(live)
        self.nodes = ac.nodes(sites[legs.row], np.array([legs.start, legs.end]))
        self.y, self._share = at_rated_voltage.conj(), legs.share / legs.rated**2
        self.width = NEUTRAL + 1 if ac.has_neutrals else model.phases
        self.terminals = ac.nodes(sites, np.arange(self.width)[:, None])
        of_legs = self.of_legs(self.y)
        ac.add_admittances(self.nodes[:, None], self.nodes, of_legs * _ACROSS)
        ac.conductance += sum_at(of_legs.real * legs.rated**2, self.nodes[0], ac.size)
        model.zero_sequence.tie(*self.nodes[:, self.of_legs(self.y * is_fixed) != 0])  # the others may come to be 0
        self._moved: list[Moved] = []

    def vary(self, model: Model, moved: Moved) -> None:
        """Let a control move the y of some rows."""
        owner, legs = members_of(self.legs.row, moved.rows)
        self._moved.append(of_legs := moved.where(owner)._replace(rows=legs))
        of_legs.add_to(model.equations, model.ac.phasor(*self.nodes[:, legs]), self._share[legs])

    def of_legs(self, y: Array) -> Array:
        return y[..., self.legs.row] * self._share

    def entries(self, rows: Array, y: Array) -> Entries:
        owner, leg = members_of(self.legs.row, rows)
        nodes = self.nodes[:, leg]
        entries = Entries.of([(owner, nodes[:, None], nodes, y[owner] * self._share[leg] * _ACROSS)])
        return entries.where((entries.row >= 0) & (entries.column >= 0))

    @once_per_point
    def powers(self, point: Point) -> tuple[Array, Array]:
        """What each row draws in its own legs, and from each conductor."""
        y = self.y
        if (changed := point.switching.changed.get(self)) is not None:
            y = np.tile(y, (len(point.x), 1))
            y[changed.step, changed.row] = changed.value
        for rows, more in point.added.get(self, ()):
            y = y + scatter(more, rows, self.rows)
        start, end = (point.phasor(nodes) for nodes in self.nodes)
        current = (self.of_legs(y) * (start - end)).conj()
        for moved in self._moved:
            more = moved.currents(point, (start - end)[..., None, moved.rows])[..., 0, :]
            current[..., moved.rows] += more.conj() * self._share[moved.rows]
        in_legs = self.legs.by_phase((start - end) * current, self.rows, self.phases)
        return in_legs, in_legs if self.phases == 1 else self.legs.at_conductors(
            start * current, -end * current, self.rows, self.width
        )


class StepControl(PositionControl):
    noun, position, tabled, bands = "step", "step", "step_dependency_table", (VOLTAGE,)
    segments, degree = 1, 1

    def __init__(self, shunt: "Shunt") -> None:
        super().__init__(shunt, np.zeros(len(shunt.table)), shunt.table.max_step)
        self.shunt = shunt

    def check(self) -> list[Finding]:
        is_blank = self.is_controlled & np.isnan(self.table.max_step)
        return super().check() + self.table.findings(is_blank, "max_step", "step_control needs it")

    def regulated(self, model: Model, rows: Array) -> Iterator[Regulated]:
        """One that is not on all three phases alike measures its first phase, against the neutral or the earth."""
        is_lopsided = self.shunt.connection.is_lopsided[rows]
        yield self._on(model, rows[~is_lopsided], np.arange(model.phases)[:, None])
        if is_lopsided.any():
            legs = self.shunt.legs.take(self.shunt.legs.row.searchsorted(rows[is_lopsided]))
            yield self._on(model, legs.row, np.minimum(legs.start, legs.end)[None] % NEUTRAL)
        if model.ac.wiring.has_single_conductors:
            model.defer(Stage.CHECKS, lambda: self._refuse_as_only_earthing(model))

    def _on(self, model: Model, rows: Array, conductors: Array) -> Regulated:
        ac, shunt, conductors = model.ac, self.table, np.broadcast_to(conductors, (len(conductors), len(rows)))
        is_live = ac.is_live(self.shunt.sites[rows], conductors).all(axis=0)
        rows, conductors = rows[is_live], conductors[:, is_live]
        buses, own = np.where(shunt.controlled_bus < 0, shunt.bus, shunt.controlled_bus)[rows], shunt.bus[rows]
        nodes = self.watch(model, rows, buses, ac.nodes(own, conductors), conductors)
        rows, buses, nodes = (part[..., nodes[0] >= 0] for part in (rows, buses, nodes))
        neutral = ac.nodes(buses, np.array([[NEUTRAL]])) if ac.has_neutrals else np.full((1, len(rows)), -1)
        lowest, highest = (self.change(rows, self.at(rows, end[rows]))[0, 0] for end in (self.lowest, self.highest))
        return Regulated(
            rows=rows,
            band=VOLTAGE,
            value=lambda chosen: ac.magnitude(shunt.names[rows[chosen]], nodes[:, chosen], neutral[:, chosen]),
            node=nodes[0],
            drop=np.sign((lowest - highest).imag) * _REACH / (self.highest - self.lowest)[rows],
        )

    def _refuse_as_only_earthing(self, model: Model) -> None:
        fixed, section = self.shunt.fixed, model.zero_sequence.section
        rows = fixed.legs.row[(section[fixed.nodes[0]] != section[fixed.nodes[1]]) & self.is_controlled[fixed.legs.row]]
        message = "nothing else earths this part of the grid, and its step may be 0; connect it between phases"
        self.shunt.findings += self.table.names.findings(rows, "step_control", message)

    def change(self, rows: Array, table: Table) -> Array:
        return (self.shunt.admittance_at(rows, table, self.shunt.findings) - self.shunt.fixed.y[rows])[None, None]

    def vary(self, model: Model, moved: Moved) -> None:
        self.shunt.fixed.vary(model, moved)


class Shunt(Device):
    spec = Spec("shunt", role="load", columns=[
        BUS, number("p_mw", 0.0), number("q_mvar"), number("vn_kv", BLANK, domain="positive"), number("step", 1),
        flag("step_dependency_table", False), *optional("id_characteristic_table"), text("phases"),
        *control_columns("step_control", (VOLTAGE,), [number("max_step", BLANK, domain="non-negative")]), IN_SERVICE,
    ])  # fmt: skip
    positions = ("step",)
    control: StepControl | None = None

    @staticmethod
    def at_present_steps(shunt: Table, net: Mapping[str, Any], findings: list[Finding]) -> Table:
        """An entry has the power of all the steps that are switched in."""
        used, columns = shunt.step_dependency_table, [number("q_mvar", BLANK), number("p_mw", 0.0)]
        if not (used & shunt.in_service).any():
            return shunt
        entry = at_steps(shunt, used, "step", net, "shunt_characteristic_table", columns, findings)
        powers = {name: np.where(used, entry[name], shunt[name]) for name in entry}
        return shunt.with_columns(**powers)

    def check(self) -> list[Finding]:
        found: list[Finding] = []
        self.connection = Connection(self.table, self.options.phases, found)
        if StepControl.is_in(self.table):
            self.control = StepControl(self)
            found += self.control.check()
        return found + self.only_in_three_phases(self.connection.is_lopsided, "phases")

    def connect(self, wiring: Wiring) -> None:
        self.sites = wiring.ac.site_of(self.table)
        self.is_fixed = self.control is None or ~self.control.is_controlled
        self.legs = self.connection.connect(wiring.ac, self.sites, passive=(_multiple(self.table) != 0) & self.is_fixed)

    def add_equations(self, model: Model) -> None:
        shunt = self.table
        self.fixed = Admittances(model, self.sites, self.legs, self._at_rated_voltage(shunt), self.is_fixed)
        if self.control:
            self.control.add_equations(model)
        self.bus_nodes = model.ac.nodes(np.where(shunt.at("bus", self.tables["bus"].in_service, False), shunt.bus, -1))

    def _at_rated_voltage(self, shunt: Table) -> Array:
        to_bus_base = filled((shunt.at("bus", self.tables["bus"].vn_kv) / shunt.vn_kv) ** 2, 1)
        return (shunt.p_mw + 1j * shunt.q_mvar) * _multiple(shunt) * to_bus_base

    def can_switch(self, model: Model) -> Array | bool:
        return True

    def admittances(self) -> list[tuple[Admittance, Array]]:
        return [(self.fixed, np.arange(len(self.table)))]

    def admittance_at(self, rows: Array, table: Table, findings: list[Finding]) -> Array:
        return self._at_rated_voltage(table).conj()

    def drawn(self, point: Point, side: str) -> list[Draw]:
        return [Draw(self.table.bus, self.fixed.powers(point)[1])] if side == "bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield with_total(self.fixed.powers(point)[0]) | per_phase("vm{}_pu", point.vm(self.bus_nodes, 0))
        if self.control:
            yield self.control.results(point)


def _multiple(shunt: Table) -> Array:
    """Of `p_mw` and `q_mvar`."""
    return np.where(shunt.step_dependency_table, 1.0, shunt.step)
