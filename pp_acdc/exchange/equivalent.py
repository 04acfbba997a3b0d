"""A plain AC net that stands for a hybrid one."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_acdc.convert.catalogue import DC_TABLES, SPECS
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.read import read_tables
from pp_acdc.convert.write import clear_results
from pp_acdc.errors import Finding, NetworkError, raise_if_any, warn_of
from pp_acdc.exchange.controls import fix_controls
from pp_acdc.exchange.pandapower_dc import remove_our_tables
from pp_acdc.exchange.phases import only_in_three_phases
from pp_acdc.studies.edits import Edit, apply_edits
from pp_acdc.studies.power_flow import run_power_flow, runpp_acdc
from pp_acdc.tables.runpp_guard import lift_guard
from pp_acdc.tables.spec import Spec
from pp_acdc.tables.table import Tables
from pp_acdc.toolbox.balance import power_at
from pp_acdc.toolbox.edit import drop_rows
from pp_acdc.toolbox.references import index_of

_OUR_LAW = ("vn_kv", "p_exponent", "q_exponent", "band_min_pu", "band_max_pu", "band_low_pu", "cutoff_pu")


def ac_equivalent(net: pandapowerNet, **options: Any) -> pandapowerNet:
    """A copy without the DC part, for short-circuit studies, state estimation and the rest of pandapower.

    The copy is solved with `runpp_acdc(net, **options)`. Then each running converter becomes an `sgen` that supplies
    its solved MW and Mvar, and a grid-forming one an `ext_grid` at its voltage. Their column `vsc` has the converter's
    index. In a short circuit either feeds its rated current, or its solved current if it has no `sn_mva`.
    Any other converter becomes a `load`, which feeds no short circuit, with its index in a column such as `lcc`.
    The controls and the voltage dependence of loads that pandapower does not know are fixed at what they reached.

    Costs, measurements and controllers of the DC part go with it. What only a three-phase run can express is refused
    by name, and so is an AC element that pandapower does not have.
    """
    plain = copy.deepcopy(net)
    clear_results(plain)
    try:
        wiring = run_power_flow(plain, options, phases=1).case.model.ac.wiring
    except NetworkError as error:
        if unbalanced := only_in_three_phases(error.findings):
            message = "pandapower cannot express this, so the net has no AC equivalent; solve it with runpp_acdc_3ph"
            raise NetworkError(Finding(f.table, f.index, f.column, message) for f in unbalanced) from None
        raise
    tables = merge_native(read_tables(plain).tables)
    fix_controls(plain, tables)
    _fix_voltage_dependence(plain, tables)
    if len(references := wiring.reserves.names[wiring.new_references]):  # pandapower would leave their islands dead
        apply_edits(plain, [Edit("gen", "slack", tables["gen"].names.rows_of(references), True)])
    _add_vsc_sources(plain, tables)
    for spec in (spec for spec in SPECS.values() if spec.hidden_from_runpp and tables[spec.name].in_service.any()):
        _replace_with_loads(plain, tables, spec)

    warn_of(drop_rows(plain, {name: index_of(plain, name).tolist() for name in DC_TABLES}))
    remove_our_tables(plain)
    lift_guard(plain)  # a balanced run has solved what is left
    empty = pp.create_empty_network(add_stdtypes=False)
    for name in empty.keys() & DC_TABLES:
        plain[name], plain[f"res_{name}"] = empty[name], empty[f"res_{name}"]
    if plain.res_bus.vm_pu.notna().any():
        runpp_acdc(plain, **options)  # so that the new elements have results too
    return plain


def _fix_voltage_dependence(plain: pandapowerNet, tables: Tables) -> None:
    """A row with a law that pandapower does not know becomes a constant power, at its result."""
    for name, table in tables.items():
        if not (len(table) and all(column in table.columns for column in _OUR_LAW)):
            continue
        result = plain[f"res_{name}"]
        has_our_law = ~np.isnan([table[column] for column in _OUR_LAW]).all(axis=0)
        if len(rows := np.flatnonzero(has_our_law & ((result.p_mw != 0) | (result.q_mvar != 0)).to_numpy())):
            cells: dict[str, Any] = {power: result[power].to_numpy()[rows] for power in ("p_mw", "q_mvar")}
            cells |= {"scaling": 1.0} | {column: np.nan for column in _OUR_LAW if column in plain[name]}
            cells |= {column: 0.0 for column in plain[name] if str(column).startswith(("const_z_", "const_i_"))}
            apply_edits(plain, [Edit(name, column, rows, new) for column, new in cells.items()])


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


def _replace_with_loads(plain: pandapowerNet, tables: Tables, spec: Spec) -> None:
    """A load for each AC terminal of a converter. Any other element can stay only if it has no effect."""
    name, table, result = spec.name, tables[spec.name], plain[f"res_{spec.name}"]
    for terminal in (terminal for terminal in spec.terminals if terminal.target == "bus"):
        p, q = (power_at(result, spec, terminal, quantity).to_numpy() for quantity in ("p{}_mw", "q{}_mvar"))
        draws = (p != 0) | (q != 0)
        if not spec.is_dc:
            message = "pandapower has no such element, so the net has no AC equivalent; replace it with one that it has"
            raise_if_any(table.findings(draws | (spec.role == "branch"), "", message))
        for row in np.flatnonzero(draws):
            bus, index = tables["bus"].names.index[table[terminal.name][row]], table.names.index[row]
            pp.create_load(plain, bus, p[row], q[row], name=f"{name} {index}", **{name: index})
