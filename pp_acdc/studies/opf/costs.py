"""pandapower's `poly_cost` and `pwl_cost`, as functions of the powers in the result tables."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value
from pp_acdc.errors import Finding, warn_of
from pp_acdc.studies.opf.columns import Columns
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.tables.spec import choice, matrix, number

# The result columns that the costs of each table are a function of: active power, then reactive power.
_PRICED = {
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage", "vsc"), ("p_mw", "q_mvar")),
    **dict.fromkeys(("dc_source", "dc_sgen", "dc_load"), ("p_mw",)),
    "dcline": ("p_from_mw", "q_from_mvar"),
    "dc_trafo": ("p_hv_mw",),
}
_FIXED_UNLESS_CONTROLLABLE = ("sgen", "load", "storage", "dc_sgen", "dc_load")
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
            powers[chosen] = state.total(table, _PRICED[table][reactive])[self.rows[chosen]]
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
        return polynomial.polyval(power, polynomial.polyder(abs(self.coefficients)))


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


def read_polynomials(columns: Columns, grid: Grid) -> Polynomials:
    tables, rows, used = _elements(columns, grid, "poly_cost")
    terms = filter(None, map(_HIGHER_TERM.fullmatch, columns.frame("poly_cost").columns))
    degree = max([2, *(int(term[1] or term[2]) for term in terms)])
    active, reactive = _coefficients(columns, "cp", "mw", degree), _coefficients(columns, "cq", "mvar", degree)
    powers = Powers(np.tile(tables, 2), np.tile(rows, 2), np.repeat([False, True], len(rows)))
    coefficients = np.hstack([active, reactive])
    _refuse_reactive_on_dc(columns, "poly_cost", tables, reactive.any(axis=0), "cq1_eur_per_mvar")
    kept = np.tile(used, 2) & coefficients.any(axis=0)
    return Polynomials(powers.take(kept), coefficients[:, kept])


def _coefficients(columns: Columns, prefix: str, unit: str, degree: int) -> Array:
    names = [f"{prefix}0_eur", f"{prefix}1_eur_per_{unit}"]
    names += [f"{prefix}{exponent}_eur_per_{unit}{exponent}" for exponent in range(2, degree + 1)]
    return np.array([columns.number("poly_cost", name, 0.0) for name in names])


def read_segments(columns: Columns, grid: Grid) -> Segments:
    """As in pandapower, the line of the first segment runs through the origin; here `c0_eur` may lift it."""
    tables, rows, used = _elements(columns, grid, "pwl_cost")
    reactive = columns.read("pwl_cost", choice("power_type", ("p", "q"), "p")) == "q"
    _refuse_reactive_on_dc(columns, "pwl_cost", tables, reactive, "power_type")
    points, c0 = columns.read("pwl_cost", matrix("points", 3)), columns.number("pwl_cost", "c0_eur", 0.0)
    owners, offsets, slopes = [], [], []
    for row in np.flatnonzero(used):
        if problem := _problem_with(points[row]):
            columns.refuse("pwl_cost", np.arange(len(used)) == row, "points", problem)
            continue
        start, _, slope = np.transpose(points[row])
        owners += [row] * len(slope)
        offsets += list(c0[row] - np.cumsum(np.diff(slope, prepend=slope[0]) * start))  # neighbours meet at `start`
        slopes += list(slope)
    owner = np.array(owners, dtype=int)
    curve = np.unique(owner, return_inverse=True)[1]
    return Segments(Powers(tables, rows, reactive).take(owner), curve, np.array(offsets), np.array(slopes))


def _problem_with(points: Array | None) -> str:
    if points is None or not len(points):
        return "give at least one segment, as [[from, to, slope], ...]"
    start, end, slope = np.transpose(points)
    if (end <= start).any() or not np.allclose(start[1:], end[:-1], rtol=1e-9, atol=0):
        return "each segment must end above its start, and start where the one before ends"
    if (np.diff(slope) < -1e-9 * abs(slope).max()).any():
        return "the slopes must not fall: a cost that is not convex cannot be optimised"
    return ""


def _elements(columns: Columns, grid: Grid, costs: str) -> tuple[Array, Array, Array]:
    """For each row of a cost table: the table and the position of its element, and whether the cost counts."""
    tables, labels = columns.read(costs, choice("et", tuple(_PRICED))), columns.read(costs, number("element"))
    rows, used = np.full(len(tables), -1), np.zeros(len(tables), dtype=bool)
    for table in _PRICED:
        own = tables == table
        if not own.any():
            continue
        rows[own] = pd.Index(grid.index(table)).get_indexer(labels[own])
        columns.refuse(costs, own & (rows < 0) & ~np.isnan(labels), "element", f"is not an index in net.{table}")
        own &= rows >= 0
        used[own] = grid.live(table)[rows[own]]
        if table in _FIXED_UNLESS_CONTROLLABLE:
            fixed = np.flatnonzero(own & used)[~columns.controllable(table)[rows[own & used]]]
            used[fixed] = False
            warn_of(columns.names(costs).findings(fixed, "element", f"is left out: this {table} is not controllable"))
    return tables, rows, used


def _refuse_reactive_on_dc(columns: Columns, costs: str, tables: Array, reactive: Array, column: str) -> None:
    on_dc = np.isin(tables, [table for table, priced in _PRICED.items() if len(priced) == 1])
    columns.refuse(costs, reactive & on_dc, column, "a DC element has no reactive power")


def generation_as_cost(columns: Columns, grid: Grid) -> Polynomials:
    """pandapower's cost for a net that has none: 1 for each MW that is supplied, or that a free load gives up."""
    warn_of([Finding("net", (), "", "no cost applies, so the total generation is minimised; see objective='losses'")])
    signs = {"ext_grid": 1, "gen": 1, "sgen": 1, "dc_source": 1, "dc_sgen": 1, "load": -1, "storage": -1, "dc_load": -1}
    rows = {
        table: np.flatnonzero(grid.free(table) if table in _FIXED_UNLESS_CONTROLLABLE else grid.live(table))
        for table in signs
    }
    counts = [len(part) for part in rows.values()]
    c1 = np.repeat(list(signs.values()), counts)
    powers = Powers(np.repeat(list(signs), counts), np.concatenate(list(rows.values())), np.zeros(len(c1), dtype=bool))
    return Polynomials(powers, np.array([0 * c1, c1]))
