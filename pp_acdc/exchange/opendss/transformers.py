"""Transformers, as a row of `trafo1ph` for each core.

Between each two windings lies a short-circuit impedance z_jk, in percent of winding 1's rating. With ampere-turns m
that add up to zero, a core takes the power −½ Σ z_jk m_j conj(m_k).
"""

from collections import Counter
from itertools import combinations
from types import SimpleNamespace as Record
from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.exchange.opendss.draft import Draft, End, Inexpressible
from pp_acdc.exchange.opendss.mesh import add_mesh
from pp_acdc.exchange.opendss.rows import add_series, add_shunt, inverse
from pp_acdc.tables.conductors import PHASES

_SIDES = ("hv", "lv", "tv")  # OpenDSS's windings 1, 2 and 3, whatever their voltages
_SOLID_OHM = 1e-6  # what OpenDSS takes for a neutral impedance of zero


def add_transformer(draft: Draft, trafo: Record) -> None:
    windings = trafo.windings
    terminals = [draft.switched_terminal(trafo, number) for number in range(len(windings))]
    coils = [
        Record(bus=bus, legs=_legs(trafo, winding, letters), kv=_coil_kv(trafo, winding), is_delta=winding.isdelta)
        for winding, (bus, letters) in zip(windings, terminals, strict=True)
    ]
    for winding, coil, terminal in zip(windings, coils, terminals, strict=True):
        if not winding.isdelta and terminal[1][-1] != "g":
            _add_star_point(draft, trafo, winding, terminal, coil.kv)
    z = _short_circuit_impedances(draft, trafo)
    if len(windings) > len(_SIDES):
        _add_arms(draft, trafo, coils, z)
    else:
        tapped = _tapped_winding(draft, trafo)
        # A fixed tap changes a coil's rated voltage, but not OpenDSS's `ppm_antifloat`.
        has_fixed_tap = any(winding.tap != 1 for number, winding in enumerate(windings) if number != tapped)
        cells: dict[str, Any] = {"antifloat_ppm": 0.0 if has_fixed_tap else trafo.ppm_antifloat}
        for number, (side, winding, coil) in enumerate(zip(_SIDES, windings, coils, strict=False)):
            if has_fixed_tap:
                _add_antifloat(draft, trafo, coil)
            coil.side = side
            coil.has_taps = number == tapped
            coil.kv *= 1 if coil.has_taps else winding.tap
            cells |= _tap_changer(side, winding) if coil.has_taps else {}
        rows = _add_cores(draft, trafo, coils, z, _core_kva(trafo), cells | _no_load(draft, trafo))
        for coil in coils:
            coil.rows = rows
    draft.coils[trafo.name] = coils


def add_autotransformer(draft: Draft, trafo: Record) -> None:
    """The series and the common winding in a row are one coil, from the high-voltage terminal to the earth."""
    count = trafo.phases
    windings = trafo.windings = [
        Record(kv=kv, kva=kva, tap=tap, r=r, isdelta=conn == "delta")
        for kv, kva, tap, r, conn in zip(trafo.kvs, trafo.kvas, trafo.taps, trafo.rs, trafo.conns, strict=True)
    ]
    if (
        trafo.conns[:2] != ["series", "wye"]
        or any(trafo.refs[1][count:])
        or len(windings) > len(_SIDES)
        or trafo.is_open
    ):
        raise Inexpressible("it is no earthed autotransformer with two or three windings")
    coils = []
    for number, winding in enumerate(windings):
        refs = [*trafo.refs[number][:count], trafo.refs[number][count] if number else 0]
        bus, letters = draft.gather(refs, draft.bus[trafo.buses[number]])
        coils.append(Record(bus=bus, legs=_legs(trafo, winding, letters), kv=_coil_kv(trafo, winding)))
    high, common = coils[:2]
    series_kv = high.kv - common.kv or 1e-4 * windings[0].kv  # OpenDSS's stand-in where the two are equal
    for coil in [Record(bus=coil.bus, legs=[leg[0] + "g" for leg in coil.legs], kv=series_kv) for coil in coils[:2]]:
        _add_antifloat(draft, trafo, coil)
    for coil in coils[1:]:
        _add_antifloat(draft, trafo, coil)

    # OpenDSS states reactances between the terminals, and turns them into those of the series winding.
    z, ratio = _short_circuit_impedances(draft, trafo), common.kv / series_kv
    if len(windings) > 2:
        x = z[0, 1].imag * (1 + ratio) * ratio + z[0, 2].imag * (1 + ratio) - z[1, 2].imag * ratio
        z[0, 2] = z[2, 0] = complex(z[0, 2].real, x)
    z[0, 1] = z[1, 0] = z[0, 1] * (1 + ratio) ** 2
    for coil, winding in zip(coils[1:], windings[1:], strict=True):
        coil.kv *= winding.tap
    high.kv = series_kv * windings[0].tap + common.kv
    turns = np.eye(len(coils))  # the ampere-turns of each winding, for one in each coil
    turns[:2, 0] = 1 - common.kv / high.kv, common.kv / high.kv
    between = turns[:, :, None] - turns[:, None, :]
    z = -0.5 * np.einsum("jab,jk,kab->ab", between, z, between)
    _add_cores(draft, trafo, coils, z, _core_kva(trafo), _no_load(draft, trafo))


