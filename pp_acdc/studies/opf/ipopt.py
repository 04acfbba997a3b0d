"""IPOPT, as casadi ships it, for a program that is given as a NumPy function."""

from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.studies.opf.interrupts import deferred_exceptions

INFEASIBLE = "Infeasible_Problem_Detected"
_INVALID_OPTION = "Invalid_Option"
_QUIET = {"print_level": 0, "sb": "yes"}


class Range(NamedTuple):
    lower: Array
    upper: Array


def between(lower: float, upper: float, count: int) -> Range:
    return Range(np.full(count, float(lower)), np.full(count, float(upper)))


def joined(*ranges: Range) -> Range:
    return Range(*map(np.concatenate, zip(*ranges, strict=True)))


class Program(NamedTuple):
    """Minimise f(z) with g(z) and z within their ranges. `function(z)` gives f, followed by the entries of g."""

    function: Callable[[Traced], Traced]
    z_range: Range
    g_range: Range


class Outcome(NamedTuple):
    """A multiplier is positive at an upper bound: it is what f would fall by, for each unit that the bound rose."""

    status: str
    iterations: int
    z: Array
    z_multipliers: Array
    g_multipliers: Array

    @property
    def solved(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")


def import_casadi() -> ModuleType:
    try:
        import casadi
    except ImportError as error:
        raise ImportError('the optimal power flow needs casadi: pip install "pp_acdc[opf]"') from error
    return casadi


def minimise(program: Program, start: Array, settings: dict[str, Any]) -> Outcome:
    """`settings` are IPOPT's options."""
    try:
        with deferred_exceptions() as failures:
            outcome = _minimise(program, start, settings, failures)
    except RuntimeError:
        _refuse_bad_settings(settings)
        raise
    if outcome.status == _INVALID_OPTION:
        _refuse_bad_settings(settings)
    return outcome


def _refuse_bad_settings(settings: dict[str, Any]) -> None:
    """IPOPT does not tell its caller which option it refuses, so each is tried on a trivial program."""
    casadi = import_casadi()
    x = casadi.SX.sym("x")

    def is_refused(tried: dict[str, Any]) -> bool:
        try:
            solver = casadi.nlpsol(
                "trial", "ipopt", {"x": x, "f": x * x}, {"ipopt": _QUIET | tried, "print_time": False}
            )
            solver(x0=1)
        except RuntimeError:
            return True
        return bool(solver.stats()["return_status"] == _INVALID_OPTION)

    refused = [{name: value} for name, value in settings.items() if is_refused({name: value})]
    if not refused and is_refused(settings):
        refused = [settings]
    message = "IPOPT refuses {}: it has no such option or value, or lacks the library for it"
    raise_if_any([Finding("option", ("ipopt",), "", message.format(part)) for part in refused])


def _minimise(program: Program, start: Array, settings: dict[str, Any], failures: list[BaseException]) -> Outcome:
    casadi, at = import_casadi(), _Evaluations(program.function)
    structure = Derivatives(at(start).output.step, structure_only=True)
    count = structure.jacobian.shape[0]
    jacobian, hessian = _Pattern(structure.jacobian[1:]), _Pattern(sparse.triu(structure.hessian(np.ones(count))))

    def values(z: Array, _: Array) -> list[Array]:
        return [at(z).output.value[:1], at(z).output.value[1:]]

    def gradient(z: Array, _: Array) -> list[Array]:
        return [at(z).output.value[:1], at(z).derivatives.jacobian[:1].toarray().ravel()]

    def constraint_slopes(z: Array, _: Array) -> list[Array]:
        return [at(z).output.value[1:], jacobian.entries_of(at(z).derivatives.jacobian[1:])]

    def curvature(z: Array, _: Array, f_weight: Array, g_weights: Array) -> list[Array]:
        return [hessian.entries_of(at(z).derivatives.hessian(np.concatenate([f_weight, g_weights])))]

    z, none, f, g = (casadi.Sparsity.dense(size) for size in (len(start), 0, 1, count - 1))
    point, weights = {"x": z, "p": none}, {"lam_f": f, "lam_g": g}
    problem = _callback(values, point, {"f": f, "g": g}, failures)
    options = {
        "grad_f": _callback(gradient, point, {"f": f, "grad_f_x": z}, failures),
        "jac_g": _callback(constraint_slopes, point, {"g": g, "jac_g_x": jacobian.for_casadi()}, failures),
        "hess_lag": _callback(curvature, point | weights, {"triu_hess_gamma_x_x": hessian.for_casadi()}, failures),
        "ipopt": _QUIET | settings,
        "no_nlp_grad": True,
        **dict.fromkeys(("calc_lam_p", "print_time", "show_eval_warnings"), False),
    }
    (lbx, ubx), (lbg, ubg) = program.z_range, program.g_range
    solver = casadi.nlpsol("opf", "ipopt", problem, options)
    found = solver(x0=start, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    vectors = (found[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
    return Outcome(solver.stats()["return_status"], solver.stats()["iter_count"], *vectors)


class _Evaluation:
    def __init__(self, z: Array, output: Traced) -> None:
        self.z, self.output = z, output

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.output.step)


class _Evaluations:
    """Keeps the last, since IPOPT asks for values and derivatives at one point in separate calls."""

    def __init__(self, function: Callable[[Traced], Traced]) -> None:
        self._function = function
        self._last: _Evaluation | None = None

    def __call__(self, z: Array) -> _Evaluation:
        if self._last is None or not np.array_equal(z, self._last.z):
            z = z.copy()
            self._last = _Evaluation(z, self._function(Traced.unknowns(z)))
        return self._last


class _Pattern:
    """The fixed places of a sparse matrix, column by column."""

    def __init__(self, structure: sparse.sparray) -> None:
        self._structure = sparse.csc_array(structure).sorted_indices()
        self._columns = np.repeat(np.arange(structure.shape[1]), np.diff(self._structure.indptr))

    def entries_of(self, matrix: sparse.csr_array) -> Array:
        return matrix[self._structure.indices, self._columns] if len(self._columns) else np.zeros(0)

    def for_casadi(self) -> Any:
        structure = self._structure
        return import_casadi().Sparsity(*structure.shape, structure.indptr.tolist(), structure.indices.tolist())


def _callback(
    function: Callable[..., list[Array]], inputs: dict[str, Any], outputs: dict[str, Any], failures: list[BaseException]
) -> Any:
    """A casadi function with these patterns. An exception goes to `failures`, and any there ends the solve."""

    class Callback(import_casadi().Callback):  # type: ignore[misc]
        def get_n_in(self) -> int:
            return len(inputs)

        def get_n_out(self) -> int:
            return len(outputs)

        def get_name_in(self, position: int) -> str:
            return list(inputs)[position]

        def get_name_out(self, position: int) -> str:
            return list(outputs)[position]

        def get_sparsity_in(self, position: int) -> Any:
            return inputs[self.get_name_in(position)]

        def get_sparsity_out(self, position: int) -> Any:
            return outputs[self.get_name_out(position)]

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
            try:
                if not failures:
                    given = [np.frombuffer(buffer) if buffer else np.zeros(0) for buffer in arguments]
                    for buffer, values in zip(results, function(*given), strict=True):
                        if buffer:
                            np.frombuffer(buffer)[:] = values
            except BaseException as failure:
                failures.append(failure)
            for buffer in results if failures else ():
                if buffer:
                    np.frombuffer(buffer)[:] = np.nan  # on which IPOPT gives up
            return 0

    callback = Callback()
    callback.construct(function.__name__, {})
    return callback
