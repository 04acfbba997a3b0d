"""The loop around Newton's method that settles the discrete controls, and the test that a solution must pass to end it.

Single runs, batches and outage studies share both. They differ only in how they solve the equations of a pass.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.names import Names
from pp_acdc.solver.guards import Guards


class Status(IntEnum):
    STABLE = 0  # this is the operating point
    UNSTABLE = 1  # a discrete control moves, so the equations must be solved again
    FAILED = 2


class Pass(NamedTuple):
    """A solution of the equations at fixed discrete states, for one step or several, and the answer to it."""

    steps: Array  # their numbers, rising
    point: Point
    status: Array  # for each step
    next_s: Array  # the set points, with the states that the controls move to


class OuterLoop:
    def __init__(self, guards: Guards, on_fixed_factors: bool) -> None:
        """Newton's method puts its solutions before the guards itself. Those found on fixed factors meet them here."""
        self._guards, self._on_fixed_factors = guards, on_fixed_factors
        self._controls = guards.model.discrete_controls
        self._checks = [check for check in guards.model.checks if check.fatal]
        self._states = np.concatenate([np.zeros(0, dtype=int), *(control.state for control in self._controls)])

    def run(self, steps: Array, point: Point, solve_again: Callable[[list[Pass]], tuple[Array, Point]]) -> list[Pass]:
        """From a first solution, until no step is unstable.

        `solve_again` takes the unstable steps of the last pass to its `next_s`, and returns those that it could solve.
        """
        passes = [self.check(steps, point)]
        while (passes[-1].status == Status.UNSTABLE).any():
            passes.append(self.check(*solve_again(passes), passes))
        return passes

    def check(self, steps: Array, point: Point, earlier: Sequence[Pass] = ()) -> Pass:
        """A step is stable if no control moves, and no device refuses the solution. Controls that hunt fail it."""
        status, next_s = np.full(len(steps), Status.STABLE), point.s
        for check in self._checks:
            status[np.atleast_2d(check.faulty(point)).any(axis=1)] = Status.FAILED
        if self._controls:
            next_s = np.array(point.s)
            for control in self._controls:
                next_s[..., control.state] = control.next_state(point)
            next_states = self._states_in(next_s)
            status[(next_states != self._states_in(point.s)).any(axis=1)] = Status.UNSTABLE
            for before in earlier:
                tried = self._states_in(before.point.s)[before.steps.searchsorted(steps)]
                # A pass may also have fallen back to earlier states.
                repeats = (next_states == tried).all(axis=1) | (self._states_in(point.s) == tried).all(axis=1)
                status[(status == Status.UNSTABLE) & repeats] = Status.FAILED
        if self._on_fixed_factors:
            status[~self._guards.is_clear_of_zero(np.atleast_2d(point.x))] = Status.FAILED
        return Pass(steps, point, status, next_s)

    def why_failed(self, last: Pass) -> str:
        """For a single step that Newton's method has solved."""
        moves = last.next_s != last.point.s
        if hunting := Names.join(control.names[moves[control.state]] for control in self._controls):
            return f"No solution within the limits: those of {hunting} go on and off without settling."
        check = next(check for check in self._checks if check.faulty(last.point).any())
        if check.explain:
            return check.explain(last.point)
        return check.message.format(check.names[check.faulty(last.point)])

    def _states_in(self, s: Array) -> Array:
        return np.atleast_2d(s)[:, self._states]
