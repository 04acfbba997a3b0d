"""pandapower's `poly_cost` and `pwl_cost`, as functions of the powers in the result tables."""

import re
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from pp_acdc.arrays import Array, lookup
from pp_acdc.devices import DEVICES
from pp_acdc.equations.dual import Value
from pp_acdc.errors import Finding, warn_of
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.tables.columns import column_name
from pp_acdc.tables.side_tables import read_side_table
from pp_acdc.tables.spec import Column, choice, matrix, number
from pp_acdc.tables.table import Table

_NO_REACTIVE_POWER = "a DC element has no reactive power"
_SIGNS = {"generation": 1, "load": -1}
_HIGHER_TERM = re.compile(r"c(?:p(\d\d?)_eur_per_mw\1|q(\d\d?)_eur_per_mvar\2)")


class Powers(NamedTuple):
    """For each of a list of costs, the result that it prices."""

    tables: Array
    rows: Array
    reactive: Array

    def take(self, chosen: Array) -> "Powers":
        return Powers(*(part[chosen] for part in self))

    def at(self, state: State) -> Value:
        powers = np.zeros(len(self.rows), like=state.z)
        for table, reactive in dict.fromkeys(zip(self.tables, self.reactive.tolist(), strict=True)):
            chosen = (self.tables == table) & (self.reactive == reactive)
            powers[chosen] = state.total(table, state.grid.dispatch[table].priced[reactive])[self.rows[chosen]]
        return powers


class Polynomials(NamedTuple):
    """c0 + c1 P + c2 P² + …"""

    powers: Powers
    coefficients: Array  # (terms, costs), from c0 up

    def at(self, state: State) -> Value:
        power, cost = self.powers.at(state), self.coefficients[-1]
        for coefficient in self.coefficients[-2::-1]:
            cost = cost * power + coefficient
        return cost.sum()

    def steepest(self, power: float) -> Array:
        """A bound on the slope of each, up to this power."""
        return np.asarray(polynomial.polyval(power, polynomial.polyder(abs(self.coefficients))))


class Segments(NamedTuple):
    """Convex piecewise linear costs: each curve is the highest of its segments' lines, offset + slope · P."""

    powers: Powers
    curve: Array
    offset: Array
    slope: Array

    def lines(self, state: State) -> Value:
        return self.offset + self.slope * self.powers.at(state)

    def heights(self, state: State) -> Array:
        """The cost on each curve."""
        heights = np.full(self.curve.max(initial=-1) + 1, -np.inf)
        np.maximum.at(heights, self.curve, self.lines(state))
        return heights


def read_polynomials(grid: Grid, findings: list[Finding]) -> Polynomials:
    terms = filter(None, (_HIGHER_TERM.fullmatch(column_name(header)) for header in grid.net.get("poly_cost", ())))
    degree = max([2, *(int(term[1] or term[2]) for term in terms)])
    names = _coefficients("cp", "mw", degree), _coefficients("cq", "mvar", degree)
    costs = _read_costs(grid, "poly_cost", [number(name, 0.0) for own in names for name in own], findings)
    active, reactive = (np.array([costs[name] for name in own]) for own in names)
    findings += costs.findings(reactive.any(axis=0) & costs.is_dc, "cq1_eur_per_mvar", _NO_REACTIVE_POWER)
    powers = Powers(np.tile(costs.et, 2), np.tile(costs.row, 2), np.repeat([False, True], len(costs)))
    coefficients = np.hstack([active, reactive])
    kept = np.tile(costs.counts, 2) & coefficients.any(axis=0)
    return Polynomials(powers.take(kept), coefficients[:, kept])


def _coefficients(prefix: str, unit: str, degree: int) -> list[str]:
    higher = [f"{prefix}{exponent}_eur_per_{unit}{exponent}" for exponent in range(2, degree + 1)]
    return [f"{prefix}0_eur", f"{prefix}1_eur_per_{unit}", *higher]


