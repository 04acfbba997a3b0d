"""RAW and RAWX files as people save them, and those that cannot be read."""

import io
import json
import re
import zipfile

import pandas as pd
import pytest
from checks.marks import quick_only
from checks.mutations import assert_only_network_errors
from checks.paths import DATA
from nets.cache import built_once
from nets.raw import SAMPLES, raw_text, read

import pp_acdc
from pp_acdc import NetworkError, NetworkWarning
from pp_acdc.exchange.psse import files

VERSIONS = ["grid_v32.raw", "grid_v34.raw", "grid_v35.raw", "grid.rawx"]
V33, V35, RAWX = ((SAMPLES / name).read_text("utf-8") for name in ("grid_v33.raw", "grid_v35.raw", "grid.rawx"))


@built_once
def grid():
    return pp_acdc.from_psse(SAMPLES / "grid_v33.raw")


def assert_is_the_grid(net):
    for name, table in grid().items():
        if isinstance(table, pd.DataFrame) and (len(table) or len(net[name])):
            pd.testing.assert_frame_equal(net[name], table, obj=name)


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def records(text, edit):
    """Edits each line after the titles."""
    lines = text.splitlines()
    return "\n".join(lines[:3] + [edit(line) for line in lines[3:]])


@pytest.mark.parametrize("name", quick_only(VERSIONS, VERSIONS[1:]))
def test_each_version_gives_the_same_net(name):
    assert_is_the_grid(pp_acdc.from_psse(SAMPLES / name))


SAVED = {
    "windows": V33.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "mark": V35.replace("\n", "\r").encode("utf-8-sig"),
    "utf-16": V35.encode("utf-16"),
    "blanks": records(V33, lambda line: re.sub(r", (?!OST)", " \t", line)),
    "tight": records(V33, lambda line: re.sub(r", (?!OST)", ",", line) + ","),
    "double quotes": records(V33, lambda line: re.sub(r"(?<![A-Z])'|'(?!S')", '"', line)),
    "doubled quote": V33.replace("JOHN'S", "JOHN''S"),
    "comments": records(V33, lambda line: f"  {line} / it's a 'remark', 0\n\n@! 1, 2\n/ more"),
    "omitted": records(V33, lambda line: re.sub(r"(, 1.1, 0.9, 1.1, 0.9|, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1)$", "", line)),
    "defaults": V33.replace("2, '1', 1, 1, 1, 350, 60, 0, 0,", "2,,,,, 3.5D2, '60',,,"),
    "no titles": re.sub(r"\nOne grid.*\n.*", "", V33),
    "early Q": V33.partition("'MODEL 1'")[0] + "q\nnotes follow",
    "no last sections": V33.partition("'MODEL 1'")[0],
    "no system-wide data": re.sub(r"GENERAL.*?SYSTEM-WIDE DATA\n", "", V35, flags=re.DOTALL),
    "zip": zipped(**{"cases/Grid.RAW": V33, "__MACOSX/cases/._Grid.RAW": "x", "grid.dyr": "x"}),
    "rawx": json.dumps(json.loads(RAWX), sort_keys=True).encode("utf-16"),
}


@pytest.mark.parametrize("form", quick_only(list(SAVED), ["windows", "blanks", "zip"]))
def test_a_file_as_people_save_it(tmp_path, form):
    assert SAVED[form] not in (V33, V35)
    assert_is_the_grid(read(tmp_path, SAVED[form]))


