"""Transformers with two and three windings.

Each winding has an ideal ratio t e^(jφ) at its bus, and the impedances lie between those ratios. So they need no
change of base for a winding whose voltage is not that of its bus. The magnetising admittance is at bus I, outside them.
"""

from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.physics.windings import THREE_SIDES, TWO_SIDES
from pp_acdc.exchange.bulk import UNRATED_MVA
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.records import Records
from pp_acdc.exchange.psse.windings import Windings, note_controls, ratio_columns

_ON_SYSTEM_BASE, _ON_OWN_BASE, _BY_LOAD_LOSS = 1, 2, 3  # CZ
_BY_NO_LOAD_LOSS = 2  # CM
_WINDING_OUT = np.array([4, 2, 3])[:, None]  # the STAT that takes out each winding alone
_NEAR_ARM = 1e-7  # of the impedance, where it should be none; pandapower divides by it
_LEAST_ARM_PU = 1e-7  # a star may have an arm of 0, which cannot be solved; 1,000 MVA drop 1e-6 pu across this


def add_transformers(case: Case) -> None:
    trafo = case["transformer"]
    has_three = trafo.whole("kbus", 0) != 0
    for rows, add in ((~has_three, _add_two_windings), (has_three, _add_three_windings)):
        if rows.any():
            add(case, trafo.take(rows))


def _add_two_windings(case: Case, trafo: Records) -> None:
    on = trafo.is_on() & case.is_live[case.buses(trafo)] & case.is_live[case.buses(trafo, "jbus")]
    windings = Windings.of(case, trafo, 2, on)
    trafo.refuse(on & (windings.bus[0] == windings.bus[1]), "both its ends are one bus")
    z = _impedance(case, trafo, "1_2", on) * _correction(case, trafo, windings.table, windings)[0]
    order = _by_side(case, windings)
    columns, degree = _common_columns(case, trafo, windings.pick(order), TWO_SIDES, on)
    sn_mva = np.nan_to_num(windings.rated_mva[0], nan=UNRATED_MVA)

    # A T circuit with all of its impedance on the far side has the admittance at winding 1, though within its ratio.
    y = _magnetising(case, trafo, windings)
    is_inductive = y.imag <= 0
    inside = y * is_inductive * windings.ratio[0] ** 2
    on_hv = np.where(inside == 0, 0.5, np.where(order[0] == 0, _NEAR_ARM, 1 - _NEAR_ARM))
    case.add(
        "trafo",
        np.ones(len(trafo), dtype=bool),
        sn_mva=sn_mva,
        **_short_circuit_voltages(z * sn_mva / case.sn_mva, ""),
        pfe_kw=1e3 * inside.real + 0.0,
        i0_percent=100 * abs(inside) / sn_mva,
        leakage_resistance_ratio_hv=on_hv,
        leakage_reactance_ratio_hv=on_hv,
        shift_degree=degree[0] - degree[1],
        **columns,
    )
    case.add_admittances(~is_inductive, windings.bus[0], y, in_service=on, **trafo.labels())


def _add_three_windings(case: Case, trafo: Records) -> None:
    status = trafo.code("stat", range(5), 1)
    on, is_open = status != 0, status == _WINDING_OUT
    windings = Windings.of(case, trafo, 3, on)
    pairs = np.array([_impedance(case, trafo, pair, on) for pair in ("1_2", "2_3", "3_1")])

    # With ZCOD 1 the tables act on the pairs 1-2, 2-3 and 3-1, and all go by the tap of the one adjustable winding.
    by_pair, adjustable = trafo.is_on("zcod", 0), windings.mode != 0
    taps = np.where(by_pair & adjustable.any(axis=0), adjustable.argmax(axis=0), np.arange(3)[:, None])
    factor = _correction(case, trafo, windings.table, windings.pick(taps))
    pairs = pairs * np.where(by_pair, factor, 1)
    arms = (pairs + pairs[[2, 0, 1]] - pairs[[1, 2, 0]]) / 2 * np.where(by_pair, 1, factor)
    arms = np.where(abs(arms) < _LEAST_ARM_PU, 1j * _LEAST_ARM_PU, arms)

    order = _by_side(case, windings)
    columns, degree = _common_columns(case, trafo, windings.pick(order), THREE_SIDES, on)
    arms, sn_mva = np.take_along_axis(arms, order, 0), np.nan_to_num(windings.pick(order).rated_mva, nan=UNRATED_MVA)
    for k, side in enumerate(THREE_SIDES):
        z = (arms[k] + arms[k - 2]) * np.minimum(sn_mva[k], sn_mva[k - 2]) / case.sn_mva
        columns |= {f"sn_{side}_mva": sn_mva[k], **_short_circuit_voltages(z, f"_{side}")}
    shifts = {"shift_mv_degree": degree[0] - degree[1], "shift_lv_degree": degree[0] - degree[2]}
    index = case.add("trafo3w", np.ones(len(trafo), dtype=bool), **shifts, **columns)

    labels, y = trafo.labels(), _magnetising(case, trafo, windings)
    for bus, rows in zip(case.number[windings.bus], is_open, strict=True):
        case.add("switch", rows, bus=bus, element=index, et="t3", closed=False, **labels)
    case.add_admittances(y != 0, windings.bus[0], y, in_service=on & ~is_open[0], **labels)


