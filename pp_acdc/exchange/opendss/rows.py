"""Rows of `line` and `shunt`, from ohms and siemens."""

from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.create.line_matrices import matrix_cells
from pp_acdc.devices.parts.branch import LARGEST_ADMITTANCE
from pp_acdc.devices.parts.conductor_matrices import LINE_MATRICES
from pp_acdc.exchange.opendss.draft import Draft, End, Inexpressible
from pp_acdc.tables.conductors import rated_share, spell_legs

_LEAST_PU = 1e-9  # what a near-ideal link gets if it cannot be a switch; 100 MVA drop 1e-7 pu across it


def add_line_row(
    draft: Draft, name: str, ends: list[End], ohm: Array, nf: Any = 0, km: float = 1.0, **cells: Any
) -> int:
    """From its whole impedance and capacitance."""
    (from_bus, phases), (to_bus, to_phases) = ends
    cells |= matrix_cells(phases, ohm.real / km, ohm.imag / km, (nf + np.zeros(ohm.shape)) / km)
    cells |= {name: tuple(map(tuple, cells[name])) for name in LINE_MATRICES}  # a run need not search these for edits
    cells |= {"phases": phases, "to_phases": None if to_phases == phases else to_phases}
    cells = {"length_km": km, "g_us_per_km": 0.0, "df": 1.0, "parallel": 1, "type": None, **cells}
    return draft.add("line", name=name, from_bus=from_bus, to_bus=to_bus, **cells)


def is_near_ideal(draft: Draft, bus: int, ohm: Array) -> bool:
    """Whether a run would refuse it as too small to solve with."""
    return bool(abs(ohm).max() * LARGEST_ADMITTANCE < draft.vn_kv(bus) ** 2)


def add_series(draft: Draft, name: str, ends: list[End], ohm: Array, in_service: bool, **cells: Any) -> None:
    """A line; or, if it is near ideal, a switch. That cannot change phases or reach the earth."""
    (bus, letters), (other, other_letters) = ends
    if is_near_ideal(draft, bus, ohm):
        if draft.vn_kv(bus) != draft.vn_kv(other):
            raise Inexpressible("it is an ideal link between two voltage levels; give it a resistance")
        draft.ideal.add(draft.owner)
        if letters == other_letters and "g" not in letters:
            draft.add_link(name, bus, other, letters, closed=in_service)
            return
        ohm = ohm * (_LEAST_PU * draft.vn_kv(bus) ** 2 / abs(ohm).max())
    add_line_row(draft, name, ends, ohm, in_service=in_service, **cells)


def add_shunt(draft: Draft, name: str, bus: int, legs: list[str], siemens: complex, **cells: Any) -> None:
    """From the admittance of each leg."""
    vn_kv = draft.vn_kv(bus)
    mva = np.conj(siemens) * len(legs) * (vn_kv * rated_share(legs[0])) ** 2
    cells = {"step": 1, "max_step": 1, "p_mw": mva.real, "q_mvar": mva.imag, "vn_kv": vn_kv, **cells}
    draft.add("shunt", name=name, bus=bus, phases=spell_legs(legs), **cells)


def inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise Inexpressible("its impedance is zero or infinite; give it a finite one") from None