def test_names_keep_their_quotes_commas_and_slashes():
    assert grid().bus.name[[2, 3, 4]].tolist() == ["ST JOHN'S", "RIVER A/B", "SÜD, OST"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (b"binary\x01\0\0\x07", "a .sav case must first be saved"),
        ("Dear all,", "line 1: this is no RAW file"),
        ("0, 100 / PSS/E-30.3", "version 30 is not read"),
        (V33.replace("33, 0, 1, 50", "36, 0, 1, 50"), "version 36 is not read"),
        (V35.replace("35, 0, 1, 50", "33, 0, 1, 50"), r"line \d+: a line of branch data has up to 24 fields"),
        (V33.replace("0 / END OF FIXED SHUNT DATA\n", ""), "line 26: a line of fixed shunt data"),
        (V33.partition("3, 4, '1'")[0], "the file ends in the branch data"),
        (V33.partition("480000")[0], "ends within the record of a transformer"),
        (V33.replace("350, 60", "35O, 60"), r"case.raw line 16 \(load 2-1\): its PL must be a number, not '35O'"),
        (V33.replace("350, 60", "nan, 60"), "its PL must be a number"),
        (V33.replace("8, '1', 1, 2", "80, '1', 1, 2"), r"line 21 \(load 80-1\): its IBUS is not in the bus data"),
        (V33.replace("9, 'SPARE'", "8, 'SPARE'"), r"line 12 \(bus 8\): an earlier bus has this number"),
        (V33.replace("\nQ", "\n0\n7, 'X'"), "has no more sections"),
        (RAWX.replace('"bus": {', '"bus" {'), r"line \d+: this is not valid JSON"),
        (RAWX.replace('"zone": {', '"load": {'), "'load' stands twice"),
        (RAWX.replace("350, 60", '"x", 60'), r"row 1 of load \(load 2-1\): its PL"),
        (RAWX.replace("350, 60", "[350], 60"), "row 1 of load must be a list"),
        ('{"a":' * 100_000, "this is no RAWX file"),
        (zipped(**{"a.raw": V33, "b.raw": V33}), "must hold one .raw or .rawx file, and has a.raw, b.raw"),
        (zipped(**{"a.raw": V33})[:200], "cannot be unpacked"),
    ],
    ids=lambda value: re.sub(r"\W", "_", str(value)[:20]),
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(NetworkError, match=message):
        read(tmp_path, text)


def test_all_that_is_not_supported_is_named_at_once(tmp_path):
    text = V33.replace("'UPFC', 10, 7, 0", "'UPFC', 10, 7, 1").replace("\n0, 1, 5\n", "\n1, 1, 5\n")
    text = text.replace("10, '1', 0, 1, 2", "10, 'M', 1, 1, 2").replace("0, 0, '1', 0\n0", "0, 0, '1', 9\n0")
    with pytest.raises(NetworkError) as caught:
        read(tmp_path, text)
    names = [re.fullmatch(r"line \d+ \((.*)\)", finding.index[0])[1] for finding in caught.value.findings]
    assert names == ["two-terminal DC line POLE 1", "FACTS device UPFC", "induction machine 10-M", "GNE device MODEL 1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text().replace("100 33 0 1 50", "100"), "read as version 33"),
        (V33.partition("5, 0, 0, 1, 1.05")[0], "ends in the switched shunt data"),
        (raw_text(load="2 '1' 1 1 1 5\n2 '1 ' 1 1 1 6"), r"line 8 \(load 2-1\): an earlier record has this identifier"),
        (RAWX.replace('"owner": {', '"battery": {'), "the table 'battery' is not read"),
        (RAWX.replace('"ql"', '"q_l"'), "the field 'q_l' of the table load is not read"),
    ],
    ids=["version", "cut", "twin", "table", "field"],
)
def test_a_doubt_gets_a_warning(tmp_path, text, message):
    with pytest.warns(NetworkWarning, match=message):
        read(tmp_path, text)


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    with pytest.raises(NetworkError, match=r"its file a\.raw is larger than"):
        read(tmp_path, zipped(**{"a.raw": V33 + " " * 10_000}))


@pytest.mark.parametrize("seeds", quick_only([range(4), range(4, 40)], [range(4)]), ids=["few", "more"])
@pytest.mark.parametrize("sample", ["psse/grid_v35.raw", "psse/grid.rawx", "three_terminals.m"])
def test_a_damaged_file_raises_nothing_but_a_network_error(tmp_path, sample, seeds):
    reader = pp_acdc.from_matacdc if sample.endswith(".m") else pp_acdc.from_psse
    path = DATA / sample
    assert assert_only_network_errors(reader, path.read_bytes(), tmp_path / path.name, seeds) > 0
