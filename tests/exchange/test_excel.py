"""`from_excel` reads a workbook as it was typed, or names the cell."""

import datetime
import io
import tracemalloc
import zipfile

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
import xlsxwriter
from checks.marks import quick_only
from checks.paths import DATA
from checks.runs import solve
from hypothesis import given, settings
from hypothesis import strategies as st
from nets.every_table import every_table, links
from nets.small import link, with_every_table
from pandapower.control import ConstControl

import pp_acdc
from pp_acdc import NetworkError, NetworkWarning
from pp_acdc.exchange.excel import from_excel, workbook

SHEETS = {
    "bus": [[None, "vn_kv"], [0, 20], [1, 20]],
    "ext_grid": [[None, "bus", "vm_pu"], [0, 0, 1.0]],
    "line": [
        [None, "from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"],
        [0, 0, 1, 2, 0.2, 0.1, 0],
    ],
    "dc_bus": [[None, "vn_kv"], [0, 30]],
    "vsc": [[None, "bus", "dc_bus", "mode"], [0, 1, 0, "vdc_q"]],
    "dc_load": [
        [None, "dc_bus", "p_mw", "scaling", "const_z_percent", "in_service"],
        [0, 0, 1.5, 1, 0, True],
        [4, 0, 0.25, 1, 0, True],
    ],
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Type SHEETS into a workbook, set some cells of dc_load, let `edit` change that sheet, and read the file."""
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"

    def read(edit=None, **cells):
        book = openpyxl.Workbook()
        for name, rows in SHEETS.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        for address, value in cells.items():
            sheet[address] = value
        if edit:
            edit(sheet)
        book.save(path)
        return from_excel(path)

    return read


def drawn_mw(net):
    return solve(net).vsc.p_mw[0]


def test_a_saved_net_comes_back_whole(tmp_path):
    net = with_every_table()
    ConstControl(net, "vsc", "p_mw", 1)
    pp.set_user_pf_options(net, enforce_q_lims=True, max_iteration=25)
    expected = [solve(net, phases).vsc for phases in (1, 3)]
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    back = from_excel(tmp_path / "net.xlsx")

    assert back.user_pf_options == net.user_pf_options and back.sn_mva == net.sn_mva
    assert back.controller.object[0].variable == "p_mw" and back.dc_bus.geo[2] == net.dc_bus.geo[2]
    assert back.std_types["line"] == net.std_types["line"]
    for name in ("bus", "load", "ext_grid", "dc_line", "dc_load", "dc_trafo", "res_bus", "res_dc_line_3ph"):
        pd.testing.assert_frame_equal(*(one[name].select_dtypes(["number", "bool"]) for one in (back, net)), obj=name)
    for phases, vsc in zip((1, 3), expected, strict=True):
        pd.testing.assert_frame_equal(solve(back, phases).vsc, vsc, atol=1e-9)


@pytest.mark.parametrize(
    ("cells", "mw"),
    [
        ({}, 1.75),
        ({"F2": "no"}, 0.25),
        ({"F2": "FALSCH"}, 0.25),
        ({"F2": "false "}, 0.25),
        ({"F2": 0}, 0.25),
        ({"F2": None, "D2": " "}, 1.75),
        ({"C2": "−1,2"}, -0.95),
        ({"C1": " P_MW", "A1": "index"}, 1.75),
        ({"A2": None, "A3": None, "G2": 0, "G3": 4}, 1.75),
        ({"A6": "Source: the operator"}, 1.75),
        ({"G1": "remark", "G2": "#N/A"}, 1.75),
    ],
)
def test_cells_mean_what_was_typed(read, cells, mw):
    assert drawn_mw(read(**cells)) == pytest.approx(mw)


@given(above=st.integers(0, 3), left=st.integers(0, 2), between=st.integers(0, 2), title=st.booleans())
@settings(max_examples=8)
def test_the_table_may_stand_anywhere(read, above, left, between, title):
    def edit(sheet):
        sheet.move_range("A3:F3", rows=between)
        sheet.move_range("A1:F9", rows=above + title, cols=left)
        if title:
            sheet["A1"], sheet["C1"] = "Chargers", "in_service"

    pd.testing.assert_frame_equal(read(edit).dc_load, read().dc_load)


def test_percentages_and_merged_cells_are_read_as_shown(read):
    def edit(sheet):
        sheet["D2"].number_format = sheet["E2"].number_format = "0%"
        sheet["E3"].number_format = '0" %"'
        sheet.merge_cells("F2:F3")

    table = read(edit, D2=0.8, E2=0.3, E3=20, F2="off").dc_load
    assert table.scaling[0] == 0.8 and table.const_z_percent.tolist() == [30, 20] and not table.in_service.any()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"C2": "#REF!"}, "sheet dc_load, cell C2, column p_mw: it holds the error #REF!"),
        ({"F3": "#N/A"}, "cell F3, column in_service: it holds the error"),
        ({"D2": "=C2*2"}, "cell D2, column scaling: its formula was never calculated"),
        ({"C2": datetime.date(2030, 5, 1)}, "cell C2, column p_mw: it holds the date"),
        ({"C2": "1,500"}, "cell C2, .* thousands"),
        ({"C2": "1.500", "C3": "0,25"}, "cell C2, .* thousands"),
        ({"C2": "1.5 MW"}, "cell C2, .* is not a number"),
        ({"F2": "maybe"}, "cell F2, .* neither true nor false"),
        ({"A3": None}, "cell B3: this row has no index"),
        ({"A5": "Total", "C5": 1.75}, "cell A5: an index must be a whole number"),
        ({"A2": None, "A3": None}, "cell B1: the index is missing"),
        ({"G1": "p_mw"}, "cell G1, column p_mw: stands twice"),
        ({f"{letter}1": None for letter in "BCDEF"}, "has no header row"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(read, cells, message):
    with pytest.raises(NetworkError, match=message):
        read(**cells)


def test_a_header_that_was_sorted_among_the_rows_loses_none(read):
    with pytest.raises(NetworkError, match="cell A2: this row stands above the header"):
        read(lambda sheet: sheet.move_range("A1:F1", rows=4))


def test_a_bus_number_is_not_rounded(read):
    with pytest.raises(NetworkError, match=r"0\.5 is not an index"):
        solve(read(B2=0.5))


def test_what_is_not_read_gets_a_warning(read):
    with pytest.warns(NetworkWarning, match="sheet dc_loads: is not read"):
        read(lambda sheet: setattr(sheet, "title", "dc_loads"))
    with pytest.warns(NetworkWarning, match="cell D2 is not read"):
        read(D1=None)
    assert drawn_mw(read(lambda sheet: setattr(sheet, "title", "DC load "))) == pytest.approx(1.75)


@pytest.mark.parametrize("stored", [2.5, 0])
def test_a_formula_gives_its_stored_result_but_not_a_placeholder(tmp_path, stored):
    with xlsxwriter.Workbook(tmp_path / "net.xlsx") as book:
        sheet = book.add_worksheet("bus")
        sheet.write("B1", "vn_kv"), sheet.write("A2", 0), sheet.write_formula("B2", "=5/2", value=stored)
    if stored:
        assert from_excel(tmp_path / "net.xlsx").bus.vn_kv[0] == 2.5
    else:
        with pytest.raises(NetworkError, match="never calculated"):
            from_excel(tmp_path / "net.xlsx")


def test_other_files_are_refused(tmp_path):
    empty = io.BytesIO()
    openpyxl.Workbook().save(empty)
    for content in (b"bus;vn_kv", empty.getvalue()):
        (tmp_path / "a.xlsx").write_bytes(content)
        with pytest.raises(NetworkError, match=r"a\.xlsx: is not a pandapower net"):
            from_excel(tmp_path / "a.xlsx")


def saved_and_read(net, folder):
    pp.to_excel(net, str(folder / "net.xlsx"))
    return from_excel(folder / "net.xlsx")


def assert_same_tables(back, net):
    def cells(frame):
        frame = frame.drop(columns=["object", "recycle"], errors="ignore")
        return frame.astype(object).where(frame.notna() & (frame.astype(str) != ""), None)

    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith("_"):
            pd.testing.assert_frame_equal(cells(back[name]), cells(table), check_index_type=False, rtol=1e-12, obj=name)


@pytest.mark.parametrize(
    "name",
    quick_only(sorted(set(pp_acdc.networks.__all__) - {"pegase1354_mtdc"}), ["cigre_hvdc", "ieee13", "stagg5_mtdc"]),
)
def test_each_example_comes_back(tmp_path, name):
    net = getattr(pp_acdc.networks, name)()
    solve(net, 3 if name == "ieee13" else 1)
    assert_same_tables(saved_and_read(net, tmp_path), net)


def test_every_table_comes_back_with_its_groups_and_controllers(tmp_path):
    net = every_table(3)
    back = saved_and_read(net, tmp_path)
    assert_same_tables(back, net)
    assert links(back) == links(net)


def test_an_optimum_comes_back_with_its_costs_and_options(tmp_path):
    net = pp_acdc.from_matacdc(DATA / "three_terminals.m")
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 10, 3.5], [10, 999, 4]])
    pp.set_user_pf_options(net, tolerance_mva=1e-7, max_iteration=200)
    pp_acdc.runopp_acdc(net)
    back = saved_and_read(net, tmp_path)
    assert_same_tables(back, net)
    assert back.res_cost == pytest.approx(net.res_cost) and isinstance(back.user_pf_options["max_iteration"], int)


def test_odd_texts_come_back(tmp_path):
    texts = [
        "=A1+B2",
        "{=x}",
        "=",
        "007",
        "nan",
        "#N/A",
        " a ",
        "a\r\nb\x01",
        "_x000D_",
        "http://a.b",
        "Łódź",
        "1,5",
        "[1]",
    ]
    net = link()
    net.bus["geo"] = '{"coordinates": [1.0, 2.0], "type": "Point"}'
    pp.create_buses(net, len(texts), 20, name=texts, zone=texts)  # their geodata are NaN
    pp_acdc.create_vscs(net, [1] * len(texts), 0, "p_q", own=texts)
    net.vsc["station"], net.load["index"], net.load["P [MW]"] = net.vsc.own, 5, 1.5
    for text in texts:
        pp.create_std_type(net, {"r_ohm_per_km": 1, "x_ohm_per_km": 1, "c_nf_per_km": 1, "max_i_ka": 1}, text)
        pp.create_line(net, 1, 2, 1, text)
    back = saved_and_read(net, tmp_path)
    assert_same_tables(back, net)
    assert back.std_types["line"].keys() == net.std_types["line"].keys()


def test_a_controller_too_long_for_its_cell_is_named(tmp_path):
    net = link()
    ConstControl(net, "load", "p_mw", 0, 0, pp.timeseries.DFData(pd.DataFrame({0: range(9000)})))
    with pytest.raises(NetworkError, match=r"sheet controller.*to_json"):
        saved_and_read(net, tmp_path)


@pytest.mark.parametrize(
    ("header", "mw"),
    [
        *((h, 1.75) for h in ("P [MW]", "p_mw (MW)", "P/MW", "P in MW", "P\n(MW)", "P, MW", "P [MW]*", "p_mw:")),
        ("P [kW]", 1.75e-3),
        ("P kW", 1.75e-3),
    ],
)
def test_a_header_may_carry_its_unit(read, header, mw):
    assert drawn_mw(read(C1=header, D1="Scaling [-]", E1="Const Z (%)")) == pytest.approx(mw)


@pytest.mark.parametrize("header", ["p_mw [kW]", "Power (MW)", "P [Mvar]", "P", "scaling [%]", "p_kw", "PMW", "P-MW"])
def test_a_header_in_doubt_gets_a_warning(read, header):
    with pytest.warns(NetworkWarning, match="no run reads the column .* at C1"):
        assert "p_mw" not in read(C1=header).dc_load


def test_headers_with_units_beyond_the_elements(tmp_path):
    net = link()
    net.f_hz = 60.0
    pp.create_poly_cost(net, 0, "ext_grid", 7.5, cp2_eur_per_mw2=0.25)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    typed = {"f_hz": "f [Hz]", "cp1_eur_per_mw": "cp1 [€/MW]", "cp2_eur_per_mw2": "quadratic"}
    for cell in (*book["parameters"][1], *book["poly_cost"][1]):
        cell.value = typed.get(cell.value, cell.value)
    book.save(tmp_path / "net.xlsx")
    with pytest.warns(NetworkWarning, match="'quadratic' .* head it cp2_eur_per_mw2"):
        back = from_excel(tmp_path / "net.xlsx")
    assert back.f_hz == 60 and back.poly_cost.cp1_eur_per_mw[0] == 7.5


def test_an_index_may_have_the_name_of_a_column(tmp_path):
    net = link()
    net.load.index.name = "bus"
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert from_excel(tmp_path / "net.xlsx").load.bus.to_dict() == net.load.bus.to_dict()


def test_a_saved_column_that_was_renamed_gets_a_warning(tmp_path):
    pp.to_excel(link(), str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    next(cell for cell in book["vsc"][1] if cell.value == "p_mw").value = "Leistung"
    book.save(tmp_path / "net.xlsx")
    with pytest.warns(NetworkWarning, match="'Leistung' .* head it p_mw"):
        from_excel(tmp_path / "net.xlsx")


def test_empty_cells_cost_no_memory(read):
    def peak(edit):
        tracemalloc.start()
        try:
            return read(edit).dc_load, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def edit(sheet):
        for address in ("A1048576", "XFD2", "XFD1048576"):
            sheet[address].font = openpyxl.styles.Font(bold=True)
        sheet.merged_cells.add("H1:XFC1048576")

    (plain, usual), (formatted, needed) = peak(None), peak(edit)
    pd.testing.assert_frame_equal(formatted, plain)
    assert needed < usual + 1e6


def test_sizes_are_limited(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(NetworkError, match="unpacked, the workbook is larger than the 1 MB"):
        from_excel(tmp_path / "a.xlsx")
    with (tmp_path / "a.xlsx").open("wb") as file:
        file.truncate(workbook.MAX_BYTES + 1)
    with pytest.raises(NetworkError, match="the file is larger than the 100 MB"):
        from_excel(tmp_path / "a.xlsx")