def _add_cores(
    draft: Draft, trafo: Record, coils: list[Record], z: Array, kva: float, cells: dict[str, Any]
) -> list[int]:
    """A row for each phase, with two or three coils. `z` is in percent of `kva`."""
    cells = {"sn_mva": kva / 1e3, "in_service": trafo.enabled, **cells}
    for pair, between in {"": (0, 1), "_hv_tv": (0, 2), "_lv_tv": (1, 2)}.items():
        if max(between) < len(coils):
            cells[f"vk{pair}_percent"] = np.copysign(abs(z[between]), z[between].imag)
            cells[f"vkr{pair}_percent"] = z[between].real
    for side, coil in zip(_SIDES, coils, strict=False):
        cells |= {f"{side}_bus": coil.bus, f"vn_{side}_kv": coil.kv}
    legs = zip(*(coil.legs for coil in coils), strict=True)
    columns = [f"{side}_phases" for side in _SIDES]
    return [draft.add("trafo1ph", name=trafo.name, **dict(zip(columns, core, strict=False)), **cells) for core in legs]


def _add_arms(draft: Draft, trafo: Record, coils: list[Record], z: Array) -> None:
    """More than three windings. Each is a row that carries its current and its taps, and a mesh joins those rows.

    The rows take so little of the impedance that the rest cannot be singular.
    """
    if trafo.phases > len(PHASES):
        raise Inexpressible("it has more than three windings and more than three phases")
    count, kva = len(coils), _core_kva(trafo)
    from_first = (z[0, 1:, None] + z[0, 1:] - z[1:, 1:]) / 2
    arm = 1j * np.linalg.svd(from_first, compute_uv=False).min() / (2 * count)
    incidence = np.hstack([np.ones((count - 1, 1)), -np.eye(count - 1)])
    percent = incidence.T @ inverse(from_first - arm * incidence @ incidence.T) @ incidence

    inner_kv = draft.vn_kv(coils[0].bus) / np.sqrt(3)
    inner = [draft.add_bus_beside(coils[0].bus, f"transformer.{trafo.name}.core.{k + 1}") for k in range(count)]
    for phase in PHASES[: trafo.phases]:
        add_mesh(draft, trafo, [(bus, phase) for bus in inner], percent * 100 * kva / 1e3 / inner_kv**2)
    for number, (winding, coil, bus) in enumerate(zip(trafo.windings, coils, inner, strict=True)):
        _add_antifloat(draft, trafo, coil)
        coil.side = "lv"
        coil.has_taps = winding.maxtap > winding.mintap
        coil.kv *= 1 if coil.has_taps else winding.tap
        share = winding.kva / trafo.windings[0].kva
        cells = (_tap_changer("lv", winding) if coil.has_taps else {}) | (
            _no_load(draft, trafo, share) if number == 1 else {}
        )
        core = Record(bus=bus, legs=[phase + "g" for phase in PHASES[: trafo.phases]], kv=inner_kv)
        coil.rows = _add_cores(draft, trafo, [core, coil], np.full((2, 2), arm * share), kva * share, cells)


def _core_kva(trafo: Record) -> float:
    return trafo.windings[0].kva / trafo.phases


def _coil_kv(trafo: Record, winding: Record) -> float:
    return winding.kv / (np.sqrt(3) if trafo.phases in (2, 3) and not winding.isdelta else 1)


