"""The devices that hold a voltage, and how those on one node share the power that this takes."""

from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array, lookup, marked, row_slices, sum_at
from pp_acdc.convert.supply import Supply
from pp_acdc.convert.topology import Topology
from pp_acdc.errors import Finding
from pp_acdc.model import Converters, Holders, Machines
from pp_acdc.names import Names
from pp_acdc.tables.table import Tables

_UNLIMITED = 1e9  # Mvar; pandapower's stand-in for a missing limit, which also sets how generators share


def build_machines(tables: Tables, topology: Topology, supply: Supply, findings: list[Finding]) -> Machines:
    grid, gen, link, xward = (tables[name] for name in ("ext_grid", "gen", "dcline", "xward"))
    parts = {"ext_grid": grid, "gen": gen, "dcline_from": link, "dcline_to": link, "xward": xward}
    rows = row_slices({name: len(table) for name, table in parts.items()})
    link_ends = [topology.node_of(link, end) for end in ("from_bus", "to_bus")]
    internal = np.where(xward.in_service, topology.xward_node, -1)
    node = supply.live(np.concatenate([topology.node_of(grid), topology.node_of(gen), *link_ends, internal]))
    one_ended = (node[rows["dcline_from"]] < 0) != (node[rows["dcline_to"]] < 0)
    findings += link.findings(one_ended, "in_service", "one end is unsupplied, so it cannot carry its power")

    def limits(side: str, sign: int) -> Array:
        ends = [link[f"{side}_q_{end}_mvar"] for end in ("from", "to")]
        given = np.concatenate([np.zeros(len(grid)), gen[f"{side}_q_mvar"], *ends, np.full(len(xward), np.nan)])
        return np.where(np.isfinite(given), given, sign * _UNLIMITED)

    slack = np.zeros(len(node), dtype=bool)
    slack[rows["ext_grid"]], slack[rows["gen"]] = True, gen.slack
    has_ports = slack & (node >= 0)
    ports = np.where(has_ports, 2 * (np.cumsum(has_ports) - 1) + np.arange(2)[:, None], -1)
    bus = np.concatenate([grid.bus, gen.bus, link.from_bus, link.to_bus, xward.bus])
    min_q, max_q = limits("min", -1), limits("max", 1)
    names = Names.join(table.names for table in parts.values())
    return Machines(rows, names, bus, node, slack, node >= 0, min_q, max_q, (min_q + max_q) / 2, ports)


def build_ac_holders(
    tables: Tables, machines: Machines, converters: Converters, nodes: int
) -> tuple[Machines, Holders, Holders]:
    """The holders of magnitudes and of angles, and the machines with what follows for their P and Q.

    Where a converter is among the holders of a node, they share by rating. Elsewhere pandapower's rules apply: Q goes
    by the span between the limits, and a slack's P by `slack_weight`.
    """
    count, rows = len(machines.node), machines.rows
    rating, slack_weight = np.full(count, np.nan), np.zeros(count)
    rating[rows["gen"]] = tables["gen"].sn_mva
    for name in ("ext_grid", "gen"):
        slack_weight[rows[name]] = tables[name].slack_weight
    rating = np.concatenate([rating, converters.rating])
    names = Names.join([machines.names, converters.names])

    def holders(machine_holds: Array, converter_holds: Array, weight: Array) -> tuple[Holders, Array]:
        node = np.where(np.append(machine_holds, converter_holds), np.append(machines.node, converters.node), -1)
        by_rating = lookup(marked(node[count:], nodes), node, False)
        weight = np.where(by_rating, shares_by_rating(node, rating), np.append(weight, np.ones(len(converters.node))))
        weighted = lookup(sum_at(weight, node, nodes) > 0, node, False)
        return Holders(names, node, weight), (weighted & ~by_rating)[:count]

    magnitude, by_span = holders(machines.node >= 0, converters.holds_vac, machines.max_q - machines.min_q)
    angle, by_slack_weight = holders(machines.slack, converters.forms_grid, slack_weight)
    scheduled = machines.scheduled & (~machines.slack | by_slack_weight)
    return replace(machines, scheduled=scheduled, mid_q=np.where(by_span, machines.mid_q, 0)), magnitude, angle


def shares_by_rating(group: Array, rating: Array) -> Array:
    """Weights: the ratings in a group whose members all have one, and equal otherwise."""
    unrated = ~((rating > 0) & (rating < np.inf))
    return np.where(np.isin(group, group[unrated]), 1.0, rating)
