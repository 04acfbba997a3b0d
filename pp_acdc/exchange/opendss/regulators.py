"""`RegControl` as a `Regulator`."""

from types import SimpleNamespace as Record
from typing import Any

from pandapower import pandapowerNet

from pp_acdc.exchange.opendss.draft import Draft
from pp_acdc.studies.control.regulator import Regulator


def add_regulator(draft: Draft, net: pandapowerNet, control: Record) -> None:
    coils = draft.coils.get(control.transformer)
    if coils is None:
        draft.note(control, "its tap stays as OpenDSS left it, since its transformer has no tap changer in the tables")
        return
    coil, tapped = (coils[int(number) - 1] for number in (control.winding, control.tapwinding))
    remote = _remote(draft, control, coil.is_delta) if control.bus else {}
    compensates = bool(control.r or control.x) and not control.bus
    unsupported = {
        "reversible": control.reversible,
        "cogen": control.cogen,
        "vlimit": control.vlimit,
        "ldc_z": control.ldc_z,
        f"ptphase={control.ptphase}": isinstance(control.ptphase, str),
        "line-drop compensation on a three-phase delta": compensates and coil.is_delta and len(coil.rows) > 1,
        "a second tap changer": not tapped.has_taps or tapped.rows != coil.rows,
        "a vreg, band, ptratio or ctprim of zero": min(control.vreg, control.band, control.ptratio, control.ctprim)
        <= 0,
        "a bus or a node that does not exist": remote is None,
    }
    if reasons := [name for name, used in unsupported.items() if used]:
        draft.note(control, f"its tap stays as OpenDSS left it, since no controller has {' or '.join(reasons)}")
        return
    measured = min(int(control.ptphase), len(coil.rows)) - 1
    settings = {"name": control.name, "trafo1ph": coil.rows[measured:] + coil.rows[:measured], "side": coil.side}
    settings |= {"set_v": control.vreg, "band_v": control.band, "pt_ratio": control.ptratio}
    settings |= {"ct_rating_a": control.ctprim, "r_v": control.r, "x_v": control.x, "delay_s": control.delay}
    acts = control.enabled and control.maxtapchange > 0 and draft.circuit.controls_act
    Regulator(net, **settings | (remote or {}), in_service=bool(acts))


def _remote(draft: Draft, control: Record, is_delta: bool) -> dict[str, Any] | None:
    """OpenDSS measures the first node that `bus` names: to earth, or on a delta winding to the second."""
    name, *given = control.bus.split(".")
    numbers = [int(number) for number in [*(given or ["1"]), "0"][: 2 if is_delta else 1] if int(number)]
    nodes = [(draft.bus.get(name), number) for number in numbers]
    if not nodes or not set(nodes) <= set(draft.circuit.nodes):
        return None
    buses, letters = zip(*(draft.place[draft.circuit.nodes.index(node)] for node in nodes), strict=True)
    if len(set(buses)) > 1:
        return None
    return {"bus": buses[0], "bus_phases": "".join(letters), "pt_ratio": control.remoteptratio, "r_v": 0.0, "x_v": 0.0}
