"""The one equation set, ready to evaluate: F(x, s) = AC network(x) + blocks(x, s) + A x + B s, and its Jacobian."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, Triplets, assemble, flatten, lookup, sum_at, times
from pp_acdc.equations.collect import Block, Equations
from pp_acdc.equations.dual import Dual
from pp_acdc.equations.network import AcNetwork
from pp_acdc.equations.switching import UNSWITCHED, Switching

_ROUNDING = 8 * np.finfo(float).eps
_VOLTAGE_TOLERANCE = 1e-10  # pu or rad
EARTH_ROWS = np.array([-2, -1])  # the places in x that stay 0
Source = TypeVar("Source")
Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class Targets:
    """The set points s, and what is switched. In a batch they have a leading axis for the steps."""

    s: Array
    by_parameters: sparse.csr_array
    switching: Switching

    @cached_property
    def constant(self) -> Array:
        """B s."""
        constant = times(self.by_parameters, self.s)
        return constant if constant.ndim == 1 else np.ascontiguousarray(constant)

    def take(self, steps: Array) -> "Targets":
        taken = Targets(self.s[steps], self.by_parameters, self.switching.take(steps))
        vars(taken)["constant"] = self.constant[steps]
        return taken


class System:
    def __init__(self, equations: Equations, ac: AcNetwork, tolerance_mva: float) -> None:
        self.ac, self.blocks, self.kinds = ac, equations.blocks, equations.kinds()
        self.size = size = ac.size + equations.tail
        self._derived: dict[Any, Any] = {}
        self._seeds = [_seeds(block) for block in self.blocks]

        rows, columns, values = _off_the_earth(equations.by_parameters)
        self.by_parameters = assemble([(rows % size, columns, values)], (size, len(self.kinds)))  # B
        rows, columns, values = _off_the_earth(equations.by_unknowns)
        kept = ~is_earth(columns)
        rows, columns = (np.append(part[kept], EARTH_ROWS) % size for part in (rows, columns))
        self.by_unknowns = rows, columns, np.append(values[kept], [1.0, 1.0])  # A
        self._prepare_sums(*self.by_unknowns)
        self._prepare_pattern([ac.pattern(), (rows, columns), *map(_pattern, self.blocks)])
        self.tolerance = self._tolerances(tolerance_mva, equations.voltage_rows)

    def once(self, make: Callable[[Source], Derived], source: Source) -> Derived:
        """What a solver or a study derives from this system or its model, kept for as long as these are."""
        if make not in self._derived:
            self._derived[make] = make(source)
        return self._derived[make]

    def targets(self, s: Array, switching: Switching = UNSWITCHED) -> Targets:
        return Targets(s, self.by_parameters, switching)

    def mismatch(self, x: Array, targets: Targets) -> Array:
        """F. In a batch the targets have a leading axis for the steps, and so has `x` unless they share it."""
        switching, shape = targets.switching, targets.constant.shape
        if len(switching.admittances.owner):
            x = np.broadcast_to(x, shape)
        f = np.empty(x.shape)
        f[..., self.ac.size :] = 0
        self.ac.mismatch(x, f, switching.admittances)
        if x.ndim < targets.s.ndim:
            f, x = np.tile(f, (len(targets.s), 1)), np.broadcast_to(x, shape)
        self.add_devices(f, x, targets)
        if switching is not UNSWITCHED:
            step, row, column, value = switching.linear
            np.add.at(f, (step, row), value * x[step, column])
            step, row, _, value = switching.pins
            f[step, row] = x[step, row] - value
        return f

    def add_devices(self, f: Array, x: Array, targets: Targets) -> Array:
        """Add to `f` all of F but the AC network."""
        f[..., self._summed_rows] += self._summed_terms(x, targets.s)
        f += targets.constant
        return f

    def device_terms(self, x: Array, s: Array, rows: Array) -> Array:
        """A x and the blocks' terms, in these rows. They read only the `device_columns` of x."""
        places = np.searchsorted(self._summed_rows[:-1], rows)
        return lookup(self._summed_terms(x, s), np.where(self._summed_rows[places] == rows, places, -1), 0)

    def device_columns(self) -> Array:
        of_blocks = (at.ravel() % self.size for block in self.blocks for at in block.unknowns)
        return np.unique(np.concatenate([self._summed_columns, *of_blocks]))

    def device_rows(self) -> Array:
        """The equations that have more than the AC network's terms."""
        return np.union1d(self._summed_rows, np.flatnonzero(np.diff(self.by_parameters.indptr)))

    def _summed_terms(self, x: Array, s: Array) -> Array:
        terms = [x[..., self._summed_columns], *self.block_terms(lambda at: x[..., at], lambda at: s[..., at])]
        return times(self._sums, np.concatenate(terms, axis=-1))

    def block_terms(self, x_at: Callable[[Array], Array], s_at: Callable[[Array], Array]) -> list[Array]:
        """From the values at some positions. Joined along their last axis, they belong to the `block_rows`."""
        terms = []
        for block in self.blocks:
            values = block.terms([*map(x_at, block.unknowns)], [*map(s_at, block.parameters)])
            terms += [value.reshape(*value.shape[:-2], -1) for value in values]
        return terms

    def jacobian(self, x: Array, targets: Targets) -> Array:
        """The values of dF/dx, in the order of `pattern`."""
        slopes = [self.ac.slopes(x), self.by_unknowns[2]]
        for number in range(len(self.blocks)):
            slopes += [slope.ravel() for slope in self.block_slopes(number, x, targets.s)]
        return np.bincount(self._slots, np.concatenate(slopes), self.pattern.nnz + 1)[: self.pattern.nnz]

    def block_slopes(self, number: int, x: Array, s: Array) -> Iterator[Array]:
        """For each term of a block: (its unknowns, the steps of s if it has any, phases, elements)."""
        block, steps = self.blocks[number], s.shape[:-1]
        seeds = [seed[:, None] for seed in self._seeds[number]] if steps else self._seeds[number]
        duals = [Dual(x[..., at], seed) for at, seed in zip(block.unknowns, seeds, strict=True)]
        for term, rows in zip(block.terms(duals, [s[..., at] for at in block.parameters]), block.rows, strict=True):
            slope = np.empty((len(seeds[0]), *steps, *rows.shape))
            slope[...] = getattr(term, "slope", 0)
            yield slope

    def by_setpoints(self, x: Array, s: Array, direction: Array) -> Array:
        """dF/ds · direction."""
        change = self.by_parameters @ direction
        for block in self.blocks:
            if any(direction[at].any() for at in block.parameters):
                duals = [Dual(s[at], direction[at]) for at in block.parameters]
                for term, rows in zip(block.terms([x[at] for at in block.unknowns], duals), block.rows, strict=True):
                    np.add.at(change, rows, getattr(term, "slope", 0))
        change[EARTH_ROWS] = 0
        return change

    def _prepare_sums(self, rows: Array, columns: Array, values: Array) -> None:
        """One matrix that adds A x and the blocks' terms to their equations; it spans only those that they touch."""
        self._summed_columns, columns = np.unique(columns, return_inverse=True)
        block_rows = np.concatenate([rows[:0], *(part.ravel() for block in self.blocks for part in block.rows)])
        self.block_rows = block_rows % self.size
        self._summed_rows, rows = np.unique(np.append(rows, self.block_rows), return_inverse=True)
        terms = len(self._summed_columns) + np.arange(len(block_rows))
        entries = rows, np.append(columns, terms), np.append(values, ~is_earth(block_rows))
        self._sums = assemble([entries], (len(self._summed_rows), len(self._summed_columns) + len(terms)))

    def _prepare_pattern(self, parts: list[tuple[Array, Array]]) -> None:
        """The Jacobian's pattern, and the slot in it to which each slope is added."""
        size = self.size
        own, of_blocks = parts[:2], parts[2:]
        places = [columns * size + rows for rows, columns in own]
        for rows, columns in of_blocks:  # slopes of and by the earth go to a slot beyond the last
            places.append(np.where(is_earth(rows) | is_earth(columns), size**2, columns % size * size + rows % size))
        distinct, self._slots = np.unique(np.concatenate(places), return_inverse=True)
        starts = np.searchsorted(distinct, np.arange(size + 1) * size)
        indices = (distinct[: starts[-1]] % size).astype(np.int32)
        self.pattern = sparse.csc_array((np.zeros(len(indices)), indices, starts.astype(np.int32)), shape=(size, size))

    def _tolerances(self, tolerance_mva: float, voltage_rows: list[Array]) -> Array:
        """`tolerance_mva`, except where rounding in a row of large admittances is more than that."""
        tolerance = np.full(self.size, tolerance_mva)
        for rows in voltage_rows:
            tolerance[rows] = _VOLTAGE_TOLERANCE
        rows, _, values = self.by_unknowns
        largest = 1 + sum_at(abs(values), rows, self.size)
        largest[: self.ac.size] += np.repeat(abs(self.ac.matrix).sum(axis=1), 2)
        return np.maximum(tolerance, _ROUNDING * largest)


def is_earth(positions: Array) -> Array:
    return (positions < 0) & (positions >= EARTH_ROWS[0])


def _off_the_earth(triplets: list[Triplets]) -> tuple[Array, Array, Array]:
    rows, columns, values = flatten([(0, 0, 0.0), *triplets])
    kept = (values != 0) & ~is_earth(rows)
    return rows[kept], columns[kept], values[kept]


def _seeds(block: Block) -> list[Array]:
    """The slopes of a block's unknowns by themselves."""
    ends = np.cumsum([len(unknown) for unknown in block.unknowns]).tolist()
    identity = np.eye(ends[-1])[:, :, None]
    return [identity[:, start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _pattern(block: Block) -> tuple[Array, Array]:
    columns = np.concatenate(block.unknowns)[:, None]
    return flatten([(rows, columns, 0) for rows in block.rows])[:2]
