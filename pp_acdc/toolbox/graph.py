"""The whole hybrid grid as a graph."""

from itertools import combinations

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from pp_acdc.convert.read import SPECS, read_tables
from pp_acdc.devices.switch import SWITCHED
from pp_acdc.errors import raise_if_any
from pp_acdc.tables.spec import BUS_TABLES

_TOPOLOGY = ("bus", "bus_dc", "in_service", "closed", "element", "et")  # how the columns that make the graph end


def create_nxgraph(
    net: pandapowerNet, respect_switches: bool = True, include_out_of_service: bool = False
) -> nx.MultiGraph:
    """Nodes are ("bus", index), ("dc_bus", index) or ("bus_dc", index), with their `vn_kv`.

    An edge's key is (table, index). It has `length_km`, which is 0 for all but lines, and `start`: the node at its
    from, hv or AC end. An element with more than two buses, such as a three-winding transformer or a converter with a
    return, has an edge between each pair of them.
    """
    reading = read_tables(net)
    raise_if_any([finding for finding in reading.findings if finding.column.endswith(_TOPOLOGY)])
    tables, switch, graph = reading.tables, reading.tables["switch"], nx.MultiGraph()
    labels = {name: tables[name].names.index.tolist() for name in BUS_TABLES}
    for name, indices in labels.items():
        rows = np.flatnonzero(tables[name].in_service | include_out_of_service)
        graph.add_nodes_from(((name, indices[row]), {"vn_kv": tables[name].vn_kv[row]}) for row in rows)

    def join(start: tuple[str, int], end: tuple[str, int], key: tuple[str, int], length_km: float = 0) -> None:
        if start in graph and end in graph:
            graph.add_edge(start, end, key, length_km=length_km, start=start)

    opened = set()
    for row, index in enumerate(switch.names.index.tolist()):
        at, element = ("bus", labels["bus"][switch.bus[row]]), int(switch.element[row])
        conducts = switch.closed[row] or not respect_switches
        if switch.et[row] == "b" and conducts:
            join(at, ("bus", element), ("switch", index))
        elif switch.et[row] in SWITCHED and not conducts:
            opened.add((SWITCHED[switch.et[row]][0], element, at))

    for spec in (spec for spec in SPECS.values() if spec.role in ("branch", "link") and len(spec.terminals) > 1):
        table = tables[spec.name]
        on = (
            table.closed | (not respect_switches)
            if "closed" in spec.by_name
            else table.in_service | include_out_of_service
        )
        for row in np.flatnonzero(on).tolist():
            key = spec.source, int(table.names.index[row])
            ends = [
                (c.target, labels[c.target][table[c.name][row]]) for c in spec.connections if table[c.name][row] >= 0
            ]
            for start, end in combinations(dict.fromkeys(node for node in ends if (*key, node) not in opened), 2):
                join(start, end, key, table.length_km[row] if "length_km" in table.columns else 0)
    return graph
