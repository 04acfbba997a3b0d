"""Seeded damage to a file's bytes, and the check that a reader answers it with a net or a `NetworkError`."""

import random
import re
import warnings

from pp_acdc import NetworkError, NetworkWarning

_WORD = re.compile(rb"[\w.+-]+")
_NUMBER = re.compile(rb"(?<![\w.])-?\d+\.?\d*(?:[eE][+-]?\d+)?")
_NUMBERS = [
    b"0",
    b"-1",
    b"1",
    b"2",
    b"3",
    b"4",
    b"0.5",
    b"-0.0",
    b"1e-320",
    b"1e308",
    b"1e999",
    b"99999999999",
    b"9" * 30,
]
_WORDS = [b"", b"nan", b"inf", b"null", b"true", b"Q", b"x", b"''", b"[]", b"{}", "Ł²٣".encode(), b"\xff", b"\0"]
_MARKS = b"'\",;/\\[]{}()<>&#%@!=:. \t\r\n"


def mutated(data, seed):
    """One to three edits, of bytes, words, numbers or lines. The same seed gives the same file."""
    draw = random.Random(seed)
    for _ in range(draw.choice([1, 1, 2, 3])):
        data = draw.choice(_EDITS)(data, draw) or data
    return data


def assert_only_network_errors(read, data, path, seeds):
    """`read(path)` on a mutation of `data` for each seed. Returns how many it refused. Other warnings fail too."""
    refused = 0
    for seed in seeds:
        path.write_bytes(mutated(data, seed))
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", NetworkWarning)
            try:
                read(path)
            except NetworkError:
                refused += 1
            except Exception as error:
                raise AssertionError(f"seed {seed} of {path.name} raises {error!r}") from error
    return refused


def _replace(pattern, choices):
    def edit(data, draw):
        found = list(pattern.finditer(data))
        if not found:
            return data
        old = draw.choice(found)
        return data[: old.start()] + draw.choice(choices or [draw.choice(found)[0]]) + data[old.end() :]

    return edit


def _edit_byte(data, draw):
    at = draw.randrange(len(data))
    new = draw.choice([b"", bytes([draw.choice(_MARKS)]), bytes([draw.randrange(256)])])
    return data[:at] + new + data[at + draw.randrange(2) :]


def _edit_line(data, draw):
    lines = data.split(b"\n")
    at, other = draw.randrange(len(lines)), draw.choice(lines)
    line = lines[at]
    lines[at : at + 1] = draw.choice([[], [line, line], [other], [other, line], [line[: draw.randint(0, len(line))]]])
    return b"\n".join(lines)


def _cut(data, draw):
    return data[: draw.randrange(len(data))]


# Most edits keep the syntax, so that they reach the code behind the parser.
_EDITS = [
    *[_replace(_NUMBER, _NUMBERS)] * 6,
    *[_replace(_NUMBER, None)] * 2,
    _replace(_WORD, _WORDS),
    _replace(_WORD, None),
    _edit_byte,
    _edit_line,
    _edit_line,
    _cut,
]
