"""The equations have solutions that no grid can be in. These tests tell them from the operating point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array, assemble, marked
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import SMOOTHING
from pp_acdc.model import DC_VOLTAGE, Model
from pp_acdc.model.limit_equations import BINDS
from pp_acdc.solver.areas import unheld_areas
from pp_acdc.solver.linear import LinearSolver
from pp_acdc.solver.voltages import Voltages

_COLLAPSED = 0.02  # pu; a DC voltage below it is a false root, and an AC one needs the tests here
_LOW = 0.5  # pu; the nose of a load behind a reactance
_STEEP = 5  # a voltage that follows its set points so strongly is within about 1 % of its largest power
_NO_VOLTAGE = 1e-6  # pu
_REGULAR = 1e-9  # pu; keeps the rows of nodes without a branch from being empty
_FAR_FROM_RATED = 0.5  # pu from 1; losses alone can balance an area that nothing holds, at a voltage that means nothing
_NO_RESPONSE = 1e-6
_HEALTHY = 0.8  # pu; above the nose of a resistive feeder, whose voltage says little by its response to reactive power
_HIGHEST_DC_NOSE = 0.8  # pu; a DC voltage above it that falls with its set points lies in a dead band, fixed by losses


class Guards:
    def __init__(self, model: Model, voltages: Voltages) -> None:
        self.model, self.voltages, self.series_branches = model, voltages, model.ac.all_series_branches()

    def objection(self, linear: LinearSolver, x: Array, s: Array) -> str:
        """Why this solution is none, or "". `linear` has the factors of the Jacobian there."""
        if self._is_collapsed(linear, x, s):
            return "Newton's method reached only a collapsed, low-voltage solution."
        if (beyond := self.out_of_step(linear, x)).any():
            names = self.series_branches.names[beyond]
            return f"Newton's method reached only a solution with over 90 degrees across {names}."
        if self.model.equations.shortfalls and not s[SMOOTHING.position] and self._lacks_voltage_control(linear, x):
            return "Newton's method reached only an unstable solution, in which nothing holds the voltage."
        return ""

    def is_clear_of_zero(self, x: Array) -> Array:
        """What is left of `objection` for steps that were solved on the factors of an accepted solution.

        That iteration is repelled by a solution beyond a nose or an angle limit, but not by the false root near 0.
        """
        return self.voltages.lowest(x) > _COLLAPSED

    def sensitivity(self, linear: LinearSolver, x: Array, s: Array) -> Array:
        """How each watched voltage follows a common rise of the voltage set points.

        It is near 1 in a strong grid, grows without bound at the nose of the PV curve, and is negative below the nose.
        """
        return self.voltages.changes(x, linear.solve(self.common_rise(x, s)))

    def common_rise(self, x: Array, s: Array) -> Array:
        """−dF/ds for that rise."""
        system = self.model.system
        return -system.by_setpoints(x, s, s * (system.kinds == ParameterKind.VOLTAGE))

    def falls(self, x: Array, dx: Array) -> Array:
        """For each row of dx, a response to the `common_rise`: whether the weakest voltage is on its lower branch."""
        v, rise = self.voltages.values(x), self.voltages.changes(x, dx)
        weakest = (abs(rise - v) * self._can_be_weakest(v)).argmax(axis=1)
        return rise[np.arange(len(rise)), weakest] < -_NO_RESPONSE * v[weakest]

    def _can_be_weakest(self, v: Array) -> Array:
        """The direction of a voltage near 0 means nothing."""
        is_dc = np.arange(len(v)) >= len(self.voltages.nodes)
        return (~is_dc | (v < _HIGHEST_DC_NOSE)) & (self.model.ac.is_polar | (v > _NO_VOLTAGE))

    def is_at_nose(self, x: Array, sensitivity: Array) -> bool:
        """Whether the weakest voltage is about to collapse."""
        weakest = np.nan_to_num(abs(sensitivity)).argmax()
        v, is_dc = self.voltages.values(x)[weakest], weakest >= len(self.voltages.nodes)
        return bool(v < _LOW or (sensitivity[weakest] > _STEEP and (v < _HIGHEST_DC_NOSE or not is_dc)))

    def _is_collapsed(self, linear: LinearSolver, x: Array, s: Array) -> bool:
        """Whether a voltage V is on the lower branch of its PV curve. With its rise r = dV/dV_set, from `sensitivity`:

            upper branch    r > 0           linear circuit                      r = V, however low V is
            lower branch    r < 0           false root of a power balance       r = −V, with V near 0

        Near the nose, a shift of flows can make r < 0 at a healthy node. So only the suspects are asked: the weakest
        voltage, which has the largest |r − V|, and every low one that has a lower branch or a false root.
        """
        v, rise = self.voltages.values(x), self.sensitivity(linear, x, s)
        is_dc = np.arange(len(v)) >= len(self.voltages.nodes)
        if (v[is_dc] < _COLLAPSED).any():
            return True

        is_suspect = v < _LOW
        if not self.model.ac.is_polar:
            # Current balances have no false root, and the direction of a voltage near 0 means nothing.
            is_suspect[~is_dc] &= self.model.ac.has_nose[self.voltages.nodes]
            is_suspect &= v > _NO_VOLTAGE
        weakness = np.nan_to_num(abs(rise - v)) * self._can_be_weakest(v)
        if weakness.any():
            is_suspect[weakness.argmax()] = True

        falling = np.flatnonzero(is_suspect & (rise < -_NO_RESPONSE * v)).tolist()
        return any(v[row] <= _HEALTHY or not self._only_lacks_support(linear, x, row) for row in falling)

    def _only_lacks_support(self, linear: LinearSolver, x: Array, row: int) -> bool:
        """A converter at its limit gives up Q as P grows, so a stable AC voltage too can fall with the set points.

        Unlike a collapsed one, it rises when its bus is supplied with more reactive power.
        """
        is_limited = any((abs(x[nu.position]) > BINDS).any() for _, nu in self.model.equations.shortfalls)
        if not is_limited or row >= len(self.voltages.nodes):
            return False
        nodes, site = self.voltages.nodes, self.model.ac.site
        dx = self._response(linear, x, nodes[site[nodes] == site[nodes[row]]], 1j)
        return bool(self.voltages.changes(x, dx)[row] > 0)

    def _response(self, linear: LinearSolver, x: Array, nodes: Array, power: Array | complex) -> Array:
        """How the unknowns move when these nodes are supplied with this much more."""
        network, supplied = self.model.system.ac, np.zeros(len(x))
        supplied[: network.size].view(complex)[nodes] = power if network.is_polar else power / network.phasors(x)[nodes]
        return linear.solve(supplied)

    def wide_angles(self, x: Array) -> Array:
        """The supplied branches with over 90° across them."""
        angle, (start, end) = self.model.system.ac.angles(x), self.series_branches.ends
        is_wide = np.cos(angle[..., start] - angle[..., end] - self.series_branches.shift) < 0
        return is_wide & self.model.ac.is_supplied[start] & self.model.ac.is_supplied[end]

    def out_of_step(self, linear: LinearSolver, x: Array) -> Array:
        """The branches with over 90° across them, where the machines on either side have slipped.

        Machines are in dx if their synchronising power K = dP/dθ is positive: pᵀ K⁻¹ p > 0 for any change p of their
        powers. The p tried is what the machines see of a transfer across the branch. So a wide angle passes in a
        passive circuit, across a resistive line below its largest power, and across a weak line in a strong mesh.
        """
        ac, network, ends, wide = self.model.ac, self.model.system.ac, self.series_branches.ends, self.wide_angles(x)
        for branch in np.flatnonzero(wide):
            machines, phase_a = self._machines
            power = self._seen_by_machines(np.bincount(ends[:, branch], [1, -1], ac.size))[phase_a]
            turn = network.changes(x, self._response(linear, x, machines, power))[0][machines]
            wide[branch] = power @ turn < -_NO_RESPONSE / abs(self.series_branches.susceptance[branch])
        return wide

    @cached_property
    def _machines(self) -> tuple[Array, Array]:
        """The nodes whose voltage is held, and the phase a of each."""
        ac = self.model.ac
        nodes = np.flatnonzero(ac.start_magnitudes.is_held)
        return nodes, ac.nodes(ac.site[nodes])[0]

    @cached_property
    def _seen_by_machines(self) -> Callable[[Array], Array]:
        """Kron's reduction of the linear power flow to the machines:  p = P_m − B_ml B_ll⁻¹ P_l."""
        size, ends, b = self.model.ac.size, self.series_branches.ends, abs(self.series_branches.susceptance)
        matrix = assemble([(ends, ends, b), (ends, ends[::-1], -b)], (size, size))
        passive = ~marked(self._machines[0], size)
        passive_part = sparse.diags_array(1.0 * passive) @ matrix + sparse.diags_array(_REGULAR + ~passive)
        factors = splu(passive_part.tocsc())
        return lambda power: power - matrix @ factors.solve(power * passive)

    def _lacks_voltage_control(self, linear: LinearSolver, x: Array) -> bool:
        """Where all regulating units are at a limit, more room must bring the voltage nearer to their set points."""
        for area in unheld_areas(self.model, lambda at: abs(x[at]) > BINDS):
            room = np.zeros(len(x))
            room[area.shortfalls] = np.sign(x[area.shortfalls])
            if area.quantity == DC_VOLTAGE:
                dc = self.model.dc
                buses = np.flatnonzero(np.isin(dc.supply.rail[:-1], area.areas) & dc.live)
                off_rating = dc.potential(buses).at(x, x) - dc.level[buses]
            else:
                off_rating = self.model.system.ac.magnitudes(x)[np.isin(self.model.ac.island, area.areas)].max() - 1
            if room @ linear.solve(room) > 0 or (abs(off_rating) > _FAR_FROM_RATED).any():
                return True
        return False
