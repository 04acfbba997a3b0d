"""How each kind of controller moves one tap or shunt, from the voltage that it measures.

They work on plain numbers, since a batch plays them one step after the other. A voltage that is NaN has no supply, and
leaves every law content. The laws of pandapower's controllers restate its `is_converged` and `control_step`.
"""

from dataclasses import dataclass
from math import isnan

import numpy as np

_SHARE_OF_STEPS = 0.7  # of those that seem needed, as in OpenDSS, so that a regulator does not overshoot its band


@dataclass(frozen=True, kw_only=True)
class Law:
    lower: float  # the band of the measured voltage
    upper: float
    min_position: float
    max_position: float
    slope: float  # by how much the controller takes one position to raise that voltage

    def is_content(self, voltage: float, position: float) -> bool:
        """Within the band, or at the end stop toward it."""
        if self.lower < voltage < self.upper or isnan(voltage):
            return True
        return position == (self.max_position if (voltage <= self.lower) == (self.slope > 0) else self.min_position)

    def moved(self, voltage: float, position: float) -> float:
        """The next position."""
        raise NotImplementedError

    def _clipped(self, position: float) -> float:
        return min(max(position, self.min_position), self.max_position)


@dataclass(frozen=True, kw_only=True)
class DiscreteLaw(Law):
    """One tap toward the band, unless an end stop is in the way."""

    def moved(self, voltage: float, position: float) -> float:
        move = ((voltage < self.lower) - (voltage > self.upper)) * (1 if self.slope > 0 else -1)
        is_free = position < self.max_position if move > 0 else position > self.min_position
        return position + move * is_free


@dataclass(frozen=True, kw_only=True)
class ContinuousLaw(Law):
    """In proportion to the distance from the target."""

    target: float
    gain: float  # positions for each pu

    def moved(self, voltage: float, position: float) -> float:
        return self._clipped(position + self.gain * (self.target - voltage))


@dataclass(frozen=True, kw_only=True)
class ShuntLaw(Law):
    """Some steps toward the band."""

    increment: float

    def moved(self, voltage: float, position: float) -> float:
        side = (voltage <= self.lower) - (voltage > self.upper)
        return self._clipped(position + side * self.increment * (1 if self.slope > 0 else -1))


@dataclass(frozen=True, kw_only=True)
class RegulatorLaw(Law):
    """Most of the taps to the middle of the band, and at least one."""

    def is_content(self, voltage: float, position: float) -> bool:
        return self.moved(voltage, position) == position

    def moved(self, voltage: float, position: float) -> float:
        if not (voltage < self.lower or voltage > self.upper):
            return position
        needed = np.divide((self.lower + self.upper) / 2 - voltage, self.slope)
        taps = max(np.trunc(_SHARE_OF_STEPS * np.rint(abs(needed))), 1)
        return self._clipped(position + float(taps if needed > 0 else -taps))
