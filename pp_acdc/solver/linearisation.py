"""The Jacobian J at one solution, and the iteration of other steps on its factors, each with its own ΔJ."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, marked
from pp_acdc.equations.collect import Block
from pp_acdc.equations.linear import SMOOTHING
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import UNSWITCHED, Entries, Switching
from pp_acdc.equations.system import Targets, is_earth
from pp_acdc.solver import kernel
from pp_acdc.solver.chord import Factors, chord
from pp_acdc.solver.compensation import Compensation, affordable
from pp_acdc.solver.guards import Guards
from pp_acdc.solver.linear import LinearSolver

_MOST_CORNERS = 4  # that a step may turn, one after the other


class Linearisation:
    def __init__(self, guards: Guards, point: Point, linear: LinearSolver) -> None:
        """Raises `Singular`."""
        self.guards, model = guards, guards.model
        self.system, self.options, self.point, self.linear = model.system, model.options, point, linear
        states = [own.state for own in model.discrete_controls] + model.equations.tunings
        self._states = np.concatenate([np.zeros(0, dtype=int), *states])
        # At the limits of converters, nothing may be left to hold a voltage. Only the guards of Newton's method tell.
        self._turns_corners = model.equations.has_corners and not model.options.enforce_vsc_limits
        self._factors: dict[bool, Factors] = {}
        self._values = self.system.jacobian(point.x, self.system.targets(point.s))
        linear.factor_and_solve(self._values, point.x)

    def solve(self, start: Array, s: Array, switching: Switching) -> tuple[Array, Array]:
        """A row of unknowns for each step, and which have converged.

        A step stalls where it meets a limit that the base case does not, or leaves one. It then goes on with the
        slopes that the limits and dead bands have where it stands.
        """
        x = np.array(np.broadcast_to(start, (len(s), self.system.size)), order="C")
        converged = self._iterate(x, self.system.targets(s, switching), at_own_corners=False)
        for _ in range(_MOST_CORNERS * self._turns_corners):
            if not len(stalled := np.flatnonzero(~converged & np.isfinite(x).all(axis=1))):
                break
            own, targets = x[stalled], self.system.targets(s[stalled], switching.take(stalled))
            converged[stalled] = self._iterate(own, targets, at_own_corners=True)
            x[stalled] = own
        return x, converged

    def change(self, targets: Targets, x: Array | None = None) -> Entries:
        """ΔJ of each step: by its switching, its discrete states and tunings, and with an `x` the corners there."""
        switching, parts = targets.switching, list(self._changes_in_blocks(targets.s, x))
        if switching is UNSWITCHED:
            return Entries.of(parts)
        change = Entries.of(
            [*parts, switching.linear, *self.system.ac.added_slopes(self.point.x, switching.admittances)]
        )
        step, row = switching.pins[:2]
        if not len(step):
            return change
        is_pinned = np.isin(change.owner * self.system.size + change.row, step * self.system.size + row)
        pin, _, column, slope = self._jacobian.take(row)
        return Entries.of([change.where(~is_pinned), (step, row, row, 1.0), (step[pin], row[pin], column, -slope)])

    @property
    def factors(self) -> Factors:
        """A net keeps its base case from call to call, so the kernel may come into use meanwhile."""
        if (is_compiled := kernel.is_used(self.options)) not in self._factors:
            self._factors = {is_compiled: kernel.factors_of(self.system, self.linear, self.options)}
        return self._factors[is_compiled]

    def _iterate(self, x: Array, targets: Targets, at_own_corners: bool) -> Array:
        change = self.change(targets, x if at_own_corners else None)
        change = affordable(change, lambda: self._row_sizes, without_slight=self.system.ac.is_polar)
        compensation = Compensation(change, len(x), self.factors.responses) if len(change.owner) else None
        converged = chord(self.factors.iteration(targets, compensation), x)
        if compensation is not None:
            steps = np.flatnonzero(converged)
            beyond = steps[self._is_beyond_nose(compensation, steps, targets.switching.pins)]
            converged[beyond], x[beyond] = False, np.nan
        return converged

    def _is_beyond_nose(self, compensation: Compensation, steps: Array, pins: Entries) -> Array:
        """Whether J + ΔJ is that of a lower branch. The iteration is then drawn to the solution there, not repelled.

        For a change of admittances alone, that takes a determinant of the other sign than J's.
        """
        changes_kind = marked(pins.owner, len(compensation.rank)) | bool(len(self._states)) | self._turns_corners
        is_beyond = (changes_kind & (compensation.rank > 0))[steps] | (
            np.linalg.slogdet(compensation.gain[steps])[0] < 0
        )
        if len(suspects := steps[is_beyond]):
            dx = compensation.solve(*self._common_rise, suspects, pins.take(suspects))
            is_beyond[is_beyond] = self.guards.falls(self.point.x, dx)
        return is_beyond

    @cached_property
    def _common_rise(self) -> tuple[Array, Array]:
        f = self.guards.common_rise(self.point.x, self.point.s)
        return f, self.linear.solve(f)

    def _changes_in_blocks(self, s: Array, x: Array | None) -> Iterator[tuple[Array, Array, Array, Array]]:
        system, base, states = self.system, self.point, self._states
        moves = marked(states[(s[:, states] != base.s[states]).any(axis=0)], len(base.s))
        for number, block in enumerate(system.blocks):
            own = x if x is not None and _has_corners(block) else base.x
            if own is base.x and not any(moves[at].any() for at in block.parameters):
                continue
            columns = np.concatenate(block.unknowns)
            slopes = system.block_slopes(number, base.x, base.s), system.block_slopes(number, own, s)
            for rows, before, after in zip(block.rows, *slopes, strict=True):
                change = after - before[:, None]
                unknown, step, phase, element = np.nonzero(change)
                row, column = rows[phase, element], columns[unknown, element]
                kept = ~is_earth(row) & ~is_earth(column)
                value = change[unknown, step, phase, element]
                yield step[kept], row[kept] % system.size, column[kept] % system.size, value[kept]

    @cached_property
    def _jacobian(self) -> Entries:
        """The owner of an entry is its row."""
        pattern = self.system.pattern
        by_row = sparse.csc_array((self._values, pattern.indices, pattern.indptr), pattern.shape).tocsr().tocoo()
        return Entries(by_row.row, by_row.row, by_row.col, by_row.data)

    @cached_property
    def _row_sizes(self) -> Array:
        return np.bincount(self.system.pattern.indices, abs(self._values), self.system.size)


def _has_corners(block: Block) -> bool:
    """The smoothing also softens loads, but those add to the balances of AC nodes."""
    is_smoothed = any((at == SMOOTHING.position).any() for at in block.parameters)
    return is_smoothed and all((rows < 0).all() for rows in block.rows)
