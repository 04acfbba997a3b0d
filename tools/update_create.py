"""`python tools/update_create.py` rewrites the `create_*` functions from the declarations, so that editors see them."""

import math
import textwrap
from pathlib import Path

from pp_acdc.convert.catalogue import OUR_SPECS
from pp_acdc.tables.spec import Column, Spec

MODULE = Path(__file__).parents[1] / "pp_acdc" / "create" / "functions.py"
HEAD = '''"""Generated from the table declarations by `python tools/update_create.py`. Edit those, not this file."""

from typing import Any

from numpy import nan
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.create.rows import create_many, create_one
'''
TYPES = {"number": "float", "flag": "bool", "choice": "str", "text": "str", "reference": "int", "matrix": "ArrayLike"}
# Arguments that are no columns of the declaration: their types, and what they mean.
EXTRAS = {
    "name": ("str", "a name for the row"),
    "index": ("int", "its index; by default the next free one"),
    "geodata": ("tuple[float, float]", "x and y, for plots"),
    "std_type": ("str", "one of `available_dc_std_types`, for the resistance and rating that are not given"),
}


def parameter(column: Column, many: bool) -> str:
    kind = "ArrayLike" if many else TYPES[column.kind]
    if column.required or column.kind in ("reference", "matrix", "text"):
        return f"{column.name}: {kind} | None = None"
    is_blank = isinstance(column.default, float) and math.isnan(column.default)
    return f"{column.name}: {kind} = " + ("nan" if is_blank else repr(column.default).replace("'", '"'))


def parameters(spec: Spec, many: bool) -> list[str]:
    """The columns up to `in_service` can be given by position."""
    names = list(spec.by_name)
    split = names.index("in_service") + 1 if "in_service" in names else len(names)
    extras = {name: f"{name}: {'ArrayLike' if many else kind} | None = None" for name, (kind, _) in EXTRAS.items()}
    first = ["nr_buses: int | ArrayLike | None = None"] if many and spec.name == "dc_bus" else []
    positional = [*first, *(parameter(column, many) for column in spec.columns[:split])]
    positional += [extras[name] for name in extras_of(spec) if name != "std_type"]
    keywords = [parameter(column, many) for column in spec.columns[split:]]
    keywords += [extras["std_type"]] if "std_type" in extras_of(spec) else []
    return ["net: pandapowerNet", *positional, *(["*", *keywords] if keywords else []), "**extra: Any"]


def extras_of(spec: Spec) -> list[str]:
    return ["name", "index", *{"dc_bus": ["geodata"], "dc_line": ["std_type"]}.get(spec.name, [])]


def explained(column: Column) -> str:
    choices = f": {', '.join(column.choices)}" if column.choices else ""
    return f"{column.name}: {column.doc}{choices}" + (" (required)" if column.required else "")


def function(spec: Spec, many: bool) -> str:
    plural = spec.name + ("es" if spec.name.endswith(("s", "ch")) else "s")
    if many:
        summary = f"Add rows to `net.{spec.name}`, and return their indices."
        lines = [f"The arguments are those of `create_{spec.name}`. Each is one value, or one for each row."]
    else:
        summary = f"Add {spec.doc} to `net.{spec.name}`, and return its index."
        lines = ["Units are in the names. Other keywords become extra columns.", "", *map(explained, spec.columns)]
        lines += [f"{name}: {EXTRAS[name][1]}" for name in extras_of(spec)]
    body = "\n".join(textwrap.fill(line, 120, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines)
    signature = "".join(f"    {text},\n" for text in parameters(spec, many))
    head = f"def create_{plural if many else spec.name}(\n{signature}) -> {'Array' if many else 'int'}:"
    call = f'create_{"many" if many else "one"}("{spec.name}", locals())'
    return f'{head}\n    """{summary}\n\n{body}\n    """\n    return {call}\n'


def source() -> str:
    return "\n\n".join([HEAD, *(function(spec, many) for spec in OUR_SPECS.values() for many in (False, True))])


if __name__ == "__main__":
    MODULE.write_text(source(), encoding="utf-8")
