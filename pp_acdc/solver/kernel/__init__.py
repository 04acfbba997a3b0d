"""The iteration on fixed factors, compiled by numba. It is optional, and small studies do not load it.

Only the AC network, the linear terms and the triangular solves are compiled. The devices' formulas stay in NumPy.
"""

import logging
from functools import cache
from types import ModuleType

from pp_acdc.equations.system import System
from pp_acdc.options import Options
from pp_acdc.solver.chord import Factors, NumpyFactors
from pp_acdc.solver.linear import LinearSolver

# Steps times unknowns. Loading takes half a second, which ten times as many repay. Whoever asks for these, mostly will.
PAYS_FROM = 500_000
_asked = 0  # so far in this process
_log = logging.getLogger(__name__)


def expect(steps: int, system: System) -> None:
    """A study tells how much it has to solve."""
    global _asked
    _asked += steps * system.size


def is_used(options: Options) -> bool:
    return bool(options.numba) and _asked >= PAYS_FROM and _load() is not None


def factors_of(system: System, linear: LinearSolver, options: Options) -> Factors:
    kernel = _load() if is_used(options) else None
    return NumpyFactors(system, linear) if kernel is None else kernel.CompiledFactors(system, linear)


@cache
def _load() -> ModuleType | None:
    try:
        from pp_acdc.solver.kernel import factors
    except (ImportError, RuntimeError) as error:  # numba raises the second if it has no folder for its cache
        _log.debug("Batches run in NumPy, since numba cannot be used: %s", error)
        return None
    return None if factors.IS_DISABLED else factors
