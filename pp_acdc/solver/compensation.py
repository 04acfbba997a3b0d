"""A low-rank update of a factored Jacobian, for each step. By Woodbury's identity, with ΔJ = R V:

    (J + R V)⁻¹ f = y − Z (1 + V Z)⁻¹ V y        y = J⁻¹ f        Z = J⁻¹ R

R picks the rows that change, and their number is the rank. Outages, taps and discrete states are all treated alike.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array
from pp_acdc.equations.switching import Entries

_HIGHEST_RANK = 150  # of one step; beyond it the update costs more than a new factorisation
_WORTHWHILE_RANK = 24  # beyond it, the slower convergence without the slight changes costs less than they do
_DENSE_SPEED = 12  # of a dense product over a sparse one, for each entry
_SLIGHT = 0.25  # of a row's size, as by a few steps of a tap


class Compensation:
    def __init__(self, change: Entries, steps: int, responses: Callable[[Array], Array]) -> None:
        """`responses` gives columns of J⁻¹, each as a row. The rows that a step changes are numbered by its slots."""
        step, row, place = _rows_of(change)
        self.rank = np.bincount(step, minlength=steps)
        slot, width = np.arange(len(step)) - step.searchsorted(step), self.rank.max()
        self.rows, number = np.unique(row, return_inverse=True)
        self.z, self.z_of_slot = responses(self.rows), np.zeros((steps, width), dtype=int)
        self.z_of_slot[step, slot] = number
        self.v = change._replace(row=slot[place])

        entries = np.arange(len(place))
        v = sparse.csc_array(
            (change.value, change.owner * width + self.v.row, np.append(entries, len(place))),
            (steps * width, len(place)),
        )
        coupling = (v @ self.z[self.z_of_slot[change.owner], change.column[:, None]]).reshape(steps, width, width)
        self.gain = _inverses(np.eye(width) + coupling)

    def solve(self, f: Array, y: Array, steps: Array, cleared: Entries) -> Array:
        """(J + ΔJ)⁻¹ f for each of these steps, from y = J⁻¹ f. Each takes f as 0 in its `cleared` rows."""
        own = np.tile(y, (len(steps), 1))
        step, row, _, _ = cleared.where((f[cleared.row] != 0) & np.isin(cleared.row, self.rows))
        if len(step):
            own -= sparse.csr_array((f[row], (step, self.rows.searchsorted(row))), (len(steps), len(self.z))) @ self.z
        self.apply(own, steps)
        return own

    def apply(self, y: Array, steps: Array) -> None:
        """`y` has a row for each of these steps."""
        (owner, slot, column, value), width = self.v.take(steps), self.gain.shape[1]
        v_y = np.bincount(owner * width + slot, value * y[owner, column], len(steps) * width)
        amounts = (self.gain[steps] @ v_y.reshape(len(steps), width, 1)).ravel()
        starts = np.arange(len(steps) + 1) * width
        of_z = sparse.csr_array((amounts, self.z_of_slot[steps].ravel(), starts), (len(steps), len(self.z)))
        y -= (of_z.toarray() if len(self.z) < _DENSE_SPEED * width else of_z) @ self.z


def affordable(change: Entries, row_sizes: Callable[[], Array], without_slight: bool) -> Entries:
    """The part of ΔJ to compensate. What is left out changes no solution, but the iteration may not converge."""
    if len(change.owner) <= _WORTHWHILE_RANK:
        return change
    step, row, place = _rows_of(change)
    most = _WORTHWHILE_RANK if without_slight else _HIGHEST_RANK
    if not (is_high := np.bincount(step) > most).any():
        return change
    kept = ~is_high[step] | (np.bincount(place, abs(change.value)) > _SLIGHT * row_sizes()[row])
    kept &= np.bincount(step, kept)[step] <= _HIGHEST_RANK
    return change.where(kept[place])


def _rows_of(change: Entries) -> tuple[Array, Array, Array]:
    """The distinct pairs of a step and a row, and the place of each entry among them."""
    size = change.row.max() + 1
    distinct, place = np.unique(change.owner * size + change.row, return_inverse=True)
    return *np.divmod(distinct, size), place


def _inverses(matrices: Array) -> Array:
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # a step with a singular one will not converge
        matrices[~(np.linalg.slogdet(matrices)[1] > -np.inf)] = np.eye(matrices.shape[1])
        return np.linalg.inv(matrices)
