"""The AC nodes and how branches join them, after the switches and before any question of supply."""

from dataclasses import dataclass

import numpy as np

from pp_acdc.arrays import Array, components, lookup, row_slices
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.checks import SWITCHED, switched_rows
from pp_acdc.tables.table import Table, Tables


@dataclass(frozen=True, eq=False)
class Topology:
    node_names: Names
    bus_node: Array  # -1 for a bus that is out of service
    star_node: Array  # per trafo3w
    xward_node: Array  # per xward: its internal node
    rows: dict[str, slice]  # the branches of each table; a trafo3w has three, a switch one if it has an impedance
    branch_names: Names
    ends: Array  # (2, branches)
    vn_kv: Array  # (2, branches)
    closed: Array

    def node_of(self, table: Table, column: str = "bus") -> Array:
        return np.where(table.in_service, lookup(self.bus_node, table[column], -1), -1)

    def islands(self) -> Array:
        return components(len(self.node_names), *self.ends[:, self.closed])


def impedance_switches(tables: Tables) -> Array:
    switch = tables["switch"]
    return (switch.et == "b") & switch.closed & (switch.z_ohm > 0)


def build_topology(tables: Tables, options: Options) -> Topology:
    bus, switch, trafo3w, xward = (tables[name] for name in ("bus", "switch", "trafo3w", "xward"))
    element = switched_rows(tables)
    with_impedance = impedance_switches(tables)

    bus_switch = np.flatnonzero((switch.et == "b") & switch.closed & ~with_impedance)
    bus_switch = bus_switch[bus.in_service[switch.bus[bus_switch]] & bus.in_service[element[bus_switch]]]
    fused = components(len(bus), switch.bus[bus_switch], element[bus_switch])
    bus_node = np.where(bus.in_service, fused, -1)
    names = [bus.names[np.unique(fused, return_index=True)[1]], trafo3w.names, xward.names]
    star_node = len(names[0]) + np.arange(len(trafo3w))
    xward_node = len(names[0]) + len(trafo3w) + np.arange(len(xward))

    # For each kind of branch: its names, the buses that give its ends' voltage bases, and whether it is in service.
    kinds = {
        name: (tables[name].names, tables[name][start], tables[name][end], tables[name].in_service)
        for name, start, end in (
            ("line", "from_bus", "to_bus"),
            ("trafo", "hv_bus", "lv_bus"),
            ("impedance", "from_bus", "to_bus"),
            ("xward", "bus", "bus"),
        )
    }
    windings = np.concatenate([trafo3w.hv_bus, trafo3w.mv_bus, trafo3w.lv_bus])
    kinds["trafo3w"] = (
        Names.join([trafo3w.names] * 3), np.tile(trafo3w.hv_bus, 3), windings, np.tile(trafo3w.in_service, 3),
    )  # fmt: skip
    series = switch.take(with_impedance)
    kinds["switch"] = (series.names, series.bus, element[with_impedance], series.closed)
    rows = row_slices({name: len(kind[0]) for name, kind in kinds.items()})
    branch_names = Names.join(kind[0] for kind in kinds.values())
    buses = np.array([np.concatenate([kind[side] for kind in kinds.values()]) for side in (1, 2)])
    in_service = np.concatenate([kind[3] for kind in kinds.values()])

    ends = lookup(bus_node, buses, -1)
    ends[1, rows["xward"]] = xward_node
    hv, mv, lv = rows["trafo3w"].start + np.arange(3 * len(trafo3w)).reshape(3, -1)
    ends[1, hv] = ends[0, mv] = ends[0, lv] = star_node

    # An open end gets a node of its own, so that the branch is still charged from its other end.
    open_end = np.zeros(ends.shape, dtype=bool)
    for kind, (name, columns) in SWITCHED.items():
        opened = np.flatnonzero((switch.et == kind) & ~switch.closed)
        row = element[opened]
        side = np.argmax([tables[name][column][row] == switch.bus[opened] for column in columns], axis=0)
        open_end[np.minimum(side, 1), rows[name].start + row + (kind == "t3") * side * len(trafo3w)] = True
    if options.neglect_open_switch_branches:
        in_service &= ~open_end.any(axis=0)
        open_end[:] = False
    lines = ends[:, rows["line"]]
    open_end[:, rows["line"]] |= (lines < 0) & (lines[::-1] >= 0) & in_service[rows["line"]]
    ends[open_end] = sum(map(len, names)) + np.arange(open_end.sum())
    names.append(branch_names[np.nonzero(open_end)[1]])

    closed = in_service & (ends >= 0).all(axis=0)
    vn_kv = lookup(bus.vn_kv, buses)
    return Topology(Names.join(names), bus_node, star_node, xward_node, rows, branch_names, ends, vn_kv, closed)
