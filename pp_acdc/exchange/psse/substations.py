"""Substations. The other sections already form a bus-branch model, which their switches only split or join."""

import json
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, components
from pp_acdc.exchange.psse.case import BUS_TYPES, GENERATOR_BUS, ISOLATED_BUS, LOAD_BUS, SWING_BUS
from pp_acdc.exchange.psse.records import Records


class _Equipment(NamedTuple):
    section: str
    types: str  # the letters of its terminals
    identifier: str
    buses: tuple[str, ...]
    regulated: tuple[tuple[str, str], ...] = ()  # the fields of each bus and node whose voltage it holds


_EQUIPMENT = [
    _Equipment("load", "L", "loadid", ("ibus",)),
    _Equipment("fixshunt", "F", "shntid", ("ibus",)),
    _Equipment("generator", "M", "machid", ("ibus",), (("ireg", "nreg"),)),
    _Equipment("swshunt", "S", "shntid", ("ibus",), (("swreg", "nreg"),)),
    _Equipment("indmach", "I", "imid", ("ibus",)),
    _Equipment("acline", "B", "ckt", ("ibus", "jbus")),
    _Equipment("sysswd", "B", "ckt", ("ibus", "jbus")),
    _Equipment("transformer", "23", "ckt", ("ibus", "jbus", "kbus"), tuple((f"cont{n}", f"node{n}") for n in "123")),
    _Equipment("twotermdc", "D", "name", ("ipr", "ipi")),
    _Equipment("vscdc", "V", "name", ("ibus1", "ibus2"), (("vsreg1", "nreg1"), ("vsreg2", "nreg2"))),
    _Equipment("ntermdc", "N", "name", ("vconv", "vconvn")),
    _Equipment("ntermdcconv", "N", "name", ("ib",)),
    _Equipment("ntermdcbus", "N", "name", ("ib",)),
    _Equipment("facts", "A", "name", ("ibus", "jbus"), (("fcreg", "nreg"),)),
]


def places(sections: dict[str, Records], buses: Array) -> list[str | None]:
    """The column `geo`, from the substations that have coordinates."""
    station, node = sections["sub"], sections["subnode"]
    points = zip(station.number("long", 0.0).tolist(), station.number("lati", 0.0).tolist(), strict=True)
    geo = {
        number: json.dumps({"coordinates": point, "type": "Point"})
        for number, point in zip(station.whole("isub").tolist(), points, strict=True)
        if any(point)
    }
    station_of = dict(zip(node.whole("ibus").tolist(), node.whole("isub").tolist(), strict=True))
    return [geo.get(station_of.get(bus)) for bus in buses.tolist()]


def with_bus_sections(sections: dict[str, Records]) -> dict[str, Records]:
    """Nodes that open switches part from their bus become a new bus. Closed switches between buses become branches."""
    node, switch, terminal = (sections[name] for name in ("subnode", "subswd", "subterm"))
    if not len(node):
        return sections
    known = _keys(node, "inode")
    node.refuse(known.duplicated(), "an earlier node of its substation has this number")
    bus, is_live = node.whole("ibus"), node.is_on()
    node.refuse(~np.isin(bus, sections["bus"].whole("ibus")), "its IBUS is not in the bus data")
    start, end = (_nodes(switch, name, known) for name in ("inode", "jnode"))
    closed = (switch.code("stat", (0, 1, 2), 1) != 0) & is_live[start] & is_live[end]
    group = components(len(node), start[closed], end[closed])
    part = pd.factorize(bus * len(node) + group)[0]  # the nodes of one bus that are joined

    # The part with a machine, or else that with the most terminals, keeps the number of the bus.
    at, is_machine = _nodes(terminal, "inode", known), _letters(terminal) == "M"
    count, machines = (np.bincount(part[at], weights, len(node))[part] for weights in (None, is_machine))
    first = np.lexsort([-count, machines == 0, ~is_live])
    is_main = part == pd.Series(part[first], index=first).groupby(bus[first]).transform("first").sort_index().to_numpy()
    is_new = ~is_main & ((count > 0) | (pd.Series(bus).groupby(group).transform("nunique").to_numpy() > 1))
    _, leader, rank = np.unique(part[is_new], return_index=True, return_inverse=True)
    number = bus.copy()
    number[is_new] = sections["bus"].whole("ibus").max() + 1 + rank

    sections = dict(sections)
    if is_new.any():
        leader = np.flatnonzero(is_new)[leader]
        node.note(np.isin(np.arange(len(node)), leader), "open switches part it from its bus, so it gets a new one")
        sections["bus"] = _with_new_buses(sections["bus"], node.take(leader), number[leader], machines[leader] > 0)
        sections["subnode"] = node.with_cells("ibus", is_new, number[is_new])
        by_node = dict(zip(zip(bus.tolist(), node.whole("inode").tolist(), strict=True), number.tolist(), strict=True))
        sections |= _moved(sections, terminal.take(is_new[at]), bus[at][is_new[at]], number[at][is_new[at]], by_node)
    joins = closed & (number[start] != number[end])
    links = switch.take(joins).with_cells("ibus", ..., number[start[joins]]).with_cells("jbus", ..., number[end[joins]])
    return sections | {"subswd": links.with_cells("xpu", ..., 0)}


