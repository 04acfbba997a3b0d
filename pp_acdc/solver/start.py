"""Start values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pp_acdc.arrays import Array, assemble, marked, sum_at
from pp_acdc.model import Model
from pp_acdc.solver.linear import LinearSolver, Singular, linear_solver

_LEAK = 1e-12  # pu; keeps a section regular that only its loads tie to earth


class Guess(NamedTuple):
    """Values from an earlier run; NaN where it has none."""

    e: Array  # per AC node
    warm_starts: list[Array]  # for each entry of `Equations.warm_starts`


class Starter:
    """In polar form, angles come from the linear power flow B θ = P. Else the voltages are those without load."""

    def __init__(self, model: Model) -> None:
        self.model, self.ac, self.system = model, model.ac, model.system
        self._slack = self.ac.slack_nodes()
        self._kept_factors: tuple[bytes, SuperLU, sparse.csr_array] | None = None
        self._lag = 2 * np.pi / 3 * self.ac.conductor

    def start(self, s: Array, init: str = "auto", guess: Guess | None = None) -> Array:
        """`init` is pandapower's, where "flat" keeps the slack angles and the transformers' phase shifts. Or else:

        "spread": the surplus of generation, which goes into losses, is spread over the loads, not left to the slack.
        "no_load": for grids near a resonance, whose voltages are far from 1 pu.
        """
        x, network, equations = np.zeros(self.system.size), self.system.ac, self.model.equations
        for positions, value in equations.starts:
            x[positions] = value(x, s)
        for (positions, _, _), values in zip(equations.warm_starts, guess.warm_starts if guess else (), strict=False):
            x[positions] = np.where(np.isfinite(values), values, x[positions])
        x[-2:] = 0

        held, angle = self.ac.start_magnitudes.at(s), self.ac.start_angles.at(s)
        is_held, angle = ~np.isnan(held), np.nan_to_num(angle) - self._lag
        size = np.where(is_held, held, held[is_held].mean() if is_held.any() and init not in ("flat", "dc") else 1.0)
        if network.is_polar:
            network.store(x, angle, size)
            angle = self._by_linear_flow(x, s, angle, init)
        if guess is not None and np.isfinite(guess.e).any():
            e = np.where(np.isfinite(guess.e), guess.e, size * np.exp(1j * angle))
            e = self._between(e, np.isfinite(guess.e) | self._slack | (is_held & network.is_polar))
        elif init == "no_load" or not network.is_polar:
            e = self._between(size * np.exp(1j * angle), is_held if network.is_polar else self._slack)
        else:
            e = None
        if e is not None:
            angle, size = angle + np.angle(e * np.exp(-1j * angle)), abs(e)
        network.store(x, angle, size)

        if equations.auxiliaries:
            auxiliaries = np.concatenate(equations.auxiliaries)
            x[auxiliaries] -= self.system.mismatch(x, self.system.targets(s))[auxiliaries]
        return x

    def _by_linear_flow(self, x: Array, s: Array, slack_angle: Array, init: str) -> Array:
        ac, (linear, from_shifts, phase_a) = self.ac, self._linear_flow
        drawn = np.zeros(ac.size)
        if init != "flat":
            drawn = (
                self.system.add_devices(np.zeros(len(x)), x, self.system.targets(s))[: 2 * ac.size : 2] + ac.conductance
            )
            drawn = sum_at(np.nan_to_num(drawn), phase_a, ac.size) / ac.phases
        if init == "spread":
            surplus, load = (sum_at(part, ac.island, ac.size)[ac.island] for part in (-drawn, np.maximum(drawn, 0)))
            drawn = drawn + np.maximum(drawn, 0) * np.nan_to_num(np.maximum(surplus, 0) / load, posinf=0)
        known = np.where(self._slack, slack_angle, from_shifts - drawn)
        return (np.zeros(ac.size) if linear is None else linear.solve(known))[phase_a] - self._lag

    @cached_property
    def _linear_flow(self) -> tuple[LinearSolver | None, Array, Array]:
        """The factors of B, the powers that stand for the phase shifts, and each node's phase a."""
        ac, (_, ends, b, shift) = self.ac, self.ac.all_series_branches()
        from_shifts, nodes = sum_at(np.append(b * shift, -b * shift), ends.ravel(), ac.size), np.arange(ac.size)
        phase_a, b, fixed = ac.nodes(ac.site)[0], b * ~self._slack[ends], self._slack | ~marked(ends.ravel(), ac.size)
        matrix = assemble(
            [(ends, ends, b), (ends, ends[::-1], -b), (nodes, nodes, 1.0 * fixed)], (ac.size, ac.size)
        ).tocsc()
        try:
            linear = linear_solver(matrix, self.model.options.linear_solver) if ac.size else None
            if linear is not None:
                linear.factor_and_solve(matrix.data, np.ones(ac.size))
        except Singular:  # reactances that cancel
            linear = None
        return linear, from_shifts, phase_a

    def _between(self, e: Array, known: Array) -> Array:
        """The other voltages, such that those nodes draw nothing."""
        if known.all():
            return e
        matrix = self.system.ac.matrix
        free = np.append(~known, np.ones(matrix.shape[0] - len(e), dtype=bool))
        key, kept = known.tobytes(), self._kept_factors
        if kept is None or kept[0] != key:
            rows = matrix[free]
            try:
                factors = splu((rows[:, free] + _LEAK * sparse.eye_array(free.sum())).tocsc())
            except RuntimeError:  # a resonance
                return e
            kept = self._kept_factors = key, factors, rows[:, ~free]
        e = e.copy()
        e[~known] = kept[1].solve(-(kept[2] @ e[known]))[: (~known).sum()]
        return e
