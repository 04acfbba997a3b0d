"""The text of a RAW file as records."""

import re
from collections import defaultdict
from collections.abc import Callable

from pp_acdc.exchange.psse.layouts import CASE, SECTIONS, VERSIONS, Line, layouts, order
from pp_acdc.exchange.psse.records import Records, Source, unquoted

# PSS/E does not escape a quote within a name, so a quote closes the text only where another field can follow.
_QUOTED = r"""'.{0,80}?'(?=\s*(?:[,/]|$)|\s+(?:[-+.\d]|['"](?!\s*,)))|'[^']{0,200}'"""
_DOUBLE_QUOTED = r""""[^"]{0,200}(?:""[^"]{0,200}){0,9}\""""
_FIELD = re.compile(rf"""\s*([^\s,/'"][^\s,/]*|{_QUOTED}|{_DOUBLE_QUOTED}|[^\s,/]+|/.*|(?=,))\s*,?""")
_SETTING = re.compile(r"(\w+)\s*=\s*([^\s,/]+)")
_VERSION_IN_COMMENT = re.compile(r"/.*?PSS\S{0,5}E[- ]?(\d\d)\b", re.IGNORECASE)
_BUS_RECORD = re.compile(r"""\d+[\s,]+(['"]).{0,40}\1[\s,]+[\d.]+[\s,]+[1-4][\s,]""")
_SPARE_FIELDS = 4  # minor releases and other programs append a few
_GNE_VALUES_IN_A_LINE = 10
_ASSUMED_VERSION = 33
_LAST_OF_GRID = "transformer"  # a file that ends before this section, without a Q, has been cut short


def read_raw(source: Source, text: str) -> dict[str, Records]:
    return _Reader(source, text).sections()


def _fields(line: str) -> Line:
    """Commas or blanks separate them, two commas enclose an omitted one, and a slash begins a comment."""
    fields = _FIELD.findall(line)
    return fields[:-1] if fields and fields[-1].startswith("/") else fields


