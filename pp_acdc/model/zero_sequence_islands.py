"""Three-phase only: the sets of conductors that are joined galvanically, and whether each has a way to earth."""

from functools import cached_property

import numpy as np

from pp_acdc.arrays import Array, Triplets, components, flatten, groups_of, marked, sum_at
from pp_acdc.errors import Finding
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.wiring import all_pairs
from pp_acdc.tables.conductors import NEUTRAL

_LEAK = 1e-12  # pu to earth; defines the voltage of a conductor that only loads tie down, when these are all at 0 MW
_FLOATS = (
    "its neutral is earthed nowhere, so it shifts with unequal loads; add an earthing, or close the neutral. The star "
    "point of a trafo or an ext_grid is at earth, so the neutral of its bus needs an earthing too"
)


class ZeroSequenceIslands:
    def __init__(self, ac: AcGrid) -> None:
        self.ac = ac
        self.ties: list[Array] = []
        self._of_loads: set[int] = set()  # places in `ties`
        self._loaded: list[Array] = []
        self._charging: list[Triplets] = []
        self._used_neutrals: list[Array] = []
        self.solidly_earthed = np.zeros(0, dtype=int)  # neutrals

    def tie(self, first: Array, second: Array | int) -> None:
        """A common voltage of the first nodes drives a current unless the second have it too. -1 is the earth."""
        if self.ac.phases == 3:
            self.ties.append(np.reshape(np.broadcast_arrays(first, second), (2, -1)))

    def tie_by_loads(self, first: Array, second: Array) -> None:
        self._of_loads.add(len(self.ties))
        self.tie(first, second)

    def are_in_series(self, nodes: Array) -> Array:
        """Whether the current of these (2, legs) must return through other loads, since no source joins their ends."""
        start, end = self._without_loads[nodes]
        return start != end

    @property
    def ties_without_loads(self) -> list[Array]:
        return [pairs for number, pairs in enumerate(self.ties) if number not in self._of_loads]

    @property
    def return_paths(self) -> Array:
        """The ties among the neutrals and the earth."""
        is_return = np.append(self.ac.conductor == NEUTRAL, True)
        return self._all_ties[:, is_return[self._all_ties].all(axis=0)]

    @cached_property
    def _without_loads(self) -> Array:
        return components(self.ac.size + 1, *all_pairs(self.ties_without_loads) % (self.ac.size + 1))

    def earth(self, nodes: Array) -> None:
        self.tie(nodes, -1)

    def load(self, nodes: Array) -> None:
        """Uneven loads from these nodes to earth. In a section without an earthing, they fix the voltage to earth."""
        self._loaded.append(nodes)

    def charge(self, rows: Array, columns: Array, y: Array) -> None:
        """Line charging, which is too weak to count as earthing: the current y · E[column] leaves the node `row`."""
        self._charging.append((rows, columns, y))

    def expect_earthing(self, neutrals: Array) -> None:
        """These neutrals are return conductors, unlike the star point of a bank, which may well float."""
        self._used_neutrals.append(neutrals[neutrals >= 0])

    @cached_property
    def section(self) -> Array:
        """For each node, and last for the earth. Ask only when all ties are known."""
        return components(self.ac.size + 1, *self._all_ties)

    @cached_property
    def _all_ties(self) -> Array:
        return all_pairs(self.ties) % (self.ac.size + 1)

    @cached_property
    def _charging_entries(self) -> tuple[Array, Array, Array]:
        rows, columns, y = flatten([(0, 0, 0j), *self._charging])
        kept = (rows >= 0) & (columns >= 0) & (y != 0)
        return rows[kept], columns[kept], y[kept]

    @cached_property
    def _is_charged(self) -> Array:
        """For each section, whether a common voltage of its nodes drives a charging current."""
        rows, columns, y = self._charging_entries
        own, count = self.section[rows] == self.section[columns], self.ac.size + 1
        total, scale = (sum_at(part * own, self.section[rows], count) for part in (y, abs(y)))
        return abs(total) > 1e-9 * scale  # capacitance between its own conductors cancels, up to rounding

    def has_no_earthing(self, nodes: Array) -> Array:
        return self.section[nodes] != self.section[-1]

    def lacks_return(self, nodes: Array) -> Array:
        """Where a current to earth has no way back: no earthing, no charging, and no load on another conductor."""
        floating = self.has_no_earthing(nodes)
        if not floating.any():
            return floating
        loaded = np.concatenate([nodes[:0], *self._loaded])
        conductors = np.unique([self.section[loaded], self.ac.conductor[loaded]], axis=1)[0]
        is_alone = np.bincount(conductors, minlength=self.ac.size + 1) < 2
        return floating & (is_alone & ~self._is_charged)[self.section[nodes]]

    def unearthed(self, nodes: Array) -> Array:
        loaded = self.section[np.concatenate([[-1], *self._loaded])]
        return ~np.isin(self.section[nodes], loaded)

    @cached_property
    def floating_neutrals(self) -> Array:
        """The neutral nodes from which no conductor or earthing leads to earth."""
        ac = self.ac
        if not ac.has_neutrals:
            return np.zeros(0, dtype=int)
        system = components(ac.size + 1, *self.return_paths)
        return np.flatnonzero((ac.conductor == NEUTRAL) & (system[:-1] != system[-1]))

    @cached_property
    def loose(self) -> Array:
        """The nodes that no source and no earthing holds, so that the loads on them decide their voltage."""
        return np.union1d(self.floating_neutrals, np.flatnonzero(~self.ac.is_supplied))

    def warnings(self) -> list[Finding]:
        if not len(floating := self.floating_neutrals):
            return []
        used = floating[marked(np.concatenate([floating[:0], *self._used_neutrals]), self.ac.size)[floating]]
        names = self.ac.names[used]
        return names.findings(names.table == "bus", "", _FLOATS)

    def finish(self) -> None:
        ac = self.ac
        if ac.phases == 1:
            return
        if len(self.loose):
            ac.add_admittances(self.loose, self.loose, _LEAK)
        if len(members := np.flatnonzero(self.unearthed(np.arange(ac.size)))):
            self._fix_to_earth(members)

    def _fix_to_earth(self, members: Array) -> None:
        """Give each unearthed section a port, whose current comes out as zero, to fix its voltage to earth.

        The charging currents that leave the section add up to zero. Where it has none, its first neutral is at 0 V, or
        else the mean of the conductors of its first site.
        """
        ac = self.ac
        members = members[np.argsort(ac.conductor[members] != NEUTRAL, kind="stable")]
        first, group = groups_of(self.section[members])
        anchor = members[first][group]
        at_anchor = np.where(ac.conductor[anchor] == NEUTRAL, members == anchor, ac.site[members] == ac.site[anchor])
        ports = ac.new_ports(ac.names[members[first]])
        ac.add_admittances(members, ports[group], 1.0 * at_anchor)

        by_anchor = at_anchor & ~self._is_charged[self.section[members]]
        ac.add_admittances(ports[group], members, by_anchor / np.bincount(group, at_anchor)[group])

        group_of = np.full(ac.size, -1)
        group_of[members] = np.where(self._is_charged[self.section[members]], group, -1)
        rows, columns, y = (part[group_of[self._charging_entries[0]] >= 0] for part in self._charging_entries)
        own = sum_at(y * (group_of[rows] == group_of[columns]), group_of[rows], len(first))
        ac.add_admittances(ports[group_of[rows]], columns, y / own[group_of[rows]])
