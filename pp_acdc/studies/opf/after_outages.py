"""The states after some outages, as one part of a problem.

Each is the power flow of the net without those elements. Nothing in it is free: its set points are those that give the
intact optimum, plus a corrective move where a device allows one.

    u_k = setpoints(z_intact) + up_k − down_k        0 ≤ up_k, down_k ≤ max_corrective
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse

from pp_acdc.arrays import Array
from pp_acdc.convert.read import read_tables
from pp_acdc.equations.dual import Value
from pp_acdc.errors import Finding, NotConverged
from pp_acdc.model.limits import Limit
from pp_acdc.options import Options
from pp_acdc.studies.edits import Edit
from pp_acdc.studies.n_minus_1.outages import Outage, status_column
from pp_acdc.studies.opf.constraints import Constraints
from pp_acdc.studies.opf.copies import Copies
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.ipopt import Range
from pp_acdc.studies.opf.problem import Part
from pp_acdc.tables.table import Table

_NEAR = 0.5  # of a limit's typical size: 0.05 pu, or a loading above 71 % of the limit
_SAME = 1e-9  # likewise
_NO_MOVE = 1e-7  # of the typical power; IPOPT leaves about a tenth of this where it means 0


class Setting(NamedTuple):
    """The cells of one column that the optimum chooses, or that may move after an outage."""

    table: str
    column: str
    rows: Array
    is_optimised: Array  # for each row of the table
    given: Array  # likewise; it counts where the optimum does not choose
    reach: Array  # for each of the `rows`, how far it may move

    @property
    def key(self) -> str:
        return f"{self.table}.{self.column}"


class Settings:
    """What the states after an outage take over from the intact one. Their cells lie along one axis."""

    def __init__(self, net: pandapowerNet, intact: State) -> None:
        """`net` has the modes in which the optimum is applied."""
        self.grid, tables = intact.grid, read_tables(net).tables
        self.cautions: list[Finding] = []
        optimised = {(table, column): rows for table, column, rows, _ in _optimal_cells(intact)}
        corrective = {
            (table, column): limit
            for table, dispatch in self.grid.dispatch.items()
            for column, limit in dispatch.corrective.items()
        }
        self.all = []
        for table, column in dict.fromkeys([*optimised, *corrective]):
            own, declared = tables[table], self.grid.model.devices[table].spec.by_name[column]
            is_read = np.isin(own.mode, declared.read_in) if declared.read_in else np.ones(len(own), dtype=bool)
            reach = np.zeros(len(own))
            if limit := corrective.get((table, column)):
                reach = np.nan_to_num(own[limit], posinf=np.inf)
                reach[~self.grid.live(table)] = 0
                message = f"it has no effect, since this mode does not follow {column}"
                self.cautions += own.findings((reach > 0) & ~is_read, limit, message)
            is_optimised = optimised.get((table, column), False) & is_read
            if len(rows := np.flatnonzero((is_optimised | (reach > 0)) & is_read)):
                self.all.append(Setting(table, column, rows, is_optimised, own[column], reach[rows]))
        self.reach = np.concatenate([[], *(own.reach for own in self.all)])

    def at(self, intact: State) -> Value:
        optimal = {(table, column): values for table, column, _, values in _optimal_cells(intact)}
        parts = [
            np.where(own.is_optimised, optimal[own.table, own.column], own.given)[own.rows]
            if own.is_optimised.any()
            else own.given[own.rows]
            for own in self.all
        ]
        return np.concatenate([intact.z[:0], *parts])

    def movable(self) -> list[tuple[str, Array]]:
        """Tables, and their rows that have a corrective move."""
        return [(own.table, own.rows[own.reach > 0]) for own in self.all]

    def cells(self, values: Array, wanted: Array) -> dict[str, dict[int, float]]:
        """Some of these values, as "table.column" -> {index: value}."""
        places = [(own.key, int(label)) for own in self.all for label in self.grid.index(own.table)[own.rows]]
        cells: dict[str, dict[int, float]] = {}
        for place in np.flatnonzero(wanted):
            key, label = places[place]
            cells.setdefault(key, {})[label] = float(values[place])
        return cells


def _optimal_cells(intact: State) -> Iterator[tuple[str, str, Array, Value]]:
    grid, tables = intact.grid, intact.tables()
    for table in grid.dispatch:
        for cells in grid.model.devices[table].optimum(intact.point, tables[table], grid.free(table)):
            yield table, *cells


class AfterOutages:
    def __init__(self, net: pandapowerNet, settings: Settings, outages: Sequence[Outage], options: Options) -> None:
        """`net` has the set points of the last optimum, and `options` are those of a power flow."""
        self.settings, self._base_mva = settings, settings.grid.base_mva
        self.copies = Copies(net, {outage.name: switched_off(settings.grid, outage) for outage in outages})
        chosen = {(own.table, own.column): self.copies.rows(own.table, own.rows).ravel() for own in settings.all}
        self.grid = Grid(self.copies.net, options, chosen)
        self.grid.limits = [(name, after_outage(own, self.grid.tables[name])) for name, own in self.grid.limits]

        # The grid has its chosen cells by column and then by copy, and the moves are by copy and then by cell.
        count, ends = len(settings.reach), np.cumsum([len(own.rows) for own in settings.all], dtype=int)
        by_column = np.split(np.arange(len(outages) * count).reshape(len(outages), count), ends, axis=1)
        order = np.concatenate([places.ravel() for places in by_column])
        self._cell = order % max(count, 1)
        self._can_move = np.tile(settings.reach > 0, len(outages))
        moves = sparse.eye_array(len(order), format="csr")[:, self._can_move]
        self._moves = sparse.hstack([moves, -moves], format="csr") * self._base_mva
        self._moves_of_chosen = self._moves[order]
        self.z_by_y = self._moves_of_chosen / self.grid.base_mva  # of the chosen cells, as the grid scales them
        reach = np.tile(settings.reach, len(outages))[self._can_move] / self._base_mva
        self.move_range = Range(np.zeros(2 * len(reach)), np.tile(reach, 2))

    def part(self, intact: State | None, watched: Iterable[tuple[str, str, int]]) -> Part:
        """With the limits that are near, and with a margin those of each `watched` (outage, table, index).

        `intact` is given if the start is the power flow of its set points. A limit whose value no outage has changed
        there, such as a held voltage, only repeats the intact one, and would leave IPOPT without unique multipliers.
        """
        limits, copies, given = Constraints.of(self.grid), self.copies, self.settings.grid
        lower, upper = limits.range
        kept, is_changed = lower < upper, np.ones(len(limits), dtype=bool)
        if intact is not None:
            values = limits.at(self.grid.state(self.grid.start))
            is_changed = ~(abs(values - limits.at_original(intact)) < _SAME)
            can_move = self._in_rows(
                limits, [(name, copies.rows(name, rows)) for name, rows in self.settings.movable()]
            )
            kept = (np.minimum(values - lower, upper - values) < _NEAR) & (is_changed | (can_move & kept))
        rows = [
            (table, copies.rows(table, given.index(table).get_indexer([label]))[copies.names.index(outage)])
            for outage, table, label in watched
        ]
        is_watched = self._in_rows(limits, rows)
        limits = limits.narrowed(is_watched & is_changed).take(kept | is_watched)
        return Part(self.grid, limits, copies, self._setpoints)

    def _in_rows(self, limits: Constraints, rows: Iterable[tuple[str, Array]]) -> Array:
        masks = {name: np.zeros(len(table), dtype=bool) for name, table in self.grid.tables.items()}
        for table, own in rows:
            masks[table][own] = True
        return limits.by_row(masks)

    def aim(self, intact: State, y: Array) -> Array:
        """Give the start these set points, and return the power flow's s for them."""
        size = self.grid.system.size
        self.grid.start[size:] = self._setpoints([intact], y) / self.grid.scale[size:]
        return self.grid.state(self.grid.start).point.s

    def start_from(self, intact: State, y: Array) -> bool:
        """From the power flow of each outage. Tells whether all have one."""
        try:
            self.grid.start_from(self.grid.case.solver.solve(self.aim(intact, y))[-1].x)
        except NotConverged:
            return False
        return True

    def moves(self, y: Array) -> Array:
        """(outages, cells), in MW or Mvar."""
        moves = (self._moves @ y).reshape(len(self.copies), -1)
        return np.where(abs(moves) > _NO_MOVE * self._base_mva, moves, 0)

    def y_for(self, moves: Array) -> Array:
        own = moves.ravel()[self._can_move] / self._base_mva
        return np.maximum(np.append(own, -own), 0)

    def _setpoints(self, states: Sequence[State], y: Value) -> Value:
        preventive = self.settings.at(states[0])[self._cell]
        return preventive + self._moves_of_chosen @ y if len(y) else preventive


def switched_off(grid: Grid, outage: Outage) -> list[Edit]:
    return [
        Edit(table, status_column(table), grid.index(table).get_indexer([label]), False)
        for table, label in outage.elements
    ]


def after_outage(limit: Limit, table: Table) -> Limit:
    """A branch that has a limit only for the time after an outage keeps that one."""
    if limit.upper_after_outage is None:
        return limit
    has_own = ~np.isnan(table.columns.get("max_loading_percent_nminus1", np.nan))
    return replace(limit, upper=limit.upper_after_outage, is_optimised=limit.is_optimised | has_own)
