"""Which AC conductors a source drives, and which others have a voltage because they lie beside those."""

from copy import copy
from functools import cached_property

import numpy as np

from pp_acdc.arrays import Array, components, lookup, marked
from pp_acdc.model.wiring import AcWiring, all_pairs
from pp_acdc.tables.conductors import NEUTRAL


class AcSupply:
    """Wires that conduct to each other form a set, which is supplied as a whole."""

    def __init__(self, wiring: AcWiring) -> None:
        self.wiring, width = wiring, wiring.width
        conducting, self._coupled = all_pairs(wiring.fused + wiring.joined), all_pairs(wiring.coupled)
        links = np.hstack([conducting, self._coupled])
        self.island = components(wiring.sites, *links[:, (links % width != NEUTRAL).all(axis=0)] // width)  # by site
        if wiring.has_single_conductors:
            self._set = components(wiring.sites * width, *conducting)
        else:  # the phases of an island go together, and the last set is for the neutrals that no site has
            self._set = np.where(np.arange(width) == NEUTRAL, wiring.sites, self.island[:, None]).ravel()
        self._set = np.append(self._set, [-2, -1])  # at EARTHED and at NOWHERE
        self._start()

    def _start(self) -> None:
        self._live = np.zeros(len(self._set), dtype=bool)
        self._live[-2] = True
        self.fed: list[Array] = []  # the wires by which each set got its supply
        for wires in self.wiring.sources:
            self.supply(wires)

    def at_sources(self) -> "AcSupply":
        """A copy from before the supply has spread."""
        supply = copy(self)
        supply._start()
        return supply

    def is_live(self, wires: Array) -> Array:
        """The earth counts as live."""
        return self._live[self._set[wires]]

    def count(self) -> int:
        return int(self._live[:-2].sum())

    def supply(self, wires: Array) -> None:
        self.fed.append(wires[(wires >= 0) & ~self.is_live(wires)])
        self._live[self._set[self.fed[-1]]] = True

    def spread(self) -> None:
        """One step further: across the transformers, and to the neutrals that close a circuit."""
        if not self.wiring.has_single_conductors:
            return
        for driving, driven in self.wiring.transformed:
            self.supply(driven[:, self.is_live(driving).all(axis=0)])
        neutral, other = self._neutral_legs
        self._live[np.flatnonzero(np.bincount(neutral, self._live[other]) > 1)] = True

    @cached_property
    def _neutral_legs(self) -> Array:
        """Each neutral's set, with each set that a leg or an earthing ties it to. Two live ones make a circuit."""
        return np.unique(self._set[all_pairs(self.wiring.neutral_legs)], axis=1)

    def has_voltage(self) -> Array:
        """For each wire. Without supply it needs coupling to a live one, and a shunt path that defines its voltage."""
        wiring, sets = self.wiring, self._set[:-2]
        live = self._live[sets]
        if not wiring.has_single_conductors:
            return live
        wires = np.arange(len(sets))
        field = components(len(sets), *sets[self._coupled])[sets]
        shunted = np.concatenate([wires[NEUTRAL :: wiring.width], *(part.ravel() for part in wiring.shunted)])
        is_defined = marked(lookup(sets, np.maximum(shunted, -1), -1), len(sets))[sets]
        return live | (marked(field[live], len(sets))[field] & is_defined)
