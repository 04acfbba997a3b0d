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
from pp_acdc.convert.limits import tables_with_limits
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
from pp_acdc.studies.opf.ipopt import Range
from pp_acdc.studies.opf.supernodes import Supernodes
from pp_acdc.studies.prepare import build_case
from pp_acdc.tables.table import Tables

# Of the typical power. It rounds the tip of size² ≥ |I|², where an idle converter would leave that without a slope.
_LEAST_CURRENT = 1e-4

Chosen = dict[tuple[str, str], Array]  # a table and a column of set points -> the rows in which u gives them


class Grid:
    def __init__(self, net: pandapowerNet, options: Options, chosen: Chosen | None = None) -> None:
        """Unless the options say `optimising`, the model is the power flow's, and only the `chosen` cells vary."""
        self.net, self.case = net, build_case(net, options)
        self.model, self.system, self.phases = self.case.model, self.case.model.system, options.phases
        self.tables = {name: device.table for name, device in self.model.devices.items()}
        if not options.optimising:
            with_limits = tables_with_limits(net, self.case.reading)
            self.tables = {name: with_limits[name] for name in self.tables}
        self.dispatch = {name: device.dispatch for name, device in self.model.devices.items() if device.dispatch}
        self.limits = [
            (name, limit) for name, device in self.model.devices.items() for limit in device.limits(self.tables[name])
        ]
        self.chosen = self._varied() if chosen is None else chosen
        self._s_at_zero, self._s_per_u = self._linear_setpoints()
        self.base_mva = self._typical_power()

        equations, solver = self.model.equations, self.case.solver
        guess = guess_from_results(net, self.model) if options.init == "results" else None
        x = solver.starter.start(self.case.s, "flat" if guess is None else "auto", guess)
        self.rows = np.flatnonzero(~self._marked(equations.released_rows)[: EARTH_ROWS[0]])
        self.row_scale = np.where(self._marked(equations.voltage_rows), 1, self.base_mva)
        u = np.concatenate([[], *(self.tables[name][column][rows] for (name, column), rows in self.chosen.items())])
        self.scale = np.append(self._unknown_scales(x), np.full(len(u), self.base_mva))
        self.supernodes = Supernodes(self.model, self.base_mva)
        self.supernodes.rescale(self.row_scale, self.scale)
        self.start = np.append(x, u) / self.scale
        self.start[self.supernodes.drops] = 0
        self.scale[len(x) + EARTH_ROWS] = 0  # so that nothing depends on these two, which are always 0
        for size, _ in self._current_cones():
            self.start[size] = 1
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

    def start_from(self, x: Array) -> None:
        """Start from these unknowns of the power flow."""
        own, scale = self.supernodes.unknowns(x), self.scale[: len(x)]
        self.start[: len(x)] = np.divide(own, scale, out=np.zeros(len(x)), where=scale != 0)

    def set_state(self, positions: Array, values: Array | float) -> None:
        """Change set points that no table gives."""
        self._s_at_zero[positions] = values

    def index(self, table: str) -> pd.Index:
        return self.case.reading.indices[table]

    def live(self, table: str) -> Array:
        """The rows that take part."""
        if table not in self.model.devices:
            return np.zeros(0, dtype=bool)
        device = self.model.devices[table]
        at_buses = [lookup(self.live(end.target), device.table[end.name], True) for end in device.spec.terminals]
        runs = marked(device.running, len(device.table))
        return device.table.columns.get("in_service", True) & runs & np.all(at_buses, axis=0)

    def free(self, table: str) -> Array:
        return self.tables[table].is_free & self.live(table)

    def with_setpoints(self, u: Value) -> Tables:
        """The tables, with these values in the cells that are chosen."""
        tables, start = self.case.merged | self.tables, 0
        for (name, column), rows in self.chosen.items():
            values = tables[name][column] + np.zeros(len(tables[name]), like=u)
            values[rows] = u[start : (start := start + len(rows))]
            tables[name] = tables[name].with_columns(**{column: values})
        return tables

    def by_phase(self, table: str, column: str, conductors: Iterable[str] = "abc") -> list[str]:
        """The result columns for each phase of this quantity; or the column itself, if there are none."""
        quantity, _, rest = column.partition("_")
        names, results = [f"{quantity}_{conductor}_{rest}" for conductor in conductors], self._sample.results(table)
        return [name for name in names if self.phases == 3 and name in results] or [column] * (column in results)

    def _varied(self) -> Chosen:
        return {
            (name, column): np.flatnonzero(self.model.devices[name].varied(self.tables[name]) & self.live(name))
            for name, dispatch in self.dispatch.items()
            for column in dispatch.setpoints
        }

    def _linear_setpoints(self) -> tuple[Array, sparse.csr_array]:
        """Some set points are linear only on one side of 0, so each is taken on the side where it is given."""
        sides = [
            np.where(self.tables[name][column][rows] < 0, -1.0, 1.0) for (name, column), rows in self.chosen.items()
        ]
        u = Traced.unknowns(np.concatenate([[], *sides]))
        s: Any = u.constant(np.zeros(len(self.case.s))) + self.model.equations.setpoints(self.with_setpoints(u))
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

    def tables(self) -> Tables:
        """With its values in the cells that are chosen."""
        size = self.grid.system.size
        return self.grid.with_setpoints(self.z[size:] * self.grid.scale[size:])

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
