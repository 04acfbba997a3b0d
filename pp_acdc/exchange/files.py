"""What every reader does first: refuse a file that is too large, and find the encoding of a text."""

import codecs
from pathlib import Path

from pp_acdc.errors import Finding, NetworkError

MB = 10**6
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# The five codes that Windows-1252 leaves open are taken as in Latin-1, so that any bytes can be decoded.
_WINDOWS_1252 = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A pipe or a device has no size to ask for, so the reading itself is bounded too."""
    require_size(path, path.stat().st_size, max_bytes)
    data = bytearray()
    with path.open("rb") as file:
        while chunk := file.read(MB // 10):
            data += chunk
            require_size(path, len(data), max_bytes)
    return bytes(data)


def require_size(path: Path, size: int, max_bytes: int, subject: str = "the file") -> None:
    if size > max_bytes:
        message = f"{subject} is larger than the {max_bytes / MB:g} MB that are read; leave out what is not the grid"
        raise NetworkError([Finding(path.name, (), "", message)])


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252.

    Without a mark, the text must begin with an ASCII character, whose zero bytes then give the encoding away.
    """
    for encoding in _WIDE_ENCODINGS:
        mark = "\ufeff".encode(encoding)
        first = data[: len(mark)].decode(encoding, "replace")
        if first == "\ufeff" or (first.isascii() and first.strip("\0")):
            return data.decode(encoding, "replace").removeprefix("\ufeff")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]
