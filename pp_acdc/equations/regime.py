"""The discrete state of the controls: which limits bind, and which part of each droop line applies."""

from dataclasses import dataclass

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.model import Converters, Machines, Model

# A converter's P and its Q are each FREE, at a lower (-) or upper (+) BOUND or CURRENT limit, or YIELDING: as close
# to 0 as their bounds allow, because the other one needs all the current.
FREE, BOUND, CURRENT, YIELDING = 0, 1, 2, 3
# A droop line is FLAT in its dead band, and slopes BELOW and ABOVE it. CENTRED is the line without a dead band.
BELOW, FLAT, ABOVE, CENTRED = -1, 0, 1, 2


@dataclass(frozen=True, eq=False)
class Regime:
    limit: Array  # (P or Q, converters)
    band: Array  # per converter
    machine: Array  # per machine: 0, or ±1 at its upper or lower reactive limit
    neg_power: bool  # negative-sequence power set points apply; until then those currents are 0

    @staticmethod
    def initial(model: Model) -> "Regime":
        count = len(model.converters.node)
        return Regime(
            np.full((2, count), FREE), np.full(count, CENTRED), np.zeros(len(model.machines.node), int), False
        )

    @property
    def key(self) -> bytes:
        return np.concatenate([self.limit.ravel(), self.band, self.machine, [self.neg_power]]).astype(np.int8).tobytes()

    def machine_limit(self, machines: Machines) -> Array:
        """The reactive power of each machine that is at a limit, and 0 for the others."""
        return np.where(self.machine > 0, machines.max_q, machines.min_q) * (self.machine != 0)

    def droop_line(self, converters: Converters) -> tuple[Array, Array]:
        """The slope in force, and the offset from the voltage set point at which that line meets the set power."""
        side = np.where(self.band == CENTRED, 0, self.band)
        return converters.droop * (self.band != FLAT), converters.deadband * side


def resting_power(converters: Converters) -> Array:
    """(P or Q, converters): the value nearest to 0 within the bounds."""
    return np.clip(0, converters.bounds[:, 0], converters.bounds[:, 1])
