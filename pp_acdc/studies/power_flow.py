"""The power flow: check and convert the tables, solve one equation set, write the results."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.for_pandapower import forget_earlier_runs, note_fused_buses
from pp_acdc.convert.write import clear_results, guess_from_results, write_results
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding, NetworkError, NotConverged, require_net, warn_of
from pp_acdc.names import Names
from pp_acdc.options import Options, given_options, read_options
from pp_acdc.results.unsupplied import Unsupplied
from pp_acdc.studies.control.controls import reads_balanced_results
from pp_acdc.studies.control.loop import settle, undone_on_failure
from pp_acdc.studies.control.measured import other_results_hidden, write_balanced_form
from pp_acdc.studies.prepare import Case, build_case, keep_case, take_case

# pandapower's own control loop passes this keyword to each run, and its controllers then read the balanced results.
_LOOP_KEYWORD = "only_v_results"


@dataclass(frozen=True)
class Report:
    """How a run went. It exists only for a run that converged."""

    iterations: int  # Newton steps, over all passes
    mismatch_history: list[float]  # the largest mismatch in MVA, at the start and after each step
    solver_time_s: float  # start values and iterations, without reading tables and writing results
    warnings: list[Finding] = field(default_factory=list)  # one for each `NetworkWarning` of the run
    _dropped: Unsupplied = field(default=Unsupplied(Names.join([]), np.zeros(0)), compare=False)

    @property
    def unsupplied(self) -> pd.DataFrame:
        """A row for each element in service that has no supply: `table`, `index`, `load_mw` and `generation_mw`."""
        return self._dropped.frame()

    def __repr__(self) -> str:
        dropped = f", unsupplied={self._dropped.names}" if len(self._dropped.names) else ""
        return f"Report(iterations={self.iterations}, mismatch={self.mismatch_history[-1]:.1e} MVA{dropped})"


class Solution(NamedTuple):
    """The last power flow of a run, for the study that made it."""

    case: Case
    points: list[Point]  # as from `Case.solve`
    report: Report
    of_controllers: tuple[Finding, ...] = ()  # those of the report's warnings that name controllers

    @property
    def point(self) -> Point:
        return self.points[-1]


def runpp_acdc(net: pandapowerNet, **options: Any) -> Report:
    """Solve the balanced AC/DC power flow, and write the `res_*` tables.

    Powers are in MW and Mvar, voltages in pu of their bus. A converter's `p_mw` and `q_mvar` are drawn from its AC
    bus and `p_dc_mw` from its DC bus, so a positive `p_mw` rectifies.

    Options have `pp.runpp`'s names and meanings: `init`, `tolerance_mva`, `max_iteration`, `enforce_q_lims`,
    `distributed_slack`, `run_control` and so on, also from `net.user_pf_options`. Ours are `enforce_vsc_limits`
    (False), `release_q_lims` (False), `uncontrolled_dc` ("raise" or "disconnect") and `linear_solver` ("auto", "klu"
    or "superlu").

    Raises `NetworkError` for bad input and `NotConverged` if there is no solution; then all results are NaN, and
    the controllers' taps are put back. Input that has no effect, and power that is dropped, get a `NetworkWarning`.
    """
    return run_power_flow(net, options, phases=1).report


def runpp_acdc_3ph(net: pandapowerNet, **options: Any) -> Report:
    """Solve the unbalanced three-phase AC/DC power flow, and write the `res_*_3ph` tables, for the DC elements too.

    Units, signs, options and errors are those of `runpp_acdc`; a converter's set points mean the positive sequence.
    `zero_sequence="positive"` takes positive-sequence values where zero-sequence data are missing.
    """
    return run_power_flow(net, options, phases=3).report


def validate(net: pandapowerNet, three_phase: bool = False, warnings: bool = False, **options: Any) -> list[Finding]:
    """The findings that a run with these options would raise; an empty list for a sound net. Changes nothing.

    warnings: for a net that can be run, list what the run would warn of before it solves.
    """
    try:
        with np.errstate(all="ignore"):
            case = build_case(net, read_options(net, options, 3 if three_phase else 1))
            dropped = Unsupplied.of(case.model, case.merged)
            return case.ignored + dropped.findings(case.model) + case.model.warnings if warnings else []
    except NetworkError as error:
        return error.findings


def has_controllers(net: pandapowerNet, options: Options) -> bool:
    return options.run_control and _any_controller(net)


def run_quietly(net: pandapowerNet, passed: dict[str, Any], phases: int) -> Report:
    """A run that leaves its warnings in the report."""
    return _solve_and_keep(net, read_options(net, passed, phases), passed).report


def solve_net(net: pandapowerNet, options: Options, passed: dict[str, Any], last: Case | None = None) -> Solution:
    """Solve with the controllers, if the options ask for that, and write the results.

    `options` are from `passed`. The run goes on from the `last` case, and takes over its factors.
    """
    forget_earlier_runs(net, options)
    if not has_controllers(net, options):
        return _power_flow(net, options, last)
    solution: Solution | None = None
    in_balanced_form = options.phases == 3 and reads_balanced_results(net)

    def power_flow() -> None:
        nonlocal solution
        solution = _power_flow(net, options, solution.case if solution else last)
        if in_balanced_form:
            write_balanced_form(net, solution.case.model)

    with other_results_hidden(net, options.phases):
        cautions = settle(net, power_flow, options.max_iter, given_options(net, passed).get("check_each_level", True))
    assert solution is not None
    report = replace(solution.report, warnings=solution.report.warnings + cautions)
    return solution._replace(report=report, of_controllers=tuple(cautions))


def run_power_flow(net: pandapowerNet, passed: dict[str, Any], phases: int) -> Solution:
    require_net(net)
    try:
        options = read_options(net, passed, phases)
        with undone_on_failure(net) if has_controllers(net, options) else nullcontext():
            solution = _solve_and_keep(net, options, passed)
            warn_of(solution.report.warnings)
        if phases == 3 and _LOOP_KEYWORD in passed and _any_controller(net) and reads_balanced_results(net):
            write_balanced_form(net, solution.case.model)
    except BaseException:
        clear_results(net)
        raise
    return solution


def _solve_and_keep(net: pandapowerNet, options: Options, passed: dict[str, Any]) -> Solution:
    solution = solve_net(net, options, passed, take_case(net))
    keep_case(net, solution.case)
    return solution


def _any_controller(net: pandapowerNet) -> bool:
    return "controller" in net and bool(net.controller.in_service.any())


@np.errstate(all="ignore")  # rows that are off may hold NaN; a solution is checked to be finite
def _power_flow(net: pandapowerNet, options: Options, last: Case | None) -> Solution:
    case = build_case(net, options, last)
    if last is not None and last.solver is not case.solver and last.options == options:
        case.solver.newton.succeed(last.solver.newton)
    solution = solve_case(net, case)
    write_results(net, case.model, solution.point, case.reading.indices)
    note_fused_buses(net, case.model)
    return solution


@np.errstate(all="ignore")
def solve_case(net: pandapowerNet, case: Case, known: list[Point] | None = None) -> Solution:
    """Without controllers, and without writing results. Nothing is solved if the points are `known`."""
    model, solver = case.model, case.solver
    guess = guess_from_results(net, model) if case.options.init == "results" else None
    started = perf_counter()
    try:
        points = known or case.remember(
            case.s, solver.solve_again(case.s) if guess is None else solver.solve(case.s, guess)
        )
    except NotConverged:
        keep_case(net, case)  # the next call is likely to differ only in its set points
        raise
    seconds, history, dropped = perf_counter() - started, solver.newton.history, Unsupplied.of(model, case.merged)
    cautions = case.ignored + dropped.findings(model) + model.cautions(points[-1])
    return Solution(case, points, Report(len(history) - 1, history, seconds, cautions, dropped))
