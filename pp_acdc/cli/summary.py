"""A solved net in a few lines of text."""

import re

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.catalogue import SPECS
from pp_acdc.convert.limits import tables_with_limits
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.exchange.stored_state import compare_solution, has_stored_state
from pp_acdc.model.limits import LOADING, REACTIVE_POWER, VOLTAGE
from pp_acdc.studies.monitor import Monitor, Readings, exceeded
from pp_acdc.studies.power_flow import Solution
from pp_acdc.tables.table import Tables
from pp_acdc.toolbox import power_balance

_MOST_LINES = 10  # in one section
_AT_LIMIT = 1e-6  # Mvar
_SECTIONS = {VOLTAGE: ("Voltages beyond their limits", "{:.5g} pu"), LOADING: ("Overloads", "{:.5g} %")}
_CONVERTER_COLUMNS = ["p_mw", "q_mvar", "p_dc_mw", "pl_mw", "vm_pu", "vm_dc_pu", "alpha_degree", "gamma_degree"]


@np.errstate(all="ignore")
def summary(net: pandapowerNet, solution: Solution, warnings: list[str]) -> str:
    case, point, report, phases = solution.case, solution.point, solution.report, solution.case.options.phases
    monitor = Monitor(tables_with_limits(net), case.model)
    readings = monitor.reader(case.model)(point)
    results = {name: net[result_name(name, phases)] for name in ELEMENTS if len(net.get(name, ()))}
    unsupplied = [
        f"{_named(net, table, index)}: {load + generation:.6g} MW of {'load' if load else 'generation'}"
        for table, index, load, generation in report.unsupplied.itertuples(index=False)
    ]
    sections = {
        "Voltages": _extremes(net, monitor, readings),
        **_violations(net, monitor, readings),
        "At a limit": _binding(net, results) + _at_reactive_limits(net, solution),
        "Unsupplied": unsupplied,
        "Warnings": warnings + (_averaged(case.tables) if phases == 1 else []),
    }
    tables = {"Balance": power_balance(net, phases == 3).drop(columns="mismatch_mw")}
    tables |= {
        f"Converters ({name})": with_names(net, name, results[name].filter(_CONVERTER_COLUMNS))
        for name in results
        if SPECS[name].is_converter
    }
    verdict = f"\n{compare_solution(net, solution)}" if phases == 1 and has_stored_state(net) else ""
    return "\n\n".join([
        f"Converged in {report.iterations} iterations{', with three phases' if phases == 3 else ''}.{verdict}",
        "\n".join(section(title, lines) for title, lines in sections.items()),
        *(f"{title}:\n{table.round(6).to_string(max_rows=4 * _MOST_LINES)}" for title, table in tables.items()),
    ])  # fmt: skip


def section(title: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return "\n  ".join([f"{title}:", *lines[:_MOST_LINES], *more]) if lines else f"{title}: none"


def _named(net: pandapowerNet, table: str, index: int) -> str:
    name = printable(net[table].get("name", {}).get(index))
    return f"{table} {index}" + ("" if name in ("", str(index)) else f" ({name})")


def with_names(net: pandapowerNet, table: str, result: pd.DataFrame) -> pd.DataFrame:
    """With the elements' names as its first column, if they have any."""
    names = [printable(name) for name in net[table].get("name", ())]
    return result.assign(name=names)[["name", *result]] if any(names) else result


def printable(name: object) -> str:
    """Without control characters, which a console would obey and a workbook cannot hold."""
    return "" if pd.isna(name) else re.sub(r"[\x00-\x1f\x7f]", " ", str(name))


def _averaged(tables: Tables) -> list[str]:
    """The rows whose unbalance a balanced run does not show."""
    found = []
    for table in (table for table in tables.values() if "p_a_mw" in table.columns):
        powers = np.array([table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc"])
        message = "its phases differ, but are solved as balanced; add --three-phase"
        found += table.findings((powers != powers[0]).any(axis=0), "", message)
    return list(map(str, found))


def _extremes(net: pandapowerNet, monitor: Monitor, readings: Readings) -> list[str]:
    """A negative pole counts by the size of its potential, and a neutral not at all."""
    at = np.flatnonzero((monitor.quantity == VOLTAGE) & (monitor.rated != 0))
    buses, lines = monitor.names[at], []
    lowest, highest = (vm[0, at] / monitor.rated[at] for vm in (readings.lowest, readings.highest))
    for side, rows in (("AC", buses.table == "bus"), ("DC", buses.table != "bus")):
        if len(rows := np.flatnonzero(rows & np.isfinite(lowest))):
            ends = [(lowest, rows[lowest[rows].argmin()]), (highest, rows[highest[rows].argmax()])]
            low, high = (f"{vm[row]:.4f} pu at {_named(net, buses.table[row], buses.index[row])}" for vm, row in ends)
            lines.append(f"{side} from {low} to {high}")
    return lines


def _violations(net: pandapowerNet, monitor: Monitor, readings: Readings) -> dict[str, list[str]]:
    parts = exceeded(readings.highest, readings.lowest, monitor.bounds.lower, monitor.bounds.upper)
    found = [row for part in parts for row in zip(part.entry, part.value, part.limit, strict=True)]
    sections: dict[str, list[str]] = {title: [] for title, _ in _SECTIONS.values()}
    for entry, value, limit in sorted(found, key=lambda row: -abs(row[1] - row[2])):
        element, quantity = monitor.names[entry], monitor.quantity[entry]
        title, text = _SECTIONS.get(quantity, ("Other limits that are broken", f"{quantity} {{:.5g}}"))
        name = _named(net, element.table[0], element.index[0])
        sections.setdefault(title, []).append(f"{name}: {text.format(value)}, where the limit is {limit:.5g}")
    return sections


def _binding(net: pandapowerNet, results: dict[str, pd.DataFrame]) -> list[str]:
    limited = [(name, result.limited) for name, result in results.items() if "limited" in result]
    return [f"{_named(net, name, index)}: {text}" for name, texts in limited for index, text in texts.items() if text]


def _at_reactive_limits(net: pandapowerNet, solution: Solution) -> list[str]:
    """Generators have no result column that says so."""
    gen, lines = solution.case.model.devices.get("gen"), []
    if gen is None or not solution.case.options.enforce_q_lims:
        return []
    limit = next(limit for limit in gen.limits(gen.table) if limit.quantity == REACTIVE_POWER)
    for side, bound in zip(("min", "max"), limit.bounds, strict=True):
        at_bound = abs(limit.parts(solution.point)[0] - bound) < _AT_LIMIT
        lines += [f"{_named(net, 'gen', index)}: {side}_q" for index in gen.table.names.index[at_bound]]
    return lines
