"""What a picture of the grid shows, whichever library draws it."""

from collections import defaultdict
from functools import cache, cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.read import SPECS, read_tables
from pp_acdc.convert.write import result_name
from pp_acdc.devices.switch import SWITCHED
from pp_acdc.model.limits import LOADING
from pp_acdc.plotting.clearance import Places, typical_length
from pp_acdc.plotting.layout import positions
from pp_acdc.plotting.limits import AT_LIMIT, bounds_of
from pp_acdc.plotting.voltages import supplied_voltages
from pp_acdc.studies.text_columns import texts
from pp_acdc.tables.spec import BUS_TABLES
from pp_acdc.toolbox import create_nxgraph

AC_BRANCH, LATERAL, DC_BRANCH = "AC branch", "One or two phases", "DC branch"
NEGATIVE_POLE, RETURN, CONVERTER_LINK = "Negative pole", "Return", "Converter"
# The symbol in the middle of a branch, and that beside a bus. Any other converter is a diamond, and a branch a line.
ON_BRANCH = {"lcc": "LCC", "dc_trafo": "DC transformer"}
ON_BRANCH |= dict.fromkeys(("trafo", "trafo3w", "trafo1ph"), "Transformer")
AT_BUS = {"ext_grid": "Slack", "gen": "Slack", "dc_source": "DC source", "source_dc": "DC source", "dc_ground": "Earth"}
_POLE_GAP = 0.16  # of the typical length of a branch
_ACROSS = np.exp(1j * np.pi * np.arange(1, 13) / 12)  # upward, so that positive poles lie on one side