def _by_side(case: Case, windings: Windings) -> Array:
    """The winding of each side, by falling voltage. One that holds its power is hv, where the tables measure that."""
    is_first = windings.holds_power & (np.arange(len(windings.bus))[:, None] == windings.tapped)
    return np.argsort(-np.where(is_first, np.inf, case.kv[windings.bus]), axis=0, kind="stable")


def _common_columns(
    case: Case, trafo: Records, windings: Windings, sides: tuple[str, ...], on: Array
) -> tuple[dict[str, Any], Array]:
    trafo.note_twins(on)
    if case.controls:
        note_controls(trafo, windings, on)
    columns, degree = ratio_columns(case, windings, sides)
    buses = {f"{side}_bus": case.number[at] for side, at in zip(sides, windings.bus, strict=True)}
    limit = np.where((windings.rated_mva > 0).any(axis=0), 100.0, np.nan)
    return {**trafo.labels(), **buses, **columns, "max_loading_percent": limit, "in_service": on}, degree


def _impedance(case: Case, trafo: Records, pair: str, on: Array) -> Array:
    """Per unit of the system base."""
    unit = trafo.code("cz", (_ON_SYSTEM_BASE, _ON_OWN_BASE, _BY_LOAD_LOSS), _ON_SYSTEM_BASE)
    base = trafo.positive(f"sbase{pair}", case.sn_mva, unit != _ON_SYSTEM_BASE)
    r, x, by_loss = trafo.number(f"r{pair}", 0.0), trafo.number(f"x{pair}"), unit == _BY_LOAD_LOSS
    r = np.where(by_loss, r / 1e6 / base, r)
    trafo.refuse(on & by_loss & (abs(r) > abs(x)), f"its load loss R{pair} exceeds what its impedance X{pair} allows")
    x = np.where(by_loss, np.copysign(np.sqrt(np.maximum(x**2 - r**2, 0)), x), x)
    trafo.refuse(on & (r == 0) & (x == 0), f"its X{pair} must not be 0")
    return (r + 1j * x) * np.where(unit == _ON_SYSTEM_BASE, 1, case.sn_mva / base)


def _magnetising(case: Case, trafo: Records, windings: Windings) -> Array:
    """G + jB in MW and Mvar, at 1 pu of bus I."""
    by_loss = trafo.code("cm", (1, 2), 1) == _BY_NO_LOAD_LOSS
    first, second = trafo.number("mag1", 0.0), trafo.number("mag2", 0.0)
    iron, no_load = first / 1e6, second * trafo.number("sbase1_2", case.sn_mva)
    at_nominal = iron - 1j * np.sqrt(np.maximum(no_load**2 - iron**2, 0))
    return np.where(by_loss, at_nominal / windings.nominal[0] ** 2, (first + 1j * second) * case.sn_mva)


def _correction(case: Case, trafo: Records, tables: Array, windings: Windings) -> Array:
    """The factor of each table at the ratio of its winding, or at its angle for a phase shifter."""
    entry, factor = case["impcor"], np.ones(tables.shape, dtype=complex)
    number, tap = entry.whole("itable"), entry.number("tap", 0.0)
    value = entry.number("refact", 0.0) + 1j * entry.number("imfact", 0.0)
    rising = np.flatnonzero(value != 0)[np.argsort(tap[value != 0], kind="stable")]  # zeros fill the line
    is_known = np.isin(tables, number[rising])
    trafo.note(((tables != 0) & ~is_known).any(axis=0), "its impedance correction table is missing, so none is applied")
    for table in np.unique(tables[is_known & (tables != 0)]):
        own, rows = rising[number[rising] == table], tables == table
        factor[rows] = np.interp(windings.tap[rows], tap[own], value[own])
    return factor


def _short_circuit_voltages(z: Array, infix: str) -> dict[str, Array]:
    return {f"vk{infix}_percent": 100 * np.copysign(abs(z), z.imag), f"vkr{infix}_percent": 100 * z.real + 0.0}
