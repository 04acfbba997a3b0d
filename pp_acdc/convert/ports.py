"""Three-phase only: the zero- and negative-sequence behaviour of sources and converters, and unearthed sections.

A port draws an unknown current I of one sequence from a node, and adds one linear equation. Both go into the AC
matrix, next to the admittances.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, Triplets, components, filled, lookup, marked, sum_at
from pp_acdc.convert.holders import shares_by_rating
from pp_acdc.convert.phase_branches import PhaseBranches
from pp_acdc.model import NEGATIVE, SEQUENCES, ZERO, Branches, Converters, Machines, Shunts
from pp_acdc.names import Names
from pp_acdc.tables.table import Tables

_OPEN = 1e6  # pu; a zero-sequence impedance beyond this earths nothing


class Ports(NamedTuple):
    names: Names
    entries: list[Triplets]
    positive_held: Array  # per node
    unearthed: Array  # per node


def build_ports(
    tables: Tables,
    node_names: Names,
    branches: Branches,
    phase: PhaseBranches,
    shunts: Shunts,
    machines: Machines,
    converters: Converters,
) -> Ports:
    """Ports are numbered as (zero, negative) for each slack machine, then each converter; then one per section."""
    nodes, slack = len(node_names), np.flatnonzero(machines.ports[0] >= 0)
    node = np.repeat(np.concatenate([machines.node[slack], converters.node]), 2)
    rating = np.repeat(np.concatenate([np.full(len(slack), np.nan), converters.rating]), 2)
    z = np.concatenate([_machine_impedances(tables, machines)[:, slack], _converter_impedances(tables, converters)], 1)
    z, sequence = z.T.ravel(), np.tile([ZERO, NEGATIVE], len(node) // 2)
    names = Names.join([machines.names[slack], converters.names])[np.arange(len(node)) // 2]

    # E = z I, scaled to read as a current. With z infinite that is I = 0.
    is_open, ideal = np.isinf(z), z == 0
    scale = np.where(is_open, 0, 1 / np.maximum(abs(z), 1e-3))
    own = np.where(is_open, 1, -np.where(is_open, 0, z) * scale)
    # Of several ideal ports on one node the first holds E = 0, and the others take their share of its current.
    group = np.where(ideal, 2 * node + (sequence == NEGATIVE), -1)
    _, first, inverse = np.unique(group, return_index=True, return_inverse=True)
    leader = first[inverse]
    follows = ideal & (leader != np.arange(len(node)))
    weight = shares_by_rating(group, rating)
    scale[follows], own[follows] = 0, 1

    port = 3 * nodes + np.arange(len(node))
    terminal, pattern = node + nodes * np.arange(3)[:, None], SEQUENCES[sequence].T
    entries: list[Triplets] = [
        (terminal, port, pattern),
        (port, terminal, scale * pattern.conj() / 3),
        (port, port, own),
        (port[follows], port[leader[follows]], -(weight / weight[leader])[follows]),
    ]

    holders = np.concatenate([machines.node[slack], converters.node[converters.holds_vac], node[ideal]])
    positive_held = marked(holders, nodes)
    per_phase = machines.node[(machines.node >= 0) & ~positive_held[machines.node]]
    earthed = [node[(sequence == ZERO) & (abs(z) < _OPEN)], per_phase, shunts.node[shunts.power != 0]]
    earthed.append(branches.ends[phase.earths & branches.live])
    section = components(nodes, *branches.ends[:, branches.live & phase.passes_zero])
    unearthed = ~marked(lookup(section, np.concatenate(earthed), -1), nodes)[section]
    anchors, reference = _section_references(section, unearthed, branches, phase, 3 * nodes + len(node))
    return Ports(Names.join([names, node_names[anchors]]), entries + reference, positive_held, unearthed)


def _section_references(
    section: Array, unearthed: Array, branches: Branches, phase: PhaseBranches, first_port: int
) -> tuple[Array, list[Triplets]]:
    """A port for each unearthed section, whose current comes out as zero, to fix its zero-sequence voltage.

    The section's charging currents to earth add up to zero. Where it has none, E⁰ = 0 at its first node.
    """
    nodes, members = len(section), np.flatnonzero(unearthed)
    _, first, number = np.unique(section[members], return_index=True, return_inverse=True)
    anchors = members[first]
    ends = np.where(branches.live, branches.ends, -1)
    weight = sum_at(np.tile(phase.charging, 2), ends.ravel(), nodes)[:, members]
    total = sum_at(weight.sum(axis=0), number, len(anchors))
    weight[:, first[total == 0]] = 1
    weight /= np.where(total == 0, 3, total)[number]
    offsets, port = nodes * np.arange(3)[:, None], first_port + np.arange(len(anchors))
    return anchors, [(anchors + offsets, port, 1.0), (port[number], members + offsets, weight)]


def _machine_impedances(tables: Tables, machines: Machines) -> Array:
    """(zero or negative, machines). pandapower's definition for an ext_grid; ideal without short-circuit data."""
    grid = tables["ext_grid"]
    x = np.nan_to_num(1.1 / grid.s_sc_max_mva / np.hypot(grid.rx_max, 1))
    negative = x * (np.nan_to_num(grid.rx_max) + 1j)
    zero = x * np.nan_to_num(grid.x0x_max, nan=1) * (np.nan_to_num(filled(grid.r0x0_max, grid.rx_max)) + 1j)
    z = np.zeros((2, len(machines.node)), dtype=complex)
    z[:, machines.rows["ext_grid"]] = zero, negative
    return z


def _converter_impedances(tables: Tables, converters: Converters) -> Array:
    vsc = tables["vsc"].take(converters.row)
    r_station, x_station = np.array([vsc.r_trafo_ohm + vsc.r_ohm, vsc.x_trafo_ohm + vsc.x_ohm]) * vsc.trafo_ratio**2
    r, x = np.array([vsc.r0_ohm, vsc.r2_ohm]), np.array([vsc.x0_ohm, vsc.x2_ohm])
    z = (filled(r, r_station) + 1j * filled(x, x_station)) / tables["bus"].vn_kv[vsc.bus] ** 2
    return np.where(np.array([vsc.zero_seq_mode, vsc.neg_seq_mode]) == "voltage", z, np.inf)
