"""The bus whose voltage a generator or a converter regulates."""

from typing import NamedTuple

from pp_acdc.arrays import Array
from pp_acdc.model import Model
from pp_acdc.tables.table import Table

_LOST = "that bus has no supply, lacks a phase or lies in another AC island, so vm_pu applies to the unit's own bus"


class Regulation(NamedTuple):
    nodes: Array  # (phases, units), at which `vm_pu` applies
    is_lost: Array  # the unit holds its own bus instead, at the set point of any other unit there
    q_weight: Array

    @staticmethod
    def of(model: Model, units: Table, own: Array, regulates: Array | bool = True) -> "Regulation":
        nodes, is_lost = model.ac.remote_nodes(units.controlled_bus, own)
        model.warnings += units.findings(is_lost & regulates, "controlled_bus", _LOST)
        # Phase by phase, a voltage beyond a delta winding could not be held. So both ends go by the positive sequence.
        is_remote = (nodes[0] != own[0]) & regulates
        model.ac.positive_held[own[:, is_remote]] = True
        model.ac.positive_held[nodes[:, is_remote]] = True
        return Regulation(nodes, is_lost, units.q_weight)
