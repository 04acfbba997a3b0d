"""An AC line as a pi section. In three phases, Z and Y are matrices over its conductors:

I_from = Z⁻¹ (E_from − E_to) + Y E_from / 2        I_to = Z⁻¹ (E_to − E_from) + Y E_to / 2
"""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array, all_of, any_of, filled
from pp_acdc.devices.parts.branch import (
    ANGLE_COLUMNS,
    MultiPort,
    PassiveBranch,
    PiSection,
    branch_limits,
    impedance_findings,
)
from pp_acdc.devices.parts.conductor_matrices import LINE_MATRICES, contradicted_columns, padded_matrices
from pp_acdc.devices.parts.legs import parse_each
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import EARTHED, Wiring
from pp_acdc.results.columns import SQRT3, ResultColumns, loading, per_phase
from pp_acdc.tables.conductors import CONDUCTORS, EARTH, NEUTRAL, PHASES, parse_conductors
from pp_acdc.tables.spec import (
    BLANK,
    CIRCUITS,
    ENDS,
    IN_SERVICE,
    MAX_LOADING,
    Column,
    Spec,
    matrix,
    number,
    optional,
    positive,
    text,
)
from pp_acdc.tables.table import Table

_ZERO_SEQUENCE = ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km")
_ENDS = ("_from", "_to")


