"""Loads, and generators, PV systems and storage at their present output."""

from types import SimpleNamespace as Record
from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.exchange.opendss.draft import Draft, Inexpressible
from pp_acdc.exchange.opendss.sources import rebuild_active
from pp_acdc.tables.conductors import rated_share, spell_legs

Leg = tuple[int, int]  # the nodes at its ends
_DEAD_PU = 1e-6
_SOLVED_TO = 1e-8  # of an element's current, after OpenDSS's last iteration
_CONSTANT_POWER = {f"const_{law}_{power}_percent": 0.0 for law in "zi" for power in "pq"}
_IMPEDANCE = {"const_z_p_percent": 100.0, "const_z_q_percent": 100.0}
# OpenDSS's load models. Numbers 4 and 8 take parameters from the load.
_LAWS: dict[int, dict[str, Any]] = {
    1: {},
    2: _IMPEDANCE,
    3: {"const_z_q_percent": 100.0, "outside_band": "constant_power"},
    4: {"outside_band": "constant_power"},
    5: {"const_i_p_percent": 100.0, "const_i_q_percent": 100.0},
    6: {"outside_band": "fixed_q"},
    7: {"const_z_q_percent": 100.0, "outside_band": "fixed_q"},
    8: {},
}


def add_load(draft: Draft, load: Record) -> None:
    model = 2 if draft.circuit.loadmodel == "admittance" else int(load.model)
    cells = {"p_mw": load.kw / 1e3, "q_mvar": load.kvar / 1e3, "scaling": _load_scaling(draft.circuit, load)}
    cells |= _CONSTANT_POWER | _LAWS[model]
    if model != 2:
        cells |= {"band_min_pu": load.vminpu, "band_max_pu": load.vmaxpu, "band_low_pu": load.vlowpu}
    if model == 4:
        cells |= {"p_exponent": load.cvrwatts, "q_exponent": load.cvrvars}
    elif model in (6, 7):  # no multiplier reaches their Q
        cells |= {"p_mw": cells["p_mw"] * cells["scaling"], "scaling": 1.0}
    elif model == 8:
        for power, column, shares in (("p", "p_mw", load.zipv[:3]), ("q", "q_mvar", load.zipv[3:6])):
            total = sum(shares)
            if not total and any(shares):
                raise Inexpressible("its ZIPV shares add up to zero")
            cells[column] *= total
            for law, share in zip("zi", shares, strict=False):
                cells[f"const_{law}_{power}_percent"] = 100 * share / (total or 1)
        cells["cutoff_pu"] = load.zipv[6] or np.nan
    _add_rows(draft, load, _ends(load), cells)


def add_generator(draft: Draft, unit: Record) -> None:
    """Its power at rated voltage is worked back from the present one, which includes what controls and limits do."""
    if unit.enabled and getattr(unit, "controlmode", "") == "gfm":  # a grid former is a voltage behind an impedance
        rebuild_active(draft, unit)
        return
    if unit.enabled and not draft.circuit.is_solved:
        volts, drawn = np.zeros((2, 1))
    else:
        volts, drawn = _present(draft, unit, _ends(unit))
    u = abs(volts) / 1e3 / _leg_kv(unit)
    live = unit.enabled and u.min() > _DEAD_PU
    if live and (unit.model not in (1, 2) or unit.balanced or getattr(unit, "limitcurrent", False)):
        raise Inexpressible("its model is not supported")
    cells = _IMPEDANCE if unit.model == 2 else {"band_min_pu": unit.vminpu, "band_max_pu": unit.vmaxpu}
    edge = 1 if unit.model == 2 else u.clip(unit.vminpu, unit.vmaxpu)
    rated = drawn.sum() / np.mean((u / edge) ** 2) if live else -complex(unit.kw, unit.kvar) / 1e3
    _add_rows(draft, unit, _ends(unit), cells | _ratings(unit) | _powers(unit, rated))


def rebuild_load(draft: Draft, element: Record) -> None:
    """A row for each leg, with its present power. A current that returns by no leg flows to earth."""
    if not element.enabled or not draft.circuit.is_solved:
        raise Inexpressible("only OpenDSS's solution could tell what it draws, and there is none; disable it")
    ends = _ends(element) if hasattr(element, "conn") else []
    if not ends or abs(element.amperes.sum()) > _SOLVED_TO * abs(element.amperes).max():
        ends = [(ref, 0) for ref in dict.fromkeys(element.refs[0]) if ref]
    for leg, mva in zip(ends, _present(draft, element, ends)[1], strict=True):
        _add_rows(draft, element, [leg], _CONSTANT_POWER | _ratings(element) | _powers(element, mva))
    draft.note(element, "its model is not supported; each phase keeps its present P and Q at any voltage")


