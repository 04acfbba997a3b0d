"""The net while it is put together: rows as dictionaries, each with the element that it stands for."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from types import SimpleNamespace as Record
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding
from pp_acdc.exchange.opendss.buses import rated_voltages, share_out

Remarks = dict[tuple[str, str], list[str]]  # (class, message) -> the names of the elements
Place = tuple[int, str]  # a bus and one of its conductors
End = tuple[int, str]  # a bus and several
_OTHER_BASE = (
    "its vn_kv, and so its voltage in pu, is not that of OpenDSS's base, since buses that lines join share one"
)


class Inexpressible(Exception):
    """Why the tables cannot hold an element in this way."""


class Draft:
    def __init__(self, circuit: Record) -> None:
        self.circuit = circuit
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.owner = -1  # the element whose rows are being added, by its place in the circuit
        self.owners: dict[str, list[int]] = defaultdict(list)  # that of each row
        self.ideal: set[int] = set()  # the elements whose impedance is too small to keep
        self.coils: dict[str, list[Record]] = {}  # what a regulator needs to know of a transformer, by its name
        self.refused: Remarks = defaultdict(list)
        self.notes: Remarks = defaultdict(list)
        self.bus = {bus.name: number for number, bus in enumerate(circuit.buses)}
        self.place: list[Place] = [(-1, "g")] * len(circuit.nodes)  # of each of OpenDSS's nodes
        self.node: dict[Place, int] = {}  # the reverse; a conductor behind a switch stands for the same node
        self._gathered: dict[frozenset[int], int] = {}

        vn_kv = rated_voltages(circuit)
        for bus, kv in zip(circuit.buses, vn_kv, strict=True):
            geo = bus.place and json.dumps({"coordinates": bus.place, "type": "Point"})
            self.add("bus", name=bus.name, vn_kv=kv, type="b", in_service=True, geo=geo)
        for whole, sets in share_out(circuit, vn_kv):
            bus = circuit.buses[whole]
            is_live = any(abs(circuit.volts[ref]) > 0 for letter, ref in sets[0].items() if letter != "n")
            if is_live and bus.kv and not math.isclose(bus.kv, vn_kv[whole]):
                self.notes["bus", _OTHER_BASE].append(bus.name)
            for refs in sets:
                part = whole if refs is sets[0] else self._add_bus_for(list(refs.values()))
                for letter, ref in refs.items():
                    self.place[ref] = part, letter
                    self.node[part, letter] = ref

    def add(self, table: str, **cells: Any) -> int:
        self.rows[table].append(cells)
        self.owners[table].append(self.owner)
        return len(self.rows[table]) - 1

    def vn_kv(self, bus: int) -> float:
        return self.rows["bus"][bus]["vn_kv"]

    def add_bus_beside(self, bus: int, name: str) -> int:
        return self.add("bus", **{**self.rows["bus"][bus], "name": name, "type": "n"})

    def _add_bus_for(self, refs: Sequence[int]) -> int:
        """For some nodes of one of OpenDSS's buses, and named as a script would name them."""
        bus = self.circuit.nodes[refs[0]][0]
        numbers = (str(self.circuit.nodes[ref][1]) for ref in refs)
        return self.add_bus_beside(bus, ".".join([self.circuit.buses[bus].name, *numbers]))

    def places(self, element: Record) -> list[Place]:
        """Of the conductors of all its terminals, in the order of its matrix."""
        return [self.place[ref] for refs in element.refs for ref in refs]

    def terminal(self, element: Record, number: int) -> End:
        """Its bus, and a letter for each conductor."""
        return self.gather(element.refs[number], self.bus[element.buses[number]])

    def gather(self, refs: Sequence[int], bus: int) -> End:
        """Nodes that are shared out among several buses get a bus in common, joined to those by switches."""
        places = [self.place[ref] for ref in refs]
        letters = "".join(letter for _, letter in places)
        parts = {part for part, _ in places if part >= 0}
        if len(parts) <= 1:
            return max(parts, default=bus), letters
        nodes = [ref for ref in dict.fromkeys(refs) if ref]
        if len(nodes) != len(set(letters) - {"g"}):
            raise Inexpressible("it joins like phases of two circuits on one bus; give each circuit a bus of its own")
        if frozenset(nodes) not in self._gathered:
            common = self._gathered[frozenset(nodes)] = self._add_bus_for(nodes)
            self.node |= {(common, self.place[ref][1]): ref for ref in nodes}
            for part in sorted(parts):
                self.add_link(self.rows["bus"][common]["name"], part, common, [c for at, c in places if at == part])
        return self._gathered[frozenset(nodes)], letters

    def add_link(self, name: str, bus: int, other: int, letters: Sequence[str], closed: bool = True) -> None:
        """A switch that joins these conductors of two buses."""
        poles = "".join(letter for letter in "abcn" if letter not in letters)
        self.add(
            "switch", name=name, z_ohm=0.0, bus=bus, element=other, et="b", closed=closed, open_phases=poles or None
        )

    def switched_terminal(self, element: Record, number: int) -> End:
        """A terminal with open conductors gets a bus of its own, behind a switch."""
        bus, letters = self.terminal(element, number)
        if not any(element.open[number]):
            return bus, letters
        inner = self.add_bus_beside(bus, f"{element.kind}.{element.name}.{number + 1}")
        self.node |= {(inner, letter): self.node[bus, letter] for letter in letters if letter != "g"}
        self.add_switch(element, number, bus, inner, "b")
        return inner, letters

    def add_switch(self, element: Record, number: int, bus: int, other: int, et: str) -> None:
        letters = self.terminal(element, number)[1]
        opened, closed = (
            {letter for letter, is_open in zip(letters, element.open[number], strict=True) if is_open == state}
            for state in (True, False)
        )
        if opened & closed or "g" in opened:
            raise Inexpressible("only a conductor that has a node to itself can be open")
        whole = not closed - {"g"}
        poles = "".join(sorted(opened)) if opened and not whole else None
        cells = {"bus": bus, "element": other, "et": et, "closed": not whole, "open_phases": poles}
        self.add("switch", name=element.name, z_ohm=0.0, **cells)

    def refuse(self, element: Record, reason: str) -> None:
        if element.enabled:
            self.refused[element.kind, reason].append(element.name)
        else:
            self.note(element, "is disabled, and left out, since the tables cannot express it")

    def note(self, element: Record, message: str) -> None:
        self.notes[element.kind, message].append(element.name)

    @staticmethod
    def findings(remarks: Remarks) -> list[Finding]:
        return [Finding(kind, tuple(names), "", message) for (kind, message), names in remarks.items()]

    def net(self) -> pandapowerNet:
        net = pp.create_empty_network(name=self.circuit.name, f_hz=self.circuit.f_hz)
        for table, rows in self.rows.items():
            net[table] = _frame(rows, net.get(table, pd.DataFrame()))
        return net


def _frame(rows: list[dict[str, Any]], empty: pd.DataFrame) -> pd.DataFrame:
    """With pandapower's columns first, in its dtypes."""
    frame = pd.DataFrame(rows)
    for name, dtype in empty.dtypes.items():
        blank = np.nan if dtype.kind == "f" else False if dtype.kind == "b" else None
        frame[name] = frame[name].astype(dtype) if name in frame else blank
    return frame[list(dict.fromkeys([*empty.columns, *frame.columns]))]
