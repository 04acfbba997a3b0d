"""Many steps on one model: most by the factors of a solved step, the rest one by one."""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.errors import NotConverged
from pp_acdc.solver.chord import Change, chord
from pp_acdc.solver.guards import COLLAPSED
from pp_acdc.solver.linear import LinearSolver, Singular, linear_solver
from pp_acdc.solver.reduced import Reduced
from pp_acdc.solver.solve import Solver

_BLOCK_VALUES = 150_000  # unknowns solved together: enough to hide Python's overhead, few enough to stay in the cache
_MOST_PASSES = 20
_MOST_LATCHES = 150  # that differ from the anchor's in one step; beyond that a new factorisation is cheaper


class Alteration(Protocol):
    """What sets each step's network apart from the model's."""

    def change(self, x: Array, steps: Array) -> Change:
        """Of the Jacobian at `x`."""

    def adjust(self, f: Array, x: Array, steps: Array) -> None:
        """Of the mismatch."""


class Anchor:
    """A solved step, whose Jacobians serve the steps near it. Where rules act, it has one for each pass."""

    def __init__(self, solver: Solver, passes: list[Point], spare: list[LinearSolver] | None = None) -> None:
        self.solver, self.model, self.system, self.passes = solver, solver.model, solver.system, passes
        self.linears, self._factored = spare or [], 0  # taking over another anchor's saves their ordering and pivots

    def in_blocks(self, s: Array, size: int) -> Iterator[tuple[Array, tuple[Array, Array, Array]]]:
        """Some of the steps, and what `solve` returns for them."""
        blocks = np.split(np.arange(len(s)), range(size, len(s), size))
        if self.reduced is None:
            yield from ((steps, self.solve(s[steps])) for steps in blocks)
            return
        amounts, solves = self.reduced.amounts(s)
        for steps in blocks:
            point = Point(self.system, self.reduced.unknowns(amounts[steps]), s[steps])
            if (solves[steps] & self.model.is_settled(point) & self._is_sound(point)).all():
                yield steps, (point.x, point.s, solves[steps])
            else:
                yield steps, self.solve(point.s, start=point.x)

    def solve(
        self, s: Array, alteration: Alteration | None = None, start: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """For each step its unknowns, its set points after the rules, and whether it was solved."""
        x, s, solved = np.empty((len(s), self.system.size)), np.array(s), np.zeros(len(s), dtype=bool)
        steps, before = np.arange(len(s)), None
        try:
            for number in range(_MOST_PASSES):
                anchor, linear = self._pass(min(number, len(self.passes) - 1))
                if before is None:
                    x, converged = self._iterate(
                        anchor, linear, anchor.x if start is None else start, s, steps, alteration
                    )
                else:
                    start = x[steps] + (anchor.x - before.x)
                    x[steps], converged = self._iterate(anchor, linear, start, s[steps], steps, alteration)
                steps, before = steps[converged], anchor
                point = Point(self.system, x, s) if len(steps) == len(x) else Point(self.system, x[steps], s[steps])
                settled, sound = self.model.is_settled(point), self._is_sound(point)
                solved[steps[settled & sound]] = True
                wishes, changes = (
                    [rule.next_state(point) for rule in self.model.discrete_controls],
                    np.zeros(len(steps), dtype=bool),
                )
                for rule, wanted in zip(self.model.discrete_controls, wishes, strict=True):
                    changes |= (wanted != point.s[:, rule.state]).any(axis=1)
                    s[steps[:, None], rule.state] = wanted
                if not len(steps := steps[changes & sound]):
                    break
        except Singular:
            pass
        return x, s, solved

    def _is_sound(self, point: Point) -> Array:
        return self.solver.newton.voltages.lowest(point.x) > COLLAPSED

    def _iterate(
        self,
        anchor: Point,
        linear: LinearSolver,
        start: Array,
        s: Array,
        steps: Array,
        alteration: Alteration | None,
    ) -> tuple[Array, Array]:
        targets, change = self.system.targets(s), None
        for latches in self.model.latches:
            own = Change(*latches.jacobian_change(anchor, s, _MOST_LATCHES))
            change = own if change is None else change | own
        if alteration is None:
            return chord(self.system, linear, start, targets, change)
        own = alteration.change(anchor.x, steps)
        change = own if change is None else change | own
        return chord(
            self.system, linear, start, targets, change, lambda f, x, active: alteration.adjust(f, x, steps[active])
        )

    def _pass(self, number: int) -> tuple[Point, LinearSolver]:
        point = self.passes[number]
        if number == len(self.linears):
            self.linears.append(linear_solver(self.system.pattern, self.model.options.linear_solver))
        if number == self._factored:
            self.linears[number].factor_and_solve(self.system.jacobian(point.x, self.system.targets(point.s)), point.x)
            self._factored += 1
        return point, self.linears[number]

    @cached_property
    def reduced(self) -> Reduced | None:
        try:
            return Reduced.at(self.system, self._pass(0)[1], self.passes[0])
        except Singular:
            return None


class Stepper:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.block = solver, block_size(solver)
        self._anchor: Anchor | None = None

    def solve(self, s: Array) -> Iterator[tuple[Array, Point | str]]:
        """Some of these steps, which should be alike, with their operating point or the reason why they have none."""
        if len(s) > 2 and not (self._anchor and self._anchor.reduced):
            self._move_anchor(s.mean(axis=0))
        pending, singly = np.arange(len(s)), 1
        while len(pending):
            if self._anchor is not None:
                left = []
                for part, (x, settled_s, solved) in self._anchor.in_blocks(s[pending], self.block):
                    steps = pending[part]
                    if solved.any():
                        rows = slice(None) if solved.all() else solved
                        yield steps[rows], Point(self.solver.system, x[rows], settled_s[rows])
                    left.append(steps[~solved])
                helped, pending = sum(map(len, left)) < len(pending), np.concatenate(left)
                singly = 1 if helped else 2 * singly  # back off while anchors do not help
            for step in pending[:singly]:
                yield np.array([step]), self._alone(s[step])
            pending = pending[singly:]

    def _move_anchor(self, s: Array) -> None:
        """Start from the last anchor, if there is one. A failure costs little, and leaves that in place."""
        solver, last = self.solver, self._anchor
        start = solver.starter.start(s) if last is None else last.passes[0].x
        if (x := solver.homotopy.attempt(start, s, 12)) is not None:
            try:
                solver.apply_rules(Point(solver.system, x, s))
            except NotConverged:
                return
            self._anchor = Anchor(solver, solver.passes, last.linears if last else None)

    def _alone(self, s: Array) -> Point | str:
        try:
            point = self.solver.solve(s)
        except NotConverged as error:
            return str(error)
        self._anchor = Anchor(self.solver, self.solver.passes, self._anchor.linears if self._anchor else None)
        return point


def block_size(solver: Solver) -> int:
    """How many steps are solved together. KLU takes four right-hand sides at a time."""
    least = 2 if solver.system.ac.is_polar else 3
    return 4 * max(least, _BLOCK_VALUES // (4 * solver.system.size))
