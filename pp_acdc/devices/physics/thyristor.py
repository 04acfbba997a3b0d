"""Thyristor bridges with a smooth DC current, at the fundamental frequency.

With n six-pulse bridges in series, X and R of one, the no-load line voltage E at the valves, and the current I > 0:

    U₀ = n · 3√2/π · E
    U  = U₀ · cos θ − n · (3/π · X + 2 s R) · I
    cos(θ + μ) = cos θ − √2 · X · I / E
    P  = s · U · I + 2 n R I²
    Q  = |P| · tan φ,    tan φ = (2μ + sin 2θ − sin 2(θ + μ)) / (cos 2θ − cos 2(θ + μ))

A rectifier has s = +1, and θ is its firing angle α. An inverter has s = −1, and θ is its extinction angle γ. μ is the
overlap. P and Q are drawn from the AC side.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value, arccos, cos, maximum, sin, value_of, where

VOLTAGE_RATIO = 3 * np.sqrt(2) / np.pi  # mean DC voltage of an idle bridge over its rms line voltage


class ValveBridges(NamedTuple):
    """The bridges of each converter, in any consistent units."""

    sign: Array  # +1 for a rectifier, −1 for an inverter
    n: Array
    x: Array
    r: Array

    def dc_voltage(self, e: Value, cos_angle: Value, current: Value) -> Value:
        drop = (3 / np.pi * self.x + 2 * self.sign * self.r) * current
        return self.n * (VOLTAGE_RATIO * e * cos_angle - drop)

    def overlap(self, e: Value, cos_angle: Value, current: Value) -> Value:
        return arccos(cos_angle - np.sqrt(2) * self.x * current / e) - arccos(cos_angle)

    def active_power(self, u: Value, current: Value) -> Value:
        return (self.sign * u + 2 * self.n * self.r * current) * current

    def reactive_power(self, e: Value, cos_angle: Value, current: Value) -> Value:
        """|P| · tan φ is 0/0 without overlap, and 0 · ∞ without power. With the common factors cancelled:

        Q = U₀ · I · cos(μ/2) · (μ / sin μ − cos(2θ + μ)) / (2 · sin(θ + μ/2))
        """
        overlap = self.overlap(e, cos_angle, current)
        middle = arccos(cos_angle) + overlap / 2
        share = cos(overlap / 2) * (_over_sine(overlap) - cos(2 * middle)) / maximum(2 * sin(middle), 1e-12)
        return self.n * VOLTAGE_RATIO * e * current * share


def _over_sine(x: Value) -> Value:
    """x / sin x, by its series near 0."""
    small = abs(value_of(x)) < 1e-4
    return where(small, 1 + x * x / 6, x / sin(where(small, 1.0, x)))