class Line(PassiveBranch):
    spec = Spec("line", role="branch", columns=[
        *ENDS, *positive("length_km"), number("r_ohm_per_km"), number("x_ohm_per_km"), number("c_nf_per_km"),
        number("g_us_per_km", 0.0), number("g0_us_per_km", 0.0), *CIRCUITS, MAX_LOADING,
        number("max_i_ka", BLANK, domain="non-negative"), *optional("temperature_degree_celsius", *_ZERO_SEQUENCE),
        Column("alpha", "number", 0.0, if_missing=0.004),  # per K, as in pandapower
        *(matrix(name, 0) for name in LINE_MATRICES), text("phases"), text("to_phases"), IN_SERVICE,
    ], study_columns=ANGLE_COLUMNS)  # fmt: skip

    def check(self) -> list[Finding]:
        line, found = self.table, self._read_conductors()
        if self.options.consider_line_temperature:
            unknown = np.isnan(line.temperature_degree_celsius)
            found += line.findings(unknown, "temperature_degree_celsius", "consider_line_temperature needs it")
        self.matrices, sizes = padded_matrices(line, len(self.letters))
        self.has_matrices = any_of(sizes)
        if self.options.phases == 1:
            return found + self.only_in_three_phases(self.is_irregular, "phases")

        count = (self.letters >= 0).sum(axis=0)
        for name, size in zip(LINE_MATRICES, sizes, strict=True):
            for wanted in np.unique(count[(size > 0) & (size != count)]):
                message = f"must be {wanted}x{wanted}, with a row for each conductor in the column phases"
                found += line.findings((size > 0) & (size != count) & (count == wanted), name, message)
            if name != LINE_MATRICES[2]:
                found += line.findings(self.has_matrices & (size == 0), name, "a line with matrices needs this one too")
        with_neutral = (self.conductors[0] == NEUTRAL).any(axis=0) & ~self.has_matrices
        found += line.findings(with_neutral, LINE_MATRICES[0], "a line with a neutral needs it; see set_line_matrices")
        return found + self.needs_zero_sequence(~self.has_matrices, *_ZERO_SEQUENCE)

    def _read_conductors(self) -> list[Finding]:
        """Sets `conductors` of this run, as (ends, most conductors, lines), and `letters`, those at the from end."""
        line, found = self.table, list[Finding]()
        starts, start = parse_each(line, "phases", lambda cell: parse_conductors(cell) or PHASES, found)
        ends, end = parse_each(line, "to_phases", parse_conductors, found)
        pairs, pair = (
            np.unique(start * len(ends) + end, return_inverse=True) if len(starts + ends) > 2 else ([0], start)
        )
        words = [(starts[k // len(ends)], ends[k % len(ends)] or starts[k // len(ends)]) for k in pairs]
        conductors = np.full((2, max(len(word) for both in words for word in both), len(words)), -1)
        for kind, both in enumerate(words):
            for side, word in enumerate(both):
                conductors[side, : len(word), kind] = [CONDUCTORS.index(letter) for letter in word]
        regular = [first == second and sorted(first.replace("n", "", 1)) == list(PHASES) for first, second in words]
        self.is_irregular = ~np.array(regular)[pair]
        self.letters = conductors[0][:, pair]
        self.conductors = conductors[..., pair] if self.options.phases == 3 else np.zeros((2, 1, len(line)), dtype=int)
        unequal = np.array([len(first) != len(second) for first, second in words])[pair]
        return found + line.findings(unequal, "to_phases", "must name as many conductors as phases does")

    def connect(self, wiring: Wiring) -> None:
        ac = wiring.ac
        self.sites, usable = ac.ends(self.table, ["from_bus", "to_bus"], dangles=True)
        self.closed = all_of(usable)
        wires = ac.wires(self.sites[:, None], self.conductors)[..., self.closed]
        ac.join(*wires)
        if self.options.phases == 3:
            ac.lay(np.array([self.table.from_bus, self.table.to_bus])[:, None], self.conductors)
            ac.bring_neutrals(wires)
            ac.add_legs(np.where((wires == EARTHED).any(axis=0), wires, NOWHERE).reshape(2, -1))  # a neutral to earth
            ac.couple(wires.max(axis=0), is_shunt=self._has_shunt()[self.closed])
        ac.has_single_conductors |= bool((self.is_irregular & self.closed).any())

    def _has_shunt(self) -> Array:
        line = self.table
        by_sequences = (line.c_nf_per_km != 0) | (abs(line.c0_nf_per_km) > 0)
        by_matrix = self.matrices[2].any(axis=(0, 1))
        return np.where(self.has_matrices, by_matrix, by_sequences) | (line.g_us_per_km != 0)

    def add_equations(self, model: Model) -> None:
        line = self.table
        vn_kv = np.array([line.at(end, self.tables["bus"].vn_kv) for end in ("from_bus", "to_bus")])
        self.z_base = vn_kv[0] ** 2
        section = PiSection.of(
            *self._per_unit(line.r_ohm_per_km, line.x_ohm_per_km, line.g_us_per_km, line.c_nf_per_km)
        )
        on = self.closed & all_of(model.ac.has_voltage(self.sites[:, None], self.conductors))  # by conductor
        if model.phases == 1:
            self.findings += impedance_findings(line.names, section.z, self.closed, "x_ohm_per_km")
            self.branch = MultiPort(model, self.sites, vn_kv, np.where(on[0], section.two_port(), 0)[:, None, :, None])
        else:
            series, shunt = self._admittance_matrices(section, on)
            y = np.array([[series + shunt, -series], [-series, series + shunt]]).swapaxes(1, 2)
            self.branch = MultiPort(model, self.sites, vn_kv, y, self.conductors)
            model.zero_sequence.tie(*self.branch.nodes[:, on])
            model.zero_sequence.charge(self.branch.nodes[:, :, None], self.branch.nodes[:, None], shunt)
            model.zero_sequence.expect_earthing(self.branch.nodes[(self.conductors == NEUTRAL) & on])
        self.branch.joins_conductors = True
        self.branch.add_series_path(model, line.names, [0, 1], section, on.any(axis=0) & ~self.is_irregular)
        if self.has_matrices.any():
            model.warnings += contradicted_columns(line, self.matrices, self.letters, self.has_matrices)

    def _per_unit(self, r: Array, x: Array, g_us: Array, c_nf: Array) -> tuple[Array, Array]:
        """The series impedance and half the shunt admittance, from values per km."""
        line = self.table
        shunt = (g_us * 1e-6 + 2j * np.pi * self.f_hz * c_nf * 1e-9) * line.length_km * line.parallel * self.z_base
        return (r * self._warming() + 1j * x) * line.length_km / line.parallel / self.z_base, shunt / 2

    def _warming(self) -> Array | float:
        """The factor on the resistance."""
        if not self.options.consider_line_temperature:
            return 1.0
        return 1 + self.table.alpha * (self.table.temperature_degree_celsius - 20)

    def _admittance_matrices(self, positive: PiSection, on: Array) -> tuple[Array, Array]:
        """Z⁻¹ and Y / 2, each (conductor, conductor, line). A conductor that is not `on` carries no current."""
        line, own = self.table, np.eye(len(on))[..., None]
        r0, x0, c0 = (filled(line[name], line[name.replace("0", "")]) for name in _ZERO_SEQUENCE)
        z0, y0 = self._per_unit(r0, x0, line.g0_us_per_km, c0)
        by_sequences = self.closed & ~self.has_matrices
        self.findings += impedance_findings(line.names, positive.z, by_sequences, "x_ohm_per_km") or impedance_findings(
            line.names, z0, by_sequences, "x0_ohm_per_km"
        )
        z, shunt = own * positive.z[0] + (z0 - positive.z[0]) / 3, own * positive.y[0] + (y0 - positive.y[0]) / 3
        if self.has_matrices.any():
            r, x, c = self.matrices
            z, shunt = np.where(self.has_matrices, self._per_unit(r, x, own * line.g_us_per_km, c), (z, shunt))

        both = on[:, None] & on
        size = abs(np.where(both, z, 0)).max(axis=(0, 1))
        scaled = np.moveaxis(np.where(both, z / size, own), -1, 0)
        singular = ~(abs(np.linalg.det(scaled)) > 1e-14)
        self.findings += line.findings(
            singular & self.has_matrices, LINE_MATRICES[1], "the impedance matrix is singular"
        )
        self.findings += impedance_findings(
            line.names, size, on.any(axis=0) & self.has_matrices & ~singular, LINE_MATRICES[1]
        )
        scaled[singular] = np.eye(len(on))
        return np.where(both, np.moveaxis(np.linalg.inv(scaled), 0, -1) / size, 0), np.where(both, shunt, 0)

    def limits(self, line: Table) -> Iterator[Limit]:
        def percent(point: Point) -> Value:
            by_power = self.options.flow_limit == "power"
            vn_kv = self.branch.vn_kv[[0, 0]] if by_power else self.branch.vn_kv
            return self.branch.loading(point, SQRT3 * vn_kv * _rated_ka(line), by_power)

        return branch_limits(line, lambda: self.branch, percent, _rated_ka(line))

    def results(self, point: Point) -> Iterator[ResultColumns]:
        line, ka, is_balanced = self.table, self.branch.ka(point), self.options.phases == 1
        worst = (np.maximum if is_balanced else np.fmax)(ka[..., 0, :, :], ka[..., 1, :, :])
        rated = _rated_ka(line)
        yield per_phase("i{}_ka", worst) | loading(np.where(rated == 0, np.inf, 100 * worst / rated))
        yield self.branch.power_columns(point, _ENDS)
        yield self.branch.current_columns(point, _ENDS) | ({} if is_balanced else self._return_currents(point))
        yield self.branch.voltage_columns(point, _ENDS)
        if self.options.consider_line_temperature:
            yield {"r_ohm_per_km": line.r_ohm_per_km * self._warming()}

    def _return_currents(self, point: Point) -> ResultColumns:
        """That of the neutral conductor. Without one, the sum of the phases, which returns through earth."""
        ka = self.branch.in_ka(point)
        phases = ka[..., :NEUTRAL, :]
        size = np.where(np.isnan(phases).all(axis=-2), np.nan, abs(np.where(np.isnan(phases), 0, phases).sum(axis=-2)))
        if ka.shape[-2] == EARTH:
            size = np.where((self.conductors == NEUTRAL).any(axis=1), abs(ka[..., NEUTRAL, :]), size)
        start, end = size[..., 0, :], size[..., 1, :]
        return {"i_n_from_ka": start, "i_n_to_ka": end, "i_n_ka": np.fmax(start, end)}


def _rated_ka(line: Table) -> Array:
    return line.max_i_ka * line.df * line.parallel
