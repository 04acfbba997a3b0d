"""CGMES files as people save them, and files that must be refused."""

import re

import pandas as pd
import pytest
from checks.mutations import assert_only_network_errors
from nets.cgmes import hybrid, two_buses, zipped

from pp_acdc import NetworkError, NetworkWarning, from_cgmes
from pp_acdc.exchange.cgmes import streams
from pp_acdc.exchange.cgmes.assemble import read_model_set

FILES = two_buses().files()
EQ, SSH, TP = (f"grid_{profile}.xml" for profile in ("EQ", "SSH", "TP"))


def saved(folder, files):
    (folder / "set.zip").write_bytes(zipped(files))
    return folder / "set.zip"


def content(*paths):
    """All that the tables are built from."""
    model = read_model_set(list(paths))
    assert not model.notes
    return {attribute: column for attribute, column in model.columns.items() if column}


def each(change):
    return {name: change(text) for name, text in FILES.items()}


def declared(encoding):
    return each(lambda text: text.replace("UTF-8", encoding).encode(encoding))


def with_urns(text):
    return re.sub(r'rdf:(?:ID="|(about|resource)="#)_', lambda found: f'rdf:{found[1] or "about"}="urn:uuid:', text)


def as_descriptions(text):
    typed = r'<rdf:Description \2><rdf:type rdf:resource="http://iec.ch/TC57/CIM100#\1"/>'
    return re.sub(r"</cim:\w+>", "</rdf:Description>", re.sub(r'<cim:(\w+) (rdf:\w+="[^"]+")>', typed, text))


