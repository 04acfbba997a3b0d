"""The equations as the devices hand them in:  F(x, s) = AC network(x) + blocks(x, s) + A x + B s = 0."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, Triplets, join_rows
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import NOWHERE, Linear, Phasor
from pp_acdc.names import Names

Quantity = Linear | Phasor


class ParameterKind(IntEnum):
    """What a set point is. Homotopy scales the powers, and the test for voltage collapse the voltages."""

    OTHER = 0
    POWER = 1
    VOLTAGE = 2


class Block(NamedTuple):
    """Nonlinear terms: `terms(values of the unknowns, values of the set points)` has one for each array in `rows`."""

    label: str
    unknowns: list[Array]  # positions in x, each (1 or phases, elements)
    parameters: list[Array]  # positions in s
    rows: list[Array]
    terms: Callable[[Sequence[Value], Sequence[Value]], list[Value]]


class Unknowns(NamedTuple):
    positions: Array
    equation: str  # what the equation at the same position asks for, as in "power balance of"
    names: Names


class CurrentCone(NamedTuple):
    """For the optimal power flow, where |I| has a kink:  size² − |I|² ≥ 0  with  size ≥ 0,  while `applies` is 1."""

    size: Linear
    applies: Linear


class Equations:
    """x begins with the AC phasors, whose number is open until the end. So other unknowns count from the back."""

    def __init__(self) -> None:
        self.tail = 2  # the unknowns after the phasors, the earth's two included
        self.claimed: list[Unknowns] = []
        self.by_unknowns: list[Triplets] = []  # A
        self.by_parameters: list[Triplets] = []  # B
        self.blocks: list[Block] = []
        self.voltage_rows: list[Array] = []  # equations in pu or rad; the others are in MVA
        self.released_rows: list[Array] = []  # control equations that the optimal power flow leaves out
        self.current_cones: list[CurrentCone] = []
        self.starts: list[tuple[Array, Callable[[Array, Array], Array]]] = []
        self.warm_starts: list[tuple[Array, Names, str]] = []
        self.auxiliaries: list[Array] = []  # unknowns m with the equation m − reading(x) = 0
        self.shortfalls: list[tuple[Names, Linear]] = []  # the ν of each limit
        self.set_powers: list[tuple[str, Array, Array]] = []  # a table, rows of it, and where in s they have a power
        self.tunings: list[Array] = []  # the places in s of changes to slopes and weights, which move the Jacobian
        self.has_corners = False  # SMOOTHING rounds some limit or dead band
        self.has_soft_loads = False  # SMOOTHING turns some loads into impedances
        self._readers: list[tuple[Callable[[Any], Array], tuple[int, ...]]] = []
        self._kinds: list[Array] = []
        self._parameter_count = 0
        self.discrete_state(np.array([1.0, 0.0, 0.0, 0.0]))  # ONE, SMOOTHING and the two relaxations

    def unknowns(self, names: Names, equation: str, phases: int = 0, where: Array | None = None) -> Linear:
        """An unknown and its equation for each element, or each phase of it. Outside `where` it is 0, with none."""
        names = names if where is None else names[where]
        count = max(phases, 1) * len(names)
        positions = -self.tail - 1 - np.arange(count).reshape((phases, len(names)) if phases else len(names))
        self.tail += count
        self.claimed.append(Unknowns(positions, equation, names))
        if where is None:
            return Linear.unknown(positions)
        spread = np.full((*positions.shape[:-1], len(where)), NOWHERE)
        spread[..., where] = positions
        return Linear.unknown(spread)

    def parameter(self, read: Callable[[Any], Array], shape: tuple[int, ...], kind: ParameterKind) -> Linear:
        """Set points, which `read(tables)` gives anew for each run. In a batch they have a leading axis of steps."""
        count = int(np.prod(shape))
        self._readers.append((read, shape))
        self._kinds.append(np.full(count, kind))
        self._parameter_count += count
        return Linear.parameter(np.arange(self._parameter_count - count, self._parameter_count).reshape(shape))

    def discrete_state(self, initial: Array) -> Linear:
        """Set points that a `DiscreteControl` changes between one solution and the next."""
        return self.parameter(lambda _: initial, initial.shape, ParameterKind.OTHER)

    def add(self, rows: Linear, value: Linear) -> None:
        """Add a linear term to the equations of `rows`."""
        for row, weight in rows.unknowns:
            self.by_unknowns += [(row, at, weight * factor) for at, factor in value.unknowns]
            self.by_parameters += [(row, at, weight * factor) for at, factor in value.parameters]

    def block(
        self, label: str, terms: Callable[..., list[Value]], inputs: Sequence[Quantity], outputs: Sequence[Quantity]
    ) -> None:
        """Add `terms(*values of the inputs)` to the equations of the outputs. A phasor output must be an input too.

        `terms` gets arrays or dual numbers of the shape (1 or phases, elements), so it needs no derivatives.
        """
        rows = [np.atleast_2d(row) for output in outputs for row in output.positions()[0]]
        if not rows[0].size:
            return
        places = [quantity.positions() for quantity in inputs]
        unknowns, parameters = ([np.atleast_2d(at) for place in places for at in place[k]] for k in (0, 1))
        counts = [(len(own), len(given)) for own, given in places]

        def flat_terms(unknown_values: Sequence[Value], parameter_values: Sequence[Value]) -> list[Value]:
            x, s, raw, values = iter(unknown_values), iter(parameter_values), {}, []
            for quantity, (own, given) in zip(inputs, counts, strict=True):
                raw[quantity] = list(islice(x, own))
                values.append(quantity.read(raw[quantity], list(islice(s, given))))
            pairs = zip(outputs, terms(*values), strict=True)
            return [part for output, term in pairs for part in output.spread(term, raw.get(output, ()))]

        self.blocks.append(Block(label, unknowns, parameters, rows, flat_terms))

    def in_per_unit(self, rows: Linear) -> None:
        """These equations compare voltages or angles, so `tolerance_mva` does not apply to them."""
        self.voltage_rows.append(rows.position.ravel())

    def release(self, rows: Linear) -> None:
        """These control equations belong to devices that the optimal power flow may choose."""
        self.released_rows.append(rows.position)

    def start(self, unknown: Linear, value: Linear | Callable[[Array, Array], Array]) -> None:
        """The start value, if it is not 0. It may depend on s, and on the start values given before."""
        self.starts.append((unknown.position, value.at if isinstance(value, Linear) else value))

    def warm_start(self, unknown: Linear, names: Names, column: str) -> None:
        """With `init="results"`, start from this result column."""
        self.warm_starts.append((unknown.position, names, column))

    def setpoints(self, tables: Any, steps: tuple[int, ...] = ()) -> Array:
        """s, with the leading shape `steps`."""
        parts = []
        for read, shape in self._readers:
            values = read(tables)
            parts.append(values.reshape(*values.shape[:-2], shape[0] * shape[1]) if len(shape) == 2 else values)
        s = join_rows(parts)
        return np.broadcast_to(s, (*steps, s.shape[-1])) if steps else s

    def kinds(self) -> Array:
        return np.concatenate(self._kinds)
