"""The quantities that devices write their equations with: linear expressions, and AC phasors.

Both only say where their parts lie in the vector x of unknowns and the vector s of set points. Every unknown has an
equation at the same position, so a quantity also names equations: those of a voltage are the balances of its nodes.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value, polar

NOWHERE = -1  # the last two places of x stay 0, and what is added to their equations is dropped: they are the earth
Terms = tuple[tuple[Any, Any], ...]  # pairs of positions and factors


class Linear:
    """Σ factor · x[position] + Σ factor · s[position], for each element: (elements,) or (phases, elements)."""

    __slots__ = ("parameters", "unknowns")
    __array_ufunc__ = None  # makes `array * linear` call `__rmul__`

    def __init__(self, unknowns: Terms = (), parameters: Terms = ()) -> None:
        self.unknowns, self.parameters = unknowns, parameters

    @staticmethod
    def unknown(positions: Array) -> "Linear":
        return Linear(((positions, 1),))

    @staticmethod
    def parameter(positions: Array | int) -> "Linear":
        return Linear((), ((positions, 1),))

    @property
    def position(self) -> Array:
        """Where a single unknown or set point lies."""
        ((position, _),) = self.unknowns or self.parameters
        return position

    @property
    def is_zero(self) -> bool:
        return not any(np.any(factor) for _, factor in self.unknowns + self.parameters)

    def __add__(self, other: "Linear | Array | float") -> "Linear":
        other = other if isinstance(other, Linear) else ONE * other
        return Linear(self.unknowns + other.unknowns, self.parameters + other.parameters)

    def __sub__(self, other: "Linear | Array | float") -> "Linear":
        return self + other * -1

    def __neg__(self) -> "Linear":
        return self * -1

    def __mul__(self, by: Array | float) -> "Linear":
        return Linear(*(tuple((at, factor * by) for at, factor in terms) for terms in (self.unknowns, self.parameters)))

    __rmul__ = __mul__

    def __truediv__(self, by: Array | float) -> "Linear":
        return self * (1 / by)

    def __getitem__(self, elements: Any) -> "Linear":
        return self._map(lambda part: part[..., elements] if getattr(part, "ndim", 0) else part)

    def flat(self, shape: tuple[int, ...]) -> "Linear":
        """As one row of elements, if it has this shape."""
        return self._map(lambda part: np.broadcast_to(part, shape).ravel() if getattr(part, "ndim", 0) else part)

    def phase(self, number: int) -> "Linear":
        return self._map(lambda part: part[number] if getattr(part, "ndim", 0) == 2 else part)

    def at(self, x: Array, s: Array) -> Array:
        given = [s[..., np.atleast_1d(at)] for at, _ in self.parameters]
        return self.read([x[..., at] for at, _ in self.unknowns], given)

    def positions(self) -> tuple[list[Array], list[Array]]:
        return [at for at, _ in self.unknowns], [at for at, _ in self.parameters]

    def read(self, unknowns: Sequence[Value], parameters: Sequence[Value]) -> Value:
        """The value, from those at `positions`."""
        factors = (factor for _, factor in self.unknowns + self.parameters)
        first, *others = map(_scaled, [*unknowns, *parameters], factors)
        return sum(others, first)

    def spread(self, term: Value, unknowns: Sequence[Value]) -> list[Value]:
        """What each equation gets of `term`. A current drawn across a voltage leaves one node and enters the other."""
        return [_scaled(term, factor) for _, factor in self.unknowns]

    def _map(self, change: Any) -> "Linear":
        both = (self.unknowns, self.parameters)
        return Linear(*(tuple((change(at), change(factor)) for at, factor in terms) for terms in both))


def join(parts: Sequence[Linear], lengths: Sequence[int]) -> Linear:
    """The elements of all the parts, one after the other."""
    if len(parts) == 1:
        return parts[0]

    def joined(terms_of_parts: list[Terms], padding: int) -> Terms:
        columns = zip_longest(*terms_of_parts, fillvalue=(padding, 0))
        halves = (zip(*column, strict=True) for column in columns)
        return tuple((concatenate(positions), concatenate(factors)) for positions, factors in halves)

    def concatenate(pieces: Sequence[Any]) -> Array:
        return np.concatenate([np.full(length, piece) for piece, length in zip(pieces, lengths, strict=True)])

    return Linear(joined([part.unknowns for part in parts], NOWHERE), joined([part.parameters for part in parts], 0))


# The first four places of s. The solver rounds off corners and widens limits with the last three, which all end at 0.
# MINOR_RELAXATION is for a converter's limits on a power that keeps no grid's voltage.
ONE, SMOOTHING, LIMIT_RELAXATION, MINOR_RELAXATION = (Linear.parameter(position) for position in range(4))
ZERO = ONE * 0.0
NO_UNKNOWN = Linear.unknown(np.array(NOWHERE))  # always 0


class Phasor:
    """The voltage of AC nodes against `returns` or earth, or the current of ports. Each is a pair of unknowns.

    The term that a device adds to it is conj(I), for the current I that it draws.
    """

    def __init__(self, nodes: Array, returns: Array | None = None, is_polar: bool = False) -> None:
        self.ends = [nodes] if returns is None or (returns == NOWHERE).all() else [nodes, returns]
        self.is_polar = is_polar

    def positions(self) -> tuple[list[Array], list[Array]]:
        return [2 * nodes + part for nodes in self.ends for part in (0, 1)], []

    def read(self, unknowns: Sequence[Value], parameters: Sequence[Value] = ()) -> Value:
        start, *end = self._phasors(unknowns)
        return start - end[0] if end else start

    def spread(self, current: Value, unknowns: Sequence[Value]) -> list[Value]:
        drawn = [current, -current] if len(self.ends) == 2 else [current]
        if self.is_polar:  # these nodes balance their power
            drawn = [e * own for e, own in zip(self._phasors(unknowns), drawn, strict=True)]
        return [part for own in drawn for part in (own.real, own.imag)]

    def _phasors(self, unknowns: Sequence[Value]) -> list[Value]:
        pairs = zip(unknowns[::2], unknowns[1::2], strict=True)
        return [polar(first, second) if self.is_polar else first + 1j * second for first, second in pairs]


def _scaled(value: Value, factor: Any) -> Value:
    return value if isinstance(factor, int) and factor == 1 else value * factor
