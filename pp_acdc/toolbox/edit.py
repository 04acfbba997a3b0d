"""Drop, reindex and select, with every reference kept right."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.write import clear_results
from pp_acdc.errors import Finding, NetworkError, raise_if_any, warn_of
from pp_acdc.names import Names
from pp_acdc.tables.spec import BUS_TABLES
from pp_acdc.toolbox.controllers import release_controllers, repoint_controllers
from pp_acdc.toolbox.graph import create_nxgraph
from pp_acdc.toolbox.groups import leave_groups, repoint_groups
from pp_acdc.toolbox.references import Lookup, companions, existing, index_of, mapped, references, repoint


def drop_elements(net: pandapowerNet, table: str, indices: Iterable[int]) -> None:
    """Drop rows of any table, with their switches, results, costs, measurements and controllers.

    Dropping a bus also drops what is connected to it. The other results stay those of the last run. A controller that
    only measures at a dropped row goes too, and a cell such as `controlled_bus` becomes blank, each with a
    `NetworkWarning`.
    """
    warn_of(drop_rows(net, {table: existing(net, table, indices)}))


def drop_rows(net: pandapowerNet, rows: dict[str, list[int]]) -> list[Finding]:
    """Returns a finding for each controller that is lost though an element of its stays, and for each blanked cell."""
    doomed = _with_dependants(net, rows)
    # The elements go first, so that a controller has let go of them before its buses are looked at.
    order = sorted(doomed, key=lambda table: table in BUS_TABLES)
    lost = [(pointer, table) for table in order for pointer in release_controllers(net, table, doomed[table])]
    for table, indices in doomed.items():
        leave_groups(net, table, indices)
        for name in companions(net, table):
            net[name] = net[name][~net[name].index.get_level_values(0).isin(indices)].copy()
    blanked = [finding for table, indices in doomed.items() for finding in _blank_references(net, table, indices)]

    owners: dict[str, list[int]] = {}
    for pointer, _ in lost:
        owners.setdefault(pointer.table, []).append(pointer.row)
    idle = {(p.table, p.row) for p, table in lost if p.is_actuator and doomed[table].issuperset(p.indices)}
    findings = {
        (p.table, p.row): Finding(p.table, (p.row,), p.attribute, f"it is dropped too, since it needs that {table}")
        for p, table in lost
        if (p.table, p.row) not in idle and p.row in net[p.table].index
    }
    return [*blanked, *findings.values(), *(drop_rows(net, owners) if owners else ())]


def _blank_references(net: pandapowerNet, table: str, dropped: set[int]) -> Iterator[Finding]:
    for reference in references(net, table):
        frame, rows = net[reference.table], np.isin(reference.labels, list(dropped))
        if rows.any():
            frame[reference.column] = frame[reference.column].mask(rows)
            message = f"it is blank now, since that {table} is dropped"
            yield Finding(reference.table, tuple(frame.index[rows].tolist()), reference.column, message)


def _with_dependants(net: pandapowerNet, rows: dict[str, list[int]]) -> dict[str, set[int]]:
    """These rows, and all that are connected to them, directly or not."""
    doomed: dict[str, set[int]] = {}
    pending = list(rows.items())
    while pending:
        table, indices = pending.pop()
        if new := set(indices) - doomed.get(table, set()):
            doomed[table] = doomed.get(table, set()) | new
            for reference in (reference for reference in references(net, table) if not reference.is_remote):
                pending.append((reference.table, net[reference.table].index[np.isin(reference.labels, list(new))]))
    return doomed


def drop_buses(net: pandapowerNet, buses: Iterable[int]) -> None:
    """Drop AC buses and all that is connected to them, converters included."""
    drop_elements(net, "bus", buses)


def drop_dc_buses(net: pandapowerNet, dc_buses: Iterable[int]) -> None:
    """Drop DC buses and all that is connected to them, converters included, also by their return."""
    drop_elements(net, "dc_bus", dc_buses)


def reindex_buses(net: pandapowerNet, lookup: Mapping[int, int]) -> None:
    """Give AC buses new indices, old -> new. Buses that are not named keep theirs."""
    reindex(net, "bus", lookup)


def reindex_dc_buses(net: pandapowerNet, lookup: Mapping[int, int]) -> None:
    """Give DC buses new indices, old -> new. Buses that are not named keep theirs."""
    reindex(net, "dc_bus", lookup)


def create_continuous_bus_index(net: pandapowerNet, start: int = 0) -> tuple[dict[int, int], dict[int, int]]:
    """Number the AC buses, and the DC buses, from `start` in their present order. Returns the two lookups."""
    ac, dc = ({old: start + new for new, old in enumerate(sorted(index_of(net, name)))} for name in ("bus", "dc_bus"))
    _checked_lookup(net, "dc_bus", dc)  # before anything changes
    reindex_buses(net, ac)
    reindex_dc_buses(net, dc)
    return ac, dc


def select_subnet(net: pandapowerNet, buses: Iterable[int], dc_buses: Iterable[int] | None = None) -> pandapowerNet:
    """A new net with these buses, what lies between them, and no results.

    Without `dc_buses` it keeps every DC grid that has a converter at one of `buses`.
    """
    kept = {("bus", index) for index in existing(net, "bus", buses)}
    graph = create_nxgraph(net, respect_switches=False, include_out_of_service=True)
    dc_graph = graph.subgraph(node for node in graph if node[0] != "bus")
    for part in nx.connected_components(dc_graph):
        if nx.node_boundary(graph, part) & kept:
            kept |= {node for node in part if dc_buses is None or node[0] == "bus_dc"}
    kept |= {("dc_bus", index) for index in existing(net, "dc_bus", [] if dc_buses is None else dc_buses)}

    subnet = copy.deepcopy(net)
    outside = {table: [index for index in index_of(net, table) if (table, index) not in kept] for table in BUS_TABLES}
    warn_of(drop_rows(subnet, outside))
    if len(areas := index_of(net, "area")) and "area" in net.bus:
        warn_of(drop_rows(subnet, {"area": areas[areas.isin(net.bus.area) & ~areas.isin(subnet.bus.area)].tolist()}))
    clear_results(subnet)
    return subnet


def reindex(net: pandapowerNet, table: str, lookup: Lookup) -> None:
    """Give new indices to rows of any table."""
    lookup = _checked_lookup(net, table, lookup)
    if not lookup:
        return
    for reference in list(references(net, table)):
        repoint(net, reference, lookup)
    repoint_groups(net, table, lookup)
    repoint_controllers(net, table, lookup)
    for name in companions(net, table):
        index = net[name].index
        if index.nlevels > 1:  # a short-circuit result for each pair of a branch and a faulted bus
            net[name] = net[name].rename(index=lookup, level=0)
        else:
            net[name].index = pd.Index(mapped(index.to_numpy(), lookup), name=index.name)


def _checked_lookup(net: pandapowerNet, table: str, lookup: Lookup) -> dict[int, int]:
    present = index_of(net, table).unique()  # the rows of one group share an index
    if not isinstance(lookup, Mapping | pd.Series):
        raise NetworkError([Finding(table, (), "", f"the lookup must be a dict, old -> new, not {lookup!r:.60}")])
    existing(net, table, list(lookup.keys()))
    # pandapower keeps references as unsigned 32-bit numbers.
    if bad := tuple(old for old, new in lookup.items() if not (isinstance(new, Real) and _fits(float(new)))):
        raise NetworkError([Finding(table, bad, "", "a new index must be a whole number from 0 to 2³² − 1")])
    lookup = {int(old): int(new) for old, new in lookup.items()}
    new = pd.Index(mapped(present.to_numpy(), lookup))
    if not new.is_unique:
        raise NetworkError([Finding(table, tuple(new[new.duplicated()]), "", "two rows would get this index")])
    for reference in references(net, table) if lookup else ():  # it could come to point to a row by accident
        dangling = ~np.isnan(reference.labels) & ~np.isin(reference.labels, present)
        rows = Names.of(reference.table, net[reference.table].index.to_numpy())
        raise_if_any(rows.findings(dangling, reference.column, f"is not an index in net.{table}"))
    return lookup


def _fits(index: float) -> bool:
    return index.is_integer() and 0 <= index < 2**32
