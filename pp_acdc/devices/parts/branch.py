"""AC branches. Each is a multi-port, I = Y E, on the conductors of its ends."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, all_of, assemble, times
from pp_acdc.devices.base import Admittance, Device
from pp_acdc.devices.parts.admittance_curve import Moved, matrix_times
from pp_acdc.devices.physics.zero_sequence import ZeroSequence
from pp_acdc.equations.dual import Value, linear, phase_sum
from pp_acdc.equations.linear import NOWHERE, Linear
from pp_acdc.equations.point import Point, once_per_point
from pp_acdc.equations.sequences import SEQUENCES
from pp_acdc.equations.switching import Entries
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.ac_grid import SeriesBranches
from pp_acdc.model.limits import Limit, Measure
from pp_acdc.model.wiring import AcWiring, Wiring
from pp_acdc.names import Names
from pp_acdc.results.columns import NO_POWER, SQRT3, ResultColumns, per_phase, powers, total, voltages
from pp_acdc.tables.conductors import EARTH, NEUTRAL
from pp_acdc.tables.spec import optional
from pp_acdc.tables.table import Table

# Rounding leaves about 4e-15 of a branch's admittance in the power balance, so this is where that reaches 1 kW.
LARGEST_ADMITTANCE = 2.5e11
ANGLE_COLUMNS = optional("min_angle_degree", "max_angle_degree")
# _PROJECTORS[s]: the phase matrix of an element that passes sequence s unchanged, and nothing else.
_PROJECTORS = SEQUENCES[:, :, None] * SEQUENCES[:, None, :].conj() / 3


class PiSection(NamedTuple):
    """The series impedance seen from each end, the shunt at each end, and an ideal complex ratio at end 0."""

    z: Array  # (2, branches)
    y: Array  # (2, branches)
    ratio: Array

    @staticmethod
    def of(z: Array, y: Array | float = 0.0, ratio: Array | float = 1.0) -> "PiSection":
        shape = (2, z.shape[-1])
        return PiSection(np.broadcast_to(z, shape), np.broadcast_to(y, shape), np.broadcast_to(ratio + 0j, shape[1:]))

    def two_port(self) -> Array:
        """(2, 2, branches): the end voltages to the currents into the ends."""
        series, ratio = 1 / self.z, self.ratio
        return np.array([
            [(series[0] + self.y[0]) / abs(ratio) ** 2, -series[0] / ratio.conj()],
            [-series[1] / ratio, series[1] + self.y[1]],
        ])  # fmt: skip

    def negative(self) -> "PiSection":
        """A phase shift turns the negative sequence the other way."""
        return self._replace(ratio=self.ratio.conj())


def branch_limits(table: Table, branch: Callable[[], "MultiPort"], percent: Measure, rating: Array) -> Iterator[Limit]:
    """As in pandapower, the optimal power flow keeps an AC branch's rating only if it has a `max_loading_percent`."""
    yield Limit.loading(table, percent, rating, is_optimised=~np.isnan(table.max_loading_percent))
    if "max_angle_degree" in table.columns:
        more = {"size": np.rad2deg(1), "is_monitored": False}
        yield Limit.between(table, "angle_degree", "angle", lambda point: branch().angle_degree(point), **more)


def in_phases(zero: Array, positive: Array, negative: Array) -> Array:
    """(end, end, branch) matrices of the sequences to one of (end, phase, end, phase, branch)."""
    parts = zip(_PROJECTORS, (zero, positive, negative), strict=True)
    return np.sum([matrix[:, None, :, None] * projector[:, None, :, None] for projector, matrix in parts], axis=0)


def impedance_findings(names: Names, z: Array, used: Array, column: str) -> list[Finding]:
    message = "its impedance is zero, undefined or too small to solve with; a closed bus-bus switch is an ideal link"
    return names.findings(used & ~(np.atleast_2d(abs(z)) * LARGEST_ADMITTANCE >= 1).all(axis=0), column, message)


