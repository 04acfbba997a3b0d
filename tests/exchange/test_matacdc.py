import re

import numpy as np
import pandas as pd
import pytest
from checks.paths import DATA, SHARED, needs_shared
from checks.results import assert_balanced, assert_kirchhoff
from checks.runs import solve
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import pp_acdc
from pp_acdc.exchange.matacdc import parse

SAMPLE = DATA / "three_terminals.m"
TEXT = SAMPLE.read_text(encoding="utf-8")
FILES = SHARED / "matacdc"
# The sample has columns that only one of the two dialects reads.
pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")


def load(tmp_path, content, **options):
    path = tmp_path / "case.m"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pp_acdc.from_matacdc(path, **options)


def test_the_ac_part_obeys_matpowers_equations():
    net = pp_acdc.from_matacdc(SAMPLE)
    bus = solve(net).bus
    e = (bus.vm_pu * np.exp(1j * np.deg2rad(bus.va_degree))).to_dict()
    leaving = dict.fromkeys(e, 0) | {30: (1 + 8j) / 200 * e[30]}
    for f, t, z, b, tap in (
        (10, 20, 0.02 + 0.1j, 0.03, 1),
        (20, 30, 0.004 + 0.12j, 0.02, 0.97 * np.exp(1j * np.deg2rad(3))),
        (40, 10, 0.005 + 0.15j, 0, 1.02 * np.exp(1j * np.deg2rad(-2))),
        (30, 40, 0.05 + 0.2j, 0.01, 1),
    ):
        leaving[f] += ((e[f] / tap - e[t]) / z + 0.5j * b * e[f] / tap) / np.conj(tap)
        leaving[t] += (e[t] - e[f] / tap) / z + 0.5j * b * e[t]
    drawn = net.res_vsc.p_mw + 1j * net.res_vsc.q_mvar
    assert 200 * e[30] * np.conj(leaving[30]) == approx(-(50 + 15j) - drawn[1])
    assert 200 * e[40] * np.conj(leaving[40]) == approx(-(15 + 3j) - drawn[2])
    assert (200 * e[20] * np.conj(leaving[20])).real == approx(15 - drawn[0].real)
    assert [abs(e[20]), np.angle(e[10], deg=True)] == approx([1.02, 5])


@pytest.mark.parametrize("dialect", ["powermodels", "matacdc"])
def test_the_dialects(dialect):
    net = pp_acdc.from_matacdc(SAMPLE, dialect=dialect)
    result, mat = solve(net), dialect == "matacdc"
    vsc, u = result.vsc, result.dc_bus.vm_pu
    assert u[1] == approx(1.02 if mat else 1.01)
    assert vsc.vm_pu[1] == approx(1.005 if mat else 1.01)
    assert [vsc.p_mw[1], vsc.q_mvar[0]] == approx([-25, -6])
    assert vsc.p_dc_mw[2] == approx(12 + (u[3] - 1.002) / 0.5 if mat else 12 - 200 * (u[3] - 1) / 0.5)
    assert result.dc_line.p_from_mw[0] == approx(200 * 2 * u[1] * (u[1] - u[2]) / 0.05)
    assert result.dc_bus.p_mw[2] - vsc.p_dc_mw[1] == approx(0 if mat else 4)
    i_ka = np.hypot(vsc.p_mw[1], vsc.q_mvar[1]) / vsc.vm_pu[1] / (np.sqrt(3) * 330)
    assert vsc.pl_mw[1] == approx(0.4 + 0.8 * i_ka + (2 if mat else 3) * i_ka**2)


