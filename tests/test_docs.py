"""The README and the manual say what the code does."""

import dataclasses
import importlib
import re
import runpy

import pytest
from checks.paths import ROOT
from checks.runs import solve
from matplotlib import pyplot
from nets.every_device import EVERY_RUN, NETS

from pp_acdc.convert.catalogue import OUR_SPECS
from pp_acdc.devices.base import Device
from pp_acdc.options import NAMES, Options

DOCS = ROOT / "docs"
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name, text in TEXT.items() if "```python" in text])
def test_examples_run_in_order_and_print_what_is_shown(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", TEXT[page], re.DOTALL):
        exec(code, names)
        printed = capsys.readouterr().out
        assert not shown or printed == shown
    pyplot.close("all")
    assert "net" in names


def test_column_tables_follow_the_declarations():
    updated = runpy.run_path(str(ROOT / "tools" / "update_columns.py"))["updated"]
    assert TEXT["elements.md"] == updated(TEXT["elements.md"]), "run: python tools/update_columns.py"


def test_every_result_column_is_described():
    seen = set()
    for name, phases in EVERY_RUN:
        results = solve(NETS[name][0](), phases)
        for element in (element for element in OUR_SPECS if len(results.net.get(element, ()))):
            section = TEXT["elements.md"].partition(f"`res_{element}")[2].partition("\n## ")[0]
            assert not [column for column in getattr(results, element) if f"`{column}`" not in section], element
            seen.add(element)
    assert seen == set(OUR_SPECS)


def test_options_are_listed_with_their_defaults():
    listed = dict(re.findall(r"^\| `(\w+)` \| `(.+?)` \|", TEXT["running.md"], re.MULTILINE))
    defaults = {name: repr(value).replace("'", '"') for name, value in dataclasses.asdict(Options()).items()}
    assert listed == {name: defaults[name] for name in NAMES}


def test_the_messages_that_are_explained_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pp_acdc").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source)
    phrases = re.findall(r"^\| (?!The message says)(.+?) \|", TEXT["errors.md"], re.MULTILINE)
    assert len(phrases) > 10 and not [phrase for phrase in phrases if phrase not in source]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXT[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)", TEXT[target.name], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    assert page == "README.md" or f"(docs/{page})" in TEXT["README.md"]


def test_the_page_on_the_architecture_is_true():
    page = TEXT["architecture.md"]
    assert (ROOT / "tests/nets/reactor.py").read_text(encoding="utf-8") in page

    settings = (ROOT / "pyproject.toml").read_text(encoding="utf-8").partition("\nlayers = [")[2].partition("]")[0]
    rows = re.findall(r"^\| (`.+?) \|", page.partition("## Layers")[2].partition("| Rule |")[0], re.MULTILINE)
    assert [row.replace("`", "").replace(",", " |") for row in rows] == re.findall(r'"(.+)"', settings)

    for path in re.findall(r"`([\w/]+\.py)`", page):
        assert (ROOT / path).exists() or (ROOT / "pp_acdc" / path).exists(), path
    for module, names in re.findall(r"^\| `(equations\.\w+)` \| (.+) \|", page, re.MULTILINE):
        assert set(re.findall(r"`(\w+)`", names)) <= set(dir(importlib.import_module(f"pp_acdc.{module}")))
    methods = re.findall(r"^\| (`.+?) \|", page.partition("| Method |")[2].partition("\n\n")[0], re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(methods))) <= set(dir(Device))
