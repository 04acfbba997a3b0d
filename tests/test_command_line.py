"""`python -m pp_acdc`."""

import pandapower as pp
import pytest
from helpers import ROOT, link

from pp_acdc.__main__ import main


def run(capsys, *arguments):
    main([str(argument) for argument in arguments])
    return capsys.readouterr().out


@pytest.mark.parametrize("flags", [[], ["--three-phase"]])
def test_it_solves_the_microgrid(capsys, flags):
    printed = run(capsys, *flags)
    assert printed.startswith("Converged in 3 iterations") and "0.999993" in printed


@pytest.mark.parametrize(("name", "save"), [("a.json", pp.to_json), ("a.XLSX", pp.to_excel)])
def test_saved_nets(capsys, tmp_path, name, save):
    save(link(p_mw=31.25), str(tmp_path / name.lower()))
    (tmp_path / name.lower()).rename(tmp_path / name)
    assert "31.25" in run(capsys, tmp_path / name)


def test_a_pickle_is_refused_because_opening_it_would_run_its_code(capsys, tmp_path):
    pp.to_pickle(link(), str(tmp_path / "a.p"))
    with pytest.raises(SystemExit, match="not a text file"):
        run(capsys, tmp_path / "a.p")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_as_an_editor_saves_it(capsys, tmp_path, encoding):
    (tmp_path / "a.json").write_text(pp.to_json(link(p_mw=31.25)), encoding=encoding)
    assert "31.25" in run(capsys, tmp_path / "a.json")


def test_a_case_file(capsys):
    assert "-25.0" in run(capsys, ROOT / "tests" / "data" / "three_terminals.m")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", None, "No such file"),
        ("a.json", "{", "is not a pandapower net"),
        ("a.json", "[1]", "is not a pandapower net"),
        ("a.xlsx", "text", "is not a pandapower net"),
        ("a.m", "mpc.bus = [1 2", "line 1"),
    ],
)
def test_a_bad_file_gets_a_message(capsys, tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(SystemExit, match=message):
        run(capsys, tmp_path / name)
