"""The power balance of each AC island and each DC grid, added up from the result tables."""

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.results.write import result_name, solved_phases
from pp_acdc.tables.read import SPECS, read_tables
from pp_acdc.tables.spec import BUS_TABLES
from pp_acdc.toolbox.graph import create_nxgraph

_LINKS = ("vsc", "dcline", "dc_trafo")  # these join areas, and belong to none
_P = "p(_[abc])?_mw"


def _ends(*ends: str) -> dict[str, str]:
    return {f"{end}_bus": f"p(_[abc])?_{end}_mw" for end in ends}


# For each total: the tables that add to it, and for each of their bus columns a pattern for the result columns there.
_TOTALS: dict[str, dict[str, dict[str, str]]] = {
    "generation_mw": {
        **{name: {"bus": _P} for name in ("ext_grid", "gen", "sgen", "asymmetric_sgen")},
        **{name: {"dc_bus": "p_mw"} for name in ("dc_sgen", "dc_source")},
        "source_dc": {"bus_dc": "p_dc_mw"},
    },
    "load_mw": {
        **{name: {"bus": _P} for name in ("load", "asymmetric_load", "motor", "storage", "shunt", "ward", "xward")},
        "dc_load": {"dc_bus": "p_mw"},
        "load_dc": {"bus_dc": "p_dc_mw"},
    },
    "losses_mw": {
        "line": _ends("from", "to"),
        "impedance": _ends("from", "to"),
        "trafo": _ends("hv", "lv"),
        "trafo3w": _ends("hv", "mv", "lv"),
        "switch": {"bus": "p(_[abc])?_(from|to)_mw"},
        "dc_line": {"from_dc_bus": "pl_mw"},
        "line_dc": {"from_bus_dc": "pl_mw"},
    },
    "export_mw": {
        "vsc": {"bus": _P, "dc_bus": "p_dc_mw"},
        "native_vsc": {"bus": _P, "bus_dc": "p_dc_mw"},
        "dc_trafo": {"hv_dc_bus": "p_hv_mw", "lv_dc_bus": "p_lv_mw"},
        "dcline": _ends("from", "to"),
    },
    "converter_losses_mw": {
        "vsc": {"dc_bus": "pl_mw"},
        "native_vsc": {"bus_dc": "pl_mw"},
        "dc_trafo": {"hv_dc_bus": "pl_mw"},
    },
}


def power_balance(net: pandapowerNet, three_phase: bool | None = None) -> pd.DataFrame:
    """A row for each energised AC island and DC grid, in MW, from the results of the last run.

    `generation_mw` = `load_mw` + `losses_mw` + `export_mw` + `mismatch_mw`. The export goes into converters, dclines
    and DC transformers. `converter_losses_mw` is what those on a DC grid lose; a DC transformer counts on its hv side.

    three_phase: which results to add up; by default the balanced ones if the net has them.
    """
    tables = read_tables(net).tables
    phases = solved_phases(net, three_phase) or (3 if three_phase else 1)

    def results(table: str) -> pd.DataFrame:
        result = net.get(result_name(table, phases))
        if not net.converged or result is None or not result.index.equals(net[table].index):
            raise NetworkError(
                [Finding(result_name(table, phases), (), "", "has no results for this net; run it first")]
            )
        return result

    graph = create_nxgraph(net)
    graph.remove_edges_from([edge for edge in graph.edges(keys=True) if edge[2][0] in _LINKS])
    vm = {name: results(name).filter(regex="^vm").iloc[:, 0] for name in BUS_TABLES if len(tables[name])}
    parts = [part for part in map(sorted, nx.connected_components(graph)) if pd.notna(vm[part[0][0]][part[0][1]])]
    area = {node: number for number, part in enumerate(parts) for node in part}
    summary = pd.DataFrame(
        [("AC" if part[0][0] == "bus" else "DC", part[0][1], len(part)) for part in parts],
        columns=["kind", "first_bus", "buses"],
    ).assign(**dict.fromkeys(_TOTALS, 0.0))

    def add(total: str, name: str, column: str, pattern: str) -> None:
        table, target = tables[name], SPECS[name].by_name[column].target
        power = results(SPECS[name].source).loc[table.names.index].filter(regex=f"^{pattern}$")
        power = power["p_mw"] if "p_mw" in power else power.sum(axis=1)
        areas = [area.get((target, bus), -1) for bus in tables[target].names.index[table[column]].tolist()]
        summary[total] += power.groupby(pd.Series(areas, power.index)).sum().reindex(summary.index, fill_value=0)

    for total, elements in _TOTALS.items():
        for name, ends in elements.items():
            for column, pattern in ends.items() if len(tables[name]) else ():
                add(total, name, column, pattern)
    summary["mismatch_mw"] = summary.generation_mw - summary.load_mw - summary.losses_mw - summary.export_mw
    return summary
