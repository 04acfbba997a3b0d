"""The tests' folders mirror the package, and test modules share code only through `nets` and `checks`."""

import ast

from checks.paths import ROOT

TESTS = ROOT / "tests"
MODULES = sorted(TESTS.rglob("*.py"))


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (part for alias in node.names for part in alias.name.split("."))
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module or "").split(".")
            yield from (alias.name for alias in node.names)


def test_no_module_imports_a_test_module():
    forbidden = {path.stem for path in TESTS.rglob("test_*.py")} | {"conftest", "tests"}
    assert not [(path.name, name) for path in MODULES for name in imported_names(path) if name in forbidden]


def test_each_folder_of_tests_is_one_of_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert not [folder for folder in folders if not (ROOT / "pp_acdc" / folder / "__init__.py").exists()]


def test_shared_code_is_in_nets_and_checks():
    """Elsewhere, an `__init__.py` or a module could hide an installed package of the same name."""
    others = [path for path in MODULES if not path.name.startswith(("test_", "conftest"))]
    assert {path.relative_to(TESTS).parts[0] for path in others} == {"nets", "checks"}
