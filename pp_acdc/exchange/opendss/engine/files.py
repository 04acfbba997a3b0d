"""The files that a script names, found and decoded as on Windows, where most scripts are written."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from .limits import LARGEST_FILE_MB, ScriptError

# Bytes that are no UTF-8 decode to these surrogates. Five have no letter in Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}
_STRAY = {0: " ", 0x1A: "", 0xA0: " ", 0xFEFF: "", 0x2212: "-"}
_WIDE = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def find(name: str, folders: Sequence[Path], ending: str = "") -> Path:
    """In the first of the folders that has it, whatever its case and slashes. Links are kept, not resolved."""
    forward = name.replace("\\", "/")
    for folder in folders:
        for spelling in dict.fromkeys((name, forward, forward + ending)):
            # After a linked folder, `..` may mean the link's parent, as on Windows, or the target's.
            for path in (Path(os.path.abspath(folder / spelling)), folder / spelling):
                if (found := _in_any_case(path)) and not (ending and found.is_dir()):
                    return found
    on_a_drive = re.match(r"[A-Za-z]:/", forward) and os.name != "nt"
    raise ScriptError(f'File not found: "{name}"' + ("; give its path relative to the script" if on_a_drive else ""))


def _in_any_case(path: Path) -> Path | None:
    if os.path.exists(path):
        return path
    folder = _in_any_case(path.parent) if path.parent != path else None
    if folder is None or not folder.is_dir():
        return None
    if os.path.exists(folder / path.name):
        return folder / path.name
    alike = sorted(name for name in os.listdir(folder) if _folded(name) == _folded(path.name))
    if len(alike) > 1:
        raise ScriptError(f'"{path.name}" may mean {" or ".join(alike)}; spell it as one of them')
    return folder / alike[0] if alike and os.path.exists(folder / alike[0]) else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.translate(_WINDOWS_1252)).casefold()


def require_readable(path: Path) -> None:
    """A pipe or a device would never end."""
    if not path.is_file():
        raise ScriptError(f"{path.name} is {'a folder' if path.is_dir() else 'no regular file'}; name a file")
    if (mb := path.stat().st_size / 1e6) > LARGEST_FILE_MB:
        raise ScriptError(f"{path.name} has {mb:.0f} MB, and the limit is {LARGEST_FILE_MB} MB; split it")


def read_text(path: Path) -> str:
    """With plain line ends. Only comments and names hold other than ASCII, so a wrong code page changes no number."""
    require_readable(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ScriptError(f"{path} cannot be read: {error.strerror}") from None
    encoding = _encoding(data)
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    return text.translate(_WINDOWS_1252 | _STRAY).replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    """Without a byte-order mark, a wide encoding shows in the zero bytes of its first letters."""
    if marked := next((name for mark, name in _WIDE.items() if data.startswith(mark)), None):
        return marked
    zeros = tuple(byte == 0 for byte in data[:4])
    patterns = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    return next((name for pattern, name in patterns.items() if pattern == zeros), "utf-8")


def commands(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, without block comments. Those start at the head of a line, and take their last line whole."""
    in_comment = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        start = line.lstrip()[:2]
        in_comment = in_comment or start == "/*"
        if start and not in_comment:
            yield number, line
        in_comment = in_comment and "*/" not in line
