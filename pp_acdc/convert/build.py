"""Checked tables to the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import assemble
from pp_acdc.convert.branches import build_branches, pi_sections
from pp_acdc.convert.converters import build_converters
from pp_acdc.convert.dc import build_dc_grid, build_dc_holders, build_dc_trafos
from pp_acdc.convert.holders import build_ac_holders, build_machines
from pp_acdc.convert.loads import build_loads, build_shunts
from pp_acdc.convert.phase_branches import phase_branches
from pp_acdc.convert.ports import Ports, build_ports
from pp_acdc.convert.supply import find_supply
from pp_acdc.convert.topology import build_topology
from pp_acdc.errors import Finding
from pp_acdc.model import AcGrid, Model
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables


def build_model(tables: Tables, net: Mapping[str, Any], options: Options, findings: list[Finding]) -> Model:
    """The model is of use only if nothing was added to `findings`."""
    topology = build_topology(tables, options)
    supply = find_supply(tables, topology, options, findings)
    node_names = topology.node_names[supply.node >= 0]
    nodes = len(node_names)

    shunts = build_shunts(tables, topology, supply, options)
    machines = build_machines(tables, topology, supply, findings)
    converters = build_converters(tables, topology, supply, net["f_hz"], first_port=int((machines.ports >= 0).sum()))
    machines, magnitude_holders, angle_holders = build_ac_holders(tables, machines, converters, nodes)

    sections = pi_sections(tables, topology, net, options, findings)
    if options.phases == 1:
        branches, admittances = build_branches(topology, supply, sections, sections.two_ports()[:, None, :, None])
        ports = Ports(Names.join([]), [], np.zeros(nodes, dtype=bool), np.zeros(nodes, dtype=bool))
    else:
        phase = phase_branches(tables, topology, sections, net, options, findings)
        branches, admittances = build_branches(topology, supply, sections, phase.primitive)
        ports = build_ports(tables, node_names, branches, phase, shunts, machines, converters)
    at_shunt = shunts.node + nodes * np.arange(options.phases)[:, None]
    size = options.phases * nodes + len(ports.names)
    matrix = assemble([admittances, (at_shunt, at_shunt, shunts.power.conj()), *ports.entries], (size, size))

    dc, dc_trafos = build_dc_grid(tables, supply), build_dc_trafos(tables, supply)
    return Model(
        phases=options.phases,
        ac=AcGrid(node_names, supply.island, supply.live(topology.bus_node), matrix, ports.names, ports.positive_held),
        branches=branches,
        loads=build_loads(tables, topology, supply, ports.unearthed, options),
        shunts=shunts,
        machines=machines,
        dc=dc,
        converters=converters,
        dc_trafos=dc_trafos,
        magnitude_holders=magnitude_holders,
        angle_holders=angle_holders,
        dc_holders=build_dc_holders(tables, dc, converters, dc_trafos, findings),
    )
