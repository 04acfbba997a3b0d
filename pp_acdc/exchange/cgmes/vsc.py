"""`VsConverter` to `net.vsc`."""

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.create.functions import create_vscs
from pp_acdc.exchange.cgmes.converters import Converters
from pp_acdc.exchange.cgmes.curves import Curves
from pp_acdc.exchange.cgmes.grid import Grid, given
from pp_acdc.exchange.cgmes.objects import among
from pp_acdc.exchange.cgmes.regulation import voltage_pu
from pp_acdc.exchange.cgmes.stations import Stations

_P_MODES = {
    "pPcc": "p",
    "udc": "vdc",
    "pPccAndUdcDroop": "droop",
    "pPccAndUdcDroopWithCompensation": "droop",
    "phasePcc": "angle",
}
_Q_MODES = {"reactivePcc": "q", "voltagePcc": "vac", "powerFactorPcc": "q"}


def islands_to_form(grid: Grid, vsc: Converters) -> Array:
    """Those in which a converter holds the AC voltage, and is free to give whatever power they need."""
    p_control, q_control = vsc.objects.word("pPccControl"), vsc.objects.word("qPccControl")
    return grid.island[vsc.bus[vsc.runs & among(p_control, ("pPcc", "phasePcc")) & (q_control == "voltagePcc")]]


def add_vscs(grid: Grid, vsc: Converters, stations: Stations, with_slack: Array) -> None:
    """`with_slack` are the islands that need no converter to form them."""
    objects = vsc.objects
    p_mode, q_mode = _mode(vsc, "pPccControl", _P_MODES), _mode(vsc, "qPccControl", _Q_MODES)
    objects.refuse(vsc.runs & (p_mode == "angle") & (q_mode != "vac"), "phasePcc is supported with voltagePcc only")
    forms = (p_mode == "angle") | _stand_in_for_slacks(grid, vsc, p_mode, q_mode, with_slack)

    chosen = [vsc.station_at_pcc(grid, stations, row) for row in range(len(objects))]
    bus = np.array([station.bus for station in chosen])
    is_short = vsc.runs & (grid.fused[bus] != grid.fused[vsc.pcc_bus])
    message = "its power is set at its own terminal, since other equipment lies between that and its PccTerminal"
    objects.note(is_short & (among(p_mode, ("p", "droop")) | (q_mode == "q")), message)
    stations.absorb(chosen)
    is_regulated = np.array([stations.series.is_regulated[list(own.branches)].any() for own in chosen])
    objects.note(is_regulated & grid.controls, "the tap changer of its transformer stays fixed")
    kv, ratio = grid.vn_kv[bus], np.array([station.ratio for station in chosen])
    z_ohm = np.array([station.z_ohm for station in chosen]) * ratio**2
    beside = np.conj([station.y_siemens for station in chosen]) * (filled(grid.stored_vm_pu[bus], 1.0) * kv) ** 2

    p_mw = filled(objects.number("targetPpcc"), objects.number("p"))
    objects.require("targetPpcc", vsc.runs & np.isnan(p_mw) & among(p_mode, ("p", "droop")) & ~forms)
    p_mw = np.where(among(p_mode, ("p", "droop")), np.nan_to_num(p_mw), 0.0)
    vm_pu = voltage_pu(objects.limit("targetUpcc"), grid.vn_kv[vsc.pcc_bus])
    objects.refuse(vsc.runs & (q_mode == "vac") & np.isnan(vm_pu), "its targetUpcc is missing, or far from rated")
    q_limits = -Curves(objects.required_link("CapabilityCurve")).at(-filled(objects.number("p"), p_mw))
    p_limits = np.array([objects.limit("minP"), objects.limit("maxP")])
    p_limits = np.where(p_limits[0] >= p_limits[1], np.nan, p_limits)
    remote = {
        "controlled_bus": np.where(is_short & (q_mode == "vac"), vsc.pcc_bus, np.nan),
        "q_weight": np.where(q_mode == "vac", objects.positive("qShare"), np.nan),
    }
    create_vscs(
        grid.net, bus, mode=np.where(forms, "grid_forming", p_mode + "_" + q_mode), **vsc.columns(),
        p_mw=np.where(among(p_mode, ("p", "droop")) & ~forms, p_mw - beside.real, 0.0),
        q_mvar=np.where(q_mode == "q", _reactive_power(vsc, p_mode, p_mw) - beside.imag, 0.0),
        vm_pu=np.where(q_mode == "vac", filled(vm_pu, 1.0), 1.0),
        vm_dc_pu=vsc.vm_dc_pu(among(p_mode, ("vdc", "droop"))),
        va_degree=np.where(p_mode == "angle", objects.number("targetPhasePcc", 0.0), 0.0),
        droop_mw_per_pu=_droop(vsc, p_mode == "droop"), r_trafo_ohm=np.maximum(z_ohm.real, 0), x_trafo_ohm=z_ohm.imag,
        loss_a_mw=vsc.idle_mw, loss_dc_kv=vsc.switching_kv, r_dc_ohm=vsc.resistance_ohm,
        sn_mva=objects.positive("baseS"), min_p_mw=p_limits[0], max_p_mw=p_limits[1], min_q_mvar=q_limits[1],
        max_q_mvar=q_limits[0], **given(remote),
    )  # fmt: skip


