"""OpenDSS's buses as ours: their rated voltages, and a conductor for each of their nodes."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, groupby
from types import SimpleNamespace as Record

import numpy as np

from pp_acdc.arrays import components
from pp_acdc.tables.conductors import PHASES

_PHASE_FROM_PU = 0.5  # a node beyond 3 with at least this voltage may be a phase
_PHASE_NODES = (1, 2, 3)
_JOIN_A_LEVEL = ("line", "reactor", "capacitor")


def rated_voltages(circuit: Record) -> list[float]:
    """One for all buses that lines join: the first of OpenDSS's voltage bases there, else the first rating."""
    index = {bus.name: number for number, bus in enumerate(circuit.buses)}
    with_phases = {bus for bus, number in circuit.nodes if number in _PHASE_NODES}

    def bonds_neutrals(element: Record) -> bool:
        """As from a transformer's primary to its secondary."""
        nodes = [circuit.nodes[ref] for refs in element.refs for ref in refs]
        return element.phases == 1 and all(bus in with_phases and number not in _PHASE_NODES for bus, number in nodes)

    series = (element for element in circuit.elements if element.kind in _JOIN_A_LEVEL and not bonds_neutrals(element))
    ends = np.array([[index[element.buses[k]] for k in (0, -1)] for element in series], dtype=int)
    level = components(len(index), *ends.reshape(-1, 2).T).tolist()
    rated: dict[int, float] = {}
    for bus, kv in chain(((bus.name, bus.kv) for bus in circuit.buses), _ratings(circuit)):
        if kv > 0:
            rated.setdefault(level[index[bus]], kv)
    return [float(f"{rated.get(at, 1.0):.12g}") for at in level]


def _ratings(circuit: Record) -> Iterator[tuple[str, float]]:
    """Line-to-line voltages of buses. OpenDSS rates an element with one phase by the voltage across it."""
    for element in circuit.elements:
        if element.kind == "transformer":
            kvs = [winding.kv for winding in element.windings]
        else:
            kvs = getattr(element, "kvs", [getattr(element, "basekv", getattr(element, "kv", 0))])
        for bus, refs, kv in zip(element.buses, element.refs, kvs, strict=False):
            between_phases = len(refs) > 1 and all(circuit.nodes[ref][1] in _PHASE_NODES for ref in refs[:2])
            yield bus, kv if element.phases > 1 or (between_phases and element.kind != "autotrans") else kv * np.sqrt(3)


def share_out(circuit: Record, vn_kv: list[float]) -> Iterator[tuple[int, list[dict[str, int]]]]:
    """For each bus, its nodes in sets of at most a, b, c and n. The first set stays on the bus itself."""
    at_bus: dict[int, dict[int, int]] = defaultdict(dict)
    for ref, (bus, number) in enumerate(circuit.nodes[1:], 1):
        at_bus[bus][number] = ref
    phase_of = _phases_along_lines(circuit)
    for bus, refs in at_bus.items():
        own = {PHASES[number - 1]: ref for number, ref in refs.items() if number in _PHASE_NODES}
        further = sorted(number for number in refs if number not in _PHASE_NODES)
        least_volts = _PHASE_FROM_PU * 1e3 * vn_kv[bus] / 3**0.5
        if own and len(further) <= 1:
            for ref in map(refs.__getitem__, further):
                is_phase = phase_of[ref] not in own and abs(circuit.volts[ref]) >= least_volts
                own[phase_of[ref] if is_phase else "n"] = ref
            yield bus, [own]
            continue
        phases = [k for k in further if phase_of[refs[k]] != "n" or abs(circuit.volts[refs[k]]) >= least_volts]
        sets = [own] if own or not phases else []
        for _, decade in groupby(phases, lambda number: number // 10):  # circuits are often 11, 12, 13 and 21, 22, 23
            numbers = list(decade)
            for start in range(0, len(numbers), len(PHASES)):
                sets.append({letter: refs[number] for letter, number in zip(PHASES, numbers[start:], strict=False)})
        for place, number in enumerate(number for number in further if number not in phases):
            sets += [{}] * (place == len(sets))
            sets[place]["n"] = refs[number]
        yield bus, sets


def _phases_along_lines(circuit: Record) -> list[str]:
    """For each node, the phase that the conductors of lines join it to, or else n."""
    lines = (element for element in circuit.elements if element.kind == "line")
    wires = np.array([ends for line in lines for ends in zip(*line.refs, strict=True) if all(ends)], dtype=int)
    wire = components(len(circuit.nodes), *wires.reshape(-1, 2).T).tolist()
    phase = {at: PHASES[k - 1] for at, (_, k) in zip(wire, circuit.nodes, strict=True) if k in _PHASE_NODES}
    return [phase.get(at, "n") for at in wire]
