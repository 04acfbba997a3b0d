"""A net compiled into a case, which a study can keep and solve. Its model serves as long as only set points change."""

import weakref
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.build import build_model
from pp_acdc.convert.characteristics import apply_characteristics
from pp_acdc.convert.for_pandapower import resolve_angles
from pp_acdc.convert.native import check_native, merge_native
from pp_acdc.convert.read import Reading, read_tables
from pp_acdc.convert.unused_columns import unused_columns
from pp_acdc.convert.write import result_columns
from pp_acdc.devices.base import Context
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.model import Model
from pp_acdc.options import Options
from pp_acdc.results.columns import ResultColumns
from pp_acdc.solver.solve import Solver
from pp_acdc.tables.table import Tables

_KEPT_NETS = 4


@dataclass(frozen=True, eq=False)
class Case:
    reading: Reading
    f_hz: Any
    options: Options
    tables: Tables  # with characteristics applied
    merged: Tables  # and with pandapower's DC rows after ours
    model: Model
    s: Array  # the set points
    solver: Solver
    ignored: list[Finding]  # input that has no effect

    def solve(self) -> list[Point]:
        """For its own set points: the solution of each pass of the outer loop. The last is the operating point."""
        return self.solver.solve(self.s)

    def solution_for(self, s: Array) -> list[Point]:
        """As `solve`, for these set points. It is not solved again if it was the last that its model had."""
        return self.recall(s) or self.remember(s, self.solver.solve_again(s))

    def remember(self, s: Array, points: list[Point]) -> list[Point]:
        self.model.system.once(_last_solution, self).update(s=s, points=points)
        return points

    def recall(self, s: Array) -> list[Point] | None:
        last = self.model.system.once(_last_solution, self)
        return last["points"] if last and np.array_equal(last["s"], s) else None

    def results(self, point: Point, element: str, wanted: Collection[str] = ()) -> ResultColumns:
        """For the rows of `net[element]`: all result columns, or at least those `wanted`."""
        index = self.reading.indices[element]
        return result_columns(self.model, point, element, index, wanted) if len(index) else {}


def _last_solution(_: Case) -> dict[str, Any]:
    return {}


# For repeated calls on one net. Not in the net, so that it reaches no file. The tables' content decides reuse.
_kept: dict[int, tuple[Case, Any]] = {}


def take_case(net: pandapowerNet) -> Case | None:
    """The case of the last call on this net. It leaves the store, so that threads never share a solver."""
    return _kept.pop(id(net), (None, None))[0]


def keep_case(net: pandapowerNet, case: Case) -> None:
    key = id(net)
    _kept[key] = case, weakref.ref(net, lambda _, store=_kept: store.pop(key, None))  # type: ignore[misc]
    for oldest in list(_kept)[:-_KEPT_NETS]:
        _kept.pop(oldest, None)


def build_case(net: Mapping[str, Any], options: Options, previous: Case | None = None) -> Case:
    """Raises a NetworkError with all findings in the tables; if there are none, with all in the grid they describe.

    What still fits is taken from a `previous` case, which then shares its solver with this one.
    """
    case = compile_case(net, options, previous)
    raise_if_any(case.model.conflicts(case.s))
    return case


def compile_case(net: Mapping[str, Any], options: Options, previous: Case | None = None) -> Case:
    """As `build_case`, but its set points may contradict each other: a batch has others in each step."""
    reading = read_tables(net, previous.reading if previous else None, for_studies=options.optimising)
    findings, f_hz, tables = list(reading.findings), net.get("f_hz"), reading.tables
    if not isinstance(f_hz, int | float | np.number) or not 0 < f_hz < np.inf:
        raise_if_any([*findings, Finding("net", (), "f_hz", f"{f_hz!r} is not a positive number")])

    merged = merge_native(tables)
    if previous and not findings and _fits(previous, reading, options, f_hz, merged):
        model, solver = previous.model, previous.solver
    else:
        findings += check_native(tables)
        tables = apply_characteristics(tables, net, options, findings)
        merged = merge_native(tables)
        model = build_model(Context(merged, resolve_angles(tables, options), net["f_hz"], findings, net))
        solver = Solver(model)
    s = model.equations.setpoints(merged)
    ignored = [finding for name, device in model.devices.items() for finding in device.ignored(merged[name], net)]
    return Case(reading, f_hz, options, tables, merged, model, s, solver, unused_columns(net, tables) + ignored)


def _fits(previous: Case, reading: Reading, options: Options, f_hz: Any, merged: Tables) -> bool:
    if (previous.options, previous.f_hz) != (options, f_hz) or not reading.same_structure:
        return False
    uses_characteristics = any(previous.tables[name] is not table for name, table in previous.reading.tables.items())
    return not uses_characteristics and not previous.model.broken_assumptions(merged)