def _mode(vsc: Converters, attribute: str, modes: dict[str, str]) -> Array:
    words = vsc.objects.word(attribute)
    vsc.objects.require(attribute, vsc.runs & (words == ""))
    unknown = vsc.runs & ~among(words, modes)
    vsc.objects.refuse(unknown, f"its {attribute} {''.join(words[unknown][:1])} is not supported")
    return np.array([modes.get(word, next(iter(modes.values()))) for word in words], dtype=object)


def _stand_in_for_slacks(grid: Grid, vsc: Converters, p_mode: Array, q_mode: Array, with_slack: Array) -> Array:
    """CGMES 2.4.15 has no mode for the converter that forms an offshore island. The first of each is taken."""
    island = grid.island[vsc.bus]
    formed = np.concatenate([with_slack, island[vsc.runs & (p_mode == "angle")]])
    able = np.flatnonzero(vsc.runs & (p_mode == "p") & (q_mode == "vac") & ~np.isin(island, formed))
    forms = np.isin(np.arange(len(island)), able[np.unique(island[able], return_index=True)[1]])
    vsc.objects.note(forms, "its island has no machine, so it forms the grid, and its targetPpcc is not used")
    return forms


def _reactive_power(vsc: Converters, p_mode: Array, p_mw: Array) -> Array:
    """A power factor gives its size at the set power, and `q` its sign. Without a target, `q` is all there is."""
    objects = vsc.objects
    stored, by_factor = objects.number("q"), objects.word("qPccControl") == "powerFactorPcc"
    factor = np.minimum(objects.positive("targetPowerFactorPcc"), 1)
    size = abs(np.where(p_mode == "vdc", objects.number("p"), p_mw)) * np.tan(np.arccos(factor))
    q_mvar = filled(np.where(by_factor, np.where(stored < 0, -size, size), objects.number("targetQpcc")), stored)
    objects.require("targetQpcc", vsc.runs & np.isnan(q_mvar) & (objects.word("qPccControl") != "voltagePcc"))
    return np.nan_to_num(q_mvar)


def _droop(vsc: Converters, rows: Array) -> Array:
    """`droop` is in per unit of `ratedUdc` over per unit of `baseS`."""
    objects = vsc.objects
    slope = objects.positive("baseS") / objects.positive("droop") * vsc.span_kv / vsc.rated_kv
    objects.require("droop and baseS above 0", rows & vsc.runs & np.isnan(slope))
    is_compensated = (objects.word("pPccControl") != "pPccAndUdcDroop") & (
        objects.number("droopCompensation", 0.0) != 0
    )
    objects.refuse(rows & vsc.runs & is_compensated, "a droopCompensation other than 0 is not supported")
    return np.where(rows, filled(slope, 1.0), np.nan)
