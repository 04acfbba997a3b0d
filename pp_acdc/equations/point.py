"""An operating point: the physical quantities behind a vector of unknowns."""

from functools import cached_property

import numpy as np

from pp_acdc.arrays import Array, lookup, sum_at
from pp_acdc.equations.converter import Bridge, bridge, phase_currents, sequence_of, unbalance_currents
from pp_acdc.equations.layout import Holds
from pp_acdc.equations.system import System
from pp_acdc.model import POSITIVE, Setpoints


class Point:
    """Quantities per phase are (phases, elements), after the leading axis of a batch. Powers are drawn from nodes."""

    def __init__(self, system: System, setpoints: Setpoints, x: Array) -> None:
        self.system, self.setpoints, self.x = system, setpoints, x
        self.model, self.regime, self.at = system.model, system.regime, system.at

    @cached_property
    def _phasors(self) -> Array:
        return self.system.ac.phasors(self.x)

    @cached_property
    def e(self) -> Array:
        return self._phasors[..., : self.at.angle.size].reshape(*self.x.shape[:-1], *self.at.angle.shape)

    @cached_property
    def u(self) -> Array:
        return self.x[..., self.at.dc_nodes]

    def port_currents(self, ports: Array) -> Array:
        """(zero or negative, devices)."""
        return lookup(self._phasors[..., self.at.angle.size :], ports, 0)

    def unbalance(self, ports: Array) -> Array | None:
        if self.model.phases == 1:
            return None
        currents = self.port_currents(ports)
        return unbalance_currents(currents[..., :1, :], currents[..., 1:, :])

    def share_of(self, holds: Holds) -> Array:
        """(phases, holders): each holder's share of its hold's power, were it free."""
        return holds.share * lookup(self.x[..., holds.unknown], holds.hold, 0)

    @cached_property
    def converter_e(self) -> Array:
        return self.e[..., self.model.converters.node]

    @cached_property
    def converter_e_positive(self) -> Array:
        return sequence_of(self.converter_e, POSITIVE)[..., 0, :]

    @cached_property
    def converter_i(self) -> Array:
        s = self.x[..., None, self.at.p] + 1j * self.x[..., None, self.at.q]
        return phase_currents(self.converter_e, s, self.unbalance(self.model.converters.ports))

    @cached_property
    def bridge(self) -> Bridge:
        c = self.model.converters
        return bridge(
            c, self.converter_e, self.converter_i, self.u[..., None, c.dc_node], self.x[..., None, self.at.p_dc]
        )

    @cached_property
    def machine_q(self) -> Array:
        """(phases, machines): the reactive power that each supplies as a holder, or would if it were free."""
        machines, holds = self.model.machines, self.at.magnitudes
        own = slice(len(machines.node))
        middles = lookup(sum_at(machines.mid_q * holds.free[own], holds.hold[own], len(holds.node)), holds.hold[own], 0)
        return (machines.mid_q - holds.share[own] * middles) - self.share_of(holds)[..., own]

    @cached_property
    def machine_power(self) -> Array:
        machines, at = self.model.machines, self.at
        own = slice(len(machines.node))
        held = (self.share_of(at.angles) * at.angles.free)[..., own] - 1j * self.machine_q * at.magnitudes.free[own]
        if self.model.phases == 3:
            e = lookup(self.e, machines.node, np.exp(1j))  # any value, for the machines that are off
            in_sequence = e * phase_currents(e, held[..., :1, :], self.unbalance(machines.ports)).conj()
            held = np.where(lookup(self.model.ac.positive_held, machines.node, False), in_sequence, held)
        return held - (self.setpoints.machine_p + 1j * self.regime.machine_limit(machines))[..., None, :]
