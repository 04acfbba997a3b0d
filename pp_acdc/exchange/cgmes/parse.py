"""One CIM/XML file, parsed as a stream into a column of texts for each attribute."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from sys import intern
from typing import Any

from lxml import etree

from pp_acdc.exchange.cgmes.streams import Stream, file_error

CLASS = "class"  # the attribute under which an object's class is kept
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_ID, _ABOUT, _RESOURCE = (f"{_RDF}{name}" for name in ("ID", "about", "resource"))
_STANDARD = re.compile(r"iec\.ch/TC57|entsoe\.eu|ucaiug\.io|cim4\.eu", re.IGNORECASE)  # the others are vendors' own
_OLD_CIM = re.compile(r"CIM-schema-cim(\d|1[0-5])\b")
# Under these names a file may describe an object of any class below them.
_GENERAL_CLASSES = ("Description", "IdentifiedObject", "Equipment", "ConductingEquipment")
_UNUSED_ATTRIBUTES = ("description", "mRID", "shortName", "energyIdentCodeEic")
# A word in the header's profile, and what that is called. A later profile's values take the place of an earlier one's.
PROFILES = {
    "Boundary": "boundary",
    "Equipment": "EQ",
    "SteadyState": "SSH",
    "Topology": "TP",
    "StateVariables": "SV",
}
_UNUSED_PROFILES = re.compile("DiagramLayout|Dynamics|GeographicalLocation")
_SAFE = {"resolve_entities": False, "no_network": True, "load_dtd": False, "remove_comments": True, "remove_pis": True}
_PROBE = 1000  # characters at a time, until the root is found


@dataclass
class ProfileFile:
    name: str
    model: str = ""  # the header's id
    header: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    is_version_3: bool = False
    written: dict[str, str] = field(default_factory=dict)  # each object's id as it stands here
    columns: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))  # by attribute and id
    second_values: list[tuple[str, str, str]] = field(default_factory=list)  # attribute, id and a value that differs

    @property
    def profile(self) -> str:
        """One of `PROFILES`, or "" if the header names none of them."""
        named = " ".join(self.header["profile"])
        return next((short for word, short in PROFILES.items() if word in named), "")

    @property
    def scenario_time(self) -> str:
        return "".join(self.header["scenarioTime"][:1])


def plain_id(text: str) -> str:
    """The same for `_a1`, `#_a1`, `urn:uuid:a1` and `http://host/model#_a1`."""
    return text.rpartition("#")[2].strip().removeprefix("urn:uuid:").removeprefix("_")


def parse(stream: Stream) -> ProfileFile | None:
    """None for other XML than RDF, and for the profiles that say nothing of a power flow."""
    try:
        root, start = _root(stream)
        if root.tag != f"{_RDF}RDF":
            if stream.was_named:
                raise file_error(stream.name, f"this is no CGMES file: its root is {root.tag}, and not rdf:RDF")
            return None
        if root.getroottree().docinfo.doctype:
            raise file_error(stream.name, "it has a DOCTYPE, whose entities are not read; CGMES has none")
        namespaces = " ".join(root.nsmap.values())
        if (old := _OLD_CIM.search(namespaces)) and not re.search("cim16#|CIM100#", namespaces):
            raise file_error(stream.name, f"this is CIM{old[1]}; CGMES 2.4.15 (CIM16) and 3.0 (CIM100) are read")
        file = ProfileFile(stream.name, is_version_3="cim16" not in namespaces)
        return _read(file, _objects(chain(start, stream.text)))
    except etree.XMLSyntaxError as error:
        raise file_error(stream.name, f"this is neither well-formed XML nor a zip: {error.msg}") from None


def _root(stream: Stream) -> tuple[Any, list[str]]:
    """The root element, without its content, and the text that was read to find it."""
    parser, start = etree.XMLPullParser(events=["start"], **_SAFE), []
    for text in stream.text:
        start.append(text)
        for at in range(0, len(text), _PROBE):
            parser.feed(text[at : at + _PROBE])
            for _, root in parser.read_events():
                return root, start
    return parser.close(), start


def _objects(texts: Iterator[str]) -> Iterator[Any]:
    """The children of the root. Each is dropped after its turn, so the tree stays as small as a chunk of text."""
    parser = etree.XMLPullParser(events=["start"], tag=f"{_RDF}RDF", collect_ids=False, remove_blank_text=True, **_SAFE)
    root = None
    for text in texts:
        parser.feed(text)
        for _, element in parser.read_events():
            root = element if root is None else root
        if root is not None and len(root) > 1:
            yield from root[:-1]  # the last may be incomplete
            del root[:-1]
    yield from parser.close()


class _ColumnOfTag(dict[Any, Any]):
    """The column for an element such as `cim:ACLineSegment.r`, or None. The class in its name varies by version."""

    def __init__(self, file: ProfileFile) -> None:
        self.file = file

    def __missing__(self, tag: str) -> dict[str, str] | None:
        attribute = _attribute(tag)
        is_used = _STANDARD.search(tag.partition("}")[0]) and attribute not in _UNUSED_ATTRIBUTES
        self[tag] = self.file.columns[attribute] if is_used else None
        return self[tag]


def _attribute(tag: str) -> str:
    return tag.rpartition("}")[2].rpartition(".")[2]


def _read(file: ProfileFile, objects: Iterator[Any]) -> ProfileFile | None:
    column_of, classes = _ColumnOfTag(file), file.columns[CLASS]
    for element in objects:
        kind = element.tag.rpartition("}")[2]
        written = (element.get(_ID) or element.get(_ABOUT) or "").rpartition("#")[2].strip().removeprefix("urn:uuid:")
        if kind == "FullModel":
            _read_header(file, element, written)
            if not file.profile and _UNUSED_PROFILES.search(" ".join(file.header["profile"])):
                return None
            continue
        if kind == "DifferenceModel":
            raise file_error(file.name, "this is a difference model; export the full model that it leads to")
        if not (key := intern(plain_id(written))):
            raise file_error(file.name, f"the {kind} in line {element.sourceline} has neither rdf:ID nor rdf:about")
        if kind == "Description" and (stated := element.find(f"{_RDF}type")) is not None:
            kind = plain_id(stated.get(_RESOURCE, kind))
        file.written[key] = written
        if kind not in _GENERAL_CLASSES and classes.setdefault(key, intern(kind)) != kind:
            file.second_values.append((CLASS, key, kind))
        for child in element:
            if (column := column_of[child.tag]) is not None:
                value = (child.text or "").strip() or intern(plain_id(child.get(_RESOURCE, "")))
                if column.setdefault(key, value) != value:
                    file.second_values.append((_attribute(child.tag), key, value))
    return file


def _read_header(file: ProfileFile, element: Any, written: str) -> None:
    file.model = plain_id(written)
    for child in element:
        value = plain_id(child.get(_RESOURCE, "")) or (child.text or "").strip()
        file.header[_attribute(child.tag)].append(value)
        if _attribute(child.tag) == "profile":  # some write it as a resource, whose end alone says nothing
            file.header["profile"].append(child.get(_RESOURCE, ""))
