"""The bridges of the AC grid: the branches whose outage splits it, and the island that each de-energises."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from pp_acdc.arrays import Array, components, groups_of


class Bridges:
    """A depth-first tree of the grid (Tarjan). The nodes below one node are consecutive in the order of the search.

    A branch is a bridge if it is the only one that leaves those below its far end.
    """

    def __init__(self, size: int, ends: Array, is_source: Array) -> None:
        """`ends` are the (2, branches) nodes. Each island is searched from one of the nodes with a source."""
        self._size, self._ends, self._island = size, ends, components(size, *ends)
        sources_first = np.argsort(~is_source, kind="stable")
        roots = sources_first[groups_of(self._island[sources_first])[0]]
        start, end = np.hstack([ends, [np.full(len(roots), size), roots]])  # one more node joins the islands
        graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(size + 1, size + 1))
        order, parent = depth_first_order(graph, size, directed=False)
        self._place = place = np.argsort(order)

        # A branch leaves the nodes below its later end, up to the earlier one; so count +1 there and −1 here.
        later, earlier = (
            np.bincount(order[pick(place[ends], axis=0)], minlength=size + 1) for pick in (np.max, np.min)
        )
        below = [1] * (size + 1)
        for node, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
            below[above] += below[node]
        self._stop = place + below
        self._is_cut_off = self._sum_below((later - earlier)[order]) == 1
        self._cuts_off_source = self._sum_below(np.append(is_source, False)[order]) > 0
        self._parent = parent

    def far_end(self, ends: Array) -> Array:
        """For (2, branches) nodes: the end, 0 or 1, that the loss of the branch cuts off; −1 if it cuts off nothing."""
        is_far = (self._parent[ends] == ends[::-1]) & self._is_cut_off[ends]
        return np.where(is_far.any(axis=0), is_far.argmax(axis=0), -1)

    def cuts_off_source(self, far: Array) -> Array:
        """Whether a source is cut off with each of these."""
        return self._cuts_off_source[far]

    def cut_off(self, far: Array) -> Array:
        """(len(far), nodes): the nodes that go with each of these."""
        place = self._place[: self._size]
        return (place >= self._place[far, None]) & (place < self._stop[far, None])

    def splits(self, lost: Array) -> bool:
        """Whether the loss of all these (2, branches) together splits an island."""
        size = self._size
        counts = sparse.csr_array((np.ones(self._ends.shape[1]), tuple(np.sort(self._ends, axis=0))), (size, size))
        left = counts - sparse.csr_array((np.ones(lost.shape[1]), tuple(np.sort(lost, axis=0))), (size, size))
        return bool(components(size, *left.nonzero()).max() > self._island.max())

    def _sum_below(self, in_order: Array) -> Array:
        sums = np.append(0, np.cumsum(in_order))
        return sums[self._stop] - sums[self._place]