VARIANTS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "commas": re.sub(r"(?<=[\df])\t", ", ", TEXT),
    "no semicolons": TEXT.replace(";\n", "\n"),
    "one line": re.sub(r"(?<=[;\[])\n(?=[\t\]])", " ", TEXT),
    "continued": TEXT.replace("\t1.1\t", " ... it's continued\n 1.1 "),
    "comments": TEXT.replace("0.9;\n", "0.9; % ]; it's 5\n%\t1 2 3;\n%{\n7 7;\n%}\n"),
    "no headers": re.sub("%column_names%.*", "", TEXT),
    "aliases": TEXT.replace("mpc.busdc", "mpc.dcbus")
    .replace("mpc.convdc", "mpc.dcconv")
    .replace("mpc.branchdc", "mpc.dcbranch"),
    "exponents": TEXT.replace("0.002", "2D-3").replace("0.05", "+.5e-1"),
    "other column order": TEXT.replace("r l c", "l r c")
    .replace("0.05\t0\t0\t100", "0\t0.05\t0\t100")
    .replace("0.04\t0", "0\t0.04"),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_files_as_people_save_them(tmp_path, content):
    pd.testing.assert_frame_equal(solve(load(tmp_path, content)).vsc, solve(pp_acdc.from_matacdc(SAMPLE)).vsc)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t50\t15\t", "\t50\t", "line 8: this row of bus has 12 values"),
        ("\t50\t15\t", "\t5O\t15\t", "line 8: '5O' is not a number"),
        ("\t50\t15\t", "\tNaN\t15\t", "line 8: pd in bus must be a finite"),
        ("\t50\t15\t", "\tload(2)\t15\t", "line 8: 'load.2.' is not a number"),
        ("\t0.02\t0.10\t", "\t0,02\t0,10\t", "line 18: '0,02' has a comma"),
        ("\t30\t1\t50", "\t20\t1\t50", "line 8: this bus_i is used twice"),
        ("\t30\t40\t0.05", "\t30\t41\t0.05", "line 21: its tbus is not"),
        ("0.9;\n];\nmpc.gen", "0.9;\nmpc.gen", "line 5: the matrix that starts here is still open"),
        ("mpc.dcpol = 2;", "mpc.bus(:, 3) = 0;", "line 24: cannot read"),
        ("mpc.dcpol = 2;", "x = system('ls');", "line 24: .*not evaluated"),
        ("mpc.baseMVA = 200;", "", "baseMVA is missing"),
        ("\t25\t0\t0\t", "\t25\t0\t1\t", "line 34: line-commutated converters .LCC"),
        ("\t40\t3\t1\t", "\t40\t4\t1\t", "line 35: type_dc 4 needs Pacset"),
        ("\t3\t0.04", "\t3\t-1", "line 40: the resistance of a DC branch must not be negative"),
        ("mpc.dcpol = 2;", "mpc.dcline = [10 20 1];", "line 24: dcline lacks the column"),
        ("mpc.dcpol = 2;", "mpc.pst = [10 20 0 0.1];", "line 24: the table pst is not supported"),
    ],
)
def test_malformed_and_unsupported(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(pp_acdc.NetworkError, match=message):
        load(tmp_path, TEXT.replace(old, new))


def test_dc_generators(tmp_path):
    header = "%column_names% gen_bus pgdcset vgdc mBase gen_status pmax pmin control_type\n"
    result = solve(load(tmp_path, f"{TEXT}{header}mpc.gendc = [2 7 1 100 1 50 0 1; 3 0 1.004 100 1 50 0 2];"))
    assert result.dc_sgen.p_mw[0] == 7 and result.dc_bus.vm_pu[3] == approx(1.004)


def with_columns(table, names, *rows, text=TEXT):
    """The sample with more columns in one of its tables."""
    header, body = re.search(rf"(%column_names%.*)\nmpc.{table} = \[\n((?:.*;\n)+?)\]", text).groups()
    lines = [f"{line[:-1]} {row};\n" for line, row in zip(body.splitlines(), rows, strict=True)]
    return text.replace(header, f"{header} {names}").replace(body, "".join(lines))


def test_the_droops_of_powermodels(tmp_path):
    text = with_columns("convdc", "Pacset acq_droop kq_droop", "0 0 0", "0 1 4", "-9 0 0")
    header = "%column_names% gen_bus pgdcset vgdc mBase gen_status pmax pmin control_type droop_const\n"
    text = text.replace("\t40\t3\t1\t", "\t40\t4\t1\t") + f"{header}mpc.gendc = [2 0 1.02 100 1 50 0 3 0.4];"
    result = solve(load(tmp_path, text))
    vsc, u = result.vsc, result.dc_bus.vm_pu
    assert -vsc.q_mvar[1] == approx(200 * 4 * (1.005 - vsc.vm_pu[1]))
    assert vsc.p_mw[2] - vsc.pl_station_mw[2] == approx(-9 - 200 * (u[3] - 1) / 0.5)
    assert result.dc_source.p_mw[0] == approx(200 * (u[2] - 1.02) / 0.4)


def test_conductors_of_powermodelsmcdc(tmp_path):
    """Two bipolar stations and a monopolar tap on the negative pole, whose line has no positive conductor."""
    text = with_columns("convdc", "conv_confi connect_at ground_type ground_z", "2 0 1 0.5", "2 0 0 0", "1 2 0 0")
    lines = ["2 0 0.07", *["1 2 0.06"] * (len(pp_acdc.from_matacdc(SAMPLE).dc_line) - 1)]
    text = with_columns("branchdc", "line_confi connect_at return_z", *lines, text=text)
    with pytest.raises(pp_acdc.NetworkError, match="Pdc must be 0"):
        load(tmp_path, text)
    net = load(tmp_path, re.sub(r"(?m)^(\t2\t1\t)4\t", r"\g<1>0\t", text))
    result, ohm = solve(net), net.dc_bus.vn_kv[11] ** 2 / 200
    assert net.vsc[["dc_bus", "return_dc_bus"]].to_numpy().tolist() == [
        [11, 13],
        [12, 13],
        [21, 23],
        [22, 23],
        [32, 33],
    ]
    assert (net.dc_line.r_ohm_per_km[:3] / ohm).tolist() == approx([0.05, 0.05, 0.07])
    assert net.dc_ground.r_ohm.tolist() == approx([0.5 * ohm]) and np.isnan(result.dc_bus.vm_pu[31])
    assert net.vsc.x_ohm[0] == approx(2 * pp_acdc.from_matacdc(SAMPLE).vsc.x_ohm[0])
    assert_kirchhoff(result)


@needs_shared
def test_published_figures_with_droop_and_conductors():
    """From the tests of PowerModelsACDC and PowerModelsMCDC."""
    result = solve(pp_acdc.from_matacdc(FILES / "case4_acdroop.m"))
    assert (result.vsc.q_mvar / 1e3).tolist() == approx([-0.2099, 0.0932, 0.04505, -0.1], abs=5e-5)
    result = solve(pp_acdc.from_matacdc(FILES / "case5_acdc_droop_acside.m"))
    assert result.dc_bus.vm_pu.tolist() == approx([1.003738, 1.00062, 1.000096], abs=5e-6)
    assert solve(pp_acdc.from_matacdc(FILES / "case5_acdc_gendc_droop.m")).ext_grid.p_mw[0] == approx(135.02, abs=5e-3)
    net = pp_acdc.from_matacdc(SHARED / "dc" / "mcdc" / "case5_2grids_MC.m")
    assert pp_acdc.runopp_acdc(net, flow_limit="power").objective == approx(869.1, abs=0.05)


def test_too_large_or_not_text(tmp_path, monkeypatch):
    with pytest.raises(pp_acdc.NetworkError, match="not a text file"):
        load(tmp_path, b"MATLAB 5.0 MAT-file\0\0\1IM")
    monkeypatch.setattr(parse, "MAX_BYTES", 1000)
    with pytest.raises(pp_acdc.NetworkError, match="larger than"):
        load(tmp_path, TEXT)


@given(st.integers(0, len(TEXT)), st.integers(0, 60), st.text("0123456789 \t\n;,.-%'[]=eInf", max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path, start, length, inserted):
    try:
        net = load(tmp_path, TEXT[:start] + inserted + TEXT[start + length :])
    except pp_acdc.NetworkError as error:
        assert error.findings
    else:
        assert len(net.bus) >= 3


@needs_shared
@pytest.mark.parametrize(
    "name", ["case24_3zones_acdc", "case5_2grids", "case5_b2bdc", "case5_acdc_acpart", "case3120sp_acdc"]
)
def test_public_cases_solve(name):
    net = pp_acdc.from_matacdc(FILES / f"{name}.m")
    if name == "case3120sp_acdc":
        net.vsc.at[0, "mode"] = "vdc_q"
    assert solve(net).bus.vm_pu.between(0.85, 1.15).all()
    assert_balanced(net)


@needs_shared
def test_published_figures():
    """From the tests of PowerModelsACDC."""
    result = solve(pp_acdc.from_matacdc(FILES / "case5_acdc.m"))
    found = [result.ext_grid.p_mw[0] / 100, result.vm(3), result.vsc.p_mw[1] / 100, result.vsc.p_dc_mw[2] / 100]
    assert [*found, *result.dc_bus.vm_pu] == approx([1.3494, 0.9953, -0.1954, 0.3642, 1.0077, 1, 0.9977], abs=5e-5)
    result = solve(pp_acdc.from_matacdc(FILES / "case5_acdc_droop.m"))
    assert result.ext_grid.p_mw[0] / 100 == approx(1.35, abs=1e-3)
    assert result.dc_bus.vm_pu.tolist() == approx([1.0079, 0.999987, 0.997813], abs=2e-5)


@needs_shared
def test_two_matacdc_files():
    net = pp_acdc.from_matacdc(FILES / "case5_acdc_acpart.m", FILES / "case5_acdc_dcpart.m")
    one_file = solve(pp_acdc.from_matacdc(FILES / "case5_acdc.m")).vsc.drop(columns="loading_percent")
    pd.testing.assert_frame_equal(solve(net).vsc[one_file.columns], one_file)
    assert net.vsc.sn_mva.tolist() == approx([110] * 3)  # MatACDC does not raise Imax
    with pytest.raises(pp_acdc.NetworkError, match="pass the AC file first"):
        pp_acdc.from_matacdc(FILES / "case5_acdc_dcpart.m")


def test_matacdcs_own_layout(tmp_path):
    (tmp_path / "dc.m").write_text(
        "function [baseMVAac, baseMVAdc, pol, busdc, convdc, branchdc] = dc\n"
        "baseMVAac = 200; baseMVAdc = 50; pol = 1;\n"
        "busdc = [1 20 1 0 1.02 150 1.1 0.9 0; 2 30 1 9 1 150 1.1 0.9 0];\nconvdc = [\n"
        "1 2 2 0 5 1 0 0 0 0 0.1 220 1.1 0.9 1 1 0 0 0 0\n2 1 1 25 0 1 0 0 0 0 0.1 110 1.1 0.9 1 1 0 0 0 0\n];\n"
        "branchdc = [1 2 0.05 0 0 100 100 100 1];"
    )
    result = solve(load(tmp_path, TEXT[: TEXT.index("mpc.dcpol")], dc_path=tmp_path / "dc.m"))
    u = result.dc_bus.vm_pu
    assert [u[1], 50 * u[2] * (u[1] - u[2]) / 0.05] == approx([1.02, 25])
    assert result.vsc.q_mvar[0] == approx(0)  # the generator at its bus holds the voltage
