"""The AC conductors that have a voltage, and what devices can do to them. A node is one, and -1 the earth or none."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, Triplets, assemble, components, groups_of, lookup, renumber
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, angle_of, exp
from pp_acdc.equations.linear import NOWHERE, Linear, Phasor
from pp_acdc.equations.network import AcNetwork
from pp_acdc.equations.sequences import POSITIVE, phase_currents, sequence_of
from pp_acdc.model.ac_supply import AcSupply
from pp_acdc.model.wiring import AcWiring, all_pairs
from pp_acdc.names import Names
from pp_acdc.tables.conductors import NEUTRAL


class SeriesBranches(NamedTuple):
    """Branches as the linear power flow sees them: P = susceptance · (θ_0 − θ_1 − shift)."""

    names: Names
    ends: Array  # (2, branches) nodes of phase a
    susceptance: Array
    shift: Array


class StartVoltages:
    """The magnitudes or the angles that controls hold, from which the solver's start follows."""

    def __init__(self, size: int) -> None:
        self.is_held = np.zeros(size, dtype=bool)
        self._targets: list[tuple[Array, Linear, Array | bool]] = []

    def add(self, nodes: Array, target: Linear, is_master: Array | bool) -> None:
        """`nodes` is (phases, units)."""
        self.is_held[nodes] = True
        self._targets.append((nodes, target, is_master))

    def at(self, s: Array) -> Array:
        """For each node, or NaN. A master's target goes before the others."""
        values = np.full(len(self.is_held), np.nan)
        for nodes, target, is_master in self._targets:
            values[nodes] = np.where(is_master | np.isnan(values[nodes]), target.at(s, s), values[nodes])
        return values


