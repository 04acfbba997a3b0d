"""Where each unknown lies in the vector x. The equation that goes with it has the same position."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, lookup, sum_at
from pp_acdc.equations.regime import FREE, Regime
from pp_acdc.model import Holders, Model
from pp_acdc.names import Names


class Holds(NamedTuple):
    """The nodes at which one quantity is held. Each has one more unknown: the power that its holders draw."""

    node: Array
    leader: Array  # per hold: the holder whose set point counts
    unknown: Array  # (phases, holds); the same for every phase unless each phase is held on its own
    hold: Array  # per holder: the hold at its node, or -1
    free: Array  # per holder: it holds, and is at no limit
    share: Array  # per holder: its part of the unknown, or the part it would take if it were free

    def unknown_of(self, holders: Array | slice) -> Array:
        return lookup(self.unknown, self.hold[holders], 0)


class Layout:
    def __init__(self, model: Model, regime: Regime) -> None:
        self.model, self.size = model, 0
        phases, nodes, converters = model.phases, len(model.ac.island), len(model.converters.node)
        pairs = self._claim(phases, nodes, 2)
        self.angle, self.magnitude = pairs[..., 0], pairs[..., 1]  # with the node's P and Q balance
        self.port = self._claim(len(model.ac.port_names), 2).T  # real and imaginary current
        self.dc_nodes = slice(self.size, self.size + len(model.dc.grid))
        self.u = self._claim(len(model.dc.grid))
        # With the P control, the Q control and the power balance.
        self.p, self.q, self.p_dc = self._claim(3, converters)
        self.p_hv, self.p_lv = self._claim(2, len(model.dc_trafos.row))  # with the control and the power balance
        self.shared = self.size  # up to here the layout is the same in every regime

        machine_free, p_free, q_free = regime.machine == 0, regime.limit[0] == FREE, regime.limit[1] == FREE
        per_phase = ~model.ac.positive_held
        self.magnitudes = self._holds(model.magnitude_holders, np.append(machine_free, q_free), per_phase)
        self.angles = self._holds(model.angle_holders, np.append(np.ones_like(machine_free), p_free), None)
        others = np.ones(len(model.dc_holders.node) - converters, dtype=bool)
        self.dc_voltages = self._holds(model.dc_holders, np.append(p_free, others), None)
        self.voltages = np.append(self.magnitude, self.u)

    def describe(self, row: int) -> str:
        """What equation `row` asks for, and of which element."""
        model = self.model
        ac, converters, trafos = model.ac.names, model.converters.names, model.dc_trafos.names
        kinds: list[tuple[str, Array, Names]] = [
            ("active power at", self.angle, ac),
            ("reactive power at", self.magnitude, ac),
            ("zero- or negative-sequence current of", self.port, model.ac.port_names),
            ("power at", self.u, model.dc.names),
            ("active power control of", self.p, converters),
            ("reactive power control of", self.q, converters),
            ("power balance of", self.p_dc, converters),
            ("control of", self.p_hv, trafos),
            ("power balance of", self.p_lv, trafos),
            ("voltage at", self.magnitudes.unknown, ac[self.magnitudes.node]),
            ("angle at", self.angles.unknown, ac[self.angles.node]),
            ("voltage at", self.dc_voltages.unknown, model.dc.names[self.dc_voltages.node]),
        ]
        what, where, names = next((what, np.argwhere(rows == row)[0], n) for what, rows, n in kinds if row in rows)
        phase = f", phase {'abc'[where[0]]}" if names is ac and model.phases == 3 else ""
        return f"{what} {names[where[-1]]}{phase}"

    def _claim(self, *shape: int) -> Array:
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size).reshape(shape)

    def _holds(self, holders: Holders, free: Array, per_phase: Array | None) -> Holds:
        free = free & (holders.node >= 0)
        node, first = np.unique(holders.node[free], return_index=True)
        hold = np.where(np.isin(holders.node, node), np.searchsorted(node, holders.node), -1)
        weightless = lookup(sum_at(holders.weight * free, hold, len(node)) == 0, hold, False)
        weight = np.where(weightless, 1, holders.weight)
        share = weight / lookup(sum_at(weight * free, hold, len(node)), hold, np.inf)

        unknown = np.tile(self._claim(len(node)), (self.model.phases, 1))
        if per_phase is not None:
            unknown[1:, per_phase[node]] = self._claim(self.model.phases - 1, int(per_phase[node].sum()))
        return Holds(node, np.flatnonzero(free)[first], unknown, hold, free, share)
