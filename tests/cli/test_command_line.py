"""The command `pp-acdc`."""

import io
import json
import sys
import zipfile

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from checks.paths import DATA
from nets.every_device import four_wires
from nets.small import link, star

import pp_acdc
from pp_acdc.cli import files, main
from pp_acdc.options import NAMES


def run(capsys, *arguments):
    main([str(argument) for argument in arguments])
    return capsys.readouterr().out


@pytest.mark.parametrize("flags", [[], ["--three-phase"]])
def test_it_solves_the_microgrid(capsys, flags):
    printed = run(capsys, *flags)
    assert printed.startswith("Converged in") and "0.999993" in printed and "Warnings: none" in printed


@pytest.mark.parametrize(("name", "save"), [("a.json", pp.to_json), ("a.XLSX", pp.to_excel), ("a.xlsm", pp.to_excel)])
def test_saved_nets(capsys, tmp_path, name, save):
    saved = tmp_path / name.lower().replace("xlsm", "xlsx")
    save(link(p_mw=31.25), str(saved))
    saved.rename(tmp_path / name)
    assert "31.25" in run(capsys, tmp_path / name)


def test_a_pickle_is_refused_because_opening_it_would_run_its_code(capsys, tmp_path):
    pp.to_pickle(link(), str(tmp_path / "a.p"))
    with pytest.raises(SystemExit, match="not a text file"):
        run(capsys, tmp_path / "a.p")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_as_an_editor_saves_it(capsys, tmp_path, encoding):
    net = link(p_mw=31.25)
    net.vsc["name"] = "NAME", None
    (tmp_path / "a.json").write_text(pp.to_json(net).replace("NAME", "Cœur €"), encoding=encoding)
    printed = run(capsys, tmp_path / "a.json")
    assert "31.25" in printed and "Cœur €" in printed


def test_a_console_that_lacks_a_letter(tmp_path, monkeypatch):
    net = link()
    net.bus["name"] = "Łódź"
    pp.to_json(net, str(tmp_path / "a.json"))
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    main([str(tmp_path / "a.json"), "--output", str(tmp_path / "b.json")])
    console.seek(0)
    assert "\\u0141ód\\u017a" in console.read() and json.loads((tmp_path / "b.json").read_text("utf-8"))


def test_a_net_that_needs_three_phases_gets_them(capsys, tmp_path):
    pp.to_json(pp_acdc.networks.ieee13(), str(tmp_path / "a.json"))
    assert "with three phases" in run(capsys, tmp_path / "a.json")
    pp.to_json(pp_acdc.networks.epfl_microgrid(unbalanced=True), str(tmp_path / "a.json"))
    assert "solved as balanced; add --three-phase" in run(capsys, tmp_path / "a.json")


def test_limits_bound_the_voltage_from_phase_to_neutral(capsys, tmp_path):
    net = four_wires()
    pp_acdc.runpp_acdc_3ph(net)
    to_neutral, to_earth = net.res_bus_3ph.loc[3, ["vm_cn_pu", "vm_c_pu"]]
    assert abs(to_neutral - to_earth) > 1e-3
    net.bus.loc[3, "min_vm_pu"] = 1.1
    pp.to_json(net, str(tmp_path / "a.json"))
    assert f"bus 3: {to_neutral:.5g} pu, where the limit is 1.1" in run(capsys, tmp_path / "a.json")


def test_the_summary_is_of_this_run(capsys, tmp_path):
    net = link()
    pp_acdc.runpp_acdc_3ph(net, zero_sequence="positive")
    net.load["p_mw"] = 7.125
    pp.to_json(net, str(tmp_path / "a.json"))
    assert "14.25" in run(capsys, tmp_path / "a.json")


def test_a_json_file_has_a_largest_size(capsys, tmp_path):
    with (tmp_path / "a.json").open("wb") as file:
        file.truncate(files.MAX_JSON_BYTES + 1)
    with pytest.raises(SystemExit, match="larger than the 500 MB"):
        run(capsys, tmp_path / "a.json")


def test_it_prints_what_needs_attention(capsys, tmp_path):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 90, "max_p_mw": 80})
    net.line["max_i_ka"], net.bus["min_vm_pu"], net.load["scalling"] = [1, 0.3], 1.015, 0.5
    pp.create_load(net, pp.create_bus(net, 110), 7.0)
    pp.create_gen(net, 1, 0, 1.1, max_q_mvar=5.0, name="hydro")
    pp.to_json(net, str(tmp_path / "a.json"))
    printed = run(capsys, tmp_path / "a.json", "--enforce-vsc-limits", "--enforce_q_lims")
    with pytest.warns(pp_acdc.NetworkWarning):
        pp_acdc.runpp_acdc(net, enforce_vsc_limits=True, enforce_q_lims=True)
    for line in (
        f"AC from {net.res_bus.vm_pu[2]:.4f} pu at bus 2 to {net.res_bus.vm_pu[1]:.4f} pu at bus 1",
        f"bus 2: {net.res_bus.vm_pu[2]:.5g} pu, where the limit is 1.015",
        f"line 1: {net.res_line.loading_percent[1]:.5g} %, where the limit is 100",
        "vsc 1: max_p",
        "gen 0 (hydro): max_q",
        "load 2: 7 MW of load",
        "load 0, 1, column scalling: no run reads this column; did you mean scaling?",
    ):
        assert f"\n  {line}\n" in printed