class Scene:
    """Three frames, each with `table` and `index`, and with places as complex numbers.

    buses: `at`, `name`, `level`, `live`, and `vm`: the lowest live phase to neutral, or the size of a pole's potential
    branches: `start`, `end`, `kind`, `on`, `loading`, `vm`, and `p_mw` from start to end
    symbols: `at`, `kind`, `on`, `loading`, and `bus`, the place of the bus that it hangs on, or NaN
    """

    def __init__(self, net: pandapowerNet, phases: int, use_geodata: bool) -> None:
        self.net, self.phases, self.tables = net, phases, read_tables(net).tables
        self.value = cache(self._values)
        graph, closed = create_nxgraph(net, respect_switches=False, include_out_of_service=True), create_nxgraph(net)
        self.level = {
            (name, index): level
            for name in BUS_TABLES
            for index, level in zip(self._labels(name), self._column(name, "level_pu", 1.0), strict=True)
        }
        self.ends = self._terminals()
        self.at, self.unit = self._places(graph, use_geodata)
        self.buses = self._buses()
        self.branches, on_branches = self._branches(graph, closed)
        columns = ["table", "index", "at", "kind", "on", "loading", "bus"]
        self.symbols = pd.DataFrame([*on_branches, *self._at_buses()], columns=columns)

    def free_direction(self, at: complex, taken: list[complex] | None = None) -> complex:
        """Into the widest gap between the branches at a place."""
        start, end = self.branches.start.to_numpy(complex), self.branches.end.to_numpy(complex)
        others = np.concatenate([end[start == at], start[end == at], taken or []]) - at
        angles = np.sort(np.angle(others)) if len(others) else np.array([-2.0])
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        return complex(np.exp(1j * (angles + gaps / 2)[gaps.argmax()]))

    def is_overloaded(self, rows: pd.DataFrame) -> Array:
        """Which of these branches or symbols are loaded beyond their own limit, or that of their switch."""
        return np.array([element in self._overloaded for element in zip(rows.table, rows["index"], strict=True)], bool)

    @cached_property
    def _overloaded(self) -> set[tuple[str, int]]:
        limits = bounds_of(self.net, self.phases, LOADING).upper.items()
        found = {(table, row) for (table, row), limit in limits if self._loading(table, row) > limit * (1 + AT_LIMIT)}
        switch = self.tables["switch"]
        for index, kind, element in zip(switch.names.index, switch.et, switch.element, strict=True):
            found |= {(SWITCHED[kind][0], int(element))} if ("switch", index) in found and kind in SWITCHED else set()
        return found

    def _loading(self, table: str, index: int) -> float:
        return self.value(table, "loading_percent", "max")[index]

    def _labels(self, name: str) -> list[int]:
        return self.tables[name].names.index.tolist()

    def _column(self, name: str, column: str, default: Any) -> list[Any]:
        return self.tables[name].columns.get(column, np.full(len(self.tables[name]), default)).tolist()

    def _values(self, table: str, pattern: str, combine: str) -> dict[int, float]:
        """For each row, the result columns that match, combined."""
        results = self.net.get(result_name(table, self.phases)) if self.phases else None
        matching = pd.DataFrame() if results is None else results.filter(regex=f"^{pattern}$")
        return defaultdict(lambda: np.nan, matching.agg(combine, axis=1).to_dict() if matching.size else {})

    def _terminals(self) -> dict[tuple[str, int], dict[str, Any]]:
        """For each element that is drawn, its buses by the names of their columns."""
        ends: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
        for name, spec in SPECS.items():
            drawn = spec.role in ("branch", "link") or spec.source in AT_BUS or "return_dc_bus" in spec.by_name
            for column in spec.connections if drawn else ():
                labels = self._labels(column.target)
                for index, row in zip(self._labels(name), self.tables[name][column.name].tolist(), strict=True):
                    ends[spec.source, index] |= {column.name: (column.target, labels[row])} if row >= 0 else {}
        return ends

    def _places(self, graph: nx.MultiGraph, use_geodata: bool) -> tuple[dict[Any, complex], float]:
        """The conductors of one DC site are placed as one, and then spread across the direction of their lines."""
        together = nx.utils.UnionFind(graph)
        for ends in self.ends.values():
            for name in (name for name in ends if "return_" in name):
                together.union(ends[name], ends[name.replace("return_", "")])
        circuits = defaultdict(list)
        for index, circuit in zip(self._labels("dc_line"), self._column("dc_line", "circuit", ""), strict=True):
            for end, node in self.ends["dc_line", index].items() if circuit else ():
                circuits[circuit, end].append(node)
        for nodes in circuits.values():
            if len({self.level[node] for node in nodes}) == len(set(nodes)):
                together.union(*nodes)
        site = {node: min(nodes) for nodes in together.to_sets() for node in nodes}
        sites = nx.Graph()
        sites.add_nodes_from(site[node] for node in graph)
        sites.add_edges_from((site[a], site[b]) for a, b in graph.edges() if site[a] != site[b])
        placed: Places = positions(self.net, sites, use_geodata)
        unit, at = typical_length(sites, placed), {node: complex(*placed[site[node]]) for node in graph}
        for nodes in (sorted(nodes, key=self.level.__getitem__) for nodes in together.to_sets() if len(nodes) > 1):
            ways = np.array([complex(*placed[other]) - at[nodes[0]] for other in sites[site[nodes[0]]]] or [1])
            across = _ACROSS[abs(np.sin(np.angle(_ACROSS[:, None] * ways.conj()))).min(axis=1).argmax()]
            steps = np.arange(len(nodes)) - (len(nodes) - 1) / 2
            at |= dict(zip(nodes, at[nodes[0]] + _POLE_GAP * unit * steps * across, strict=True))
        return at, unit

    def _buses(self) -> pd.DataFrame:
        rows = []
        for table in (table for table in BUS_TABLES if len(self.tables[table])):
            vm = supplied_voltages(self.net, table, self.phases).min(axis=1).tolist() if self.phases else None
            for row, (index, name) in enumerate(zip(self._labels(table), texts(self.net[table]), strict=True)):
                level, lowest = self.level[table, index], np.nan if vm is None else vm[row]
                name, is_live = name or str(index), vm is None or np.isfinite(lowest)
                rows.append((table, index, self.at[table, index], name, level, is_live, lowest / (level or np.nan)))
        return pd.DataFrame(rows, columns=["table", "index", "at", "name", "level", "live", "vm"])

    def _branches(self, graph: nx.MultiGraph, closed: nx.MultiGraph) -> tuple[pd.DataFrame, list[tuple[Any, ...]]]:
        vm = dict(zip(zip(self.buses.table, self.buses["index"], strict=True), self.buses.vm, strict=True))
        phases = dict(zip(self._labels("line"), self._column("line", "phases", ""), strict=True))
        pairs = {
            key: (data["start"], a if data["start"] == b else b)
            for a, b, key, data in graph.edges(keys=True, data=True)
        }
        running, rows, symbols = {key for _, _, key in closed.edges(keys=True)}, [], []
        for (table, index), pair in pairs.items():
            ends = {} if table == "switch" else self.ends[table, index]
            nodes = list(dict.fromkeys(node for name, node in ends.items() if "return" not in name)) or list(pair)
            nodes.sort(key=lambda node: node[0] != "bus")  # a converter starts at its AC bus
            middle, is_on = np.mean([self.at[node] for node in nodes]), (table, index) in running
            is_straight = len(nodes) == 2
            if table == "dc_trafo" and self.level[nodes[0]] == -self.level[nodes[-1]]:  # a balancer, beside its neutral
                middle, is_straight = middle + 0.7j * (self.at[nodes[0]] - self.at[nodes[-1]]), False
            loading = self._loading(table, index)
            kind = self._kind(table, nodes, phases[index] if table == "line" else "")
            pattern = "p_mw" if kind == CONVERTER_LINK else "p(_[abc])?_(from|hv)_mw"
            p_mw = self.value(table, pattern, "sum")[index] if is_straight else np.nan
            segments = (
                [(self.at[nodes[0]], self.at[nodes[1]])] if is_straight else [(self.at[n], middle) for n in nodes]
            )
            lowest = min(vm[node] for node in nodes)
            rows += [(table, index, *segment, kind, is_on, loading, lowest, p_mw) for segment in segments]
            returns = [self.at[node] for name, node in ends.items() if "return" in name]
            rows += [(table, index, middle, end, RETURN, is_on, np.nan, np.nan, np.nan) for end in returns]
            if symbol := ON_BRANCH.get(table, "Converter" if kind == CONVERTER_LINK else ""):
                symbols.append((table, index, middle, symbol, is_on, loading, np.nan))
        columns = ["table", "index", "start", "end", "kind", "on", "loading", "vm", "p_mw"]
        return pd.DataFrame(rows, columns=columns), symbols

    def _kind(self, table: str, nodes: list[Any], phases: str) -> str:
        if len({node[0] == "bus" for node in nodes}) > 1:
            return CONVERTER_LINK
        if nodes[0][0] == "bus":
            has_all = not phases or set("abc") <= set(phases.lower())
            is_link = SPECS[table].role == "link"
            return DC_BRANCH if is_link else AC_BRANCH if has_all and table != "trafo1ph" else LATERAL
        level = self.level[nodes[0]]
        return DC_BRANCH if level > 0 else NEGATIVE_POLE if level < 0 else RETURN

    def _at_buses(self) -> list[tuple[Any, ...]]:
        rows = []
        taken: dict[complex, list[complex]] = defaultdict(list)
        for table, kind in AT_BUS.items():
            flags = zip(self._column(table, "slack", True), self._column(table, "in_service", True), strict=True)
            for index, (is_shown, is_on) in zip(self._labels(table), flags, strict=True):
                for bus in [self.at[node] for node in self.ends[table, index].values()][:is_shown]:
                    taken[bus].append(
                        bus + (0.25 if kind == "Earth" else 0.4) * self.unit * self.free_direction(bus, taken[bus])
                    )
                    rows.append((table, index, taken[bus][-1], kind, is_on, self._loading(table, index), bus))
        return rows
