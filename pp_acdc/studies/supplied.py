"""Which phases of the AC buses have supply. NaN does not tell: a dead one beside live ones has an induced voltage."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.model import Model


def supplied_phases(model: Model) -> Array:
    """(phases, buses)."""
    bus = model.devices.get("bus")
    if bus is None:
        return np.zeros((model.phases, 0), dtype=bool)
    return model.ac.is_live(np.arange(len(bus.table))) & bus.table.in_service & (bus.nodes[: model.phases] >= 0)
