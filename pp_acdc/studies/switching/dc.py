"""What an outage in a DC grid trips. The supply is traced as for a new model, but the equations are kept."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, marked
from pp_acdc.equations.collect import Equations
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.dc_grid import DcGrid
from pp_acdc.model.supply import find_supply
from pp_acdc.names import Names
from pp_acdc.options import Options

Row = tuple[str, int]  # a device, and a row of its table


class DcOutcome(NamedTuple):
    tripped: list[Row]
    dead_buses: Array
    warnings: list[Finding]  # why they trip


NOTHING_TRIPS = DcOutcome([], np.zeros(0, dtype=int), [])


def dc_after(model: Model, lost: frozenset[Row], options: Options) -> DcOutcome | None:
    """None if the model's equations do not describe what is left."""
    names = Names.join(model.devices[name].table.names[row] for name, row in lost)
    before, findings = model.dc, list[Finding]()
    wiring = before.supply.wiring.without(names)
    supply = find_supply(model.ac.supply.at_sources(), wiring, options, findings)
    after = DcGrid(supply.dc, Equations())
    loses_conductors = any(model.devices[name].spec.role == "branch" for name, _ in lost)
    if findings or supply.ac.count() != model.ac.supply.count() or not before.covers(after, loses_conductors):
        return None

    tripped: dict[Row, None] = {}
    devices = {id(device.table.names): (name, device) for name, device in model.devices.items()}
    for old, new in zip(before.supply.wiring.ports, wiring.ports, strict=True):
        if (after.energised(new) & ~before.energised(old)).any():
            return None
        name, device = devices[id(old.names)]
        stops = marked(device.running, len(old.names)) & ~after.energised(new)
        tripped |= {(name, row): None for row in np.flatnonzero(stops).tolist() if (name, row) not in lost}
    return DcOutcome(list(tripped), np.flatnonzero(before.live & ~after.live), supply.switched_off)
