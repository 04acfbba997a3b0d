"""Copies of a net with its DC part in pandapower's tables, or in ours."""

import copy
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, lookup
from pp_acdc.convert.catalogue import DC_TABLES, FORMAT_KEY, OUR_SPECS
from pp_acdc.convert.native import check_native, translate
from pp_acdc.convert.native_specs import MULTIPOLE, NATIVE
from pp_acdc.convert.read import SPECS, read_tables
from pp_acdc.convert.write import clear_results, with_results
from pp_acdc.create.rows import add_rows, append_rows
from pp_acdc.devices.vsc.table import DROOP_MODES, Q_DROOP_MODES, VDC_MODES, VSC
from pp_acdc.errors import Finding, raise_if_any, warn_of
from pp_acdc.exchange.controls import unknown_to_pandapower
from pp_acdc.tables.table import Table, Tables
from pp_acdc.toolbox.edit import drop_rows
from pp_acdc.toolbox.move import Move, move_attachments
from pp_acdc.toolbox.references import index_of

# Our table -> pandapower's, and the columns that it names otherwise. A DC generator becomes a negative load.
_COUNTERPARTS = {"dc_bus": NATIVE["dc_bus"], **NATIVE, "dc_sgen": NATIVE["dc_load"]}
_PORTS = [name for name in _COUNTERPARTS if "return_dc_bus" in OUR_SPECS[name].by_name]
_BRIDGE_LOSSES = ("r_eq_ohm", "min_loss_mw", *(name for name in VSC.by_name if name.startswith(("loss_", "t_"))))


def from_native(net: pandapowerNet) -> pandapowerNet:
    """A copy with `bus_dc`, `line_dc`, `load_dc`, `source_dc` and pandapower's converters moved into our tables.

    Rows keep their indices, unless our table already uses them. Costs, measurements, groups and controllers follow, or
    are dropped with a `NetworkWarning`. The results are cleared. Raises a `NetworkError` that names what has no
    counterpart.
    """
    reading = read_tables(net)
    raise_if_any(reading.findings + check_native(reading.tables))
    result = copy.deepcopy(net)
    buses = np.zeros(0, dtype=int)
    message = "it is out of service and has no counterpart, so it is dropped"
    notes = [f for name in MULTIPOLE for f in reading.tables[name].names.findings(slice(None), "", message)]
    notes += drop_rows(result, {name: index_of(net, name).tolist() for name in MULTIPOLE})
    for name, (native_name, renamed) in NATIVE.items():
        native, spec = reading.tables[native_name], SPECS[native_name]
        if len(native):
            table = translate(name, native, 0)
            given = _labelled(table, name, {"bus": reading.indices["bus"].to_numpy(), "dc_bus": buses})
            given |= _other_columns(net[spec.source].loc[native.names.index], [*spec.by_name, *given, "ref_bus"])
            result[spec.source] = result[spec.source].drop(native.names.index)
            given["index"] = _free_index(result.get(name), native.names.index)
            index = add_rows(result, OUR_SPECS[name], len(native), given)
            shared = {renamed.get(c, c): c for c in OUR_SPECS[name].by_name if renamed.get(c, c) in spec.by_name}
            move = Move(source=spec.source, target=name, lookup=_lookup(native, index), columns=shared)
            notes += move_attachments(result, move)
            buses = index if name == "dc_bus" else buses
    result["vsc"] = result["vsc"].loc[net["vsc"].index]
    clear_results(result)
    warn_of(notes)
    return result


