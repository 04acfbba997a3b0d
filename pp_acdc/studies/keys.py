"""The inputs and outputs that a user names to a study, as "table.column"."""

from collections.abc import Collection

from pp_acdc.convert.catalogue import SPECS_OF
from pp_acdc.convert.characteristics import on_curves
from pp_acdc.studies.prepare import Case


def tables_with(key: str) -> list[str]:
    """The tables behind an input that can vary. `net.vsc` has two kinds of row."""
    source, _, column = key.partition(".")
    return [spec.name for spec in SPECS_OF[source] if column in spec.by_name]


def why_fixed(key: str, case: Case, settings: Collection[str] = ()) -> str:
    """Why this input cannot vary, or "". Set points can, and so can the columns among `settings`."""
    source, _, column = key.partition(".")
    if source not in SPECS_OF:
        return "must name a table and its column, such as 'load.p_mw'"
    known = dict.fromkeys(
        c.name for spec in SPECS_OF[source] for c in spec.by_name.values() if c.setpoint or c.name in settings
    )
    if column not in known:
        kind = "a set point or a setting that can vary" if settings else "a set point"
        return f"is not {kind}; those of {source} are {', '.join(known) or 'none'}"
    is_on_curve = column == "p_mw" and source in on_curves(case.tables, case.options)
    return "cannot vary while enforce_q_lims applies reactive capability curves" if is_on_curve else ""


def no_such_table(table: str, tables: Collection[str], others: Collection[str] = ()) -> str:
    """`tables` are the result tables of the study that was called, and `others` its other outputs."""
    known = f"the result tables of this run are {', '.join(tables)}"
    if f"{table}_3ph" in tables:
        return f"with three_phase=True the table is {table}_3ph; {known}"
    if table.removesuffix("_3ph") in tables:
        return f"pass three_phase=True for this table; {known}"
    return f"{known}; there are also {', '.join(others)}" if others else known
