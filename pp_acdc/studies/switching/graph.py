"""What the loss of some edges cuts off from the root of a graph, for many steps at once."""

from collections.abc import Sequence

import numpy as np

from pp_acdc.arrays import Array, components, groups_of, marked
from pp_acdc.equations.switching import Entries

ROOT = -1


class Graph:
    def __init__(self, size: int, pairs: Sequence[Array]) -> None:
        """Each of the `pairs` is (2, edges), of vertices below `size` or the ROOT. Parallel edges count one by one."""
        self._vertices = size + 1
        ends = np.concatenate([np.zeros((2, 0), dtype=int), *pairs], axis=1)
        self._keys, self._count = np.unique(self._key(*ends), return_counts=True)
        self._ends = np.array(np.divmod(self._keys, self._vertices))
        part = components(self._vertices, *self._ends)
        self.is_reached = part == part[ROOT]  # for each vertex, and last for the root

    @staticmethod
    def rooted(size: int, pairs: Array) -> "Graph":
        """With one vertex of each connected part at the root."""
        first = groups_of(components(size, *pairs))[0]
        return Graph(size, [pairs, np.array([first, np.full(len(first), ROOT)])])

    def cut_off(self, steps: int, lost: Entries) -> Array:
        """(steps, vertices) that are no longer reached. A step loses `value` of the edges between `row` and `column`.

        The edges that no step loses are contracted once. What is left is small, and is searched for all steps together.
        """
        key, edges = self._key(lost.row, lost.column), len(self._keys)
        edge = self._keys.searchsorted(key)
        exists = np.append(self._keys, -1)[edge] == key
        pairs, place = np.unique(lost.owner[exists] * edges + edge[exists], return_inverse=True)
        step, edge = np.divmod(pairs, max(edges, 1))
        is_gone = np.bincount(place, lost.value[exists], len(pairs)) >= self._count[edge]
        step, (at_stake, number) = step[is_gone], np.unique(edge[is_gone], return_inverse=True)
        if not len(step):
            return np.zeros((steps, self._vertices - 1), dtype=bool)

        part = components(self._vertices, *self._ends[:, ~marked(at_stake, edges)])
        parts, ends = int(part.max()) + 1, part[self._ends[:, at_stake]]
        stays = np.tile(ends[0] != ends[1], (steps, 1))
        stays[step, number] = False
        step, number = np.nonzero(stays)
        whole = components(steps * parts, *(ends[:, number] + step * parts)).reshape(steps, parts)
        return (whole != whole[:, part[ROOT], None]).take(part[:-1], axis=1) & self.is_reached[:-1]

    def _key(self, first: Array, second: Array) -> Array:
        first, second = first % self._vertices, second % self._vertices
        return np.minimum(first, second) * self._vertices + np.maximum(first, second)
