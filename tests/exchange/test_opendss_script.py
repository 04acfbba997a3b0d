"""A `.dss` file is a script: what it may not do, and how it may be spelt."""

import os
from pathlib import Path

import pandapower as pp
import pytest

from pp_acdc import NetworkError, NetworkWarning
from pp_acdc.exchange.opendss import from_opendss, process
from pp_acdc.exchange.opendss.engine import files, limits

CIRCUIT = """New Circuit.small basekv=12.47
New Line.main bus1=sourcebus bus2=b length=2 units=km
New Load.town bus1=b kv=12.47 kw=300 kvar=100
"""


def read(folder, text):
    (folder / "master.dss").write_text(text, encoding="utf-8")
    return from_opendss(folder / "master.dss")


def test_a_script_runs_no_program_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    (tmp_path / "reports.dss").write_text(
        f'Show voltages\nexp voltages "{tmp_path}/v.csv"\nSave circuit dir={tmp_path}/s'
    )
    script = f"""{CIRCUIT}
        New Loadshape.day npts=2 interval=1 mult=[1 2] act=dblsave
        New Generator.g bus1=b kv=12.47 kw=10
        ~ debug=yes kw=20
        Generator.g.debugtrace=yes
        New EnergyMeter.m Line.main 1 save
        Set DataPath={tmp_path}/output DemandInterval=yes Log=yes Recorder=yes TraceControl=yes LoadMult=0.5
        Set Editor="touch {tmp_path}/edited"
        Solve mode=daily
        DOScmd touch {tmp_path}/ran
        var @command=export
        @command currents {tmp_path}/i.csv
        Compile reports.dss
        Plot profile
        Dump
    """
    with pytest.warns(NetworkWarning) as caught:
        net = read(tmp_path, script)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["master.dss", "reports.dss"]
    assert os.getcwd() == str(tmp_path)
    assert ["mode=daily" in str(caught[0].message), "DOScmd" in str(caught[1].message)] == [True, True]
    assert net.sgen.p_mw.tolist() == [0.02]
    assert net.load.scaling.tolist() == [0.5]


def test_files_are_found_and_decoded_as_windows_would(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "Loads.DSS").write_bytes(
        "/* Süd\r\nNew Load.never bus1=b\r\n*/\r\nNew Loadshape.s npts=1 mult=(file=shape.csv)\r\n"
        "New Load.farm bus1=b kv=12.47 kw=(2 3 *)\r\n".encode("utf-16")
    )
    (tmp_path / "Parts" / "shape.csv").write_text("1\n")
    (tmp_path / "XY.csv").write_text("b, 3, 4\n")
    text = f"! Straße\n{CIRCUIT}var @part=parts\\loads\nRedirect @part\nBusCoords xy.csv\0\n"
    (tmp_path / "master.dss").write_bytes(text.encode("cp1252"))
    net = from_opendss(str(tmp_path / "master.dss"))
    assert dict(zip(net.load.name, net.load.p_mw, strict=True)) == {"town": 0.3, "farm": 0.006}
    assert net.bus.geo[net.bus.name == "b"].item() == '{"coordinates": [3.0, 4.0], "type": "Point"}'
    with pytest.raises(KeyError, match="runpp_acdc_3ph"):
        pp.runpp(pp.from_json_string(pp.to_json(net)))


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (CIRCUIT + "New Line.x bus1=b bus2=c linecode=absent", 'line 4: .*LineCode.*"absent"'),
        (CIRCUIT + "Redirect absent.dss", 'line 4: File not found: "absent.dss"'),
        (CIRCUIT + "Redirect master.dss", "redirects to itself"),
        (CIRCUIT + "New Generator.g bus1=b H=1 0 library.so", "usermodel=library.so would run a program"),
        (CIRCUIT + "New Load.x bus1=b kv=12.47 kw=nan", "load x: .*no number"),
        ("! nothing", "makes no circuit"),
        (CIRCUIT + "Redirect C:\\models\\loads.dss", "give its path relative to the script"),
        (CIRCUIT + "New Line.x bus1=b bus2=c phases=100000", "line 4: phases=100000 exceeds the limit of 100"),
        (CIRCUIT + "New Loadshape.x npts=2000000000", "line 4: npts=2000000000 exceeds the limit"),
    ],
)
def test_a_broken_script_gets_its_reason(tmp_path, script, reason):
    with pytest.raises(NetworkError, match=reason):
        read(tmp_path, script)


def test_a_missing_file_is_named():
    with pytest.raises(NetworkError, match=r"not found.*absent\.dss"):
        from_opendss(Path("absent.dss"))


