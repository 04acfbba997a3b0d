"""An operating point: the quantities behind a vector of unknowns."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from pp_acdc.arrays import Array, lookup
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.switching import UNSWITCHED, Switching
from pp_acdc.equations.system import System

Owner = TypeVar("Owner")
Result = TypeVar("Result")


class Point:
    """In a batch, `x` and `s` have a leading axis for the steps, and so has every quantity."""

    def __init__(self, system: System, x: Array, s: Array, switching: Switching = UNSWITCHED) -> None:
        self.system, self.x, self.s, self.switching = system, x, s, switching
        self.remembered: dict[Any, Any] = {}

    def __call__(self, quantity: Linear) -> Array:
        return quantity.at(self.x, self.s)

    def take(self, steps: Array | slice) -> "Point":
        return Point(self.system, self.x[steps], self.s[steps], self.switching.take(np.arange(len(self.x))[steps]))

    def phasor(self, nodes: Array, missing: complex = 0) -> Array:
        """The voltage of AC nodes, or the current of ports."""
        return lookup(self._phasors, nodes, missing)

    @property
    def node_phasors(self) -> Array:
        return self._phasors[..., : self.system.ac.nodes]

    def vm(self, nodes: Array, missing: float = np.nan) -> Array:
        return lookup(self._magnitudes, nodes, missing)

    def va_degree(self, nodes: Array, missing: float = np.nan) -> Array:
        return lookup(self._degrees, nodes, missing)

    @cached_property
    def _phasors(self) -> Array:
        return self.system.ac.phasors(self.x)

    @cached_property
    def _magnitudes(self) -> Array:
        return self.system.ac.magnitudes(self.x)

    @cached_property
    def _degrees(self) -> Array:
        return np.rad2deg(self.system.ac.angles(self.x))


def once_per_point(method: Callable[[Owner, Point], Result]) -> Callable[[Owner, Point], Result]:
    """For a quantity that several result tables need."""

    @wraps(method)
    def remembering(owner: Owner, point: Point) -> Result:
        key = method, id(owner)
        if key not in point.remembered:
            point.remembered[key] = method(owner, point)
        return point.remembered[key]

    return remembering
