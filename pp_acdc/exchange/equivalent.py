"""A plain AC net that stands for a hybrid one."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_acdc.convert.native import DC_TABLES, merge_native
from pp_acdc.convert.read import SPECS, read_tables
from pp_acdc.convert.write import clear_results
from pp_acdc.errors import Finding, NetworkError, warn_of
from pp_acdc.exchange.pandapower_dc import remove_our_tables
from pp_acdc.exchange.phases import only_in_three_phases
from pp_acdc.studies.power_flow import runpp_acdc
from pp_acdc.tables.runpp_guard import lift_guard
from pp_acdc.tables.table import Tables
from pp_acdc.toolbox.edit import drop_rows
from pp_acdc.toolbox.references import index_of


def ac_equivalent(net: pandapowerNet, **options: Any) -> pandapowerNet:
    """A copy without the DC part, for short-circuit studies, state estimation and the rest of pandapower.

    The copy is solved with `runpp_acdc(net, **options)`. Then each running converter becomes an `sgen` that supplies
    its solved MW and Mvar, and a grid-forming one an `ext_grid` at its voltage. Their column `vsc` has the converter's
    index. In a short circuit either feeds its rated current, or its solved current if it has no `sn_mva`.
    A line-commutated converter feeds no short circuit, so it becomes a `load`, with its index in the column `lcc`.

    Costs, measurements and controllers of the DC part go with it. A net that only a three-phase run can express is
    refused by name.
    """
    plain = copy.deepcopy(net)
    clear_results(plain)
    try:
        runpp_acdc(plain, **options)
    except NetworkError as error:
        if unbalanced := only_in_three_phases(error.findings):
            message = "pandapower cannot express this, so the net has no AC equivalent; solve it with runpp_acdc_3ph"
            raise NetworkError(Finding(f.table, f.index, f.column, message) for f in unbalanced) from None
        raise
    tables = merge_native(read_tables(plain).tables)
    _add_vsc_sources(plain, tables)
    for name in DC_TABLES:
        if name != "vsc" and "bus" in SPECS[name].by_name:
            _add_converter_loads(plain, tables, name)

    warn_of(drop_rows(plain, {name: index_of(plain, name).tolist() for name in DC_TABLES}))
    remove_our_tables(plain)
    lift_guard(plain)  # a balanced run has solved what is left
    empty = pp.create_empty_network(add_stdtypes=False)
    for name in empty.keys() & DC_TABLES:
        plain[name], plain[f"res_{name}"] = empty[name], empty[f"res_{name}"]
    if plain.res_bus.vm_pu.notna().any():
        runpp_acdc(plain, **options)  # so that the new elements have results too
    return plain


def _add_vsc_sources(plain: pandapowerNet, tables: Tables) -> None:
    vsc = tables["vsc"]
    for row, index in enumerate(vsc.names.index):
        result = plain.res_vsc.loc[index]
        if np.isnan(result.vm_pu):
            continue
        solved = max(np.hypot(result.p_mw, result.q_mvar) / result.vm_pu, 1e-9)
        rating = vsc.sn_mva[row] if np.isfinite(vsc.sn_mva[row]) else solved
        common = {"bus": tables["bus"].names.index[vsc.bus[row]], "name": f"vsc {index}", "vsc": index}
        if vsc.mode[row] == "grid_forming":
            levels = {"s_sc_max_mva": rating, "s_sc_min_mva": rating, "rx_max": 0.1, "rx_min": 0.1}
            pp.create_ext_grid(plain, vm_pu=result.vm_pu, va_degree=result.va_degree, **levels, **common)
        else:
            pp.create_sgen(plain, p_mw=-result.p_mw, q_mvar=-result.q_mvar, sn_mva=rating, k=1.0, **common)


def _add_converter_loads(plain: pandapowerNet, tables: Tables, name: str) -> None:
    table = tables[name]
    for row, index in enumerate(table.names.index):
        result = plain[f"res_{name}"].loc[index]
        if not np.isnan(result.vm_dc_pu):
            bus = tables["bus"].names.index[table.bus[row]]
            pp.create_load(plain, bus, result.p_mw, result.q_mvar, name=f"{name} {index}", **{name: index})
