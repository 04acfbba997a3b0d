"""Sets of nodes that hold together far more firmly than they hold to anything else.

These are the ends of a microohm link, or the conductors of a section that only leakage ties to earth. The balances of
such nodes nearly cancel. IPOPT takes them for dependent, and stalls or lets their common voltage drift. So the first
node of each set balances the whole set instead, and the others have their drop d across the link as their unknown:

    Σ I_k = 0   over its nodes k                 E_k = E_first + d_k

The firm ties drop out of that sum, and d is a current times a small impedance. So both can be scaled to about 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, assemble, components, groups_of
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.model import Model

# Admittances, as multiples of the typical power. A set may hold firmer ones, so there are sets at several levels.
_FIRM = (1e10, 1e7, 1e4)
_LEAKAGE = 1e-2
_LEAST_SCALE = 1e-7  # of the admittances in a balance, whose rounding then stays below IPOPT's tolerance of 1e-8


class _Sets(NamedTuple):
    """Those of the AC nodes, or of the DC nodes."""

    heads: Array  # the first node of each set
    members: sparse.csr_array  # (sets, nodes)
    row_scale: Array  # for the balance of each node
    parent: Array  # for each node, that from which its drop counts; or itself
    drop_scale: Array


class Supernodes:
    def __init__(self, model: Model, base_mva: float) -> None:
        ac, system = model.ac, model.system
        self._is_polar = ac.is_polar
        self._ac_rows: Array = np.arange(2 * ac.size).reshape(-1, 2)
        admittances = system.ac.matrix[: ac.size]
        sections = _leaky_sections(model, admittances, base_mva)
        self._ac = _sets(admittances, _links(admittances, ac.conductor, base_mva), [sections], base_mva)

        self._dc_rows: Array = model.dc.potential(np.flatnonzero(model.dc.live)).position % system.size
        conductances = assemble([system.by_unknowns], (system.size, system.size))[self._dc_rows][:, self._dc_rows]
        self._dc = _sets(conductances, _links(conductances, np.zeros(len(self._dc_rows)), base_mva), [], base_mva)

        self.parent = np.arange(system.size)  # for each unknown
        for rows, sets in ((self._ac_rows, self._ac), (self._dc_rows, self._dc)):
            self.parent[rows] = rows[sets.parent]
        self.drops = np.flatnonzero(self.parent != np.arange(system.size))
        self._accumulation, self.root = self._along_parents()

    def rescale(self, row_scale: Array, unknown_scale: Array) -> None:
        for rows, sets in ((self._ac_rows.T, self._ac), (self._dc_rows, self._dc)):
            row_scale[rows], unknown_scale[rows] = sets.row_scale, sets.drop_scale

    def voltages(self, unknowns: Value) -> Value:
        """The power flow's x, from unknowns that have drops in place of some voltages."""
        return self._accumulation @ unknowns if len(self.drops) else unknowns

    def unknowns(self, x: Array) -> Array:
        """The reverse of `voltages`."""
        return np.where(self.parent == np.arange(len(x)), x, x - x[self.parent])

    def summed(self, point: Point, mismatch: Value) -> Value:
        """The mismatch, with the sums in the rows of the sets' first nodes."""
        mismatch = mismatch.copy()
        if len(heads := self._ac.heads):
            balances = mismatch[self._ac_rows[:, 0]] + 1j * mismatch[self._ac_rows[:, 1]]
            total = self._ac.members @ (balances / point.node_phasors if self._is_polar else balances)
            mismatch[self._ac_rows[heads]] = np.stack([total.real, total.imag], axis=-1)
        if len(heads := self._dc.heads):
            mismatch[self._dc_rows[heads]] = self._dc.members @ mismatch[self._dc_rows]
        return mismatch

    def spread(self, point: Point, multipliers: Array) -> Array:
        """From the multipliers of the `summed` equations to those of the nodes' own balances."""
        multipliers = multipliers.copy()
        of_nodes = multipliers[: self._ac_rows.size].view(complex)
        shared = self._ac.members.T @ of_nodes[self._ac.heads]
        of_nodes[self._ac.heads] = 0
        of_nodes += shared / point.node_phasors.conj() if self._is_polar else shared

        heads = self._dc_rows[self._dc.heads]
        shared = self._dc.members.T @ multipliers[heads]
        multipliers[heads] = 0
        multipliers[self._dc_rows] += shared
        return multipliers

    def _along_parents(self) -> tuple[sparse.csr_array, Array]:
        """The matrix that adds to each unknown those of its ancestors, and the last of these."""
        own = ancestor = np.arange(len(self.parent))
        entries = [(own, own, np.ones(len(own)))]
        while (has_more := self.parent[ancestor] != ancestor).any():
            ancestor = self.parent[ancestor]
            entries.append((own, ancestor, 1.0 * has_more))
        return assemble(entries, (len(own), len(own))), ancestor


def _links(admittances: sparse.csr_array, conductor: Array, base_mva: float) -> list[Array]:
    """For each level that has any, from the firmest on, a label for each node."""
    y = admittances[:, : len(conductor)].tocoo()
    along = (conductor[y.row] == conductor[y.col]) & (y.row != y.col)
    levels = [along & (abs(y.data) > level * base_mva) for level in _FIRM]
    return [components(len(conductor), y.row[firm], y.col[firm]) for firm in levels if firm.any()]


def _leaky_sections(model: Model, admittances: sparse.csr_array, base_mva: float) -> Array:
    """A label for each node, which only those share that are joined galvanically and have next to no way to earth."""
    count = model.ac.size
    ties = np.concatenate([np.zeros((2, 0), dtype=int), *model.zero_sequence.ties], axis=1)
    ties = ties[:, (ties >= 0).all(axis=0)]
    section = components(count, *ties)
    members = sparse.csr_array((np.ones(count), (section, np.arange(count))), shape=(count, count))
    is_leaky = abs(members @ admittances).sum(axis=1) < _LEAKAGE * base_mva
    return components(count, *ties[:, is_leaky[section[ties[0]]]])


def _sets(admittances: sparse.csr_array, links: list[Array], sections: list[Array], base_mva: float) -> _Sets:
    """A node that is the first of sets at several levels balances the last, which is the widest."""
    count = admittances.shape[0]
    nodes, level_of = np.arange(count), np.full(count, -1)
    firsts = [first[group] for first, group in map(groups_of, links + sections)]
    for level, first in enumerate(firsts):
        level_of[first[first != nodes]] = level
    entries = [(first, nodes, 1.0 * (level_of[first] == level)) for level, first in enumerate(firsts)]
    heads = np.flatnonzero(level_of >= 0)
    members = assemble([(nodes, nodes, 0.0), *entries], (count, count))[heads]

    size = abs(admittances).sum(axis=1)
    rounding, row_scale = _LEAST_SCALE * size, np.full(count, base_mva)
    size[heads] = abs(members @ admittances).sum(axis=1)
    rounding[heads] = members @ rounding
    row_scale[heads] = np.minimum(size[heads], base_mva)

    # Across a transformer's ratio the voltages differ by more than a drop. There, equal ones drive a current.
    parent, has_ratio = nodes, abs(admittances[:, :count].sum(axis=1)) > base_mva * _FIRM[-1] / 100
    for first in reversed(firsts[: len(links)]):
        parent = np.where((first != nodes) & ~np.isin(first, first[has_ratio]), first, parent)
    drop_scale = np.where(parent == nodes, 1, np.minimum(base_mva / size, 1))
    return _Sets(heads, members, np.maximum(row_scale, rounding), parent, drop_scale)
