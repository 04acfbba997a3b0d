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
        self.is_dead: Array | None = None  # (steps, nodes) that an outage cuts off; their unknowns are 0
        # For sensitivities: rows, and what each gains. A bus table gains a power drawn, and an admittance a part of y.
        self.added: dict[object, list[tuple[Array, Array]]] = {}

    def __call__(self, quantity: Linear) -> Array:
        return quantity.at(self.x, self.s)

    def take(self, steps: Array | slice) -> "Point":
        return Point(self.system, self.x[steps], self.s[steps], self.switching.take(np.arange(len(self.x))[steps]))

    def phasor(self, nodes: Array, missing: complex = 0) -> Array:
        """The voltage of AC nodes, or the current of ports."""
        return self.if_live(nodes, lookup(self._phasors, nodes, missing), missing)

    @property
    def node_phasors(self) -> Array:
        return self._phasors[..., : self.system.ac.nodes]

    def vm(self, nodes: Array, missing: float = np.nan) -> Array:
        return self.if_live(nodes, lookup(self._magnitudes, nodes, missing), missing)

    def va_degree(self, nodes: Array, missing: float = np.nan) -> Array:
        return self.if_live(nodes, lookup(self._degrees, nodes, missing), missing)

    def if_live(self, nodes: Array, values: Array, missing: complex = np.nan) -> Array:
        """A node that is cut off counts as one that does not exist."""
        if self.is_dead is None:
            return values
        return np.where(
            lookup(self.is_dead, np.where(nodes < self.is_dead.shape[1], nodes, -1), False), missing, values
        )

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
