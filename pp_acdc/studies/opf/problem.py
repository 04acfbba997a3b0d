"""Several states of a net in one problem, and what links them.

    z = (z_1, z_2, …, y)

Each part is a grid with its unknowns z_k and its limits, and may itself hold many `Copies` of the net. The links have
unknowns y of their own, and ties between the parts. A plain optimal power flow has one part and no link.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value
from pp_acdc.studies.opf.constraints import Constraints
from pp_acdc.studies.opf.copies import Copies
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.ipopt import Range, between, joined

_PULL = 1e-8  # beside a scaled objective whose slopes are about 100

Link = Callable[[Sequence[State], Value], Value]  # a function of the parts' states and of y


class Part(NamedTuple):
    grid: Grid
    limits: Constraints
    copies: Copies | None = None  # of which its net consists
    setpoints: Link | None = None  # its chosen cells, if they are no unknowns but follow from the parts before it

    @property
    def unknowns(self) -> slice:
        """Those of its grid that are the problem's."""
        return slice(self.grid.system.size if self.setpoints else None)


class Links(NamedTuple):
    y_range: Range = between(0, 0, 0)
    y_weights: Array = np.zeros(0)  # in the scaled objective; they are minimised too, but not reported
    ties: Link | None = None  # between parts that follow no other
    tie_range: Range = between(0, 0, 0)


class Problem:
    """The objective is a function of the first part."""

    def __init__(self, parts: Sequence[Part], links: Links | None = None) -> None:
        self.parts, self.links, self.grid = parts, links or Links(), parts[0].grid
        starts = [part.grid.start[part.unknowns] for part in parts]
        self.start = np.concatenate([*starts, np.zeros(len(self.links.y_weights))])
        self.centre = self.start  # of the `drift`
        self._ends = np.cumsum([0, *map(len, starts)]).tolist()
        self.limit_range = joined(*(part.limits.range for part in parts))

    @property
    def z_range(self) -> Range:
        own = (Range(*(bound[part.unknowns] for bound in part.grid.z_range)) for part in self.parts)
        return joined(*own, self.links.y_range)

    @property
    def equation_range(self) -> Range:
        return joined(*(part.grid.equation_range for part in self.parts), self.links.tie_range)

    @property
    def tolerance(self) -> Array:
        """Of the scaled equations, by `tolerance_mva`. The ties get the widest."""
        own = np.concatenate(
            [(part.grid.system.tolerance / part.grid.row_scale)[part.grid.rows] for part in self.parts]
        )
        return np.append(own, np.full(len(self.links.tie_range.lower), own.max(initial=0)))

    def y(self, z: Value) -> Value:
        return z[self._ends[-1] : len(self.start)]

    def states(self, z: Value) -> list[State]:
        """`z` may have further entries at its end."""
        states: list[State] = []
        for part, start, end in zip(self.parts, self._ends, self._ends[1:], strict=False):
            own = _section(z, start, end)
            if part.setpoints:
                own = np.concatenate([own, part.setpoints(states, self.y(z)) / part.grid.scale[len(own) :]])
            states.append(part.grid.state(own))
        return states

    def equations(self, states: Sequence[State], z: Value) -> list[Value]:
        own = [state.grid.equations(state) for state in states]
        return [*own, self.links.ties(states, self.y(z))] if self.links.ties else own

    def limits(self, states: Sequence[State]) -> list[Value]:
        return [part.limits.at(state) for part, state in zip(self.parts, states, strict=True)]

    def keeping(self, kept: Array) -> "Problem":
        """With only these of its limits."""
        masks = np.split(kept, np.cumsum([len(part.limits) for part in self.parts]))
        parts = [part._replace(limits=part.limits.take(mask)) for part, mask in zip(self.parts, masks, strict=False)]
        problem = Problem(parts, self.links)
        problem.centre = self.centre
        return problem

    def without_followers(self) -> tuple["Problem", Array]:
        """Without the parts whose set points follow from others; and the positions in z that are left."""
        sizes = [*np.diff(self._ends), len(self.links.y_weights)]
        is_left = np.repeat([*(part.setpoints is None for part in self.parts), True], sizes)
        return Problem([part for part in self.parts if part.setpoints is None], self.links), np.flatnonzero(is_left)

    def by_part(self, of_equations: Array) -> list[Array]:
        return np.split(of_equations, np.cumsum([len(part.grid.rows) for part in self.parts]))[:-1]

    def drift(self, z: Value) -> Value:
        """A slight pull to the start. It settles what nothing else does, such as two free powers that cancel."""
        return _PULL * ((_section(z, 0, len(self.start)) - self.centre) ** 2).sum()

    def preference(self, z: Value) -> Value:
        """What is minimised besides the objective."""
        weights = self.links.y_weights
        return self.drift(z) + (weights * self.y(z)).sum() if len(weights) else self.drift(z)


def _section(z: Value, start: int, end: int) -> Value:
    """Even a slice of the whole would be one more step to trace."""
    return z if end - start == len(z) else z[start:end]