VARIANTS = {
    "byte-order mark": each(lambda text: text.encode("utf-8-sig")),
    "UTF-16, declared as UTF-8": each(lambda text: text.encode("utf-16")),
    "UTF-16 without a mark": declared("utf-16-be"),
    "ISO 8859-2": declared("iso-8859-2"),
    "UTF-8, declared as Latin-1": each(lambda text: text.replace("UTF-8", "ISO-8859-1")),
    "CRLF": each(lambda text: text.replace("\n", "\r\n")),
    "one line": each(lambda text: text.replace("\n", "")),
    "blank lines first": each(lambda text: "\n \n" + text),
    "comments and padding": each(lambda text: re.sub(r">([\d.]+)<", r"><!-- was 1 --> \1\n<", text)),
    "other prefixes": each(lambda text: re.sub(r"\b(cim|rdf|md)(?=[:=])", r"my\1", text)),
    "default namespace": each(lambda text: text.replace("xmlns:cim", "xmlns").replace("cim:", "")),
    "urn:uuid": each(with_urns),
    "urn:uuid in one file": FILES | {SSH: with_urns(FILES[SSH])},
    "rdf:Description": each(as_descriptions),
    "no headers": each(lambda text: re.sub("(?s)<md:FullModel.*FullModel>", "", text)),
    "a vendor's attribute": each(
        lambda text: text.replace("</cim:ACL", '<v:Line.x xmlns:v="urn:v">9</v:Line.x></cim:ACL')
    ),
    "nested zips": {"all/inner.ZIP": zipped({f"{name}.zip": zipped({name: text}) for name, text in FILES.items()})},
    "stray files": FILES | {"a.pdf": b"%PDF", "notes.xml": "<notes/>", f"__MACOSX/._{EQ}": b"\0\5", "empty/": b""},
    "a file twice": FILES | {"copy.xml": FILES[SSH].encode("utf-16")},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_set_as_people_save_it(tmp_path, variant):
    clean = content(saved(tmp_path, FILES))
    assert clean["name"]["load"] == "Łódź Süd"
    assert content(saved(tmp_path, VARIANTS[variant])) == clean


def test_windows_1252_that_is_declared_as_utf_8(tmp_path):
    files = each(lambda text: text.replace("Łódź", "Œuf").encode("cp1252"))
    assert content(saved(tmp_path, files))["name"]["load"] == "Œuf Süd"


def test_chunks_may_end_anywhere(tmp_path, monkeypatch):
    clean = content(saved(tmp_path, FILES))
    monkeypatch.setattr(streams, "_CHUNK", 61)
    assert content(saved(tmp_path, FILES)) == clean


def test_files_a_folder_and_a_zip_give_one_net(tmp_path):
    (folder := tmp_path / "folder").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(with_urns(text) if name == TP else text, encoding="utf-8")
    assert content(folder) == content(saved(tmp_path, FILES))
    net, other = from_cgmes(str(folder)), from_cgmes(path for path in [*sorted(folder.iterdir())[::-1], folder / EQ])
    for table in ("bus", "line", "load", "gen"):
        pd.testing.assert_frame_equal(net[table], other[table])
    assert net.load[["name", "origin_id", "p_mw"]].values.tolist() == [["Łódź Süd", "_load", 300]]


def later(text):
    return text.replace("03:30", "04:30").replace("grid-SSH", "later").replace(">300<", ">350<")


def test_a_file_that_supersedes_another_takes_its_place(tmp_path):
    newer = later(FILES[SSH]).replace("</md:F", '<md:Model.Supersedes rdf:resource="urn:uuid:grid-SSH"/></md:F')
    with pytest.warns(NetworkWarning, match="grid_SSH.xml: it is not read, since set.zip/new.xml supersedes it"):
        assert from_cgmes(saved(tmp_path, FILES | {"new.xml": newer})).load.p_mw.tolist() == [350]


def stored(kv, time="2030-01-02T03:30:00Z"):
    model = two_buses()
    model.time = time
    model.add("SvVoltage", f"at-{kv}", TopologicalNode="#B", v=kv, angle=0)
    return model.files()["grid_SV.xml"]


def test_a_state_of_another_time_gets_a_warning(tmp_path):
    same, other = (stored(400, f"2030-01-02T04:30:00{zone}") for zone in ("+01:00", "Z"))
    assert not read_model_set([saved(tmp_path, FILES | {"SV.xml": same})]).notes
    (note,) = read_model_set([saved(tmp_path, FILES | {"SV.xml": other})]).notes
    assert "SV.xml: its scenario time is 2030-01-02T04:30:00Z, but that of set.zip/grid_SSH.xml" in str(note)


def without(*names, files=FILES):
    return {name: text for name, text in files.items() if name not in names}


def edited(name, old, new):
    assert old in FILES[name]
    return FILES | {name: FILES[name].replace(old, new)}


def with_status():
    model = two_buses()
    model.add("SvStatus", "status", ConductingEquipment="#load", inService=True)
    return model.files()["grid_SV.xml"]


def nested(depth):
    return {"inner.zip": zipped(nested(depth - 1))} if depth else FILES


ENTITY = '<!DOCTYPE rdf:RDF [<!ENTITY x "20">]>\n<rdf:RDF'
LATER = {"later.xml": later(FILES[SSH])}
FAULTS = {
    r"the equipment profile \(EQ\) is missing": without(EQ),
    r"\(EQ\) is missing, beside set.zip/grid_SSH.xml": without(EQ) | {"SV.xml": with_status()},
    r"the steady state hypothesis \(SSH\) is missing": without(SSH),
    r"\(_A-G\): .* the topology profile \(TP\) is missing": without(TP, files=two_buses(2, False).files()),
    "no CGMES file is there": {"readme.txt": "none"},
    "ConformLoad _other: it has a p, but no terminal": edited(SSH, '"#_load"', '"#_other"'),
    r"p is given twice, as 300 and as 350 \(in set.zip/later.xml, for 2030-01-02T04:30": FILES | LATER,
    "SV1.xml has another v for the same TopologicalNode": FILES | {"SV1.xml": stored(401), "SV2.xml": stored(402)},
    r"grid_EQ.xml: Flywheel 'Łódź Süd' \(_load\): this class is not supported": edited(EQ, "ConformLoad", "Flywheel"),
    r"\(_line\): its x is '20,0', and not a number": edited(EQ, ">20.0<", ">20,0<"),
    r"grid_EQ.xml: .* XML .*line \d+": edited(EQ, "</cim:ACLineSegment>", ""),
    "grid_TP.xml: the file is empty": FILES | {TP: ""},
    "grid_TP.xml: this is neither well-formed XML": FILES | {TP: "id;node"},
    "it has a DOCTYPE": edited(EQ, "<rdf:RDF", ENTITY),
    "this is CIM14": edited(EQ, "TC57/CIM100#", "TC57/2009/CIM-schema-cim14#"),
    "this is a difference model": edited(SSH, "FullModel", "DifferenceModel"),
    "inner.zip: the zip cannot be unpacked": FILES | {"inner.zip": zipped(FILES)[:-30]},
    "zips are nested more than 5 deep": nested(5),
}  # fmt: skip


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_in_the_files_is_named(tmp_path, message):
    with pytest.raises(NetworkError, match=message):
        from_cgmes(saved(tmp_path, FAULTS[message]))


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "MAX_BYTES", 10**6)
    padding = {f"{k}.zip": zipped({"notes.xml": b"<a>" + b" " * 400_000 + b"</a>"}) for k in range(9)}
    with pytest.raises(NetworkError, match="unpacked, the set is larger than the 1 MB"):
        from_cgmes(saved(tmp_path, FILES | padding))


