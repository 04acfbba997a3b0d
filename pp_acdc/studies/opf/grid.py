"""The power flow's model as the optimiser sees it: scaled unknowns z, and the equations that are left.

A free device leaves its control equations open. A free load or generator has no such equation, so its set points join
the unknowns:  z = (x, u),  with s linear in u. Powers are divided by a power that is typical of the net.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from pp_acdc.arrays import Array, groups_of, lookup, marked
from pp_acdc.convert.write import guess_from_results
from pp_acdc.derivatives.point import TracedPoint
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.system import EARTH_ROWS
from pp_acdc.model.controls import AC_ANGLE
from pp_acdc.options import Options
from pp_acdc.results.columns import ResultColumns
from pp_acdc.studies.opf.columns import CONTROLLABLE_BY_DEFAULT, Columns
from pp_acdc.studies.opf.ipopt import Range
from pp_acdc.studies.opf.supernodes import Supernodes
from pp_acdc.studies.prepare import build_case

_PULL = 1e-8  # beside a scaled objective whose slopes are about 100
# Of the typical power. It rounds the tip of size² ≥ |I|², where an idle converter would leave that without a slope.
_LEAST_CURRENT = 1e-4
_CHOSEN = {
    **dict.fromkeys(("sgen", "load", "storage"), ("p_mw", "q_mvar")),
    **dict.fromkeys(("gen", "dcline", "dc_sgen", "dc_load"), ("p_mw",)),
}


class Grid:
    def __init__(self, net: pandapowerNet, columns: Columns, options: Options) -> None:
        self.columns = columns
        self._free = {name: columns.controllable(name) for name in CONTROLLABLE_BY_DEFAULT}
        self.case = build_case(net, options, free=self._free)
        self.model, self.system, self.phases = self.case.model, self.case.model.system, options.phases
        self.chosen = {
            (name, column): self._chosen_rows(name) for name in self.present(*_CHOSEN) for column in _CHOSEN[name]
        }
        self._s_at_zero, self._s_per_u = self._linear_setpoints()
        self.base_mva = self._typical_power()

        equations, solver = self.model.equations, self.case.solver
        guess = guess_from_results(net, self.model) if options.init == "results" else None
        x = solver.starter.start(self.case.s, "flat" if guess is None else "auto", guess)
        self.rows = np.flatnonzero(~self._marked(equations.released_rows)[: EARTH_ROWS[0]])
        self.row_scale = np.where(self._marked(equations.voltage_rows), 1, self.base_mva)
        u = np.concatenate(
            [[], *(self.case.merged[name][column][rows] for (name, column), rows in self.chosen.items())]
        )
        self.scale = np.append(self._unknown_scales(x), np.full(len(u), self.base_mva))
        self.supernodes = Supernodes(self.model, self.base_mva)
        self.supernodes.rescale(self.row_scale, self.scale)
        self.start = np.append(x, u) / self.scale
        self.start[self.supernodes.drops] = 0
        self.scale[len(x) + EARTH_ROWS] = 0  # so that nothing depends on these two, which are always 0
        for size, _ in self._current_cones():
            self.start[size] = 1
        self.centre = self.start  # of the `drift`
        self._sample = self.state(self.start)

    @property
    def z_range(self) -> Range:
        lower, upper = np.full((2, len(self.scale)), np.array([[-np.inf], [np.inf]]))
        for size, is_relaxed in self._current_cones():
            lower[size], upper[size] = 0, np.where(is_relaxed, np.inf, 0)
        references, angles = self._reference_angles()
        lower[references] = upper[references] = angles / self.scale[references]
        return Range(lower, upper)

    @property
    def equation_range(self) -> Range:
        lower, upper = np.zeros((2, self.system.size))
        for size, is_relaxed in self._current_cones():
            lower[size], upper[size] = _LEAST_CURRENT**2 * is_relaxed, np.inf
        return Range(lower[self.rows], upper[self.rows])

    def state(self, z: Value) -> "State":
        unscaled, size = z * self.scale, self.system.size
        s = self._s_at_zero + self._s_per_u @ unscaled[size:] if len(z) > size else self._s_at_zero
        return State(self, z, TracedPoint(self.system, self.supernodes.voltages(unscaled[:size]), s))

    def equations(self, state: "State") -> Value:
        return (self.supernodes.summed(state.point, state.point.mismatch()) / self.row_scale)[self.rows]

    def drift(self, z: Value) -> Value:
        """A slight pull to the start. It settles what nothing else does, such as two free powers that cancel."""
        return _PULL * ((z - self.centre) ** 2).sum()

    def set_state(self, positions: Array, values: Array | float) -> None:
        """Change set points that no table gives."""
        self._s_at_zero[positions] = values

    def present(self, *tables: str) -> list[str]:
        """Those of the tables that have rows; by default all."""
        return [name for name in tables or self.model.devices if name in self.model.devices]

    def index(self, table: str) -> pd.Index:
        return self.case.reading.indices[table]

    def live(self, table: str) -> Array:
        """The rows that take part."""
        if table not in self.model.devices:
            return np.zeros(0, dtype=bool)
        device = self.model.devices[table]
        if table in ("bus", "dc_bus"):
            return self.is_supplied(table).any(axis=0)
        at_buses = [lookup(self.live(end.target), device.table[end.name], True) for end in device.spec.terminals]
        return (
            device.table.columns.get("in_service", True)
            & marked(device.running, len(device.table))
            & np.all(at_buses, 0)
        )

    def is_supplied(self, buses: str) -> Array:
        """(phases, rows) of "bus" or "dc_bus". A dead conductor may have an induced voltage, which no limit bounds."""
        device = self.model.devices[buses]
        return device.is_supplied[: self.phases] if buses == "bus" else device.live[None]

    def free(self, table: str) -> Array:
        return self._free[table] & self.live(table)

    def is_slack(self, table: str) -> Array:
        return self.case.merged[table].columns.get("slack", False) & self.live(table)

    def varies(self, table: str, column: str) -> Array:
        """The rows in which this power is no fixed set point: it is chosen, or it balances the grid."""
        live = self.live(table)
        if (table, column) not in self.chosen:
            return live
        return marked(self.chosen[table, column], len(live)) | self.is_slack(table)

    def by_phase(self, table: str, column: str, conductors: Iterable[str] = "abc") -> list[str]:
        """The result columns for each phase of this quantity; or the column itself, if there are none."""
        quantity, _, rest = column.partition("_")
        names, results = [f"{quantity}_{conductor}_{rest}" for conductor in conductors], self._sample.results(table)
        return [name for name in names if self.phases == 3 and name in results] or [column] * (column in results)

    def _chosen_rows(self, table: str) -> Array:
        """No set point moves the power of a slack, or of a row with a scaling of 0."""
        scaling = self.case.merged[table].columns.get("scaling", 1.0)
        return np.flatnonzero(self.free(table) & ~self.is_slack(table) & (scaling != 0))

    def _linear_setpoints(self) -> tuple[Array, sparse.csr_array]:
        """A dcline's set points are linear only on one side of 0, so they are taken on the side of its `p_mw`."""
        tables, rows = dict(self.case.merged), self.chosen
        parts = [np.where(tables[name][column][own] < 0, -1.0, 1.0) for (name, column), own in rows.items()]
        u, start = Traced.unknowns(np.concatenate([[], *parts])), 0
        for (name, column), own in rows.items():
            values = u.constant(tables[name][column])
            values[own] = u[start : (start := start + len(own))]
            tables[name] = tables[name].with_columns(**{column: values})
        s: Any = u.constant(np.zeros(len(self.case.s))) + self.model.equations.setpoints(tables)
        slopes = Derivatives(s.step).jacobian
        return s.value - slopes @ u.value, slopes

    def _typical_power(self) -> float:
        powers = self.case.s[self.system.kinds == ParameterKind.POWER]
        powers = powers[np.isfinite(powers) & (powers != 0)]
        return float(np.sqrt(np.mean(powers**2))) if len(powers) else 1.0

    def _unknown_scales(self, x: Array) -> Array:
        """Those at which the largest slope of each is 1. The voltages get theirs from the supernodes."""
        slopes = self.system.pattern.copy()
        slopes.data = np.nan_to_num(abs(self.system.jacobian(x, self.system.targets(self.case.s))))
        largest = (sparse.diags_array(1 / self.row_scale) @ slopes).tocsr()[self.rows].max(axis=0).toarray().ravel()
        scale = np.where(largest > 0, 1 / largest, self.base_mva).clip(min(self.base_mva, 1), max(self.base_mva, 1))
        for size, _ in self._current_cones():
            scale[size], self.row_scale[size] = self.base_mva, self.base_mva**2
        return scale

    def _reference_angles(self) -> tuple[Array, Array]:
        """Positions and values. In an island whose angle holders are all free, the first keeps its set point."""
        holders = self.model.control_groups[AC_ANGLE].members
        if holders is None:
            return np.zeros(0, dtype=int), np.zeros(0)
        island = self.model.ac.island[holders.key]
        unheld = np.flatnonzero(~np.isin(island, island[~holders.is_free]))
        first = holders.where(unheld[groups_of(island[unheld])[0]])
        return self.supernodes.root[first.value.position], first.target.at(self.case.s, self.case.s)

    def _current_cones(self) -> Iterator[tuple[Array, Array]]:
        for cone in self.model.equations.current_cones:
            size = cone.size.position % self.system.size
            yield size, np.broadcast_to(self._s_at_zero[cone.applies.position] == 1, size.shape)

    def _marked(self, positions: list[Array]) -> Array:
        joined = np.concatenate([np.zeros(0, dtype=int), *map(np.ravel, positions)])
        return marked(joined[joined != -1] % self.system.size, self.system.size)


class State:
    """The grid at one z, which may be traced."""

    def __init__(self, grid: Grid, z: Value, point: TracedPoint) -> None:
        self.grid, self.z, self.point = grid, z, point
        self._results: dict[str, _Results] = {}

    def results(self, table: str) -> "_Results":
        if table not in self._results:
            self._results[table] = _Results(self.grid.model.devices[table].results(self.point))
        return self._results[table]

    def total(self, table: str, column: str) -> Value:
        """A power, summed over the conductors; 0 where there is none."""
        parts = [np.nan_to_num(self.results(table)[name]) for name in self.grid.by_phase(table, column, "abcn")]
        return sum(parts[1:], parts[0])


class _Results:
    """A table's result columns, each group computed when it is first asked for."""

    def __init__(self, groups: Iterator[ResultColumns]) -> None:
        self._groups, self._known = groups, ResultColumns()

    def __contains__(self, column: str) -> bool:
        while column not in self._known and (group := next(self._groups, None)) is not None:
            self._known |= group
        return column in self._known

    def __getitem__(self, column: str) -> Value:
        if column not in self:
            raise KeyError(column)
        return self._known[column]
