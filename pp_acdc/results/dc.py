"""The result tables of the DC elements and the converters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pp_acdc.arrays import Array, join_rows, lookup, scatter, sum_at
from pp_acdc.equations.converter import sequence_of
from pp_acdc.equations.regime import BOUND, CURRENT
from pp_acdc.model import NEGATIVE, POSITIVE
from pp_acdc.results.ac import per_phase, with_total
from pp_acdc.results.flows import SQRT3, Columns, Flows


def _bus(flows: Flows) -> Columns:
    tables, model, point = flows.tables, flows.model, flows.point
    # A dc_trafo is a branch. pandapower leaves its own sources out of res_bus_dc.
    source_bus = np.where(tables["dc_source"].names.table == "source_dc", -1, tables["dc_source"].dc_bus)
    powers = join_rows([flows.dc_loads, -flows.dc_sources, point.x[..., point.at.p_dc]])
    buses = [tables["dc_load"].dc_bus, tables["dc_sgen"].dc_bus, source_bus, tables["vsc"].dc_bus[model.converters.row]]
    return {
        "vm_pu": lookup(point.u, model.dc.bus_node),
        "p_mw": sum_at(powers, np.concatenate(buses), len(tables["dc_bus"])),
    }


def _line(flows: Flows) -> Columns:
    line = flows.tables["dc_line"]
    u, current = (values[..., : len(line)] for values in flows.dc_lines)
    power, vm = u * current, np.where(flows.model.dc.line_ends[:, : len(line)] >= 0, u, np.nan)
    ka = current / lookup(flows.tables["dc_bus"].vn_kv, line.from_dc_bus)
    largest = abs(ka).max(axis=-2)
    return {
        "p_from_mw": power[..., 0, :],
        "p_to_mw": power[..., 1, :],
        "pl_mw": power.sum(axis=-2),
        "i_from_ka": ka[..., 0, :],
        "i_to_ka": ka[..., 1, :],
        "i_ka": largest,
        "vm_from_pu": vm[..., 0, :],
        "vm_to_pu": vm[..., 1, :],
        "loading_percent": 100 * largest / (line.max_i_ka * line.df * line.parallel),
    }


def _load(flows: Flows, name: str) -> Columns:
    loads, power = len(flows.tables["dc_load"]), flows.dc_loads
    return {"p_mw": power[..., :loads] if name == "dc_load" else -power[..., loads:]}


def _source(flows: Flows) -> Columns:
    return {"p_mw": flows.dc_sources}


def _trafo(flows: Flows) -> Columns:
    trafo, point = flows.tables["dc_trafo"], flows.point
    hv, lv = (
        scatter(point.x[..., side], flows.model.dc_trafos.row, len(trafo)) for side in (point.at.p_hv, point.at.p_lv)
    )
    return {
        "p_hv_mw": hv,
        "p_lv_mw": lv,
        "pl_mw": hv + lv,
        "loading_percent": 100 * np.maximum(abs(hv), abs(lv)) / trafo.sn_mva,
    }


def _vsc(flows: Flows) -> Columns:
    point, c, vsc = flows.point, flows.model.converters, flows.tables["vsc"]
    bridge, p_dc = point.bridge, point.x[..., point.at.p_dc]
    vn_kv, vn_dc_kv = flows.tables["bus"].vn_kv[vsc.bus[c.row]], flows.tables["dc_bus"].vn_kv[vsc.dc_bus[c.row]]
    ka, current = 1 / (SQRT3 * vn_kv), abs(point.converter_i)
    parts = {f"pl_{name}_mw": getattr(bridge, name)[..., 0, :] for name in ("conduction", "switching", "polynomial")}
    loss = flows.converters.real.mean(axis=-2) + p_dc

    flowing = with_total(flows.converters) | {
        "p_dc_mw": p_dc,
        "pl_mw": loss,
        "pl_station_mw": loss - sum(parts.values()),
    }
    flowing |= parts | {"i_ka": current.max(axis=-2) * ka, "i_bridge_ka": abs(bridge.i).max(axis=-2) * ka}
    if flows.model.phases == 3:
        zero, negative = np.moveaxis(point.port_currents(c.ports), -2, 0)
        s_negative = sequence_of(point.converter_e, NEGATIVE)[..., 0, :] * negative.conj()
        flowing |= per_phase("i{}_ka", current * ka) | {
            "p_pos_mw": point.x[..., point.at.p],
            "q_pos_mvar": point.x[..., point.at.q],
            "p_neg_mw": s_negative.real,
            "q_neg_mvar": s_negative.imag,
            "i_neg_ka": abs(negative) * ka,
            "i_zero_ka": abs(zero) * ka,
        }
    internal = sequence_of(bridge.e, POSITIVE)[..., 0, :]
    voltages = {
        "vm_pu": abs(point.converter_e_positive),
        "va_degree": np.angle(point.converter_e_positive, deg=True),
        "vm_dc_pu": point.u[..., c.dc_node],
        "vm_internal_pu": abs(internal),
        "va_internal_degree": np.angle(internal, deg=True),
        "vm_internal_dc_pu": bridge.u[..., 0, :],
        # The largest peak phase voltage over half the DC voltage.
        "modulation_index": abs(bridge.e).max(axis=-2) * np.sqrt(8 / 3) * vn_kv / (bridge.u[..., 0, :] * vn_dc_kv),
    }
    columns = (
        flowing | voltages | {"loading_percent": current.max(axis=-2), "limited": _limit_names(point.regime.limit)}
    )
    if len(c.row) < len(vsc):
        missing = dict.fromkeys(voltages, np.nan) | {"limited": ""}
        columns = {name: scatter(values, c.row, len(vsc), missing.get(name, 0.0)) for name, values in columns.items()}
    return columns | {"loading_percent": 100 * columns["loading_percent"] / vsc.sn_mva}


def _limit_names(limit: Array) -> Array:
    names = np.full(limit.shape[1], "", dtype=object)
    for converter in np.flatnonzero(limit.any(axis=0)):
        states = zip("pq", limit[:, converter], strict=True)
        found = [{-BOUND: f"min_{axis}", BOUND: f"max_{axis}"}.get(state) for axis, state in states]
        found.append("current" if CURRENT in abs(limit[:, converter]) else None)
        names[converter] = ",".join(filter(None, found))
    return names


DC_RESULTS: dict[str, Callable[[Flows], Columns]] = {
    "dc_bus": _bus,
    "dc_line": _line,
    "dc_load": partial(_load, name="dc_load"),
    "dc_sgen": partial(_load, name="dc_sgen"),
    "dc_source": _source,
    "dc_trafo": _trafo,
    "vsc": _vsc,
}