def read_segments(grid: Grid, findings: list[Finding]) -> Segments:
    """As in pandapower, the line of the first segment runs through the origin; here `c0_eur` may lift it."""
    columns = [choice("power_type", ("p", "q"), "p"), matrix("points", 3), number("c0_eur", 0.0)]
    costs = _read_costs(grid, "pwl_cost", columns, findings)
    reactive, points, c0 = costs.power_type == "q", costs.points, costs.c0_eur
    findings += costs.findings(reactive & costs.is_dc, "power_type", _NO_REACTIVE_POWER)
    owners, offsets, slopes = [], [], []
    for row in np.flatnonzero(costs.counts):
        if problem := _problem_with(points[row]):
            findings += costs.names.findings(row, "points", problem)
            continue
        start, _, slope = np.transpose(points[row])
        owners += [row] * len(slope)
        offsets += list(c0[row] - np.cumsum(np.diff(slope, prepend=slope[0]) * start))  # neighbours meet at `start`
        slopes += list(slope)
    owner = np.array(owners, dtype=int)
    curve = np.unique(owner, return_inverse=True)[1]
    return Segments(Powers(costs.et, costs.row, reactive).take(owner), curve, np.array(offsets), np.array(slopes))


def _problem_with(points: Array | None) -> str:
    if points is None or not len(points):
        return "give at least one segment, as [[from, to, slope], ...]"
    start, end, slope = np.transpose(points)
    if (end <= start).any() or not np.allclose(start[1:], end[:-1], rtol=1e-9, atol=0):
        return "each segment must end above its start, and start where the one before ends"
    if (np.diff(slope) < -1e-9 * abs(slope).max()).any():
        return "the slopes must not fall: a cost that is not convex cannot be optimised"
    return ""


def _read_costs(grid: Grid, name: str, columns: list[Column], findings: list[Finding]) -> Table:
    """With the `row` of each one's element, whether that `is_dc`, and whether the cost `counts`."""
    dispatch = {kind.spec.name: kind.dispatch for kind in DEVICES if kind.dispatch}
    costs = read_side_table(grid.net, name, [choice("et", tuple(dispatch)), number("element"), *columns], findings)
    rows, (is_dc, counts) = np.full(len(costs), -1), np.zeros((2, len(costs)), dtype=bool)
    for table in (table for table in dispatch if table in costs.et):
        own = costs.et == table
        rows[own], is_dc[own] = grid.index(table).get_indexer(costs.element[own]), len(dispatch[table].priced) == 1
        findings += costs.findings(
            own & (rows < 0) & ~np.isnan(costs.element), "element", f"is not an index in net.{table}"
        )
        if (own := own & (rows >= 0)).any():
            is_live = own & lookup(grid.live(table), np.where(own, rows, -1), False)
            counts[own] = _counting(grid, table)[rows[own]]
            warn_of(costs.findings(is_live & ~counts, "element", f"is left out: this {table} is not controllable"))
    return costs.with_columns(row=rows, is_dc=is_dc, counts=counts)


def _counting(grid: Grid, table: str) -> Array:
    return grid.live(table) if grid.dispatch[table].is_priced_when_fixed else grid.free(table)


def generation_as_cost(grid: Grid) -> Polynomials:
    """pandapower's cost for a net that has none: 1 for each MW that is supplied, or that a free load gives up."""
    warn_of([Finding("net", (), "", "no cost applies, so the total generation is minimised; see objective='losses'")])
    signs = {table: _SIGNS.get(grid.model.devices[table].spec.role, 0) for table in grid.dispatch}
    rows = [np.flatnonzero(_counting(grid, table) & (sign != 0)) for table, sign in signs.items()]
    tables, c1 = (np.repeat(list(values), list(map(len, rows))) for values in (signs, signs.values()))
    return Polynomials(Powers(tables, np.concatenate(rows), np.zeros(len(c1), dtype=bool)), np.array([0 * c1, c1]))
