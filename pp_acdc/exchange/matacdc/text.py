"""A MATLAB file as lines of code, whatever its comments and line ends."""

import re
from collections.abc import Iterator
from urllib.parse import quote, unquote

_CODE = re.compile(r"""(?:[^%#'"]+|(?<=[\w\])])'|'[^']*'|"[^"]*")*""")  # a line up to its comment
_TEXT = re.compile(r"""(?<![\w\])])'[^']*'|"[^"]*\"""")
_MASKED_TEXT = re.compile(r"(?:'[^']*')+")


def read_text(cell: str) -> str | None:
    """The text that `lines` has masked in this cell; None if it is no text."""
    return unquote(cell[1:-1].replace("''", "'")) if _MASKED_TEXT.fullmatch(cell) else None


def _masked(text: re.Match[str]) -> str:
    """With its spaces, brackets and other marks percent-encoded, a text is one word to the parser."""
    return "'" + quote(text[0][1:-1], safe="").replace(".", "%2E") + "'"


def lines(text: str) -> Iterator[tuple[int, str, str]]:
    """The number, code and comment of each line, with continued lines joined and texts masked."""
    text = text.replace("\ufeff", "").replace("−", "-")
    depth, start, pending = 0, 0, []
    for number, line in enumerate(re.split(r"\r\r\n|\r\n|\r|\n", text), 1):
        if line.strip() == "%{" or depth:
            depth += {"%{": 1, "%}": -1}.get(line.strip(), 0)
            continue
        code = _CODE.match(line)[0]  # type: ignore[index]
        comment = line[len(code) :]
        code, continued, _ = _TEXT.sub(_masked, code).partition("...")
        if not continued and comment.startswith(("'", '"')):  # a text that is never closed
            code += comment
        start = start or number
        pending.append(code)
        if not continued:
            yield start, " ".join(pending).strip(), comment
            start, pending = 0, []
    yield start, " ".join(pending).strip(), ""
