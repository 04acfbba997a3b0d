"""The power balance of each AC island and each DC grid, added up from the result tables."""

import re

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.catalogue import ELEMENTS, SPECS
from pp_acdc.convert.read import read_tables
from pp_acdc.convert.write import result_name, solved_phases
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.tables.spec import BUS_TABLES, Column, Spec
from pp_acdc.tables.table import Tables
from pp_acdc.toolbox.graph import create_nxgraph

_TOTAL_OF_ROLE = {"generation": "generation_mw", "load": "load_mw", "branch": "losses_mw", "link": "export_mw"}


def power_balance(net: pandapowerNet, three_phase: bool | None = None) -> pd.DataFrame:
    """A row for each energised AC island and DC grid, in MW, from the results of the last run.

    `generation_mw` = `load_mw` + `losses_mw` + `export_mw` + `mismatch_mw`. The export goes into converters, dclines
    and DC transformers. `converter_losses_mw` is what those on a DC grid lose; a DC transformer counts on its hv side.
    The poles and the return of a bipole are one grid.

    three_phase: which results to add up; by default those of the last run.
    """
    tables = read_tables(net).tables
    phases = solved_phases(net, three_phase) or (3 if three_phase else 1)

    def results(table: str) -> pd.DataFrame:
        name = result_name(table, phases)
        if not net.converged or name not in net or not net[name].index.equals(net[table].index):
            raise NetworkError([Finding(name, (), "", "has no results for this net; run it first")])
        return net[name]

    live = {name: results(name).filter(regex="^vm").notna().any(axis=1) for name in BUS_TABLES if len(tables[name])}
    graph = _without_links(net, tables)
    graph.remove_nodes_from([(name, bus) for name, buses in live.items() for bus in buses.index[~buses]])
    parts = list(map(sorted, nx.connected_components(graph)))
    area = {node: number for number, part in enumerate(parts) for node in part}
    summary = pd.DataFrame(
        [("AC" if part[0][0] == "bus" else "DC", part[0][1], len(part)) for part in parts],
        columns=["kind", "first_bus", "buses"],
    ).assign(**dict.fromkeys([*_TOTAL_OF_ROLE.values(), "converter_losses_mw"], 0.0))

    def add(total: str, spec: Spec, terminal: Column, power: pd.Series) -> None:
        buses = tables[terminal.target].names.index[tables[spec.name][terminal.name]]
        areas = pd.Series([area.get((terminal.target, bus), -1) for bus in buses.tolist()], power.index)
        summary[total] += power.groupby(areas).sum().reindex(summary.index, fill_value=0)

    solved = [spec for spec in SPECS.values() if spec.source in ELEMENTS and len(tables[spec.name])]
    for spec in (spec for spec in solved if spec.role != "bus"):
        result = results(spec.source).loc[tables[spec.name].names.index]
        powers = [power_at(result, spec, terminal) for terminal in spec.terminals]
        for terminal, power in zip(spec.terminals, powers, strict=True):
            add(_TOTAL_OF_ROLE[spec.role], spec, terminal, power)
        if spec.role == "link" and (on_dc := [terminal for terminal in spec.terminals if terminal.target != "bus"]):
            add("converter_losses_mw", spec, on_dc[0], sum(powers))
    summary["mismatch_mw"] = summary.generation_mw - summary.load_mw - summary.losses_mw - summary.export_mw
    return summary


def power_at(result: pd.DataFrame, spec: Spec, terminal: Column, quantity: str = "p{}_mw") -> pd.Series:
    """The power at one terminal of each row, in the sign of its table, over all conductors.

    It stands in `p_from_mw` for the terminal `from_bus`, in `p_mw` for `bus`, and in `p_dc_mw` or `p_mw` for `dc_bus`.
    """
    if end := re.sub("_?(dc_bus|bus_dc|bus)$", "", terminal.name):
        patterns = [f"_{end}", f"_[abcn]_{end}"]
    elif spec.role == "branch":  # a switch or an earthing
        patterns = ["l", "(_[abcn])?_(from|to)"]
    elif terminal.target == "bus":
        patterns = ["", "_[abcn]"]
    else:
        patterns = ["_dc"] if spec.role == "link" else ["_dc", ""]
    for pattern in patterns:
        if len((columns := result.filter(regex=f"^{quantity.format(pattern)}$")).columns):
            return columns.sum(axis=1)
    if "closed" in spec.by_name or not spec.doc:  # an ideal switch loses nothing, and nor do pandapower's compensators
        return pd.Series(0.0, result.index)
    message = f"its results lack {quantity.format(patterns[0])}, so the power at this terminal is not known"
    raise NetworkError([Finding(spec.source, tuple(result.index), terminal.name, message)])


def _without_links(net: pandapowerNet, tables: Tables) -> nx.MultiGraph:
    """The branches, and an edge from each DC port's bus to its return."""
    graph, labels = create_nxgraph(net), tables["dc_bus"].names.index.tolist()
    links = {spec.source for spec in SPECS.values() if spec.role == "link"}
    graph.remove_edges_from([edge for edge in graph.edges(keys=True) if edge[2][0] in links])
    for name, spec in SPECS.items():
        for back in (column.name for column in spec.columns if "return" in column.name):
            ends = np.array([tables[name][back], tables[name][back.replace("return_", "")]])
            for pair in ends[:, tables[name].in_service & (ends[0] >= 0)].T:
                graph.add_edge(*(("dc_bus", labels[bus]) for bus in pair))
    return graph
