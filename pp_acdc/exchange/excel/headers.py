"""The column that a header means, however it is spelled: "P_MW", "P [MW]", "p_mw (MW)" and "P / kW" are all p_mw."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any, NamedTuple

_WITH_UNIT = re.compile(r"(.+?)_?(?:(?:_in_)?[\[({](.+)[\])}]|(?:/|,|_in_)(.+))")
_SPELLINGS = {
    "ω": "ohm",
    "ohms": "ohm",
    "%": "percent",
    "°": "degree",
    "deg": "degree",
    "degrees": "degree",
    "€": "eur",
}
_NO_UNIT = ("-", "1", "pu")
# A unit -> the one that columns have for this quantity, and the factor to it.
_MULTIPLES = {
    **{f"{prefix}{unit}": (f"m{unit}", factor) for unit in ("w", "var", "va", "wh")
       for prefix, factor in (("", 1e-6), ("k", 1e-3), ("g", 1e3))},
    "mw": ("kw", 1e3), "v": ("kv", 1e-3), "a": ("ka", 1e-3), "m": ("km", 1e-3), "uf_per_km": ("nf_per_km", 1e3),
}  # fmt: skip
_UNITS = {*_MULTIPLES, *(unit for unit, _ in _MULTIPLES.values()), *_SPELLINGS.values(), "pu", "hz"}


class Heading(NamedTuple):
    column: Any
    factor: float = 1.0  # from the header's unit to the column's


def plain(name: Any) -> str:
    """NFKC makes one letter of the ohm sign and omega, and of the micro sign and mu."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "")
    return re.sub(r"\s+", "_", text.strip().lower())


def find_column(header: Any, columns: Collection[str]) -> Heading | None:
    """None if the header means none of the columns beyond doubt."""
    if header in columns:
        return Heading(header)
    if plain(header) in columns:
        return Heading(plain(header))
    quantity, unit = _split(header)
    if quantity in columns:  # it names its own unit, and the two must agree
        has_unit = quantity.rpartition("_")[2] in _UNITS
        agrees = not unit or quantity.endswith(f"_{unit}") or (unit in _NO_UNIT and not has_unit)
        return Heading(quantity) if agrees else None
    for own_unit, factor in ((unit, 1.0), _MULTIPLES.get(unit, (unit, 1.0))):
        if f"{quantity}_{own_unit}" in columns:
            return Heading(f"{quantity}_{own_unit}", factor)
    return None


def looks_like_input(header: Any, absent: Collection[str]) -> bool:
    """Whether it has a unit, or resembles one of the `absent` columns, as "P", "PMW" and "p_kw" resemble p_mw."""
    quantity, unit = _split(header)
    has_unit = not _UNITS.isdisjoint(unit.split("_"))
    return has_unit or any(_spellings(quantity) & _spellings(column) for column in absent)


def _spellings(name: str) -> set[str]:
    """Its letters and digits, with and without the unit at its end."""
    words = re.findall(r"[^\W_]+", name)
    return {"".join(words), "".join(words[:-1] if words and words[-1] in _UNITS else words)}


def _split(header: Any) -> tuple[str, str]:
    """The quantity, and the unit as column names spell it."""
    text = plain(header).rstrip("*:_")  # the mark of a footnote or of a required column
    if match := _WITH_UNIT.fullmatch(text):
        quantity, unit = match[1], match[2] or match[3]
    elif len(str(header).split()) > 1 and text.rpartition("_")[2] in _UNITS:  # p_kw is an older pandapower's column
        quantity, _, unit = text.rpartition("_")
    else:
        return text, ""
    words = [word.strip("_").replace(".", "").replace("μ", "u") for word in unit.split("/")]
    return quantity.strip("_"), "_per_".join(_SPELLINGS.get(word, word) for word in words)
