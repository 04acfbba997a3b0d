"""Which DC ports lie in a closed circuit with a voltage source."""

import numpy as np

from pp_acdc.arrays import Array, components, lookup, marked
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.model.wiring import EARTHED, DcPorts, DcWiring, all_pairs


class DcSupply:
    """A port is energised if conductors and live holders close a circuit through it.

    A rail is a set of buses that lines and switches join. The earth is one more, which ideal earthings are part of.
    """

    def __init__(self, wiring: DcWiring) -> None:
        self.wiring, self.buses = wiring, len(wiring.bus)
        ends = self.vertex(all_pairs([ends for _, ends, _ in wiring.conductors]))
        ideal = np.concatenate([np.zeros(0, dtype=bool), *(ideal for _, _, ideal in wiring.conductors)])
        resistive_earthing = (ends == self.buses).any(axis=0) & ~ideal
        self.rail = components(self.buses + 1, *ends[:, ~resistive_earthing])
        self.ideal_set = components(self.buses + 1, *ends[:, ideal])
        self._paths = self.rail[ends[:, resistive_earthing]]
        self._rails = {id(ports): self._outer_first(ports) for ports in wiring.ports}
        self.hold(all_pairs([]))

    def vertex(self, buses: Array) -> Array:
        return np.where(buses == EARTHED, self.buses, buses)

    def rails(self, ports: DcPorts) -> Array:
        """(2, ports): the rail of the terminal further from earth, and that of the other; -1 where it is off."""
        return self._rails[id(ports)]

    def _outer_first(self, ports: DcPorts) -> Array:
        ends = np.array([ports.bus, ports.back])
        level = abs(lookup(self.wiring.bus.level_pu, np.maximum(ends, -1), 0))
        ends = np.where(level[0] >= level[1], ends, ends[::-1])
        return np.where(ports.bus == NOWHERE, -1, self.rail[self.vertex(ends)])

    def hold(self, held: Array) -> None:
        """Take these (2, holders) rails as those of the live holders."""
        self._close(held[:, held[0] != held[1]])
        dividers = self._dividers()
        self.divided = dividers[1]  # the rails between loads in series
        if dividers.size:
            self._close(np.hstack([self._held, dividers]))

    def _close(self, held: Array) -> None:
        self._held = held
        self.circuit = components(self.buses + 1, *np.hstack([self._paths, held]))
        self.is_held = marked(held.ravel(), self.buses + 2)  # the last stands for -1

    def _dividers(self) -> Array:
        """The rails of resistive loads that lie in series across a live voltage, as they do behind a broken neutral."""
        parts = []
        for ports, rows in self.wiring.resistive:
            ends = self.rail[self.vertex(np.array([ports.bus, ports.back])[:, rows])]
            parts.append(np.where(ports.span[rows] > 0, ends, ends[::-1]))
        if not parts:
            return all_pairs([])
        upper, lower = np.hstack(parts)
        above = self.is_held[upper] & (self.circuit[upper] != self.circuit[lower])
        below = self.is_held[lower] & (self.circuit[upper] != self.circuit[lower])
        middle = lower[above, None] == upper[below]
        across = self.circuit[upper[above], None] == self.circuit[lower[below]]
        return np.array([upper[above], lower[above]])[:, (middle & across).any(axis=1)]

    def energised(self, rails: Array) -> Array:
        return self.is_held[rails[0]] & (rails[0] != rails[1]) & (self.circuit[rails[0]] == self.circuit[rails[1]])

    def lacks_return(self, ports: DcPorts) -> Array:
        """Its pole is held, and its other terminal is cut off from that circuit, and is no pole that lacks a holder."""
        outer, inner = self.rails(ports)
        levels = lookup(self.wiring.bus.level_pu, np.maximum([ports.bus, ports.back], -1), 0)
        is_dead_pole = (levels[0] * levels[1] < 0) & ~self.is_held[inner]
        return self.is_held[outer] & (self.circuit[outer] != self.circuit[inner]) & ~is_dead_pole

    def live_in_series(self, first: Array, second: Array) -> Array:
        """Whether two ports, given by their rails, share a terminal and have a live voltage between the other two."""
        first, second = np.broadcast_arrays(first, second)
        return np.any(
            [
                (first[k] == second[j]) & self.energised(np.array([first[1 - k], second[1 - j]]))
                for k, j in np.ndindex(2, 2)
            ],
            axis=0,
        )
