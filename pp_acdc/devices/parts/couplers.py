"""Ideal switches that a study retains, so that it can open them without a new model.

Each pole's current I is an unknown. With y = 1 while it is closed, and 0 once it is open:

    y K (E_from − E_to) + (1 − y) I = 0
"""

import numpy as np

from pp_acdc.arrays import Array, all_of, members_of
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.equations.switching import Entries
from pp_acdc.model import Model
from pp_acdc.model.ac_grid import SeriesBranches
from pp_acdc.names import Names

_STIFFNESS = 1e3  # K, which makes the equation read as a current
_SUSCEPTANCE = 1e9  # MW per rad, for the start values


class Couplers:
    joins_conductors = True

    def __init__(self, model: Model, names: Names, sites: Array) -> None:
        """`sites` is (2, switches)."""
        ac, conductors = model.ac, np.arange(model.ac.wiring.width)[:, None]
        on = all_of(ac.has_voltage(sites[:, None], conductors))
        nodes = np.where(on, ac.nodes(sites[:, None], conductors), NOWHERE)
        self.y, self.terminals = np.ones(len(names)), np.concatenate(nodes)
        self._row, pole = np.nonzero(on.T)
        self._ends, self._ports = nodes[:, pole, self._row], ac.new_ports(names[self._row])
        ac.add_admittances(*self.entries(np.arange(len(names)), self.y)[1:])
        ac.add_admittances(self._ports, self._ports, 1.0)
        count = on[0].sum()
        ac.series_branches.append(
            SeriesBranches(names[on[0]], nodes[:, 0, on[0]], np.full(count, _SUSCEPTANCE), np.zeros(count))
        )
        model.zero_sequence.tie(*self._ends)

    def entries(self, rows: Array, y: Array) -> Entries:
        owner, pole = members_of(self._row, rows)
        ends, port, y = self._ends[:, pole], self._ports[pole], y[owner]
        outward = np.array([[1], [-1]]) * y
        return Entries.of(
            [(owner, ends, port, outward), (owner, port, ends, _STIFFNESS * outward), (owner, port, port, -y)]
        )