def _keys(records: Records, name: str) -> pd.Index:
    return pd.Index(records.whole("isub") * 2**32 + records.whole(name))


def _nodes(records: Records, name: str, known: pd.Index) -> Array:
    rows = known.get_indexer(_keys(records, name))
    records.refuse(rows < 0, f"its {name.upper()} is not a node of its substation")
    return rows


def _letters(terminal: Records) -> Array:
    return np.array([text.upper() for text in terminal.text("type")], dtype=object)


def _with_new_buses(bus: Records, node: Records, numbers: Array, has_machine: Array) -> Records:
    """Each is a copy of the bus of its node, with the node's name and stored voltage."""
    rows = {number: row for row, number in enumerate(bus.whole("ibus").tolist())}
    copied, new = [rows[number] for number in node.whole("ibus").tolist()], np.s_[len(bus) :]
    kind = bus.code("ide", BUS_TYPES, LOAD_BUS)[copied]
    kind = np.where(kind == SWING_BUS, np.where(has_machine, GENERATOR_BUS, LOAD_BUS), kind)
    cells = {
        "ibus": numbers,
        "name": np.where(node.text("name") == "", node.ids(), node.text("name")),
        "ide": np.where(node.is_on(), kind, ISOLATED_BUS),
        "vm": node.number("vm", 0.0),
        "va": node.number("va", 0.0),
    }
    bus = bus.take(np.append(np.arange(len(bus)), copied))
    for name, values in cells.items():
        bus = bus.with_cells(name, new, values)
    return bus


def _moved(
    sections: dict[str, Records], terminal: Records, old: Array, new: Array, by_node: dict[tuple[int, int], int]
) -> dict[str, Records]:
    """The equipment, with these terminals on their new buses. A regulated bus follows its node, or the equipment."""
    letters, changed, is_found = _letters(terminal), {}, np.zeros(len(terminal), dtype=bool)
    far = np.array([abs(terminal.whole(name, 0)) for name in ("jbus", "kbus")]).T
    identifiers = terminal.text("eqid", "1")
    for kind in _EQUIPMENT:
        records = sections[kind.section]
        before = np.array([abs(records.whole(name, 0)) for name in kind.buses]).T
        after, rows_at = before.copy(), defaultdict(list)
        for row, (buses, identifier) in enumerate(
            zip(before.tolist(), records.text(kind.identifier, "1"), strict=True)
        ):
            for bus in buses:
                rows_at[bus, identifier.upper()].append(row)
        for k in np.flatnonzero(np.isin(letters, list(kind.types))):
            for row in rows_at[old[k], identifiers[k].upper()]:
                if kind.identifier != "ckt" or {*before[row], 0} == {old[k], *far[k], 0}:
                    after[row, before[row] == old[k]] = new[k]
                    is_found[k] = True
        for name, numbers, is_moved in zip(kind.buses, after.T, (after != before).T, strict=True):
            records = records.with_cells(name, is_moved, numbers[is_moved])
        for bus_field, node_field in kind.regulated:
            held = abs(records.whole(bus_field, 0))
            along = np.where(
                (before == held[:, None]).any(axis=1), (after * (before == held[:, None])).max(axis=1), held
            )
            keys = zip(held.tolist(), records.whole(node_field, 0).tolist(), strict=True)
            records = records.with_cells(bus_field, ..., [by_node.get(*pair) for pair in zip(keys, along, strict=True)])
        changed[kind.section] = records
    terminal.refuse(~is_found, "an open switch parts it from its bus, but the file has no such equipment there")
    return changed
