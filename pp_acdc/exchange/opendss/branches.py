"""Lines, reactors, capacitors and faults."""

from collections import defaultdict
from itertools import combinations
from types import SimpleNamespace as Record
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pp_acdc.arrays import Array
from pp_acdc.exchange.opendss.draft import Draft, Inexpressible, Place
from pp_acdc.exchange.opendss.mesh import add_mesh, is_reciprocal, take_as_switched
from pp_acdc.exchange.opendss.rows import add_line_row, add_series, add_shunt, inverse, is_near_ideal
from pp_acdc.tables.conductors import rated_share

# By OpenDSS's number for the unit: none, mi, kft, km, m, ft, in, cm, mm. A length without a unit is read as km.
_KM = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 0.3048e-3, 0.0254e-3, 1e-5, 1e-6)
_SAME = 1e-12  # relative; admittances that differ by less differ by rounding


def add_line(draft: Draft, line: Record) -> None:
    count, to_siemens = len(line.refs[0]), 2e-9 * np.pi * draft.circuit.f_hz
    series = -line.siemens[:count, count:]
    shunt = 2 * (line.siemens[:count, :count] - series)
    r, x, c = line.matrices.reshape(3, count, count) * line.length
    z = r + 1j * x
    # The stated matrices are free of rounding, but hold only at their own frequency and without long-line correction.
    if abs(z @ series - np.eye(count)).max() > _SAME:
        z = inverse(series)
    rounding = _SAME * abs(series).max()
    if abs(c * to_siemens - shunt.imag).max() > rounding:
        c = shunt.imag / to_siemens
    km = abs(line.length) * _KM[line.units or draft.circuit.linecode_units.get(line.linecode, 0)]
    cells = {"km": km, "in_service": line.enabled, "max_i_ka": _ka(line)}
    try:
        ends = [draft.terminal(line, number) for number in (0, 1)]
    except Inexpressible:
        _add_circuits(draft, line, series, cells)
        return
    if is_near_ideal(draft, ends[0][0], z):
        add_series(draft, line.name, [draft.switched_terminal(line, number) for number in (0, 1)], z, **cells)
        return
    if abs(shunt.real).max() > rounding:  # from the long-line correction
        cells["g_us_per_km"] = shunt.real[0, 0] * 1e6 / km
    row = add_line_row(draft, line.name, ends, z, c, **cells)
    for number, (bus, _) in enumerate(ends):
        if any(line.open[number]) or (line.switch and number == 0):
            draft.add_switch(line, number, bus, row, "l")


def _add_circuits(draft: Draft, line: Record, series: Array, cells: dict[str, Any]) -> None:
    """Coupled circuits on one pole. Each is a line that carries its current, followed by a mesh that couples them.

    The lines take so little of the impedance that the rest cannot be singular.
    """
    if line.is_open:
        raise Inexpressible("it has several circuits and open conductors")
    places, count = draft.places(line), len(series)
    wires = list(zip(places[:count], places[count:], strict=True))
    distinct = [wire for wire in dict.fromkeys(wires) if wire[0] != wire[1]]
    in_parallel = np.array([[wire == other for other in distinct] for wire in wires], dtype=float)
    z = inverse(in_parallel.T @ series @ in_parallel)
    own = np.linalg.svd(z, compute_uv=False).min() / 2 * z.trace() / abs(z.trace())

    circuits: dict[tuple[int, int], list[tuple[Place, Place]]] = defaultdict(list)
    for start, end in distinct:
        circuits[start[0], end[0]].append((start, end))
    behind: dict[tuple[Place, Place], Place] = {}
    for number, ((from_bus, _), members) in enumerate(circuits.items(), 1):
        if len(members) > len("abcn"):
            raise Inexpressible("it has several circuits, and one of them has more than four conductors")
        from_bus = from_bus if from_bus >= 0 else draft.bus[line.buses[0]]
        inner = draft.add_bus_beside(from_bus, f"line.{line.name}.{number}")
        letters = "".join(start[1] for start, _ in members)
        inner_letters = letters if len(set(letters) - {"g"}) == len(letters) else "abcn"[: len(letters)]
        add_line_row(
            draft, line.name, [(from_bus, letters), (inner, inner_letters)], own * np.eye(len(members)), **cells
        )
        behind |= {wire: (inner, letter) for wire, letter in zip(members, inner_letters, strict=True)}

    across = np.array([[1, -1], [-1, 1]])
    rest = np.kron(across, inverse(z - own * np.eye(len(z))))
    charging = line.siemens - np.kron(across, series)
    ends = [*(behind[wire] for wire in distinct), *(end for _, end in distinct)]
    add_mesh(draft, line, [*ends, *places], block_diag(rest, charging))