def test_it_takes_every_option(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    printed = capsys.readouterr().out
    assert all(f"--{name.replace('_', '-')}" in printed for name in NAMES)
    with pytest.raises(SystemExit, match="max_iteration=1, though a solution exists"):
        main(["--max-iteration", "1"])


def test_it_saves_results_and_plots(capsys, tmp_path):
    feeder = DATA / "opendss" / "transformers.dss"
    run(capsys, feeder, "--output", tmp_path / "a.json", "--plot", tmp_path / "a.png")
    run(capsys, tmp_path / "a.json", "--three-phase", "--output", tmp_path / "a.xlsx", "--plot", tmp_path / "a.html")
    saved = pd.read_excel(tmp_path / "a.xlsx", "res_bus_3ph").vm_a_pu
    assert saved.tolist() == pytest.approx(
        pp.from_json(str(tmp_path / "a.json")).res_bus_3ph.vm_a_pu.tolist(), nan_ok=True
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG") and "vm_a_pu" in (tmp_path / "a.html").read_text(
        "utf-8"
    )
    for target, message in (
        ("a.json", "would overwrite the input"),
        ("a.csv", "must end in"),
        ("no/a.json", "no folder"),
    ):
        with pytest.raises(SystemExit, match=message):
            run(capsys, tmp_path / "a.json", "--output", tmp_path / target)


def test_saved_results_have_the_names_as_text(capsys, tmp_path):
    net = link()
    net.vsc["name"] = "=A1+B2", "sea\x1b"
    pp.to_json(net, str(tmp_path / "a.json"))
    assert "\x1b" not in run(capsys, tmp_path / "a.json", "--output", tmp_path / "a.xlsx")
    column = openpyxl.load_workbook(tmp_path / "a.xlsx", data_only=True)["res_vsc"]["B"]
    assert [cell.value for cell in column] == ["name", "=A1+B2", "sea "]


def test_a_cure_is_given_as_a_flag(capsys, tmp_path):
    net = link()
    net.line = net.line.drop(columns="r0_ohm_per_km")
    pp.to_json(net, str(tmp_path / "a.json"))
    with pytest.raises(SystemExit, match="; --zero-sequence positive takes"):
        run(capsys, tmp_path / "a.json", "--three-phase")


def test_a_psse_case_plain_or_zipped(capsys, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(DATA / "psse/grid.rawx", "grid.rawx")
    for path in (DATA / "psse/grid_v33.raw", tmp_path / "a.zip"):
        assert "agrees with the stored state at all 10 buses" in run(capsys, path, "--rating", 2)


def test_cgmes_files_and_folders_go_to_their_reader(capsys, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(pp_acdc, "from_cgmes", lambda *arguments: calls.append(arguments) or link())
    zipfile.ZipFile(tmp_path / "a.zip", "w").close()
    given = [[tmp_path], [tmp_path / "a.zip"], [tmp_path / "EQ.xml", tmp_path / "SSH.xml"]]
    for paths in given:
        run(capsys, *paths, "--controls")
    assert calls == [(paths, True) for paths in given]


def test_an_argument_of_another_format_is_refused(capsys):
    with pytest.raises(SystemExit, match="--controls goes only with PSS/E and CGMES files"):
        run(capsys, DATA / "three_terminals.m", "--controls")


def test_a_case_file(capsys):
    assert "-25.0" in run(capsys, DATA / "three_terminals.m")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", None, "No such file"),
        ("a.json", "{", "is not a pandapower net"),
        ("a.json", '{"buses": []}', "other data than pp.to_json writes"),
        ("a.xlsx", "text", "a.xlsx"),
        ("a.xls", "text", "save the workbook as .xlsx"),
        ("a.epc", "0, 100.0", r"formats that are read are \.json .*\.xlsm .*\.m .*\.dss"),
        ("a.txt", "mpc.baseMVA = 100; mpc.bus = [1 2", "line 1"),
        ("a.dss", "New Lime.a", "Lime"),
        ("a.m", "mpc.bus = [1 2", "line 1"),
    ],
)
def test_a_bad_file_gets_a_message(capsys, tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(SystemExit, match=message):
        run(capsys, tmp_path / name)


def test_an_outage_study_with_its_workbook_and_picture(capsys, tmp_path):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 60}, {"mode": "p_q", "p_mw": -55}, sn_mva=62)
    net.vsc["name"], net.line["name"] = ["=A1+B2", "east\x07", "west"], "=HYPERLINK(1)"
    net.vsc.loc[0, "sn_mva"] = 58
    pp.to_json(net, str(tmp_path / "net.json"))
    saving = "--output", tmp_path / "out.xlsx", "--plot", tmp_path / "out.png"
    printed = run(capsys, tmp_path / "net.json", "--n-minus-1", *saving)
    assert printed.startswith("8 outages") and "line 0 (=HYPERLINK(1)): 10 MW of load" in printed
    assert "vsc 0 (=A1+B2): overload, 10" in printed and (tmp_path / "out.png").stat().st_size
    expected, sheets = pp_acdc.run_n_minus_1(net, ["line", "vsc", "dc_line"]), pd.read_excel(saving[1], None)
    assert list(sheets) == ["violations", "outages", "worst_loading", "worst_voltage"]
    assert sheets["violations"].value.tolist() == pytest.approx(expected.value.tolist(), nan_ok=True)
    cells = [cell for sheet in openpyxl.load_workbook(saving[1]) for row in sheet for cell in row]
    assert "=A1+B2" in [cell.value for cell in cells] and "f" not in [cell.data_type for cell in cells]
    assert run(capsys, tmp_path / "net.json", "--n-minus-1", "vsc", "--hold-taps").startswith("3 outages")
    for arguments in (["--hold-taps"], ["--n-minus-1", "--output", tmp_path / "out.json"], ["--n-minus-1", "cables"]):
        with pytest.raises(SystemExit, match="error: "):
            run(capsys, tmp_path / "net.json", *arguments)