def to_native(net: pandapowerNet) -> pandapowerNet:
    """A copy with our DC tables and converters moved into pandapower's, for `pp.runpp`.

    A `dc_sgen` becomes a negative `load_dc`. Rows keep their indices, unless pandapower's table already uses them.
    Costs, measurements, groups and controllers follow, or are dropped with a `NetworkWarning`. The results are cleared.
    Raises a `NetworkError` that names what pandapower cannot express of the DC part. Our AC tables stay as they are.
    """
    reading = read_tables(net)
    tables, vsc = reading.tables, reading.tables["vsc"]
    raise_if_any(reading.findings + _inexpressible(tables))
    ideal = (vsc.r_dc_ohm == 0) | ((vsc.r_ohm + vsc.r_trafo_ohm == 0) & (vsc.x_ohm + vsc.x_trafo_ohm == 0))
    if ideal.any():
        warnings.warn(f"pp.runpp needs an AC impedance and r_dc_ohm above 0 for {vsc.names[ideal]}", stacklevel=2)

    result = copy.deepcopy(net)
    buses = np.zeros(0, dtype=int)
    hidden = [tables[name] for name, spec in OUR_SPECS.items() if spec.hidden_from_runpp]
    notes = [f for table in hidden for f in table.findings(True, "", "pp.runpp cannot see it, and refuses the net")]
    notes += unknown_to_pandapower(tables)
    for name, (native_name, renamed) in _COUNTERPARTS.items():
        table, spec = tables[name], SPECS[native_name]
        if len(table):
            own = _labelled(table, name, {"bus": reading.indices["bus"].to_numpy(), "dc_bus": buses})
            own |= {"p_mw": -table.p_mw} if name == "dc_sgen" else _native_controls(table) if name == "vsc" else {}
            dropped = [c.name for c in OUR_SPECS[name].columns if renamed.get(c.name, c.name) not in spec.by_name]
            limits = [column for column in dropped if column.startswith(("min_", "max_"))]
            rows = {
                renamed.get(column, column): own[column] for column in own if column not in dropped or column in limits
            }
            rows = _other_columns(net[name].loc[table.names.index], [*own, *rows]) | rows
            rows = _as_load_limits(rows) if name == "dc_sgen" else rows
            result[name] = result[name].drop(table.names.index)
            index = _free_index(result[spec.source], table.names.index)
            result[spec.source] = append_rows(result[spec.source], pd.DataFrame(rows, index=index))
            shared = {c: renamed.get(c, c) for c in OUR_SPECS[name].by_name if c not in dropped}
            move = Move(
                source=name,
                target=spec.source,
                lookup=_lookup(table, index),
                columns=shared,
                reverses_power=name == "dc_sgen",
            )
            notes += move_attachments(result, move)
            buses = index if name == "dc_bus" else buses
    kept = (*SPECS["native_vsc"].by_name, "max_loading_percent")
    ours_only = [column for column in VSC.by_name if column not in kept]
    result["vsc"] = result["vsc"].loc[net["vsc"].index].drop(columns=ours_only, errors="ignore")
    remove_our_tables(result)
    clear_results(result)
    warn_of(notes)
    return result


def remove_our_tables(net: pandapowerNet) -> None:
    for name in OUR_SPECS.keys() & set(DC_TABLES) - {"vsc"}:
        for key in with_results(name):
            net.pop(key, None)
    net.pop("res_vsc_3ph", None)
    if not any(len(index_of(net, name)) for name in OUR_SPECS.keys() - set(DC_TABLES)):
        net.pop(FORMAT_KEY, None)


def _lookup(table: Table, index: Array) -> dict[int, int]:
    return dict(zip(table.names.index.tolist(), np.asarray(index).tolist(), strict=True))


def _as_load_limits(sgen: dict[str, Array]) -> dict[str, Array]:
    opposite = {"min_p_mw": "max_p_mw", "max_p_mw": "min_p_mw"}
    limits = {opposite[name]: -pd.to_numeric(sgen[name], errors="coerce") for name in opposite if name in sgen}
    return {name: values for name, values in sgen.items() if name not in opposite} | limits


def _labelled(table: Table, name: str, labels: dict[str, Array]) -> dict[str, Array]:
    """The columns, with references as indices again."""
    columns = OUR_SPECS[name].columns
    return {
        c.name: lookup(labels[c.target], table[c.name], 0 if c.required else np.nan) if c.target else table[c.name]
        for c in columns
    }


def _other_columns(frame: pd.DataFrame, known: Iterable[str]) -> dict[str, Array]:
    """Names, geodata and the user's own columns."""
    return {name: frame[name].to_numpy() for name in frame.columns.difference(list(known), sort=False)}


def _free_index(frame: pd.DataFrame | None, wanted: Array) -> Array:
    if frame is None or not frame.index.isin(wanted).any():
        return wanted
    return np.arange(len(wanted)) + frame.index.max() + 1


