"""`python tools/update_columns.py` rewrites the column tables in elements.md from the declarations."""

import math
import re
from pathlib import Path

from pp_acdc.convert.catalogue import OUR_SPECS
from pp_acdc.tables.spec import Column

PAGE = Path(__file__).parents[1] / "docs" / "elements.md"
UNITS = {
    "_ohm_per_km": "Ω/km", "_us_per_km": "µS/km", "_mw_per_pu": "MW/pu", "_mvar_per_pu": "Mvar/pu",
    "_mw_per_degree": "MW/°", "_kw": "kW", "b_filter_us": "µS", "_us": "µs", "_kv": "kV",
    "_ka": "kA", "_km": "km", "_mw": "MW", "_mvar": "Mvar", "_mva": "MVA", "_ohm": "Ω", "_pu": "pu", "_khz": "kHz",
    "_percent": "%", "_degree": "°",
}  # fmt: skip
DOMAINS = {"": "", "positive": "; > 0", "non-negative": "; ≥ 0", "percent": "; 0 to 100"}


def row(column: Column) -> str:
    unit = next((unit for ending, unit in UNITS.items() if column.name.endswith(ending)), "")
    if column.required:
        default = "required"
    elif column.kind == "text":
        default = "blank"
    elif isinstance(column.default, float):
        default = "blank" if math.isnan(column.default) else f"{column.default:g}"
    else:
        default = f"`{column.default}`" if column.kind == "choice" else str(column.default)
    choices = ": " + ", ".join(f"`{choice}`" for choice in column.choices) if column.choices else ""
    meaning = f"{column.doc}{choices}{DOMAINS[column.domain]}"
    return f"| `{column.name}`{' †' * column.setpoint} | {unit} | {default} | {meaning} |"


def updated(text: str) -> str:
    for name, spec in OUR_SPECS.items():
        marker = f"<!-- columns of {name} -->\n"
        table = "\n".join(["| Column | Unit | Default | Meaning |", "|---|---|---|---|", *map(row, spec.columns)])
        before, after = text.split(marker)
        text = before + marker + table + "\n" + re.sub(r"\A(\|.*\n)*", "", after)
    return text


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
