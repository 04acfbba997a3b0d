"""How the admittance of some elements changes with a position that a control moves.

The matrix of the network has each element at its start. A block adds the rest:  ΔI = ΔY(position) · E.

ΔY comes from the device's own formulas, at sampled positions. So it holds for every kind of tap, table and earthing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, linear, value_of
from pp_acdc.equations.linear import Linear, Phasor
from pp_acdc.equations.point import Point

Sampler = Callable[[Array, Array], Array]  # from elements and their positions to ΔY, as (terminals, terminals, samples)


def matrix_times(y: Array, e: Value) -> Value:
    """I = Y E for each element, with `y` as (terminals, terminals, elements)."""
    return linear(lambda e: (y * e[..., None, :, :]).sum(axis=-2), e)


class Steps(NamedTuple):
    """ΔY at each whole position. An element may start between two, or beyond them."""

    start: Array
    lowest: Array
    first: Array  # its first entry in `y`
    length: Array
    y: Array  # (entries, terminals, terminals)

    @staticmethod
    def of(sample: Sampler, start: Array, lowest: Array, highest: Array) -> "Steps":
        count = (highest - lowest + 1).astype(int)
        first, element, number = _numbered(count)
        return Steps(start, lowest, first, count, np.moveaxis(sample(element, lowest[element] + number), -1, 0))

    def currents(self, position: Value, e: Value) -> Value:
        """`position` is (1, elements), and `e` (terminals, elements)."""
        number = np.clip(np.round(value_of(position)) - self.lowest, 0, self.length - 1)
        return matrix_times(_entries(self.y, self.first + number), e) * (value_of(position) != self.start)


class Spline(NamedTuple):
    """ΔY as a polynomial on each of some equal segments. Beyond them it is a straight line, for Newton's method."""

    lowest: Array
    width: Array
    first: Array
    length: Array
    coefficients: Array  # (powers, entries, terminals, terminals), of the part t of the way through a segment

    @staticmethod
    def of(sample: Sampler, lowest: Array, highest: Array, count: Array, degree: int) -> "Spline":
        width, powers = (highest - lowest) / count, np.arange(degree + 1)
        first, element, number = _numbered(count)
        t = (1 - np.cos(np.pi * powers / degree)) / 2  # Chebyshev's points, with both ends
        y = sample(np.tile(element, len(t)), (lowest[element] + width[element] * (number + t[:, None])).ravel())
        y = np.moveaxis(y, -1, 0).reshape(len(t), len(element), *y.shape[:2])
        inner = np.tensordot(np.linalg.inv(t[:, None] ** powers), y, 1)

        outer = first + 2 * np.arange(len(count))  # each element gets a segment before its own, and one after
        coefficients = np.zeros((len(t), len(element) + 2 * len(count), *y.shape[2:]), dtype=complex)
        coefficients[:, outer[element] + 1 + number] = inner
        before, after = inner[:, first], inner[:, first + count - 1]
        coefficients[:2, outer] = before[0] - before[1], before[1]
        coefficients[:2, outer + count + 1] = after.sum(axis=0), np.tensordot(powers, after, 1)
        return Spline(lowest, width, outer + 1, count, coefficients)

    def currents(self, position: Value, e: Value) -> Value:
        along = (position - self.lowest) / self.width
        number = np.clip(np.nan_to_num(np.floor(value_of(along))), -1, self.length)
        highest, *lower = (matrix_times(_entries(y, self.first + number), e) for y in self.coefficients[::-1])
        for term in lower:
            highest = highest * (along - number) + term
        return highest


class Moved(NamedTuple):
    """Elements whose admittance follows a position."""

    rows: Array
    position: Linear
    curve: Steps | Spline

    def where(self, chosen: Array) -> "Moved":
        curve = type(self.curve)(*[part[chosen] for part in self.curve[:-1]] + [self.curve[-1]])  # it keeps all entries
        return Moved(self.rows[chosen], self.position[chosen], curve)

    def add_to(self, equations: Equations, voltage: Phasor, share: Array | float = 1.0) -> None:
        """`voltage` is that of the (terminals, elements), and `share` the part of ΔY that each has."""

        def terms(e: Value, position: Value) -> list[Value]:
            return [self.curve.currents(position, e).conj() * share]

        equations.block("moved admittance", terms, [voltage, self.position], [voltage])

    def currents(self, point: Point, e: Array) -> Array:
        return self.curve.currents(point(self.position)[..., None, :], e)


def _entries(y: Array, numbers: Array) -> Array:
    """(terminals, terminals, elements), for the (1, elements) numbers."""
    return np.moveaxis(y[numbers[..., 0, :].astype(int)], -3, -1)


def _numbered(count: Array) -> tuple[Array, Array, Array]:
    """For so many entries of each element in a row: its first, and each entry's element and its number there."""
    first, element = np.cumsum(count) - count, np.repeat(np.arange(len(count)), count)
    return first, element, np.arange(len(element)) - first[element]