def add_fault(draft: Draft, fault: Record) -> None:
    if fault.siemens.any():
        _add_lumped(draft, fault)
    else:
        draft.note(fault, "has cleared itself in the snapshot, and is left out")


def add_passive(draft: Draft, element: Record) -> None:
    """A reactor or a capacitor: a line if it joins two buses or is not reciprocal, else a shunt or an earthing."""
    refs = [ref for terminal in element.refs for ref in terminal]
    if len({draft.circuit.nodes[ref][0] for ref in refs if ref}) > 1 or not is_reciprocal(element.siemens):
        _add_lumped(draft, element)
        return
    try:
        bus, letters = draft.gather(refs, draft.bus[element.buses[0]])
    except Inexpressible:
        _add_lumped(draft, element)
        return

    states = getattr(element, "states", [1])
    switched_off = np.any(element.open, axis=0)[: element.phases].all()
    if element.is_open and not switched_off and any(states):
        take_as_switched(element)
    on = element.enabled and not switched_off
    for siemens, legs in _legs(element.siemens, letters):
        if legs == ["ng"] and element.kind == "reactor":
            z = 1 / siemens
            draft.add("earthing", name=element.name, bus=bus, r_ohm=z.real, x_ohm=z.imag, in_service=on)
        else:
            cells = {"step": 0 if switched_off else sum(states), "max_step": len(states), "in_service": element.enabled}
            add_shunt(draft, element.name, bus, legs, siemens / steps_in_matrix(element), **cells)


def steps_in_matrix(element: Record) -> int:
    """How many of a capacitor's steps its admittance matrix stands for."""
    return max(sum(getattr(element, "states", [])), 1)


def _add_lumped(draft: Draft, element: Record) -> None:
    if len(element.refs) < 2:
        raise Inexpressible("it has one terminal")
    count = len(element.refs[0])
    ends = [draft.switched_terminal(element, number) for number in (0, 1)]
    on = element.enabled and any(getattr(element, "states", [1]))
    ohm = inverse(element.siemens[:count, :count])
    add_series(draft, f"{element.kind}.{element.name}", ends, ohm, on, type="lumped", max_i_ka=_ka(element))


def _legs(admittance: Array, letters: str) -> list[tuple[complex, list[str]]]:
    """The admittances between pairs of conductors that make up this matrix, with the legs that share each."""
    conductors = [letter for letter in "abcng" if letter in letters or letter == "g"]
    incidence = np.array([[letter == conductor for conductor in conductors] for letter in letters], dtype=float)
    nodal = incidence.T @ admittance @ incidence
    nodal[:, -1] -= nodal.sum(axis=1)  # what does not return through a conductor flows to earth
    alike = defaultdict(list)
    for (i, first), (j, second) in combinations(enumerate(conductors), 2):
        if abs(nodal[i, j]) > _SAME * abs(nodal).max():
            alike[complex(f"{-nodal[i, j]:.12g}"), rated_share(first + second)].append(first + second)
    return [(siemens, legs) for (siemens, _), legs in alike.items()]


def _ka(element: Record) -> float:
    return element.rated_amperes / 1e3 if element.rated_amperes > 0 else np.nan