def _present(draft: Draft, element: Record, ends: list[Leg]) -> tuple[Array, Array]:
    """The volts across each leg in the snapshot, and the MVA that it draws."""
    nodes = np.unique(element.refs[0])
    nodes = nodes[nodes > 0] if 0 in np.ravel(ends) else nodes
    start, end = np.reshape(ends, (-1, 2)).T.astype(int)
    incidence = 1.0 * (nodes[:, None] == start) - (nodes[:, None] == end)
    amperes = np.linalg.lstsq(incidence, (nodes[:, None] == element.refs[0]) @ element.amperes)[0]
    volts = draft.circuit.volts[start] - draft.circuit.volts[end]
    return volts, volts * amperes.conj() / 1e6


def _table(element: Record) -> str:
    return {"load": "load", "indmach012": "load", "storage": "storage"}.get(element.kind, "sgen")


def _powers(element: Record, drawn: complex) -> dict[str, float]:
    mva = -drawn if _table(element) == "sgen" else drawn
    digits = 8 - int(np.log10(abs(mva) or 1))  # what lies beyond is the rest of OpenDSS's iteration
    return {"p_mw": round(mva.real, digits) + 0.0, "q_mvar": round(mva.imag, digits) + 0.0, "scaling": 1.0}


def _ratings(element: Record) -> dict[str, float]:
    cells = {"sn_mva": element.kva / 1e3} if hasattr(element, "kva") else {}
    if element.kind == "storage":
        cells |= {"max_e_mwh": element.kwhrated / 1e3, "soc_percent": element.stored}
    return cells


def _add_rows(draft: Draft, element: Record, ends: list[Leg], cells: dict[str, Any]) -> None:
    """One row; or two, if some legs join two phases and some do not, since `vn_kv` then differs."""
    is_open = element.open[0][: element.phases]
    if element.is_open and not all(is_open):
        raise Inexpressible("some of its conductors are open; give each phase an element of its own")
    bus, letters = draft.gather([ref for leg in ends for ref in leg], draft.bus[element.buses[0]])
    legs = [letters[k : k + 2] for k in range(0, len(letters), 2)]
    if any(leg[0] == leg[1] for leg in legs):
        draft.note(element, "a phase with both ends on the same node draws nothing, and is left out")
    table = _table(element)
    cells = cells | {"bus": bus, "in_service": element.enabled and not all(is_open)}
    cells |= {"type": getattr(element, "conn", "wye")} if table != "storage" else {}
    for share in dict.fromkeys(rated_share(leg) for leg in legs if leg[0] != leg[1]):
        alike = [leg for leg in legs if rated_share(leg) == share and leg[0] != leg[1]]
        part = {column: cells[column] * (len(alike) / len(legs)) for column in ("p_mw", "q_mvar")}
        part["phases"] = spell_legs(alike)
        part["vn_kv"] = float(f"{_leg_kv(element) / share:.14g}") if hasattr(element, "kv") else np.nan
        draft.add(table, name=element.name, **cells | part)


def _ends(element: Record) -> list[Leg]:
    refs = element.refs[0]
    if element.conn == "delta":
        return [(refs[k], refs[(k + 1) % len(refs)]) for k in range(element.phases)]
    return [(ref, refs[-1] if len(refs) > element.phases else 0) for ref in refs[: element.phases]]


def _leg_kv(element: Record) -> float:
    return element.kv / (np.sqrt(3) if element.conn == "wye" and element.phases in (2, 3) else 1)


def _load_scaling(circuit: Record, load: Record) -> float:
    return _growth(circuit, load) * (circuit.loadmult if load.status == "variable" else 1.0)


def _growth(circuit: Record, load: Record) -> float:
    """A growth shape has the factor from one year to the next, which holds until it gives another."""
    if not circuit.year:
        return 1.0
    if not load.growth:
        return (1 + circuit.growth / 100) ** (circuit.year - 1)
    shape = circuit.growth_shapes[load.growth]
    years = np.diff(np.minimum([*shape.year, np.inf], circuit.year))
    return float(np.prod(np.power(shape.mult, years)))
