"""Each node's base voltage in the files, and the `vn_kv` of its bus."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, components, filled
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.objects import Objects
from pp_acdc.exchange.cgmes.terminals import Terminals

_ONE_LEVEL = 1.2  # base voltages within this ratio, such as 380 and 420 kV, are names for one voltage level


def nominal_kv(objects: Objects) -> Array:
    return objects.link("BaseVoltage").positive("nominalVoltage")


def voltage_level(nodes: Objects) -> Objects:
    container = nodes.link("ConnectivityNodeContainer")
    return container.link("VoltageLevel").or_else(container)  # a bay lies in one


def base_voltages(terminals: Terminals) -> Array:
    """From the node, or else from the equipment at it, or else from the nodes that it is joined to."""
    nodes = terminals.nodes
    kv = filled(nominal_kv(nodes), filled(nominal_kv(voltage_level(nodes)), nominal_kv(terminals.topological_nodes)))
    if np.isnan(kv).any():
        windings = nodes.model.of("PowerTransformerEnd")
        winding = windings.take(terminals.objects.position_in(windings.link("Terminal")))
        at_terminal = filled(nominal_kv(winding), nominal_kv(terminals.equipment))
        kv = filled(kv, pd.Series(at_terminal).groupby(terminals.bus).first().reindex(range(len(kv))).to_numpy())
        level = terminals.parts(~terminals.equipment.are(*classes.TRANSFORMERS))
        kv = filled(kv, pd.Series(kv).groupby(level).transform("first").to_numpy())
    message = "no BaseVoltage is known at its node; the boundary set (EQ_BD), which often has them, is missing"
    needs_one = terminals.conducts & ~terminals.equipment.are(*classes.PASSIVE)
    terminals.equipment.refuse_first(np.isnan(kv)[terminals.bus] & needs_one, message)
    return filled(kv, 1.0)


def are_one_level(kv: Array) -> Array:
    """For the (2, branches) base voltages at their ends."""
    return kv.max(axis=0, initial=0) <= _ONE_LEVEL * kv.min(axis=0, initial=np.inf)


def common_voltages(base_kv: Array, pairs: Array, is_boundary: Array) -> Array:
    """The most usual base voltage of the buses that these (2, branches) `pairs` join; boundary nodes have no say.

    pandapower's lines and switches join their buses in per unit, so between 380 and 400 kV they would transform.
    """
    buses = pd.DataFrame({"group": components(len(base_kv), *pairs), "kv": base_kv, "votes": ~is_boundary})
    votes = buses.groupby(["group", "kv"], as_index=False).sum().sort_values(["group", "votes", "kv"])
    return votes.groupby("group").kv.last()[buses.group].to_numpy()
