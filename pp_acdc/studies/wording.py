"""What the studies say about outputs that they do not have."""

from collections.abc import Collection


def no_such_table(table: str, tables: Collection[str], others: Collection[str] = ()) -> str:
    """`tables` are the result tables of the study that was called, and `others` its other outputs."""
    known = f"the result tables of this run are {', '.join(tables)}"
    if f"{table}_3ph" in tables:
        return f"with three_phase=True the table is {table}_3ph; {known}"
    if table.removesuffix("_3ph") in tables:
        return f"pass three_phase=True for this table; {known}"
    return f"{known}; there are also {', '.join(others)}" if others else known
