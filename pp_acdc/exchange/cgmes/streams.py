"""The XML files among paths, folders and zips, as streams of text. Nothing is unpacked to the disk."""

import codecs
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.exchange.files import MB, decode, require_size

MAX_BYTES = 2000 * MB  # of all files together, unpacked
MAX_DEPTH = 5  # of zips in zips; a zip can hold itself
_CHUNK = 2**18
_SUFFIXES = (".xml", ".rdf", ".zip")
_DECLARATION = re.compile(r"\A[\s\ufeff]*<\?xml\s[^>]*>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml\s[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
# What zipfile raises for a damaged or an encrypted archive.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError)


class Stream(NamedTuple):
    name: str  # with those of the zips around it
    text: Iterator[str]  # to be read before the next stream is asked for
    was_named: bool  # by the user, and not just found in a folder or a zip


def file_error(name: str, message: str) -> NetworkError:
    return NetworkError([Finding(name, (), "", message)])


class Streams:
    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.bytes_read = 0

    def __iter__(self) -> Iterator[Stream]:
        for path in self.paths:
            is_folder = path.is_dir()
            for file in _files_in(path) if is_folder else [path]:
                name = file.relative_to(path).as_posix() if is_folder else file.name
                with file.open("rb") as stream:
                    yield from self._open(name, stream, was_named=not is_folder, depth=0)

    def _open(self, name: str, stream: IO[bytes], was_named: bool, depth: int) -> Iterator[Stream]:
        chunks = self._chunks(name, stream)
        first = next(chunks, b"")
        if not first:
            raise file_error(name, "the file is empty")
        if not first.startswith(b"PK"):
            yield Stream(name, _decoded(first, chunks), was_named)
            return
        if depth == MAX_DEPTH:
            raise file_error(name, f"zips are nested more than {MAX_DEPTH} deep; unpack them")
        if depth or not stream.seekable():  # to seek in a packed stream means to unpack it anew
            stream = io.BytesIO(b"".join([first, *chunks]))
        try:
            with zipfile.ZipFile(stream) as archive:
                members = [member for member in archive.infolist() if _may_be_profile(member.filename)]
                self._require_room(name, sum(member.file_size for member in members))
                for member in sorted(members, key=lambda member: member.filename):
                    with archive.open(member) as inner:
                        yield from self._open(f"{name}/{member.filename}", inner, was_named=False, depth=depth + 1)
        except NetworkError:
            raise
        except _ZIP_FAULTS as error:
            raise file_error(name, f"the zip cannot be unpacked: {error}") from None

    def _chunks(self, name: str, stream: IO[bytes]) -> Iterator[bytes]:
        while True:
            try:
                chunk = stream.read(_CHUNK)
            except _ZIP_FAULTS as error:
                raise file_error(name, f"it cannot be read to its end: {error}") from None
            if not chunk:
                return
            self._require_room(name, len(chunk))
            self.bytes_read += len(chunk)
            yield chunk

    def _require_room(self, name: str, size: int) -> None:
        require_size(Path(name), self.bytes_read + size, MAX_BYTES, "unpacked, the set")


def _files_in(folder: Path) -> list[Path]:
    found = (file for file in folder.rglob("*") if _may_be_profile(file.relative_to(folder).as_posix()))
    return sorted(file for file in found if file.is_file())


def _may_be_profile(name: str) -> bool:
    """Hidden files are left out: macOS and editors put their own beside each of the user's."""
    path = PurePosixPath(name.replace("\\", "/"))
    is_hidden = path.name.startswith((".", "~$")) or any(re.match(r"\.\w", part) for part in path.parts)
    return path.suffix.lower() in _SUFFIXES and not is_hidden and not name.endswith("/")


def _decoded(first: bytes, rest: Iterator[bytes]) -> Iterator[str]:
    """The text without its XML declaration, since editors change the encoding and leave that as it was."""
    encoding, fallback = _encodings(first)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    for chunk in chain([first], rest):
        text = decoder.decode(chunk)
        if not text.isascii():
            text = _NOT_UTF_8.sub(lambda found: fallback[ord(found[0]) & 0x7F], text)
        if chunk is first:
            text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text).removeprefix("\ufeff")
        yield text


def _encodings(start: bytes) -> tuple[str, list[str]]:
    """The encoding, and what each byte from 128 up means where it is no UTF-8: as declared, or as in Windows-1252."""
    upper = [bytes([code]) for code in range(128, 256)]
    fallback = [decode(byte) for byte in upper]
    for wide in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if start.startswith(tuple(first.encode(wide) for first in "\ufeff< \r\n")):
            return wide, fallback
    declared = _DECLARED_ENCODING.match(start)
    if declared and not declared[1].lower().startswith((b"utf", b"us-ascii", b"ascii")):
        try:
            return "utf-8", [byte.decode(declared[1].decode(), "replace") for byte in upper]
        except (LookupError, ValueError):  # no encoding that Python knows
            pass
    return "utf-8", fallback
