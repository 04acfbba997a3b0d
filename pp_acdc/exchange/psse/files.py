"""From a path to records, whether the file is RAW or RAWX, and plain or zipped."""

import zipfile
from io import BytesIO
from pathlib import Path, PurePosixPath

from pp_acdc.errors import NetworkError
from pp_acdc.exchange.files import MB, decode, read_bytes, require_size
from pp_acdc.exchange.psse.layouts import SECTIONS
from pp_acdc.exchange.psse.raw import read_raw
from pp_acdc.exchange.psse.rawx import read_rawx
from pp_acdc.exchange.psse.records import Records, Source

MAX_BYTES = 200 * MB  # a case of 100,000 buses takes about half of this
SUFFIXES = (".raw", ".rawx")
_ZIP_MARK = b"PK\x03\x04"
_HEAD = 1000  # characters, among which a binary file has a zero


def read_sections(path: Path) -> dict[str, Records]:
    """Every section, with no records where the file has none."""
    data, source = read_bytes(path, MAX_BYTES), Source(path.name)
    if data.startswith(_ZIP_MARK):
        member, data = _unzipped(path, data)
        source = Source(f"{path.name}/{member}")
    text = decode(data)
    if "\0" in text[:_HEAD].rstrip("\0"):
        raise source.error(0, "this is a binary file; a .sav case must first be saved as RAW or RAWX")
    is_json = source.name.lower().endswith(".rawx") or text[:_HEAD].lstrip().startswith("{")
    found = (read_rawx if is_json else read_raw)(source, text)
    return {section: Records.of(source, section, [], [], []) for section in SECTIONS} | found


def holds_case(path: Path) -> bool:
    """Whether it is a zip with a RAW or RAWX file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_cases_in(archive))
    except (zipfile.BadZipFile, NotImplementedError):
        return False


def _cases_in(archive: zipfile.ZipFile) -> list[str]:
    """macOS adds a hidden twin of each file."""
    paths = {name: PurePosixPath(name) for name in archive.namelist()}
    return [name for name, path in paths.items() if path.suffix.lower() in SUFFIXES and not path.name.startswith("._")]


def _unzipped(path: Path, data: bytes) -> tuple[str, bytes]:
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            if len(cases := _cases_in(archive)) != 1:
                message = f"the archive must hold one .raw or .rawx file, and has {', '.join(cases[:10]) or 'none'}"
                raise Source(path.name).error(0, message)
            size = archive.getinfo(cases[0]).file_size
            require_size(path, size, MAX_BYTES, f"its file {cases[0]}")
            with archive.open(cases[0]) as file:
                return cases[0], file.read(size + 1)
    except NetworkError:
        raise
    except Exception as error:  # each method of compression has errors of its own
        raise Source(path.name).error(0, f"the archive cannot be unpacked: {error}") from None
