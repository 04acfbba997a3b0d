"""The voltages that the solver watches: from each supplied phase to its neutral or earth, and across the DC ports."""

import numpy as np

from pp_acdc.arrays import Array, Triplets, assemble, lookup, times
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.tables.conductors import NEUTRAL, PHASES

_MAX_VOLTAGE_CHANGE = 0.5  # of the present magnitude
_MAX_ANGLE_CHANGE = 2.0  # rad


class Voltages:
    def __init__(self, model: Model) -> None:
        self.model, self.ac, size = model, model.system.ac, model.system.size
        grid = model.ac
        self.nodes = np.flatnonzero((grid.conductor != NEUTRAL) & grid.is_supplied)
        self.neutrals = np.full(len(self.nodes), -1)
        if grid.has_neutrals:
            self.neutrals = grid.nodes(grid.site[self.nodes], grid.wiring.return_conductor(grid.site[self.nodes]))
        entries, count = list[Triplets]([(0, 0, 0.0)]), 0
        for names, voltage in model.dc.port_voltages:
            entries += [(count + np.arange(len(names)), at % size, factor) for at, factor in voltage.unknowns]
            count += len(names)
        self._ports = assemble(entries, (count, size))

    def values(self, x: Array) -> Array:
        of_phases = self.ac.magnitudes(x) if self.ac.is_polar else abs(self._across(x))
        return np.concatenate([of_phases, times(self._ports, x)], axis=-1)

    def changes(self, x: Array, dx: Array) -> Array:
        """By a correction dx, to first order."""
        if self.ac.is_polar:
            of_phases = self.ac.changes(x, dx)[1]
        else:
            of_phases = (self._across(dx) * np.exp(-1j * np.angle(self._across(x)))).real
        return np.concatenate([of_phases, times(self._ports, dx)], axis=-1)

    def _across(self, x: Array) -> Array:
        """In rectangular form, which is linear in x. In polar form every node is a supplied phase, with no neutral."""
        e = self.ac.phasors(x)
        return e[..., self.nodes] - lookup(e, self.neutrals, 0) if self.model.ac.has_neutrals else e[..., self.nodes]

    def lowest(self, x: Array) -> Array:
        """Of those whose equations also have a false root near 0: power balances, and loads of a set power on DC."""
        of_ports = times(self._ports, x).min(axis=-1, initial=1)
        return np.minimum(of_ports, self.ac.magnitudes(x).min(axis=-1, initial=1)) if self.ac.is_polar else of_ports

    def damping(self, x: Array, dx: Array) -> float:
        """The part of Newton's correction to take."""
        size = self.ac.magnitudes(x)
        if self.ac.is_polar:
            turn, change = self.ac.changes(x, dx)
        else:
            turn, change, size = np.zeros(0), self.ac.magnitudes(dx), np.maximum(size, 1)
        relative = np.append(change / size, (self._ports @ dx) / (self._ports @ x))
        longest = [1, abs(relative).max(initial=0) / _MAX_VOLTAGE_CHANGE, abs(turn).max(initial=0) / _MAX_ANGLE_CHANGE]
        return float(1 / np.max(longest))

    def describe(self, row: int) -> str:
        ac = self.model.ac
        if row >= len(self.nodes):
            return str(Names.join(names for names, _ in self.model.dc.port_voltages)[row - len(self.nodes)])
        node, against = self.nodes[row], " to neutral" if self.neutrals[row] >= 0 else ""
        return (
            f"{ac.names[node]}, phase {PHASES[ac.conductor[node]]}{against}" if ac.phases == 3 else str(ac.names[node])
        )
