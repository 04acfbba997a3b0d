"""Lines and switching devices."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.records import Records

_ZERO_IMPEDANCE_PU = 1e-4  # the default of THRSHZ
_SWITCH_TYPES = np.array([None, None, "CB", "DS"])  # by STYPE


def add_branches(case: Case) -> None:
    line, switch = case["acline"], case["sysswd"]
    _add(case, line, line.number("rpu", 0.0) + 1j * line.number("xpu"))
    _add(case, switch, 1j * switch.number("xpu", _ZERO_IMPEDANCE_PU))
    if len(joining := case["subswd"]):  # only those between two buses are left
        _add(case, joining, np.zeros(len(joining), dtype=complex))


def _add(case: Case, branch: Records, z: Array) -> None:
    """Without resistance, and with a reactance up to THRSHZ, a branch joins its buses."""
    start, end, labels = case.buses(branch), case.buses(branch, "jbus"), branch.labels()
    status = branch.code("stat", (0, 1) if branch.section == "acline" else (0, 1, 2), 1)  # 2 is stuck closed
    on = (status != 0) & case.is_live[start] & case.is_live[end]
    branch.refuse(on & (start == end), "both its ends are one bus")
    branch.note_twins(on)
    is_ideal = (z.real == 0) & (abs(z.imag) <= max(case.setting("general", "thrshz", _ZERO_IMPEDANCE_PU), 0))
    rated_ka = case.rated_mva(branch) / (np.sqrt(3) * case.kv[start])
    case.add(
        "switch",
        is_ideal,
        bus=case.number[start],
        element=case.number[end],
        closed=on,
        in_ka=rated_ka,
        type=_SWITCH_TYPES[branch.whole("stype", 0).clip(0, len(_SWITCH_TYPES) - 1)],
        **labels,
    )

    # Shunts that are equal at both ends are part of the line, and so leave with it.
    at_ends = np.array([branch.number(f"g{side}", 0.0) + 1j * branch.number(f"b{side}", 0.0) for side in "ij"])
    charging = 0.5j * branch.number("bpu", 0.0)
    is_symmetric = at_ends[0] == at_ends[1]
    inside = np.where(is_ideal, 0, charging + at_ends[0] * is_symmetric)
    beside = np.where(is_ideal, charging + at_ends, at_ends * ~is_symmetric)
    ohm = case.kv[start] ** 2 / case.sn_mva
    case.add(
        "line",
        ~is_ideal,
        from_bus=case.number[start],
        to_bus=case.number[end],
        r_ohm_per_km=z.real * ohm,
        x_ohm_per_km=z.imag * ohm,
        g_us_per_km=2e6 * inside.real / ohm,
        c_nf_per_km=2e9 * inside.imag / ohm / (2 * np.pi * case.net.f_hz),
        max_i_ka=rated_ka,
        max_loading_percent=np.where(rated_ka > 0, 100.0, np.nan),
        in_service=on,
        **labels,
    )
    for at, y in zip((start, end), beside, strict=True):
        case.add_admittances(y != 0, at, y * case.sn_mva, in_service=on, **labels)
