"""Values that carry their exact derivatives, so that a device's equations are written once.

The functions here take plain arrays, for mismatches and results, or `Dual`s, for the Jacobian. Either has the shape
(phases or 1, devices); plain arrays may have a leading axis for the steps of a batch.
"""

from typing import Any

import numpy as np

from pp_acdc.arrays import Array

Value = Any  # an array or a Dual


class Dual:
    """A real or complex value, and its slope by each of a device's real unknowns along a leading axis."""

    __slots__ = ("slope", "value")
    __array_ufunc__ = None  # makes `array * dual` call `__rmul__`

    def __init__(self, value: Array, slope: Array) -> None:
        self.value, self.slope = value, slope

    def __add__(self, other: Value) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.slope + other.slope)
        return Dual(self.value + other, self.slope)

    def __sub__(self, other: Value) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value - other.value, self.slope - other.slope)
        return Dual(self.value - other, self.slope)

    def __mul__(self, other: Value) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value * other.value, self.slope * other.value + other.slope * self.value)
        return Dual(self.value * other, self.slope * other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Array) -> "Dual":
        return Dual(other - self.value, -self.slope)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slope)

    def __truediv__(self, other: Value) -> "Dual":
        return self * (1 / other)

    def __rtruediv__(self, other: Array) -> "Dual":
        quotient = other / self.value
        return Dual(quotient, self.slope * (-quotient / self.value))

    def __abs__(self) -> "Dual":
        size = abs(self.value)
        direction = self.value.conj() / np.where(size == 0, 1, size)  # at the kink, slope 0
        return Dual(size, (self.slope * direction).real)

    def conj(self) -> "Dual":
        return Dual(self.value.conj(), self.slope.conj())

    @property
    def real(self) -> "Dual":
        return Dual(self.value.real, self.slope.real)

    @property
    def imag(self) -> "Dual":
        return Dual(self.value.imag, self.slope.imag)


def value_of(x: Value) -> Array:
    return x.value if isinstance(x, Dual) else x


def polar(angle: Value, size: Value) -> Value:
    turn = np.exp(1j * value_of(angle))
    return size * (Dual(turn, angle.slope * (1j * turn)) if isinstance(angle, Dual) else turn)


def angle_of(x: Value) -> Value:
    return Dual(np.angle(x.value), (x.slope / x.value).imag) if isinstance(x, Dual) else np.angle(x)


def root(x: Value) -> Value:
    """The square root, and 0 below 0."""
    value = np.sqrt(np.maximum(value_of(x), 0))
    return Dual(value, x.slope / np.where(value > 0, 2 * value, np.inf)) if isinstance(x, Dual) else value


def phase_mean(x: Value) -> Value:
    if value_of(x).shape[-2] == 1:
        return x
    if isinstance(x, Dual):
        return Dual(phase_mean(x.value), phase_mean(x.slope))
    return x.sum(axis=-2, keepdims=True) / 3


def phase_min(x: Value) -> Value:
    if not isinstance(x, Dual):
        return x.min(axis=-2, keepdims=True)
    lowest = np.arange(len(x.value))[:, None] == x.value.argmin(axis=0)
    return Dual(phase_min(x.value), (x.slope * lowest).sum(axis=-2, keepdims=True))