def _native_controls(vsc: Table) -> dict[str, Array]:
    forming, holds_q = vsc.mode == "grid_forming", np.isin(vsc.mode, ("p_q", "vdc_q"))
    holds_vdc = np.isin(vsc.mode, VDC_MODES)
    return {
        "r_ohm": vsc.r_ohm + vsc.r_trafo_ohm,
        "x_ohm": vsc.x_ohm + vsc.x_trafo_ohm,
        "control_mode_ac": np.where(forming, "slack", np.where(holds_q, "q_mvar", "vm_pu")).astype(object),
        "control_value_ac": np.where(holds_q, vsc.q_mvar, vsc.vm_pu),
        "control_mode_dc": np.where(holds_vdc, "vm_pu", "p_mw").astype(object),
        "control_value_dc": np.where(holds_vdc, vsc.vm_dc_pu, np.where(forming, 0, -vsc.p_mw)),
        "controllable": np.ones(len(vsc), dtype=bool),
    }


def _inexpressible(tables: Tables) -> list[Finding]:
    """Rows that are out of service count too: they would be lost."""
    vsc, load, source = tables["vsc"], tables["dc_load"], tables["dc_source"]
    lossy = vsc.r_ohm + vsc.r_trafo_ohm + vsc.r_dc_ohm + vsc.pl_dc_mw > 0
    unmatched = [name for name in DC_TABLES if name in OUR_SPECS and name not in _COUNTERPARTS]
    rules = [
        *((tables[name], slice(None), "", "has no such element") for name in unmatched),
        (tables["dc_bus"], tables["dc_bus"].level_pu != 1, "level_pu", "has only positive poles"),
        *((tables[name], tables[name].return_dc_bus >= 0, "return_dc_bus", "has no return bus") for name in _PORTS),
        (tables["dc_line"], tables["dc_line"].r_ohm_per_km == 0, "r_ohm_per_km", "needs a resistance"),
        (source, ~np.isnan(source.droop_mw_per_pu), "droop_mw_per_pu", "has no droop control"),
        (vsc, np.isin(vsc.mode, ("p_q", "p_vac")) & (vsc.p_side == "bridge"), "p_side", "needs it to be 'dc'"),
        (source, source.r_ohm != 0, "r_ohm", "has only ideal DC sources"),
        (tables["dc_line"], tables["dc_line"].g_us_per_km != 0, "g_us_per_km", "solves DC lines without leakage"),
        (load, load.const_z_percent != 0, "const_z_percent", "has only constant-power DC loads"),
        (load, load.const_i_percent != 0, "const_i_percent", "has only constant-power DC loads"),
        (vsc, np.isin(vsc.mode, DROOP_MODES + Q_DROOP_MODES), "mode", "has no droop control"),
        (vsc, (vsc.mode == "grid_forming") & (vsc.va_degree != 0), "va_degree", "forms a grid at 0 degrees only"),
        (vsc, np.isin(vsc.mode, ("p_q", "p_vac")) & (vsc.p_side == "ac") & lossy, "p_side", "needs it to be 'dc'"),
        (vsc, (vsc.controlled_bus >= 0) & (vsc.controlled_bus != vsc.bus), "controlled_bus", "holds only its own bus"),
        (vsc, vsc.angle_droop_mw_per_degree > 0, "angle_droop_mw_per_degree", "has no AC emulation"),
        (vsc, vsc.trafo_ratio != 1, "trafo_ratio", "has no ratio in a converter"),
        (vsc, vsc.b_filter_us != 0, "b_filter_us", "has no filter in a converter"),
        (vsc, (vsc.pl_dc_side == "bridge") & (vsc.pl_dc_mw * vsc.r_dc_ohm != 0), "pl_dc_side", "has it at the bus"),
        (vsc, vsc.has("v_ce_curve"), "v_ce_curve", "has no such loss"),
        *((vsc, vsc[name] != 0, name, "has no such loss") for name in _BRIDGE_LOSSES),
    ]  # fmt: skip
    return [f for table, rows, column, why in rules for f in table.names.findings(rows, column, f"pandapower {why}")]