def _short_circuit_impedances(draft: Draft, trafo: Record) -> Array:
    """z_jk, at the circuit's frequency."""
    r, speed = [winding.r for winding in trafo.windings], draft.circuit.f_hz / trafo.basefreq
    z = np.zeros((len(r), len(r)), dtype=complex)
    for (j, k), x in zip(combinations(range(len(r)), 2), trafo.xscarray, strict=True):
        z[j, k] = z[k, j] = complex((r[j] + r[k]) * (speed if trafo.xrconst else 1), x * speed)
    return z


def _no_load(draft: Draft, trafo: Record, share: float = 1.0) -> dict[str, float]:
    """For a row with this share of winding 1's rating."""
    magnetising = trafo.imag * trafo.basefreq / draft.circuit.f_hz
    return {
        "pfe_kw": _core_kva(trafo) * trafo.noloadloss / 100,
        "i0_percent": np.hypot(trafo.noloadloss, magnetising) / share,
    }


def _legs(trafo: Record, winding: Record, letters: str) -> list[str]:
    """The conductors at the start and the end of each coil of a winding."""
    count = trafo.phases
    if count == 1 or not winding.isdelta:
        return [letters[phase] + letters[count] for phase in range(count)]
    # The delta turns so that the lower voltage lags by 30 degrees, or leads if `leadlag` says so.
    first, second = trafo.windings[:2]
    higher = first if first.kv >= second.kv else second
    backwards = first.isdelta != second.isdelta and higher.isdelta == (trafo.leadlag in ("lag", "ansi"))
    corners = max(count, 3)  # two phases are an open delta
    return [letters[phase] + letters[(phase + (-1 if backwards else 1)) % corners] for phase in range(count)]


def _tapped_winding(draft: Draft, trafo: Record) -> int | None:
    """The winding that gets the tap changer: a regulator's, else one that is off its rated voltage."""
    controls = draft.circuit.regulators
    regulated = [int(control.tapwinding) - 1 for control in controls if control.transformer == trafo.name]
    off_rated = [number for number, winding in enumerate(trafo.windings) if winding.tap != 1]
    usable = (k for k in regulated + off_rated if trafo.windings[k].maxtap > trafo.windings[k].mintap)
    return next(usable, None)


def _tap_changer(side: str, winding: Record) -> dict[str, Any]:
    step = (winding.maxtap - winding.mintap) / max(winding.numtaps, 1)
    ratios = {"tap_pos": winding.tap, "tap_min": winding.mintap, "tap_max": winding.maxtap, "tap_neutral": 1.0}
    positions = {name: round((ratio - 1) / step, 9) for name, ratio in ratios.items()}
    return {"tap_side": side, "tap_step_percent": round(100 * step, 12), **positions}


def _add_star_point(draft: Draft, trafo: Record, winding: Record, terminal: End, coil_kv: float) -> None:
    """Its impedance to earth; or, if it has none, the share of `ppm_antifloat` that is not on a coil's end."""
    bus, star = terminal[0], terminal[1][-1]
    if winding.rneut >= 0:  # a line, because OpenDSS counts its loss
        ohm = np.array([[complex(winding.rneut, winding.xneut) or _SOLID_OHM]], dtype=complex)
        name = f"transformer.{trafo.name}.neutral"
        add_series(draft, name, [(bus, star), (bus, "g")], ohm, trafo.enabled, type="lumped")
    else:
        _add_antifloat(draft, trafo, Record(bus=bus, legs=[star], kv=coil_kv), "neutral")


def _add_antifloat(draft: Draft, trafo: Record, coil: Record, part: str = "antifloat") -> None:
    """OpenDSS's small susceptance from each end of these coils to earth, where `antifloat_ppm` cannot stand for it."""
    siemens = -0.5e-6j * trafo.ppm_antifloat * _core_kva(trafo) / 1e3 / coil.kv**2
    ends = Counter("".join(coil.legs).replace("g", "")) if siemens else Counter[str]()
    for count in set(ends.values()):
        legs = [letter + "g" for letter in ends if ends[letter] == count]
        add_shunt(draft, f"{trafo.kind}.{trafo.name}.{part}", coil.bus, legs, siemens * count, in_service=trafo.enabled)