def test_data_files_are_found_in_any_case_and_encoding(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "day.csv").write_bytes("1\r\n0.5\r\n".encode("utf-8-sig"))
    (tmp_path / "data" / "day.sng").write_bytes(bytes(8))
    (tmp_path / "data" / "kvar.csv").write_bytes("150\r\n".encode("utf-16"))
    (tmp_path / "data" / "xy.csv").write_bytes("cœur, 3, 4\r\n".encode("cp1252"))
    (tmp_path / "data" / "more.dss").write_bytes("New Line.x bus1=b bus2=cœur\r\n".encode("cp1252"))
    script = f"""{CIRCUIT}
        New Loadshape.a npts=2 interval=1 mult=(file=Data/Day.CSV)
        New Loadshape.b npts=2 interval=1 csvfile=Data\\Day.CSV
        New Loadshape.c npts=2 interval=1 mult=[sngfile=DATA/DAY.SNG]
        New Capacitor.bank bus1=b kv=12.47 kvar=(file=Data/Kvar.csv)
        Set DataPath=Data
        Redirect More.dss
        BusCoords XY.csv
    """
    net = read(tmp_path, script)
    assert net.shunt.q_mvar.tolist() == pytest.approx([-0.15])
    assert "[3.0, 4.0]" in net.bus.geo[net.bus.name == "cœur"].item()


def test_a_linked_script_takes_the_files_beside_the_link_first(tmp_path):
    for name, kw in (("base", 1), ("scenario", 500)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "loads.dss").write_text(f"Load.town.kw={kw}")
    (tmp_path / "base" / "grid.dss").write_text(CIRCUIT)
    (tmp_path / "base" / "master.dss").write_text("Redirect grid.dss\nRedirect loads.dss")
    (tmp_path / "scenario" / "master.dss").symlink_to(tmp_path / "base" / "master.dss")
    assert from_opendss(tmp_path / "scenario" / "master.dss").load.p_mw.tolist() == [0.5]


def test_commands_and_properties_that_look_like_reports_or_programs(tmp_path):
    script = f"""{CIRCUIT}
        New DynamicExp.swing nvariables=2 varnames=[wheel drag] expression=[wheel dt = drag wheel *]
        New Generator.g bus1=b kv=12.47 kw=900 usermodel=none dynamiceq=swing
        ~ drag=1 wheel=0
        ? Load.town.kw
        ~ kw=100
    """
    net = read(tmp_path, script)
    assert (net.load.p_mw.item(), net.sgen.p_mw.item()) == pytest.approx((0.1, 0.9))


def test_an_element_that_is_defined_twice_is_edited(tmp_path):
    with pytest.warns(NetworkWarning, match="Load.town is defined twice"):
        net = read(tmp_path, CIRCUIT + "New Load.town kw=100 kvar=20\n~ model=2")
    assert net.load[["p_mw", "q_mvar", "const_z_p_percent"]].to_numpy().tolist() == [[0.1, 0.02, 100]]


def test_estimate_allocates_the_loads(tmp_path):
    script = f"""{CIRCUIT}
        Edit Load.town xfkva=1000 pf=0.95
        New EnergyMeter.m Line.main 1 peakcurrent=[100 100 100]
        Set VoltageBases=[12.47]
        CalcVoltageBases
        Solve
        Estimate
    """
    assert read(tmp_path, script).load.p_mw.item() == pytest.approx(3**0.5 * 12.47 * 0.1 * 0.95, abs=0.05)


def test_redirects_are_nested_up_to_a_limit(tmp_path):
    for depth in range(limits.DEEPEST_REDIRECT):
        (tmp_path / f"{depth}.dss").write_text(f"Redirect {depth + 1}.dss")
    (tmp_path / f"{limits.DEEPEST_REDIRECT}.dss").write_text(CIRCUIT)
    assert len(from_opendss(tmp_path / "0.dss").load) == 1
    with pytest.raises(NetworkError, match="nested deeper than the limit of 100") as caught:
        read(tmp_path, "Redirect 0.dss")
    assert len(str(caught.value)) < 500


def test_redirects_that_multiply_end_at_a_limit(tmp_path):
    for depth in range(30):
        (tmp_path / f"{depth}.dss").write_text(f"Redirect {depth + 1}.dss\n" * 2)
    (tmp_path / "30.dss").touch()
    with pytest.raises(NetworkError, match="run again beyond the limit"):
        read(tmp_path, CIRCUIT + "Redirect 0.dss")


def test_a_file_beyond_the_limit_is_not_read(tmp_path):
    (tmp_path / "huge.dss").touch()
    os.truncate(tmp_path / "huge.dss", (limits.LARGEST_FILE_MB + 1) * 10**6)
    with pytest.raises(NetworkError, match="has 201 MB, and the limit is 200 MB"):
        from_opendss(tmp_path / "huge.dss")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_keeps_its_letters(tmp_path, encoding):
    (tmp_path / "text").write_bytes("New cœur\r\nSüd €\r".encode(encoding))
    assert files.read_text(tmp_path / "text") == "New cœur\nSüd €\n"


def test_an_engine_that_hangs_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "LONGEST_STEP_S", 0)
    with pytest.raises(NetworkError, match="has not finished this within the limit"):
        read(tmp_path, CIRCUIT + "Set MinIterations=1000\n" + "Solve\n" * 200_000)
