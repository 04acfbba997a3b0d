"""Array helpers. Elements run along the last axis; a batch adds a leading axis for its steps."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Array = NDArray[Any]
Triplets = tuple[Any, Any, Any]  # rows, columns and values of a sparse matrix; they broadcast against each other
OFF_ZERO = 1e-30  # added to a voltage that may be 0, so that S / E is not 0 / 0; it is lost in any real one
_FEW = 2000  # entries or edges; up to here, SciPy's checks of its input take longer than the work


def lookup(values: Array, positions: Array, missing: Any = np.nan) -> Array:
    """`values` at `positions`, and `missing` where the position is -1."""
    if values.shape[-1] and positions.size and positions.min() >= 0 and values.dtype.kind in "fc":
        return values.take(positions, axis=-1)
    return np.concatenate([values, np.full((*values.shape[:-1], 1), missing)], axis=-1).take(positions, axis=-1)


def all_of(mask: Array, axis: int | tuple[int, ...] = 0) -> Array:
    """`mask.all(axis)`, for which NumPy's stubs cannot tell that an array is left."""
    return np.asarray(mask.all(axis))


def any_of(mask: Array, axis: int | tuple[int, ...] = 0) -> Array:
    return np.asarray(mask.any(axis))


def filled(values: Array, fallback: Array | float) -> Array:
    """`values`, with `fallback` where they are NaN."""
    return np.where(np.isnan(values), fallback, values)


def scatter(values: Array, positions: Array, length: int, missing: Any = 0.0) -> Array:
    """An array of `length` elements with `values` at `positions`, and `missing` elsewhere."""
    full = np.full((*values.shape[:-1], length), missing, dtype=values.dtype, like=values)
    full[..., positions] = values
    return full


def join_rows(parts: Sequence[Array]) -> Array:
    """Concatenate; a part without the leading axes of the others is repeated along them."""
    leads = {part.shape[:-1] for part in parts}
    if len(leads) > 1:
        lead = np.broadcast_shapes(*leads)
        parts = [np.broadcast_to(part, (*lead, part.shape[-1])) for part in parts]
    return np.concatenate(parts, axis=-1)


def row_slices(lengths: dict[str, int]) -> dict[str, slice]:
    """Where each part lies in the concatenation of all."""
    ends = np.cumsum(list(lengths.values())).tolist()
    return {name: slice(end - length, end) for (name, length), end in zip(lengths.items(), ends, strict=True)}


def times(matrix: sparse.csr_array, values: Array) -> Array:
    """The matrix applied along the last axis."""
    if values.ndim == 1:
        return matrix @ values
    flat = values.reshape(prod(values.shape[:-1]), values.shape[-1])
    return (matrix @ flat.T).T.reshape(*values.shape[:-1], matrix.shape[0])


def sum_at(values: Array, positions: Array, length: int) -> Array:
    """The sum of the values at each position; those at -1 are left out."""
    lead = values.shape[:-1]
    count, bins = prod(lead), positions + 1
    if count != 1:
        bins = (bins + (length + 1) * np.arange(count)[:, None]).ravel()

    def total(part: Array) -> Array:
        sums = np.bincount(bins, part.ravel(), count * (length + 1)).astype(float, copy=False)
        return sums.reshape(*lead, length + 1)[..., 1:]

    return total(values.real) + 1j * total(values.imag) if values.dtype.kind == "c" else total(values)


def flatten(triplets: Sequence[Triplets]) -> tuple[Array, Array, Array]:
    shapes = [np.broadcast(*triplet).shape for triplet in triplets]
    count, dtype = sum(map(prod, shapes)), complex if any(np.iscomplexobj(t[2]) for t in triplets) else float
    flat, end = (np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, dtype)), 0
    for triplet, shape in zip(triplets, shapes, strict=True):
        start, end = end, end + prod(shape)
        for whole, part in zip(flat, triplet, strict=True):
            whole[start:end].reshape(shape)[...] = part
    return flat


def assemble(triplets: Sequence[Triplets], shape: tuple[int, int]) -> sparse.csr_array:
    """The sum of the entries; those that are zero are left out."""
    rows, columns, values = flatten(triplets)
    kept = values != 0
    rows, columns, values = rows[kept], columns[kept], values[kept]
    if len(values) > _FEW:
        return sparse.csr_array((values, (rows, columns)), shape=shape)
    order = rows.argsort(kind="stable")
    starts = rows[order].searchsorted(np.arange(shape[0] + 1))
    matrix = sparse.csr_array((values[order], columns[order].astype(np.int32), starts.astype(np.int32)), shape=shape)
    matrix.sum_duplicates()
    return matrix


def components(count: int, start: Array, end: Array) -> Array:
    """A label, counted from 0, for each connected part of a graph."""
    if not len(start):
        return np.arange(count)
    if len(start) <= _FEW:
        return _few_components(count, start, end)
    graph = sparse.csr_array((np.ones(len(start), dtype=bool), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _few_components(count: int, start: Array, end: Array) -> Array:
    """Each vertex points to the lowest that it is known to reach, until no edge joins two that differ."""
    lowest = np.arange(count)
    while ((first := lowest[start]) != (second := lowest[end])).any():
        np.minimum.at(lowest, np.maximum(first, second), np.minimum(first, second))
        while ((further := lowest[lowest]) != lowest).any():
            lowest = further
    return (np.cumsum(lowest == np.arange(count)) - 1)[lowest]


def groups_of(keys: Array) -> tuple[Array, Array]:
    """The first member of each group of equal keys, and each element's group."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def renumber(kept: Array) -> Array:
    """New consecutive numbers for the kept elements, and -1 for the others."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def marked(positions: Array, length: int) -> Array:
    """A mask that is true at the positions; -1 marks nothing."""
    mask = np.zeros(length + 1, dtype=bool)
    mask[positions] = True
    return mask[:length]


def members_of(keys: Array, wanted: Array) -> tuple[Array, Array]:
    """For sorted `keys`: the places at which the `wanted` ones stand, each after the number of that one in `wanted`."""
    first = keys.searchsorted(wanted)
    counts = keys.searchsorted(wanted, side="right") - first
    number = np.repeat(np.arange(len(wanted)), counts)
    return number, np.arange(len(number)) + (first + counts - np.cumsum(counts))[number]


def in_parts(values: Array, size: int) -> list[Array]:
    """Cut into parts of this size, and a last one that may be smaller."""
    return [values[start : start + size] for start in range(0, len(values), size)]
