"""Three-phase only: the zero- and negative-sequence behaviour of sources and converters.

Each has a port for either sequence. Its unknown is the current I of that sequence, and its equation is E = z I.
E is taken against the device's star point, which lies on the neutral or at earth, and through which 3 I⁰ returns.
"""

import numpy as np

from pp_acdc.arrays import Array, groups_of
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.equations.sequences import NEGATIVE, SEQUENCES, ZERO
from pp_acdc.model.control_groups import shares_by_rating
from pp_acdc.model.zero_sequence_islands import ZeroSequenceIslands
from pp_acdc.names import Names

_OPEN = 1e6  # pu; a zero-sequence impedance beyond this earths nothing


class SequencePorts:
    def __init__(self, zero_sequence: ZeroSequenceIslands) -> None:
        self.ac, self.zero_sequence = zero_sequence.ac, zero_sequence
        self._parts: list[tuple[Array, ...]] = []

    def add(self, names: Names, nodes: Array, star: Array, z: Array, rating: Array) -> Array:
        """`star` is (1, devices) nodes. `z` and the result are (zero or negative, devices); z = ∞ means I = 0."""
        ports = np.array([self.ac.new_ports(names), self.ac.new_ports(names)])
        for sequence, own_z, own_ports in zip((ZERO, NEGATIVE), z, ports, strict=True):
            returns = star[0] if sequence == ZERO else np.full(len(names), NOWHERE)
            self._parts.append((own_ports, np.full(len(names), sequence), nodes, returns, own_z, rating))
        self.ac.positive_held[nodes[:, (z == 0).any(axis=0)]] = True
        self.zero_sequence.tie(nodes[0], nodes)
        four_wire = abs(z[0]) < _OPEN
        self.zero_sequence.tie(nodes[0, four_wire], star[0, four_wire])
        return ports

    def finish(self) -> None:
        if not self._parts:
            return
        port, sequence, nodes, star, z, rating = (
            np.concatenate(part, axis=-1) for part in zip(*self._parts, strict=True)
        )
        is_open, ideal = np.isinf(z), z == 0
        scale = np.where(is_open, 0, 1 / np.maximum(abs(z), 1e-3))  # so that the equation reads as a current
        own = np.where(is_open, 1, -np.where(is_open, 0, z) * scale)

        # Of several ideal ports on one bus the first holds E = 0, and the others take their share of its current.
        off_earth = (star >= 0) & ~np.isin(star, self.zero_sequence.solidly_earthed)
        first, group = groups_of(np.where(ideal, 4 * nodes[0] + 2 * off_earth + (sequence == NEGATIVE), -1))
        master = first[group]
        follows = ideal & (master != np.arange(len(port)))
        weight = shares_by_rating(group, rating)
        scale[follows], own[follows] = 0, 1

        pattern = SEQUENCES[sequence].T
        self.ac.add_admittances(nodes, port, pattern)
        self.ac.add_admittances(port, nodes, scale * pattern.conj() / 3)
        self.ac.add_admittances(star, port, -3.0)
        self.ac.add_admittances(port, star, -scale)
        self.ac.add_admittances(port, port, own)
        self.ac.add_admittances(port[follows], port[master[follows]], -(weight / weight[master])[follows])