class _Reader:
    def __init__(self, source: Source, text: str) -> None:
        self.source = source
        text = text.replace("\ufeff", "").replace("−", "-").rstrip("\x1a\0 \r\n")  # DOS ends a file with 1A
        numbered = enumerate(map(str.strip, re.split(r"\r\r\n|\r\n|\r|\n", text)), 1)
        self.lines = [(number, line) for number, line in numbered if not line.startswith("@!")][::-1]  # still unread
        self.number = 0  # of the line that was read last
        self.rows: dict[str, list[Line]] = defaultdict(list)
        self.places: dict[str, list[int]] = defaultdict(list)
        self.has_quit = False

    def sections(self) -> dict[str, Records]:
        case = self._case()
        self.layouts = layouts(self.version)
        settings = self._system_wide()
        readers: dict[str, Callable[[str, Line], None]] = {
            "transformer": self._transformer,
            "impcor": self._correction_table,
            "ntermdc": self._multi_terminal,
            "gne": self._gne,
            "indmach": lambda section, first: self._add(section, first),
            "sub": self._substation,
        }
        for section in order(self.version):
            self._section(section, readers.get(section, self._record))
        while not self.has_quit and (fields := self._next()) and not self._quits(fields):
            if fields[0] != "0":
                raise self.source.error(self.number, f"version {self.version} has no more sections; end it with a Q")
        found = {
            section: Records.of(
                self.source,
                section,
                [name for line in lines for name in line],
                self.rows[section],
                self.places[section],
            )
            for section, lines in self.layouts.items()
        }
        return found | settings | {"caseid": case}

    def _case(self) -> Records:
        """The first line, and the two lines of the title."""
        header = self._peek_text()
        if not header:
            raise self.source.error(0, "the file is empty")
        fields = self._next()
        if not re.fullmatch("[01]?", unquoted(fields[0])):
            raise self.source.error(self.number, "this is no RAW file, whose first line is like 0, 100.0, 33")
        case = Records.of(self.source, "caseid", CASE, [fields], [self.number])
        named = _VERSION_IN_COMMENT.search(header[:200])
        self.version = case.whole("rev", 0)[0] or (int(named[1]) if named else 0)
        case.note(not self.version, f"it names no version (REV), so it is read as version {_ASSUMED_VERSION}")
        self.version = self.version or _ASSUMED_VERSION
        message = f"version {self.version} is not read; save it as version {VERSIONS[0]} to {VERSIONS[-1]}, or as RAWX"
        case.refuse(self.version not in VERSIONS, message)
        for _ in range(2):
            line = self.lines[-1][1] if self.lines else ""
            if self.lines and not _BUS_RECORD.match(line) and "THRSHZ" not in line:  # editors drop blank titles
                self.lines.pop()
        return case

    def _system_wide(self) -> dict[str, Records]:
        """Lines such as GENERAL, THRSHZ=0.0001, from version 34. Some writers leave the section out."""
        found = {}
        while self._peek_text()[:2].isalpha():
            line = self._peek_text()
            section = self._next()[0].lower()
            if section in ("general", "solver"):
                settings = {name.lower(): value for name, value in _SETTING.findall(line[:1000])}
                found[section] = Records.of(self.source, section, [*settings], [[*settings.values()]], [self.number])
        if self._peek()[:1] == ["0"]:
            self._next()
        return found

    def _section(self, section: str, read: Callable[[str, Line], None]) -> None:
        start = self.number
        while not self.has_quit and (fields := self._next()):
            if fields[0] == "0" or self._quits(fields):
                return
            read(section, fields)
        if self.has_quit:
            return
        sections, what = order(self.version), SECTIONS[section][0]
        is_open, distance = self.number > start, sections.index(section) - sections.index(_LAST_OF_GRID)
        message = f"the file ends in the {what} data; if it is not cut short, end it with a line Q"
        if distance + (not is_open) <= 0:
            raise self.source.error(self.number, message)
        if is_open:
            self.source.notes.append(self.source.finding(self.number, message))

    def _record(self, section: str, first: Line, count: int | None = None) -> None:
        """A record of `count` lines; by default all those of its layout."""
        start, lines = self.number, self.layouts[section][:count]
        row = self._fitted(section, first, lines[0])
        for line in lines[1:]:
            row += self._fitted(section, self._continued(section), line)
        self._add(section, row, start)

    def _transformer(self, section: str, first: Line) -> None:
        third_bus = unquoted(first[2]) if len(first) > 2 else ""
        self._record(section, first, 5 if third_bus.strip("+-0.") else 4)

    def _correction_table(self, section: str, first: Line) -> None:
        """Pairs of a tap and a factor. From version 34 they are triples, and run over lines until one of zeros."""
        start, (table, *cells), width = self.number, first, 3 if self.version >= 34 else 2
        while width == 3 and "".join(cells[-3:]).strip("+-0.eE") and self._peek() and len(self._peek()) % 3 == 0:
            cells += self._next()
        for at in range(0, len(cells), width):
            self._add(section, [table, *cells[at : at + width]], start)

    def _multi_terminal(self, section: str, first: Line) -> None:
        self._record(section, first)
        parts = ("ntermdcconv", "ntermdcbus", "ntermdclink")
        for part, count in [(part, self._count(first, k)) for k, part in enumerate(parts, 1)]:
            for _ in range(count):
                self._record(part, [first[0], *self._continued(section)])

    def _gne(self, section: str, first: Line) -> None:
        """Its name, model, buses and three counts; then its status; then as many reals, integers and texts."""
        start, counts_at = self.number, 3 + self._count(first, 2)
        counts = [self._count(first, counts_at + k, default="0") for k in range(3)]
        status, _, _, *values = [*(first[counts_at + 3 :] or self._continued(section)), "", ""]
        if not any(values):  # which some writers put on the same line
            for _ in range(sum(-(-count // _GNE_VALUES_IN_A_LINE) for count in counts)):
                self._continued(section)
        self._add(section, [first[0], status], start)

    def _substation(self, section: str, first: Line) -> None:
        def part(section: str, fields: Line) -> None:
            if section == "subterm":  # I, NI, TYPE, then as many far buses as its type has, and the identifier
                far = {"B": 1, "2": 1, "3": 2}.get(unquoted(fields[2]).upper() if len(fields) > 2 else "", 0)
                fields = [*fields[: 3 + far], *[""] * (2 - far), *filter(None, fields[3 + far :])]
            self._record(section, [first[0], *fields])

        self._record(section, first)
        for name in ("subnode", "subswd", "subterm"):
            while not self.has_quit and (fields := self._next()) and fields[0] != "0" and not self._quits(fields):
                part(name, fields)

    def _add(self, section: str, row: Line, start: int | None = None) -> None:
        self.rows[section].append(row)
        self.places[section].append(start or self.number)

    def _fitted(self, section: str, fields: Line, names: Line) -> Line:
        if any(fields[len(names) + _SPARE_FIELDS :]):
            raise self.source.error(
                self.number,
                f"a line of {SECTIONS[section][0]} data has up to {len(names)} fields in version {self.version}, and "
                f"this has {len(fields)}; check the version in the first line, and the 0 that ends each section",
            )
        return fields[: len(names)] + [""] * (len(names) - len(fields))

    def _count(self, fields: Line, at: int, default: str = "") -> int:
        text = (fields[at] if at < len(fields) else "") or default
        if not re.fullmatch("[0-9]{1,6}", text):
            raise self.source.error(self.number, f"field {at + 1} must count the parts of the record, not {text!r:.40}")
        return int(text)

    def _continued(self, section: str) -> Line:
        if not (fields := self._next()) or self._quits(fields):
            raise self.source.error(self.number, f"the file ends within the record of a {SECTIONS[section][0]}")
        return fields

    def _quits(self, fields: Line) -> bool:
        self.has_quit = fields[0] in ("Q", "q") and not any(fields[1:])
        return self.has_quit

    def _peek_text(self) -> str:
        """The next line that is neither blank nor only a comment; empty at the end of the file."""
        while self.lines and self.lines[-1][1][:1] in ("", "/"):
            self.lines.pop()
        return self.lines[-1][1] if self.lines else ""

    def _peek(self) -> Line:
        return _fields(self._peek_text())

    def _next(self) -> Line:
        if fields := self._peek():
            self.number = self.lines.pop()[0]
        return fields