class MultiPort:
    joins_conductors = False

    def __init__(self, model: Model, sites: Array, vn_kv: Array, y: Array, conductors: Array | None = None) -> None:
        """`sites` and `vn_kv` are (ends, branches), and `y` is (end, terminal, end, terminal, branch), 0 where off.

        The terminals of an end are its phases, or else these (ends, terminals, branches) `conductors`, -1 for none.
        """
        ac, phases = model.ac, np.arange(model.phases)[:, None]
        self.sites, self.vn_kv, self.y = sites, vn_kv, y
        self.nodes = ac.nodes(sites[:, None], conductors)
        self.conductors = np.broadcast_to(phases if conductors is None else conductors, self.nodes.shape)
        ac.add_admittances(self.nodes[:, :, None, None], self.nodes, y)
        shown = np.arange(NEUTRAL + 1)[:, None] if ac.has_neutrals else phases
        self.site_nodes = self.nodes if conductors is None and not ac.has_neutrals else ac.nodes(sites[:, None], shown)
        self._absent = ~(self.conductors[:, :, None] == shown).any(axis=1)
        self._size = ac.size
        self._moved: list[Moved] = []
        self._meters: list[tuple[int, Array, Linear]] = []  # an end, its rows, and their unknowns

    def add_series_path(self, model: Model, names: Names, ends: Sequence[int], section: PiSection, on: Array) -> None:
        """Tell the start values and the guard on angles of a series path between two of the ends."""
        # 1/|z| in place of 1/x, which a purely resistive line does not have.
        susceptance = np.where(section.z[0].imag < 0, -1, 1) / abs(section.z[0] * section.ratio)
        nodes = self.site_nodes[ends, 0]
        on = on & (nodes >= 0).all(axis=0)
        model.ac.series_branches.append(
            SeriesBranches(names[on], nodes[:, on], susceptance[on], np.angle(section.ratio[on]))
        )

    def tie(self, model: Model, zero: ZeroSequence, on: Array) -> None:
        """Tell the sections where a three-phase winding or impedance lets the zero sequence go."""
        nodes = self.nodes[: len(zero.earths)]
        on = np.broadcast_to(on, zero.earths.shape)
        model.zero_sequence.tie(nodes[:, 0][on], nodes.swapaxes(0, 1)[:, on])
        model.zero_sequence.earth(nodes[:, 0][zero.earths & on])
        first, second, rows = np.nonzero((zero.admittance != 0) & on & on[:, None])
        model.zero_sequence.tie(nodes[first, 0, rows], nodes[second, 0, rows])

    def vary(self, model: Model, moved: Moved) -> None:
        """Let a control move the admittance of some rows, whose terminals are their phases."""
        self._moved.append(moved)
        moved.add_to(model.equations, model.ac.phasor(self._nodes_in_a_row(moved.rows)))

    def meter(self, model: Model, names: Names, end: int, rows: Array) -> Linear:
        """An unknown for the active power into this end of these rising rows, over all conductors."""
        eq, width = model.equations, self.nodes.shape[1]
        power, own = eq.unknowns(names, "power flow of"), np.s_[..., end * width : (end + 1) * width, :]

        def subtract(rows: Array, power: Linear, currents: Callable[..., Value], *position: Linear) -> None:
            def terms(e: Value, *position: Value) -> list[Value]:
                into = linear(lambda at_all: at_all[own], e * currents(*position, e).conj())
                return [-phase_sum(into.real) / model.phases]

            eq.block("flow", terms, [model.ac.phasor(self._nodes_in_a_row(rows)), *position], [power])

        eq.add(power, power)
        subtract(rows, power, partial(matrix_times, self.y[..., rows].reshape(len(self.y) * width, -1, len(rows))))
        for moved in (moved.where(np.isin(moved.rows, rows)) for moved in self._moved):
            subtract(moved.rows, power[rows.searchsorted(moved.rows)], moved.curve.currents, moved.position)
        eq.auxiliaries.append(power.position)
        model.structural.append(names)
        self._meters.append((end, rows, power))
        return power

    def in_meters(self, point: Point, rows: Array, y: Array) -> Iterator[Entries]:
        """What these values of some rows add to the equations of its meters. The owners count along `rows`."""
        for end, metered, power in self._meters:
            into = point.phasor(self.site_nodes[end][:, rows]) * self._currents_of(point, rows, y)[end].conj()
            own = np.flatnonzero(np.isin(rows, metered))
            equation = power.position[metered.searchsorted(rows[own])]
            yield Entries.of([(own, equation, 0, -total(into.real)[0, own])])

    def _currents_of(self, point: Point, rows: Array, y: Array) -> Array:
        """(ends, conductors, rows) at a single point, if these rows had the values `y`."""
        at_terminals = (y * point.phasor(self.nodes[..., rows])).sum(axis=(2, 3))
        is_own = self.conductors[:, :, None, rows] == np.arange(self.site_nodes.shape[1])[:, None]
        return (at_terminals[:, :, None] * is_own).sum(axis=1)

    def _nodes_in_a_row(self, rows: Array) -> Array:
        return np.concatenate(self.nodes[..., rows])

    @cached_property
    def terminals(self) -> Array:
        takes_part = self.y.any(axis=(2, 3))
        return np.where(takes_part, self.nodes, NOWHERE).reshape(self.y.shape[0] * self.y.shape[1], -1)

    def entries(self, rows: Array, y: Array) -> Entries:
        nodes = self.nodes[..., rows]
        entries = Entries.of([(np.arange(len(rows)), nodes[:, :, None, None], nodes, y)])
        return entries.where((entries.row >= 0) & (entries.column >= 0) & (entries.value != 0))

    @once_per_point
    def currents(self, point: Point) -> Array:
        """Into each end, as (ends, conductors, branches)."""
        e = point.node_phasors
        currents = times(self._flow_matrix, e).reshape(*e.shape[:-1], *self.site_nodes.shape)
        if (changed := point.switching.changed.get(self)) is not None:
            step, row, y = changed
            nodes = self.nodes[..., row]
            at_terminals = np.einsum("etfun,fun->etn", y, np.where(nodes >= 0, e[step, nodes], 0))
            is_own = self.conductors[:, :, None, row] == np.arange(self.site_nodes.shape[1])[:, None]
            currents[step, :, :, row] = np.einsum("etn,etcn->nec", at_terminals, is_own)
        for moved in self._moved:
            more = moved.currents(point, point.phasor(self._nodes_in_a_row(moved.rows)))
            currents[..., : self.nodes.shape[1], moved.rows] += more.reshape(*e.shape[:-1], *self.nodes.shape[:2], -1)
        for rows, more in point.added.get(self, ()):
            currents[..., rows] += self._currents_of(point, rows, more)
        return currents

    @once_per_point
    def power(self, point: Point) -> Array:
        """Likewise; NaN for a conductor that the branch does not have."""
        power = point.phasor(self.site_nodes) * self.currents(point).conj()
        return np.where(self._absent, NO_POWER, power) if self._absent.any() else power

    def in_ka(self, point: Point) -> Value:
        return point.if_live(self.site_nodes, self.currents(point) * self.to_ka)

    @once_per_point
    def ka(self, point: Point) -> Array:
        """The size of the currents; NaN also for a conductor without supply."""
        return abs(self.in_ka(point))

    def loading(self, point: Point, rated_mva: Array, by_power: bool, b: Array | None = None) -> Value:
        """The current or the power at the first ends, as a complex percentage of their (ends, branches) ratings.

        A rated current is given as its power at the bus's `vn_kv`. `b` is a susceptance at each end that counts too.
        """
        ends, scale = np.s_[..., : len(rated_mva), :, :], 100 / rated_mva[:, None]
        current = self.currents(point)[ends]
        if b is not None and b.any():
            current = current + 1j * b[:, None] * point.phasor(self.site_nodes)[ends]
        of_current = point.if_live(
            self.site_nodes[: len(rated_mva)], current * np.where(np.isnan(self.to_ka[ends]), np.nan, scale)
        )
        if not by_power:
            return of_current
        of_power = point.phasor(self.site_nodes)[ends] * current.conj() * np.where(self._absent[ends], np.nan, scale)
        return np.where(np.arange(current.shape[-2])[:, None] == NEUTRAL, of_current, of_power)

    def angle_degree(self, point: Point) -> Value:
        """From the first end to the second, in each phase, within half a turn."""
        start, end = (point.va_degree(nodes[:NEUTRAL]) for nodes in self.site_nodes[:2])
        return start - end - 360 * np.round((start - end) / 360)

    @cached_property
    def to_ka(self) -> Array:
        return np.where((self.site_nodes < 0) | self._absent, np.nan, 1 / (SQRT3 * self.vn_kv[:, None]))

    @cached_property
    def _flow_matrix(self) -> sparse.csr_array:
        ends, width, count = self.site_nodes.shape
        rows = (np.arange(ends)[:, None, None] * width + self.conductors) * count + np.arange(count)
        shown = (self.conductors >= 0) & (self.conductors < min(width, EARTH))
        values = self.y * shown[:, :, None, None] * (self.nodes >= 0)
        return assemble([(rows[:, :, None, None], self.nodes, values)], (ends * width * count, self._size))

    def power_columns(self, point: Point, ends: Sequence[str]) -> ResultColumns:
        """The power into each of the first ends, and the loss."""
        power, columns = self.power(point)[..., : len(ends), :, :], ResultColumns()
        for number, end in enumerate(ends):
            columns |= powers(power[..., number, :, :], end)
        absent = self._absent[: len(ends)]
        if absent.any():
            return columns | powers(
                np.where(absent.all(axis=0), NO_POWER, np.where(absent, 0, power).sum(axis=-3)), loss="l"
            )
        return columns | powers(power.sum(axis=-3), loss="l")

    def current_columns(self, point: Point, ends: Sequence[str]) -> ResultColumns:
        ka, columns = self.ka(point), ResultColumns()
        for number, end in enumerate(ends):
            columns |= per_phase(f"i{{}}{end}_ka", ka[..., number, :, :])
        return columns

    def voltage_columns(self, point: Point, ends: Sequence[str]) -> ResultColumns:
        """Only balanced results have these."""
        columns: ResultColumns = {}
        for nodes, end in zip(self.site_nodes, ends, strict=False):
            columns |= voltages(point, nodes, end) if len(nodes) == 1 else {}
        return columns


