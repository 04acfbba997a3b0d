"""A solved net in a few lines of text."""

import re

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.read import read_tables
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.studies.n_minus_1.tally import ABOVE, BELOW, NO_OUTAGE, OVERLOAD, Tally
from pp_acdc.studies.n_minus_1.watch import Watch, build_watch
from pp_acdc.studies.power_flow import Report
from pp_acdc.studies.supplied import supplied_in
from pp_acdc.tables.table import Tables
from pp_acdc.toolbox import power_balance

_MOST_LINES = 10  # in one section
_CONVERTER_COLUMNS = ["p_mw", "q_mvar", "p_dc_mw", "pl_mw", "vm_pu", "vm_dc_pu", "alpha_degree", "gamma_degree"]


def summary(net: pandapowerNet, report: Report, phases: int, warnings: list[str]) -> str:
    reading = read_tables(net)
    watch = build_watch(net, reading, phases, supplied_in(net, phases))
    results = {name: net[result_name(name, phases)] for name in ELEMENTS if len(net.get(name, ()))}
    unsupplied = [
        f"{_named(net, table, index)}: {load + generation:.6g} MW of {'load' if load else 'generation'}"
        for table, index, load, generation in report.unsupplied.itertuples(index=False)
    ]
    sections = {
        "Voltages": _extremes(net, watch),
        **_violations(net, watch),
        "At a limit": _binding(net, results),
        "Unsupplied": unsupplied,
        "Warnings": warnings + (_averaged(reading.tables) if phases == 1 else []),
    }
    tables = {"Balance": power_balance(net, phases == 3).drop(columns="mismatch_mw")}
    tables |= {
        f"Converters ({name})": with_names(net, name, results[name].filter(_CONVERTER_COLUMNS))
        for name in ("vsc", "lcc")
        if name in results
    }
    return "\n\n".join([
        f"Converged in {report.iterations} iterations{', with three phases' if phases == 3 else ''}.",
        "\n".join(_section(title, lines) for title, lines in sections.items()),
        *(f"{title}:\n{table.round(6).to_string(max_rows=4 * _MOST_LINES)}" for title, table in tables.items()),
    ])  # fmt: skip


def _section(title: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return "\n  ".join([f"{title}:", *lines[:_MOST_LINES], *more]) if lines else f"{title}: none"


def _named(net: pandapowerNet, table: str, index: int) -> str:
    name = _printable(net[table].get("name", {}).get(index))
    return f"{table} {index}" + ("" if name in ("", str(index)) else f" ({name})")


def with_names(net: pandapowerNet, table: str, result: pd.DataFrame) -> pd.DataFrame:
    """With the elements' names as its first column, if they have any."""
    names = [_printable(name) for name in net[table].get("name", ())]
    return result.assign(name=names)[["name", *result]] if any(names) else result


def _printable(name: object) -> str:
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


def _extremes(net: pandapowerNet, watch: Watch) -> list[str]:
    """A negative pole counts by the size of its potential, and a neutral not at all."""
    buses, lines, level = watch.buses, [], np.where(watch.level == 0, np.nan, watch.level)
    lowest, highest = watch.intact.lowest[0] / level, watch.intact.highest[0] / level
    for side, rows in (("AC", buses.table == "bus"), ("DC", buses.table != "bus")):
        if len(rows := np.flatnonzero(rows & np.isfinite(lowest))):
            ends = [(lowest, rows[lowest[rows].argmin()]), (highest, rows[highest[rows].argmax()])]
            low, high = (f"{vm[row]:.4f} pu at {_named(net, buses.table[row], buses.index[row])}" for vm, row in ends)
            lines.append(f"{side} from {low} to {high}")
    return lines


def _violations(net: pandapowerNet, watch: Watch) -> dict[str, list[str]]:
    tally = Tally(watch)
    tally.add(watch, np.array([NO_OUTAGE]), watch.intact)
    found = tally.ordered()

    def lines(kind: int, limits: np.ndarray, unit: str) -> list[str]:
        names, place, value = watch.rated if kind == OVERLOAD else watch.buses, found.place, found.value
        rows = sorted(np.flatnonzero(found.kind == kind), key=lambda row: -abs(value[row] - limits[place[row]]))
        return [
            f"{_named(net, names.table[place[row]], names.index[place[row]])}: "
            f"{value[row]:.5g} {unit}, where the limit is {limits[place[row]]:.5g}"
            for row in rows
        ]

    return {
        "Voltages beyond their limits": lines(BELOW, watch.min_vm, "pu") + lines(ABOVE, watch.max_vm, "pu"),
        "Overloads": lines(OVERLOAD, watch.max_loading, "%"),
    }


def _binding(net: pandapowerNet, results: dict[str, pd.DataFrame]) -> list[str]:
    limited = [(name, result.limited) for name, result in results.items() if "limited" in result]
    lines = [f"{_named(net, name, index)}: {text}" for name, texts in limited for index, text in texts.items() if text]
    if "gen" in results and net._options["enforce_q_lims"]:
        q_mvar = results["gen"].filter(regex="^q(_[abc])?_mvar$").sum(axis=1)
        for side in ("min", "max"):
            bound = pd.to_numeric(net.gen.get(f"{side}_q_mvar", np.nan), errors="coerce")
            rows = (abs(q_mvar - bound) < 1e-6) & results["gen"].filter(regex="^vm").gt(0).any(axis=1)
            lines += [f"{_named(net, 'gen', index)}: {side}_q" for index in q_mvar.index[rows]]
    return lines
