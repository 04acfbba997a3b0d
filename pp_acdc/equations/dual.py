"""Values that carry their exact derivatives, so that a device's equations are written once.

The functions here take plain arrays, for mismatches and results, or `Dual`s, for the Jacobian. Either has the shape
(phases or 1, devices); plain arrays may have a leading axis for the steps of a batch.

Every rule of differentiation is itself written with these functions. So the value and the slope of a `Dual` may be
`Dual`s in turn, and the slope of the slope is the second derivative, which the optimal power flow needs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pp_acdc.arrays import Array

Value = Any  # an array or a Dual


class Dual:
    """A real or complex value, and its slope by each of a device's real unknowns along a leading axis."""

    __slots__ = ("slope", "value")
    __array_ufunc__ = None  # makes `array * dual` call `__rmul__`

    def __init__(self, value: Value, slope: Value) -> None:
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

    def __pow__(self, exponent: Array | float) -> "Dual":
        """The exponent is a constant, or an array of constants."""
        lowered = np.where(exponent == 0, 0, exponent - 1)  # x^0 has the slope 0 even at x = 0
        return Dual(self.value**exponent, self.slope * (exponent * self.value**lowered))

    def __abs__(self) -> "Dual":
        size = abs(self.value)
        direction = self.value.conj() / where(value_of(size) == 0, 1, size)  # at the kink, slope 0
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
    return value_of(x.value) if isinstance(x, Dual) else x


def where(condition: Array, chosen: Value, otherwise: Value) -> Value:
    """`np.where`. The condition is a plain array: compare `value_of(x)`."""
    if not isinstance(chosen, Dual) and not isinstance(otherwise, Dual):
        return np.where(condition, chosen, otherwise)
    first, second = (x if isinstance(x, Dual) else Dual(x, 0.0) for x in (chosen, otherwise))
    return Dual(where(condition, first.value, second.value), where(condition, first.slope, second.slope))


def maximum(a: Value, b: Value) -> Value:
    return where(value_of(a) >= value_of(b), a, b)


def minimum(a: Value, b: Value) -> Value:
    return where(value_of(a) <= value_of(b), a, b)


def exp(x: Value) -> Value:
    if not isinstance(x, Dual):
        return np.exp(x)
    value = exp(x.value)
    return Dual(value, x.slope * value)


def log(x: Value) -> Value:
    return Dual(log(x.value), x.slope / x.value) if isinstance(x, Dual) else np.log(x)


def sin(x: Value) -> Value:
    return Dual(sin(x.value), x.slope * cos(x.value)) if isinstance(x, Dual) else np.sin(x)


def cos(x: Value) -> Value:
    return Dual(cos(x.value), x.slope * -sin(x.value)) if isinstance(x, Dual) else np.cos(x)


def sqrt(x: Value) -> Value:
    """The square root of a real value. At and below 0, it and its slope are 0, so that an iteration can go on."""
    if not isinstance(x, Dual):
        return np.sqrt(np.maximum(x, 0))
    value = sqrt(x.value)
    return Dual(value, x.slope * _reciprocal_or_zero(2 * value))


def arccos(x: Value) -> Value:
    """At and beyond ±1, it is 0 or π and its slope is 0, so that an iteration can go on."""
    if not isinstance(x, Dual):
        return np.arccos(np.clip(x, -1, 1))
    return Dual(arccos(x.value), x.slope * -_reciprocal_or_zero(sqrt(1 - x.value * x.value)))


def _reciprocal_or_zero(x: Value) -> Value:
    nonzero = value_of(x) != 0
    return nonzero / where(nonzero, x, 1)


def polar(angle: Value, size: Value) -> Value:
    return size * exp(1j * angle)


def angle_of(x: Value) -> Value:
    return Dual(angle_of(x.value), (x.slope / x.value).imag) if isinstance(x, Dual) else np.angle(x)


def linear(operation: Callable[[Array], Array], x: Value) -> Value:
    """Apply a linear operation on the last two axes, such as picking a phase or multiplying by a matrix."""
    if not isinstance(x, Dual):
        return operation(x)
    return _apply(operation, x, value_of(x).shape[-2:])


def _apply(operation: Callable[[Array], Array], x: Value, shape: tuple[int, ...]) -> Value:
    if isinstance(x, Dual):
        return Dual(_apply(operation, x.value, shape), _apply(operation, x.slope, shape))
    return operation(np.broadcast_to(x, np.shape(x)[:-2] + shape))  # a slope may be stored once for all phases


def phase_sum(x: Value) -> Value:
    return linear(lambda phases: phases.sum(axis=-2, keepdims=True), x)


def phase_mean(x: Value) -> Value:
    phases = value_of(x).shape[-2]
    return x if phases == 1 else phase_sum(x) / phases


def phase_min(x: Value) -> Value:
    if not isinstance(x, Dual):
        return x.min(axis=-2, keepdims=True)
    value = value_of(x)
    return phase_sum(x * (np.arange(value.shape[-2])[:, None] == value.argmin(axis=-2)[..., None, :]))
