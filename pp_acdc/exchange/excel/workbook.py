"""The cells of an .xlsx or .xlsm file as their user sees them, each with its address.

openpyxl opens the package. The sheets are streamed here, because its own readers make an object for each empty cell of
a formatted or merged area, and give either a cell's formula or its result.
"""

import io
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.utils.datetime import from_excel as to_date
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import ARC_STYLE, SHARED_STRINGS, SHEET_MAIN_NS

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.exchange.excel.cells import NEVER_CALCULATED, Cell, Row
from pp_acdc.exchange.files import MB, read_bytes, require_size

# A transmission grid with its results takes 0.6 kB for each bus, and 3 kB unpacked; so these hold 150,000 buses.
MAX_BYTES = 100 * MB
MAX_UNPACKED_BYTES = 500 * MB

_NS = f"{{{SHEET_MAIN_NS}}}"
_ROW, _VALUE, _FORMULA, _MERGED = (_NS + tag for tag in ("row", "v", "f", "mergeCell"))


class _Format(NamedTuple):
    is_date: bool = False
    is_percentage: bool = False


def read_workbook(path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet, without the empty ones."""
    data = io.BytesIO(read_bytes(path, MAX_BYTES))
    try:
        package = ExcelReader(data, keep_links=False)
        unpacked = sum(part.file_size for part in package.archive.infolist())  # no part is read beyond this size
        require_size(path, unpacked, MAX_UNPACKED_BYTES, "unpacked, the workbook")
        package.read_manifest()
        package.read_workbook()
        # A library that writes formulas stores 0 as their result, and asks the spreadsheet program to calculate them.
        settings = package.archive.read(package.parser.workbook_part_name)
        book = _Book(
            texts=_shared_texts(package),
            formats=_formats(package),
            epoch=package.wb.epoch,
            awaits_calculation=b'fullCalcOnLoad="1"' in settings,
        )
        return {
            sheet.name: book.rows(package.archive.open(part.target)) for sheet, part in package.parser.find_sheets()
        }
    except (NetworkError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever it trips over
        message = f"is not a pandapower net in an .xlsx workbook ({error}); save it as .xlsx, without a password"
        raise NetworkError([Finding(path.name, (), "", message)]) from error


@dataclass
class _Book:
    """What the sheets of a workbook share."""

    texts: list[str]
    formats: dict[str, _Format]  # by a cell's style number
    epoch: datetime
    awaits_calculation: bool

    def rows(self, sheet: IO[bytes]) -> list[Row]:
        rows: dict[int, Row] = {}
        merged, number = [], 0
        for element in _stream(sheet, _ROW, _MERGED):
            if element.tag == _MERGED:
                merged.append(element.attrib["ref"])
                continue
            number = int(element.get("r", number + 1))
            if row := self._row(element, number):
                rows[number] = row

        # A cell that is merged downward gives its value to each row that it spans.
        numbers = sorted(rows)
        for column, top, _, bottom in map(range_boundaries, merged):
            if column in rows.get(top, ()):
                for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
                    rows[number][column] = rows[top][column]
        return [rows[number] for number in numbers]

    def _row(self, row: Element, number: int) -> Row:
        """A cell without an address follows the one before."""
        cells, column = {}, 0
        for element in row:
            address = element.get("r")
            column = coordinate_to_tuple(address)[1] if address else column + 1
            if len(element) and (cell := self._cell(element, address or f"{get_column_letter(column)}{number}")):
                cells[column] = cell
        return cells

    def _cell(self, cell: Element, address: str) -> Cell | None:
        kind, stored, formula = cell.get("t", "n"), cell.findtext(_VALUE), cell.find(_FORMULA)
        if kind == "e":
            return Cell(address, stored, fault=f"it holds the error {stored}")
        if formula is not None and kind == "n" and (not stored or (float(stored) == 0 and self.awaits_calculation)):
            typed = f"={formula.text or ''}"
            return Cell(address, f"{{{typed}}}" if formula.get("t") == "array" else typed, fault=NEVER_CALCULATED)
        if kind == "inlineStr":
            text = _text(cell[-1])
        elif not stored:
            return None
        elif kind == "n":
            return self._number(address, stored, self.formats.get(cell.get("s", "0"), _Format()))
        elif kind == "b":
            return Cell(address, stored in ("1", "true"))
        elif kind == "d":
            return Cell(address, stored, fault=_date_fault(stored))
        else:
            text = self.texts[int(stored)] if kind == "s" else unescape(stored)
        return Cell(address, text) if text.strip() else None

    def _number(self, address: str, stored: str, shown: _Format) -> Cell:
        number = int(stored) if stored.lstrip("-").isdigit() else float(stored)
        if not shown.is_date:
            return Cell(address, number, is_percentage=shown.is_percentage)
        try:
            date = to_date(number, self.epoch)
        except (OverflowError, ValueError):
            date = number
        return Cell(address, date, fault=_date_fault(date))


def _date_fault(date: Any) -> str:
    return f"it holds the date or time {date}; format the cell as a number and type it again"


def _stream(part: IO[bytes], *tags: str) -> Iterator[Element]:
    """The elements with these tags. Each is forgotten once it has been used, so that the memory does not grow."""
    parents: list[Element] = []
    for event, element in iterparse(part, ("start", "end")):
        if event == "start":
            parents.append(element)
            continue
        parents.pop()
        if element.tag in tags:
            yield element
            parents[-1].clear()


def _text(item: Element) -> str:
    """A text, or its runs in several fonts, without the phonetic guide."""
    return unescape("".join(run.text or "" for run in item.findall(f"{_NS}t") + item.findall(f"{_NS}r/{_NS}t")))


def _shared_texts(package: ExcelReader) -> list[str]:
    part = package.package.find(SHARED_STRINGS)
    return [] if part is None else list(map(_text, _stream(package.archive.open(part.PartName[1:]), f"{_NS}si")))


def _formats(package: ExcelReader) -> dict[str, _Format]:
    if ARC_STYLE not in package.valid_files:
        return {}
    styles = fromstring(package.archive.read(ARC_STYLE))
    own = styles.iterfind(f"{_NS}numFmts/*")
    codes = BUILTIN_FORMATS | {int(code.attrib["numFmtId"]): code.attrib["formatCode"] for code in own}
    formats = {}
    for number, style in enumerate(styles.iterfind(f"{_NS}cellXfs/*")):
        code = codes.get(int(style.get("numFmtId", 0)), "")
        # A percent sign that is quoted or escaped in the format is plain text, and scales nothing.
        scales = "%" in re.sub(r'\\.|"[^"]*"', "", code)
        formats[str(number)] = _Format(is_date=is_date_format(code), is_percentage=scales)
    return formats
