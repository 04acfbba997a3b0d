"""Start values."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array, assemble, marked, sum_at
from pp_acdc.equations.system import System
from pp_acdc.model import Model, Setpoints
from pp_acdc.solver.linear import LinearSolver, Singular, linear_solver


class Guess(NamedTuple):
    """Values from an earlier run; NaN where it has none."""

    e: Array  # (phases, nodes)
    u: Array
    converter: Array  # (P, Q or DC power, converters)


class Starter:
    """Start angles come from the linear power flow B θ = P, whose factors are kept."""

    def __init__(self, model: Model, choice: str) -> None:
        self.model, nodes, live = model, len(model.ac.island), model.branches.live
        ends, b = model.branches.ends[:, live], model.branches.susceptance[live]
        self._slack = marked(model.angle_holders.node, nodes)
        shifted = b * model.branches.shift[live]
        self._from_shifts = sum_at(np.append(shifted, -shifted), ends.ravel(), nodes)
        self._linear: LinearSolver | None = None
        if nodes:
            b, own = b * ~self._slack[ends], np.arange(nodes)
            entries = [(ends, ends, b), (ends, ends[::-1], -b), (own, own, 1.0 * self._slack)]
            matrix = assemble(entries, (nodes, nodes)).tocsc()
            try:
                self._linear = linear_solver(matrix, choice)
                self._linear.factor_and_solve(matrix.data, np.ones(nodes))
            except Singular:  # reactances that cancel
                self._linear = None

    def start(self, system: System, setpoints: Setpoints, init: str, guess: Guess | None = None) -> Array:
        """`init` is pandapower's. A flat start keeps the slack angles and the transformers' phase shifts."""
        at, c = system.at, self.model.converters
        x = np.zeros(at.size)
        x[at.p] = np.where(c.holds_vdc | c.forms_grid, 0, setpoints.p)
        x[at.q] = np.where(c.holds_vac, 0, setpoints.q)
        x[at.p_dc], x[at.u] = -x[at.p], 1.0
        x[at.angle] = self._angles(system, setpoints, None if init == "flat" else x[at.p])
        x[at.angle] -= 2 * np.pi / 3 * np.arange(self.model.phases)[:, None]

        held, vm = at.magnitudes.node, setpoints.vm[at.magnitudes.leader]
        x[at.magnitude] = vm.mean() if len(vm) and init not in ("flat", "dc") else 1.0
        if guess is not None:
            turn = np.angle(guess.e * np.exp(-1j * x[at.angle]))  # results are wrapped to ±180 degrees
            for unknowns, values in (
                (at.angle, x[at.angle] + turn),
                (at.magnitude, abs(guess.e)),
                (at.u, guess.u),
                (np.array([at.p, at.q, at.p_dc]), guess.converter),
            ):
                x[unknowns] = np.where(np.isfinite(values), values, x[unknowns])
        else:
            x[at.magnitude[:, held]] = vm
        return x

    def _angles(self, system: System, setpoints: Setpoints, converter_p: Array | None) -> Array:
        model, holds = self.model, system.at.angles
        nodes, p = len(model.ac.island), self._from_shifts.copy()
        if converter_p is not None:
            drawn = [setpoints.load.real.mean(axis=0), model.shunts.power.real, -setpoints.machine_p, converter_p]
            where = [model.loads.node, model.shunts.node, model.machines.node, model.converters.node]
            p -= sum_at(np.concatenate(drawn), np.concatenate(where), nodes)
        p[self._slack] = 0
        p[holds.node] = setpoints.va[holds.leader]
        return np.zeros(nodes) if self._linear is None else self._linear.solve(p)


def set_no_load_voltages(system: System, x: Array) -> None:
    """Put the solution of Y E = 0 into `x`, given its voltages at held nodes. Near a resonance it is far from 1 pu."""
    at, terminals = system.at, system.at.angle.size
    free = np.tile(~marked(at.magnitudes.node, at.angle.shape[1]), system.model.phases)
    if free.any():
        e, y = system.ac.phasors(x)[:terminals], system.model.ac.matrix[:terminals, :terminals][free]
        leak = 1e-9 * sparse.eye_array(free.sum())  # keeps an unearthed section regular
        e = splu((y[:, free] + leak).tocsc()).solve(-y[:, ~free] @ e[~free])
        angle = at.angle.ravel()[free]
        x[angle] += np.angle(e * np.exp(-1j * x[angle]))
        x[at.magnitude.ravel()[free]] = abs(e)
