"""An outage study in a few lines of text, and as a workbook or a picture."""

from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.cli.files import write_workbook
from pp_acdc.cli.summary import printable, section
from pp_acdc.plotting import plot_n_minus_1
from pp_acdc.plotting.common import pyplot
from pp_acdc.studies.n_minus_1 import NMinus1Result
from pp_acdc.studies.n_minus_1.outages import INTACT, converters_and_dc_lines
from pp_acdc.studies.text_columns import label

_FIRST_COLUMNS = ["outage", "outage_name", "violation", "table", "index", "name", "value", "limit", "intact_value"]
_BY_DEFAULT = ("line", "trafo", "trafo3w", "trafo1ph", "impedance", "gen", "dcline", "dc_trafo")


def all_that_can_fail(net: pandapowerNet) -> list[str]:
    return [table for table in (*_BY_DEFAULT, *converters_and_dc_lines()) if len(net.get(table, ()))]


def outage_summary(result: NMinus1Result, warnings: list[str]) -> str:
    outages = result.outages
    named = [printable(label(str(outage), name)) for outage, name in outages["name"].items()]
    outages = outages.assign(label=named, lost_mw=outages.lost_load_mw + outages.lost_generation_mw)
    failed, losing = outages[~outages.converged], outages[outages.lost_mw > 0].sort_values("lost_mw", ascending=False)
    beyond = result[result.value.notna()]
    beyond = beyond.iloc[(-abs(beyond.value / beyond.limit.where(beyond.limit != 0, 1) - 1)).argsort(kind="stable")]
    sections = {
        "No solution": [f"{row.label}: {row.message}" for row in failed.itertuples()],
        "Lost power": [
            f"{row.label}: {row.lost_load_mw:.6g} MW of load, {row.lost_generation_mw:.6g} MW of generation"
            for row in losing.itertuples()
        ],
        "The worst violation of each element": [
            _violation(row, outages.label)
            for row in beyond.drop_duplicates(["table", "index", "violation"]).itertuples()
        ],
        "Warnings": warnings,
    }
    kinds, is_intact = pd.MultiIndex.from_frame(result[["table", "index", "violation"]]), result.outage == INTACT
    adding = result.outage[~kinds.isin(kinds[is_intact])].nunique()
    headline = f"{len(outages)} outages, of which {adding} add violations. The intact net has {is_intact.sum()}."
    return "\n".join([headline, "", *(section(title, lines) for title, lines in sections.items())])


def _violation(row: Any, outages: pd.Series) -> str:
    element = printable(label(f"{row.table} {row.index}", row.name))
    cause = "in the intact net" if row.outage == INTACT else f"without {outages[row.outage]}"
    return f"{element}: {row.violation}, {row.value:.5g} where the limit is {row.limit:.5g}, {cause}"


def save_outages(result: NMinus1Result, path: Path) -> None:
    violations = pd.DataFrame(result).drop(columns=["outage_table", "outage_index"])
    sheets = {"violations": violations[[*_FIRST_COLUMNS, *violations.columns.drop(_FIRST_COLUMNS)]]}
    sheets |= {name: getattr(result, name).reset_index() for name in ("outages", "worst_loading", "worst_voltage")}
    write_workbook(sheets, path)


def save_outage_plot(result: NMinus1Result, path: Path) -> None:
    figure = plot_n_minus_1(result)
    figure.savefig(path, dpi=150)
    pyplot().close(figure)