UNSUPPORTED = [
    ("AB", {"x": None}, "AB", "it has no x"),
    ("town", {"p": None}, "town", "it has no p; the SSH profile"),
    ("town-T1", {"connected": "yes"}, "town-T1", "its connected is 'yes'"),
    ("AB-T2", {"ConductingEquipment": "#AC"}, "AB", "it has 1 terminals, and needs 2"),
    ("mixed", {"LoadResponse": "#lost"}, "mixed", "its LoadResponse lost is in none of the files"),
    ("three-E3", {"ratedU": 0}, "three-E3", "it has no ratedU above 0"),
    ("tabular-E2-phase", {"step": 12}, "tabular-E2-phase", "no table has a point for its present step"),
    ("reactor", {"sections": 4}, "reactor", "it has fewer points than sections"),
    ("E-plus", {"pPccControl": "Kind.pPccAndUdcDroopPilot"}, "E-plus", "its pPccControl pPccAndUdcDroopPilot is not"),
    ("W-plus", {"targetUdc": 0}, "W-plus", "it has no targetUdc above 0"),
    ("inverter", {"operatingMode": None}, "inverter", "its operatingMode is missing"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("key", "change", "named", "message"), UNSUPPORTED)
def test_a_fault_in_an_object_is_named(tmp_path, key, change, named, message):
    model = hybrid()
    model.change(key, **change)
    with pytest.raises(NetworkError, match=rf"grid.zip/grid_EQ.xml: \w+ '{named}' \(_{named}\).*: {message}"):
        from_cgmes(model.save(tmp_path))


@pytest.mark.parametrize(("name", "seeds"), [(EQ, range(3)), pytest.param(SSH, range(3, 20), marks=pytest.mark.slow)])
def test_damaged_files_raise_only_network_errors(tmp_path, name, seeds):
    files = hybrid().files()
    rest = saved(tmp_path, without(name, files=files))
    assert_only_network_errors(lambda path: from_cgmes([path, rest]), files[name].encode(), tmp_path / name, seeds)


def test_damaged_zips_raise_only_network_errors(tmp_path):
    data, path = zipped({"inner.zip": zipped(FILES)} | FILES), tmp_path / "set.zip"
    assert assert_only_network_errors(lambda path: read_model_set([path]), data, path, range(60)) > 30