class AcGrid:
    def __init__(self, wiring: AcWiring, supply: AcSupply, equations: Equations) -> None:
        self.wiring, self.equations, self.phases = wiring, equations, wiring.options.phases
        # Polar steps follow wide angles best, and rectangular ones are needed where a voltage can be 0.
        self.is_polar = self.phases == 1 or (wiring.has_wide_angles and not wiring.has_single_conductors)
        wires = wiring.sites * wiring.width
        fused = components(wires, *all_pairs(wiring.fused))
        first, has_voltage = groups_of(fused)[0], supply.has_voltage()
        kept = has_voltage[first]
        self.supply, self._node = supply, np.append(renumber(kept)[fused], [NOWHERE, NOWHERE])
        self._has_voltage = np.append(has_voltage, [True, False])  # at EARTHED and at NOWHERE
        self.site, self.conductor = np.divmod(first[kept], wiring.width)  # of each node
        self.is_supplied = supply.is_live(first[kept])
        self.size, self.names = len(self.site), Names.join(wiring.site_names)[self.site]
        self.has_neutrals = bool((self.conductor == NEUTRAL).any())
        self.island = groups_of(supply.island[self.site])[1]

        self.entries: list[Triplets] = []  # of the matrix M of `AcNetwork`
        self.port_names: list[Names] = []
        self.series_branches: list[SeriesBranches] = []
        self.start_magnitudes, self.start_angles = StartVoltages(self.size), StartVoltages(self.size)
        self.conductance = np.zeros(self.size)  # of the shunts at each node
        self.reference = np.full(self.size, NOWHERE)  # with a distributed slack: the node that holds an island's angle
        self.overflow = np.full(self.size, NOWHERE)  # and with limits on it: where the island's overflow lies in x
        # Three-phase: the nodes at which voltage set points mean the positive sequence, and not each phase.
        self.positive_held = np.zeros(self.size + 1, dtype=bool)
        # Three-phase: the nodes with a load of their own that keeps its power, so that their PV curve has a nose.
        self.has_nose = np.zeros(self.size + 1, dtype=bool)
        # The nodes that a control ties to others. If one is cut off, the equations change beyond its own island.
        self.is_watched = np.zeros(self.size + 1, dtype=bool)

    def nodes(self, sites: Array, conductor: Array | None = None) -> Array:
        """These conductors of the sites; by default the phases, as (phases, sites)."""
        return self._node[self.wiring.wires(sites, conductor)]

    def is_live(self, sites: Array, conductor: Array | None = None) -> Array:
        """Whether they are supplied. The earth counts as live."""
        return self.supply.is_live(self.wiring.wires(sites, conductor))

    def has_voltage(self, sites: Array, conductor: Array | None = None) -> Array:
        """Whether they are live, or have a voltage from the live conductors beside them."""
        return self._has_voltage[self.wiring.wires(sites, conductor)]

    def remote_nodes(self, buses: Array, own: Array, conductors: Array | None = None) -> tuple[Array, Array]:
        """The (phases, units) nodes at which units at the `own` nodes measure, and which of these buses are lost.

        A bus is lost if a phase has no supply, or if it lies in another island. The own nodes stand in for it, and for
        a blank one.
        """
        if (buses < 0).all():
            return own, buses >= 0
        nodes = self.nodes(buses, conductors)
        is_usable = self.is_live(buses, conductors).all(axis=0) & (self.island[nodes[0]] == self.island[own[0]])
        nodes = np.where(is_usable, nodes, own)
        self.is_watched[np.array([own, nodes])[..., nodes[0] != own[0]]] = True
        return nodes, (buses >= 0) & ~is_usable

    def phasor(self, nodes: Array, returns: Array | None = None) -> Phasor:
        return Phasor(nodes, returns, self.is_polar)

    def add_admittances(self, rows: Array, columns: Array, y: Array | complex) -> None:
        """The current y · E[column] leaves node `row`. Ports count as nodes."""
        self.entries.append((rows, columns, y))

    def new_ports(self, names: Names) -> Array:
        """Currents that are unknowns. Each needs its equation, from `add_admittances`."""
        first = self.size + sum(map(len, self.port_names))
        self.port_names.append(names)
        return first + np.arange(len(names))

    def draw(self, label: str, nodes: Array, p: Linear, q: Linear, returns: Array | None = None) -> None:
        """Draw P and Q between each of these nodes and its return or the earth, whatever the voltage."""
        if self.is_polar:
            self.equations.add(Linear.unknown(2 * nodes), p)
            self.equations.add(Linear.unknown(2 * nodes + 1), q)
        else:
            voltage = self.phasor(nodes, None if returns is None else np.broadcast_to(returns, nodes.shape))
            self.equations.block(label, lambda e, p, q: [(p + 1j * q) / e], [voltage, p, q], [voltage])

    def draw_positive(self, label: str, nodes: Array, p: Linear, q: Linear) -> None:
        """Draw P and Q from the (phases, devices) nodes, as a current of the positive sequence."""
        if self.phases == 1:
            return self.draw(label, nodes, p, q)

        def current(e: Value, p: Value, q: Value) -> list[Value]:
            return [phase_currents(e, p + 1j * q).conj()]

        voltage = self.phasor(nodes)
        return self.equations.block(label, current, [voltage, p, q], [voltage])

    def magnitude(self, names: Names, nodes: Array, returns: Array | None = None) -> Linear:
        """|E⁺| of (phases, devices) nodes; of a single row of nodes, |E| against its returns."""
        if self.is_polar and len(nodes) == 1:
            return Linear.unknown(2 * nodes[0] + 1)
        auxiliary = self.equations.unknowns(names, "voltage magnitude at")

        def reading(e: Value, auxiliary: Value) -> list[Value]:
            return [auxiliary - abs(sequence_of(e, POSITIVE))]

        self.equations.block("magnitude", reading, [self.phasor(nodes, returns), auxiliary], [auxiliary])
        self.equations.in_per_unit(auxiliary)
        self.equations.auxiliaries.append(auxiliary.position)
        return auxiliary

    def angle(self, names: Names, nodes: Array, near: Linear) -> Linear:
        """The angle of E⁺, taken within half a turn of `near`."""
        if self.phases == 1:
            return Linear.unknown(2 * nodes[0])
        auxiliary = self.equations.unknowns(names, "voltage angle at")

        def reading(e: Value, auxiliary: Value, near: Value) -> list[Value]:
            return [auxiliary - near - angle_of(sequence_of(e, POSITIVE) * exp(-1j * near))]

        self.equations.block("angle", reading, [self.phasor(nodes), auxiliary, near], [auxiliary])
        self.equations.in_per_unit(auxiliary)
        self.equations.auxiliaries.append(auxiliary.position)
        return auxiliary

    def angle_across(self, names: Names, start: Array, end: Array) -> Linear:
        """The angle by which E⁺ at the (phases, devices) nodes `start` leads that at `end`, within half a turn."""
        auxiliary = self.equations.unknowns(names, "voltage angle across")

        def reading(e_start: Value, e_end: Value, auxiliary: Value) -> list[Value]:
            return [auxiliary - angle_of(sequence_of(e_start, POSITIVE) * sequence_of(e_end, POSITIVE).conj())]

        self.equations.block("angle", reading, [self.phasor(start), self.phasor(end), auxiliary], [auxiliary])
        self.equations.in_per_unit(auxiliary)
        self.equations.auxiliaries.append(auxiliary.position)
        return auxiliary

    def network(self) -> AcNetwork:
        size = self.size + sum(map(len, self.port_names))
        entries = [(rows, columns, y * ((rows >= 0) & (columns >= 0))) for rows, columns, y in self.entries]
        return AcNetwork(assemble([(0, 0, 0j), *entries], (size, size)), self.size, self.is_polar)

    def all_series_branches(self) -> SeriesBranches:
        none = SeriesBranches(Names.join([]), np.zeros((2, 0), dtype=int), np.zeros(0), np.zeros(0))
        names, *arrays = zip(none, *self.series_branches, strict=True)
        return SeriesBranches(Names.join(names), *(np.concatenate(parts, axis=-1) for parts in arrays))

    def supply_paths(self) -> Array:
        """The (2, pairs) of nodes that a phase conductor joins, and each phase at which a supply comes in, with -1."""
        fed = np.concatenate([self.site[:0], *self.supply.fed])
        nodes = self._node[all_pairs([*self.wiring.joined, np.array([fed, np.full(len(fed), NOWHERE)])])]
        return nodes[:, (nodes[0] >= 0) & (lookup(self.conductor, nodes, NEUTRAL) != NEUTRAL).any(axis=0)]

    def slack_nodes(self) -> Array:
        return self.start_angles.is_held.copy()