class PassiveBranch(Device):
    """A device that is an admittance between AC buses, and nothing else."""

    branch: MultiPort

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        return self.branch.meter(model, self.table.names[rows], terminal, rows)

    def mw_into(self, model: Model, point: Point, terminal: int, rows: Array) -> Array:
        return total(np.nan_to_num(self.branch.power(point)[..., terminal, :, :][..., rows].real))[..., 0, :]

    def can_switch(self, model: Model) -> Array | bool:
        return True

    def admittances(self) -> list[tuple[Admittance, Array]]:
        return [(self.branch, np.arange(len(self.table)))]


class SequenceBranch(PassiveBranch):
    """A branch with two ends that is described by its sequence impedances."""

    ends: ClassVar[tuple[str, str]]  # as in the names of its bus columns
    impedance_column: ClassVar[str]

    def positive_sequence(self) -> PiSection:
        raise NotImplementedError

    def zero_sequence(self, positive: PiSection) -> ZeroSequence:
        raise NotImplementedError

    def trace_phases(self, ac: AcWiring) -> None:
        """Tell how the supply of single phases passes the closed ones."""
        ac.join(*ac.wires(self.sites[:, None, self.closed]))

    def lacking_a_phase(self, positive: PiSection, rows: Array) -> PiSection:
        """The section, if these rows have a phase without supply."""
        return positive

    def connect(self, wiring: Wiring) -> None:
        columns = [f"{end}_bus" for end in self.ends]
        self.sites, usable = wiring.ac.ends(self.table, columns)
        self.closed = all_of(usable)
        wiring.ac.couple(np.concatenate(wiring.ac.wires(self.sites[:, None, self.closed])))
        if self.options.phases == 3:
            wiring.ac.lay(np.array([self.table[column] for column in columns])[:, None])
            self.trace_phases(wiring.ac)

    def add_equations(self, model: Model) -> None:
        table = self.table
        self.on = self.closed & model.ac.has_voltage(self.sites[0])[0]
        self.lacks_a_phase = ~all_of(model.ac.is_live(self.sites[:, None]), axis=(0, 1))
        y, section, zero = self._circuit(self.closed, self.on, self.lacks_a_phase)
        vn_kv = np.array([table.at(f"{end}_bus", self.tables["bus"].vn_kv) for end in self.ends])
        self.branch = MultiPort(model, self.sites, vn_kv, y)
        self.branch.add_series_path(model, table.names, [0, 1], section, self.on)
        if zero is not None:
            self.branch.tie(model, zero, self.on)

    def admittance_at(self, rows: Array, table: Table, findings: list[Finding]) -> Array:
        return self.with_table(table, findings)._circuit(self.closed[rows], self.on[rows], self.lacks_a_phase[rows])[0]

    def _circuit(self, closed: Array, on: Array, lacks_a_phase: Array) -> tuple[Array, PiSection, ZeroSequence | None]:
        """The y of its `MultiPort`, and the sequences that this is made of."""
        section = self.positive_sequence()
        self.findings += impedance_findings(self.table.names, section.z, closed, self.impedance_column)
        if self.options.phases == 1:
            return np.where(on, section.two_port()[:, None, :, None], 0), section, None
        zero = self.zero_sequence(section)
        section = self.lacking_a_phase(section, lacks_a_phase)
        y = in_phases(zero.admittance, section.two_port(), section.negative().two_port())
        return np.where(on, y, 0), section, zero

    def results(self, point: Point) -> Iterator[ResultColumns]:
        ends = [f"_{end}" for end in self.ends]
        yield self.branch.power_columns(point, ends)
        yield self.branch.current_columns(point, ends)
