"""The AC islands and DC grids in which every device that could keep the voltage is at a limit."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, components
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.model import Model
from pp_acdc.model.controls import DC_VOLTAGE
from pp_acdc.model.limit_equations import BINDS
from pp_acdc.names import Names

_PLAINLY = 2  # losses and shifts of voltage can add to what a limit changes, but do not double it


class Unheld(NamedTuple):
    quantity: str
    units: Names
    shortfalls: Array  # their positions in x
    signs: Array  # +1 where a positive shortfall means that the area has a surplus, else −1
    areas: Array

    def buses(self, model: Model) -> Names:
        if self.quantity == DC_VOLTAGE:
            return model.dc.buses_of(self.areas)
        return model.ac.names[np.isin(model.ac.island, self.areas) & (model.ac.names.table == "bus")]


def unheld_areas(model: Model, is_pressed: Callable[[Array], Array]) -> Iterator[Unheld]:
    """`is_pressed` tells from the positions of shortfalls which of those limits bind."""
    for quantity in dict.fromkeys(measured.quantity for _, measured in model.controls):
        own = [(control, measured) for control, measured in model.controls if measured.quantity == quantity]
        at = np.concatenate([np.broadcast_to(control.shortfall.position, len(control.units)) for control, _ in own])
        overflows = np.concatenate([np.broadcast_to(c.overflow.position, len(c.units)) != NOWHERE for c, _ in own])
        pressed = (at != NOWHERE) & is_pressed(at) & ~overflows  # such a group holds on, and its own check refuses that
        if not pressed.any():
            continue
        first, second = np.concatenate([[measured.area, measured.other_area] for _, measured in own], axis=1)
        signs = np.concatenate([np.broadcast_to(c.shortfall.unknowns[0][1], len(c.units)) for c, _ in own])
        ties = (first != second) & ~pressed
        group = components(max(first.max(), second.max()) + 1, first[ties], second[ties])
        held = group[first[~pressed & ~ties]]
        for unheld in np.setdiff1d(group[[first[pressed], second[pressed]]], held):
            rows = pressed & ((group[first] == unheld) | (group[second] == unheld))
            units = Names.join(control.units for control, _ in own)[rows]
            toward = np.where(group[second] == unheld, signs, -signs)
            yield Unheld(quantity, units, at[rows], toward[rows], np.flatnonzero(group == unheld))


def lacks_capacity(model: Model, excess: Array) -> bool:
    """Whether all units of an area are beyond their limits in one direction, by more than other limits could undo.

    `excess` is the mismatch, with the true limits, of a solution with wider ones.
    """
    areas = unheld_areas(model, lambda at: abs(excess[at]) > BINDS)
    short = [area.shortfalls for area in areas if np.ptp(np.sign(excess[area.shortfalls] * area.signs)) == 0]
    if not short:
        return False
    of_others = abs(np.delete(excess, np.concatenate(short))).sum()
    return bool(max(abs(excess[at]).sum() for at in short) > _PLAINLY * of_others)
