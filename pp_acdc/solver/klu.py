"""Loading nbklu safely.

nbklu bundles a KLU that is altered to leave its top-level structs for Python to free. lightsim2grid, which pandapower
imports if it is installed, makes the symbols of a stock KLU global. Bound to those, nbklu frees memory twice.
"""

import ctypes
import os
import sys
from typing import Any

import numpy as np


def load_nbklu() -> Any:
    """The module, bound to its own KLU; or None."""
    shadowed = sys.platform == "linux" and hasattr(ctypes.CDLL(None), "klu_factor")
    if shadowed:
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        import nbklu
    except ImportError:
        return None
    finally:
        if shadowed:
            sys.setdlopenflags(flags)
    return None if shadowed and not _uses_its_own_klu(nbklu) else nbklu


def _uses_its_own_klu(nbklu: Any) -> bool:
    """It may have been imported before us. For a singular matrix only the altered KLU returns a struct."""
    probe = nbklu.KLUSolver(singular_as_error=True)
    probe.analyze(1, np.array([0, 1]), np.array([0]))
    try:
        probe.factor(np.zeros(1))
    except nbklu.KLUSingularException:
        return probe.numeric is not None
    return False
