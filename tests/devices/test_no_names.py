"""The machinery and the studies name no single device. What they need of one, it declares."""

import ast
import re

from checks.paths import ROOT

from pp_acdc.convert.catalogue import SPECS

PACKAGE = ROOT / "pp_acdc"
FOLDERS = ("tables", "equations", "derivatives", "model", "solver", "results", "convert", "studies")
TABLES = {name for name, spec in SPECS.items() if spec.role not in ("bus", "area")}
# A file, the tables that it may name (None for any), and the reason.
EXCEPTIONS = {
    "convert/native.py": (None, "it translates pandapower's own DC tables"),
    "convert/native_specs.py": (None, "it declares pandapower's own DC tables"),
    "convert/for_pandapower.py": (None, "pandapower's helpers and options know only certain tables"),
    "convert/unused_columns.py": ({"vsc", "native_vsc"}, "the two kinds of row in net.vsc have each other's columns"),
    "studies/control/controls.py": ({"trafo", "trafo1ph", "shunt", "ext_grid"}, "each controller acts on its table"),
    "studies/control/regulator.py": ({"trafo1ph", "trafo", "gen"}, "likewise, with pandapower's keys for `recycle`"),
    "studies/text_columns.py": ({"line"}, "an imported source impedance is a line of the type 'source'"),
    "studies/n_minus_1/outages.py": ({"line"}, "such a line is no outage"),
}


def texts_in(path):
    """Its words in quotes, its attributes of the net, and the modules that it imports from `devices`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Constant) and node.value != "load":  # that is a role too, unless it is used as a key
            yield str(node.value)
        elif isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
            yield str(node.slice.value)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value).endswith("net"):
            yield node.attr
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pp_acdc.devices."):
            yield node.module.split(".")[2]


def tables_in(path):
    words = (text.partition(".")[0] for text in texts_in(path) if " " not in text)
    return TABLES.intersection(re.sub(r"^res_|_3ph$", "", word) for word in words)


def test_only_the_exceptions_name_a_device():
    paths = [path for folder in FOLDERS for path in (PACKAGE / folder).rglob("*.py")]
    found = {path.relative_to(PACKAGE).as_posix(): tables for path in paths if (tables := tables_in(path))}
    assert found == {path: tables or found.get(path) for path, (tables, _) in EXCEPTIONS.items()}
