"""Which node each terminal is at, on the AC or the DC side, and whether it conducts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, components, lookup, marked
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.objects import ModelSet, Objects


class Side(NamedTuple):
    """The names of the classes and their links, which are alike."""

    equipment: str
    connectivity_node: str
    topological_node: str
    known: tuple[str, ...]


AC_SIDE = Side("ConductingEquipment", "ConnectivityNode", "TopologicalNode", classes.AC)
DC_SIDE = Side("DCConductingEquipment", "DCNode", "DCTopologicalNode", classes.DC)


class Ends(NamedTuple):
    """Some equipment's terminals. The arrays are (ends, equipment)."""

    terminal: Array  # positions among all terminals
    bus: Array
    connected: Array
    in_service: Array  # of the equipment

    @property
    def runs(self) -> Array:
        return self.in_service & self.connected.all(axis=0)

    def of(self, rows: Array) -> "Ends":
        return Ends(*(field[..., rows] for field in self))


def in_service(equipment: Objects) -> Array:
    return equipment.flag("inService", equipment.flag("normallyInService", True))


class Terminals:
    """A bus is a connectivity node, or a topological node where there are none. It has its position in `nodes`."""

    def __init__(self, model: ModelSet, side: Side) -> None:
        terminals = model.terminals(side.equipment)
        self.objects = terminals[np.argsort(terminals.number("sequenceNumber", np.inf), kind="stable")]
        self.equipment = self.objects.required_link(side.equipment)
        self.connected = self.objects.flag("connected", True)
        self.conducts = self.connected & in_service(self.equipment)
        message = "this class is not supported, and it is connected; take it out of service, or model it by others"
        self.equipment.refuse(self.conducts & ~self.equipment.are(*side.known), message)
        self._place(model, side)

    def _place(self, model: ModelSet, side: Side) -> None:
        terminals = self.objects
        own, group = terminals.link(side.connectivity_node), terminals.link(side.topological_node)
        self._require_nodes(own, group)
        connectivity = model.of(side.connectivity_node)
        own = connectivity.take(own.position_in(connectivity))

        # Where the files mix both ways, as at a boundary, a topological node is one of its connectivity nodes.
        group_of = dict(zip(own.ids, group.ids, strict=True))
        stated = connectivity.link(side.topological_node)
        groups = stated.or_else(model.objects(group_of.get(key, "") for key in connectivity.ids))
        node = own.or_else(connectivity.take(group.position_in(groups))).or_else(group)
        node = model.objects(np.where(node.are_defined, node.ids, ""))

        topological = model.of(side.topological_node)
        candidates = model.objects([*connectivity.ids, *topological.ids])
        is_used = marked(node.position_in(candidates), len(candidates))
        nodes = candidates[is_used]
        groups = model.objects([*groups.ids, *topological.ids])[is_used]

        self.bus = node.position_in(nodes)
        loose = np.flatnonzero(self.bus < 0)  # disconnected, and nowhere: each gets a bus of its own
        self.bus[loose] = len(nodes) + np.arange(len(loose))
        self.nodes = model.objects([*nodes.ids, *[""] * len(loose)])
        self.topological_nodes = model.objects([*groups.ids, *[""] * len(loose)])

    def _require_nodes(self, own: Objects, group: Objects) -> None:
        needs_node = self.conducts & ~self.equipment.are(*classes.PASSIVE, *classes.DC_PASSIVE)
        node = own.or_else(group)
        lost = needs_node & node.are_given & ~own.are_defined & ~group.are_defined
        self.equipment.refuse_first(
            lost,
            f"its node {''.join(node.ids[lost][:1])} is in none of the files; the boundary set (EQ_BD and TP_BD), or "
            "the model of a neighbour, is missing",
        )
        message = "a terminal of it is at no node; the topology profile (TP) is missing or incomplete"
        self.equipment.refuse_first(needs_node & ~node.are_given, message)

    def parts(self, joining: Array) -> Array:
        """A label for the buses that are joined through these terminals."""
        size, owner = len(self.nodes), pd.factorize(self.equipment.ids[joining])[0]
        return components(size + len(owner), self.bus[joining], size + owner)[:size]

    def count(self, equipment: Objects) -> Array:
        return np.bincount(self.equipment.position_in(equipment) + 1, minlength=len(equipment) + 1)[1:]

    def of(self, equipment: Objects, count: int) -> Ends:
        """In the order of their sequence numbers."""
        found = self.count(equipment)
        wrong = found != count
        equipment.refuse(wrong, f"it has {''.join(map(str, found[wrong][:1]))} terminals, and needs {count}")
        owner = self.equipment.position_in(equipment)
        own = np.flatnonzero(owner >= 0)
        return self.at(own[np.argsort(owner[own], kind="stable")].reshape(-1, count).T, equipment)

    def at(self, terminal: Array, equipment: Objects) -> Ends:
        return Ends(terminal, self.bus[terminal], self.connected[terminal], in_service(equipment))

    def first_and_last(self, equipment: Objects) -> tuple[Array, Array]:
        """The positions of these two terminals of each, or -1."""
        from_the_end = equipment.position_in(self.equipment[::-1])
        return lookup(np.arange(len(self.bus))[::-1], from_the_end, -1), equipment.position_in(self.equipment)

    def bus_of(self, terminals: Objects) -> Array:
        """-1 for none."""
        return lookup(self.bus, terminals.position_in(self.objects), -1)

    def present(self, *kinds: str) -> Objects:
        """The equipment of these classes, less that without terminals which is off, or is only a neighbour's result."""
        equipment = self.objects.model.of(*kinds)
        is_result = np.array([file.profile == "SV" for file in equipment.files], dtype=bool)
        return equipment[(in_service(equipment) & ~is_result) | (self.count(equipment) > 0)]
