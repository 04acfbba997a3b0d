"""The power balance of each AC island and each DC grid, added up from the result tables."""

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.results.write import result_name
from pp_acdc.tables.read import SPECS, read_tables
from pp_acdc.toolbox.graph import create_nxgraph

_LINKS = ("vsc", "dcline", "dc_trafo")  # these join areas, and belong to none
# For each table: the total that it adds to, and for each of its bus columns a pattern for the result columns there.
_P = "p(_[abc])?_mw"
_PARTS: dict[str, tuple[str, dict[str, str]]] = {
    **{name: ("generation_mw", {"bus": _P}) for name in ("ext_grid", "gen", "sgen", "asymmetric_sgen")},
    **{name: ("load_mw", {"bus": _P}) for name in ("load", "asymmetric_load", "motor", "storage", "shunt", "ward", "xward")},
    **{name: ("generation_mw", {"dc_bus": "p_mw"}) for name in ("dc_sgen", "dc_source")},
    "source_dc": ("generation_mw", {"bus_dc": "p_dc_mw"}),
    "dc_load": ("load_mw", {"dc_bus": "p_mw"}),
    "load_dc": ("load_mw", {"bus_dc": "p_dc_mw"}),
    "vsc": ("export_mw", {"bus": _P, "dc_bus": "p_dc_mw"}),
    "native_vsc": ("export_mw", {"bus": _P, "bus_dc": "p_dc_mw"}),
    "dc_trafo": ("export_mw", {"hv_dc_bus": "p_hv_mw", "lv_dc_bus": "p_lv_mw"}),
    "dcline": ("export_mw", {f"{end}_bus": f"p(_[abc])?_{end}_mw" for end in ("from", "to")}),
    **{name: ("losses_mw", {f"{end}_bus": f"p(_[abc])?_{end}_mw" for end in ("from", "to")}) for name in ("line", "impedance")},
    "trafo": ("losses_mw", {f"{end}_bus": f"p(_[abc])?_{end}_mw" for end in ("hv", "lv")}),
    "trafo3w": ("losses_mw", {f"{end}_bus": f"p_{end}_mw" for end in ("hv", "mv", "lv")}),
    "switch": ("losses_mw", {"bus": "p(_[abc])?_(from|to)_mw"}),
    "dc_line": ("losses_mw", {"from_dc_bus": "pl_mw"}),
    "line_dc": ("losses_mw", {"from_bus_dc": "pl_mw"}),
}  # fmt: skip


def power_balance(net: pandapowerNet, three_phase: bool = False) -> pd.DataFrame:
    """A row for each energised AC island and DC grid, in MW, from the results of the last run.

    `generation_mw` = `load_mw` + `losses_mw` + `export_mw` + `mismatch_mw`. The export goes into converters, dclines
    and DC transformers. `converter_losses_mw` is what those on a DC grid lose; a DC transformer counts on its hv side.
    """
    phases, tables = 3 if three_phase else 1, read_tables(net).tables

    def results(table: str) -> pd.DataFrame:
        result = net.get(result_name(table, phases))
        if not net.converged or result is None or not result.index.equals(net[table].index):
            raise NetworkError(
                [Finding(result_name(table, phases), (), "", "has no results for this net; run it first")]
            )
        return result

    graph = create_nxgraph(net)
    graph.remove_edges_from([edge for edge in graph.edges(keys=True) if edge[2][0] in _LINKS])
    vm = {
        name: results(name).filter(regex="^vm").iloc[:, 0] for name in ("bus", "dc_bus", "bus_dc") if len(tables[name])
    }
    parts = [part for part in map(sorted, nx.connected_components(graph)) if pd.notna(vm[part[0][0]][part[0][1]])]
    area = {node: number for number, part in enumerate(parts) for node in part}
    summary = pd.DataFrame(
        [("AC" if part[0][0] == "bus" else "DC", part[0][1], len(part)) for part in parts],
        columns=["kind", "first_bus", "buses"],
    ).assign(generation_mw=0.0, load_mw=0.0, losses_mw=0.0, export_mw=0.0, converter_losses_mw=0.0)

    def add(total: str, name: str, column: str, pattern: str) -> None:
        table, target = tables[name], SPECS[name].by_name[column].target
        power = results(SPECS[name].source).loc[table.names.index].filter(regex=f"^{pattern}$")
        power = power["p_mw"] if "p_mw" in power else power.sum(axis=1)
        areas = [area.get((target, bus), -1) for bus in tables[target].names.index[table[column]].tolist()]
        summary[total] += power.groupby(pd.Series(areas, power.index)).sum().reindex(summary.index, fill_value=0)

    for name, (total, ends) in _PARTS.items():
        for column, pattern in ends.items() if len(tables[name]) else ():
            add(total, name, column, pattern)
    for name, column in (("vsc", "dc_bus"), ("native_vsc", "bus_dc"), ("dc_trafo", "hv_dc_bus")):
        if len(tables[name]):
            add("converter_losses_mw", name, column, "pl_mw")
    summary["mismatch_mw"] = summary.generation_mw - summary.load_mw - summary.losses_mw - summary.export_mw
    return summary
