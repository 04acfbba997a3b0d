"""The objects of all files together, and checked access to their attributes for many objects at a time."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.exchange.cgmes.parse import CLASS, PROFILES, ProfileFile

_LISTED = 5  # objects that a message names, of each class and file
_LARGEST = 1e12  # of a quantity in the format's units. Exporters write more than that for "no limit".
_SMALLEST = 1e-30  # and less than this for 0
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_IN_SSH = ("p", "q", "activePower", "reactivePower", "pPccControl", "qPccControl")


class _Clash(NamedTuple):
    """A second value for an attribute, from a file of the same profile."""

    value: str
    file: ProfileFile


class ModelSet:
    """What the files say of each object. `notes` collects the warnings of an import."""

    def __init__(self, files: list[ProfileFile]) -> None:
        order = ["", *PROFILES.values()]
        self.files = sorted(files, key=lambda file: order.index(file.profile))
        self.notes: list[Finding] = []
        self.columns: dict[str, dict[str, str]] = defaultdict(dict)
        self.clashes: dict[str, dict[str, _Clash]] = defaultdict(dict)
        self.home: dict[str, ProfileFile] = {}  # the first file that has each object, which is the one that defines it
        for file in reversed(self.files):
            self.home.update(dict.fromkeys(file.written, file))
        for profile in order:
            self._add_profile([file for file in self.files if file.profile == profile])
        self._of_class: dict[str, list[str]] = defaultdict(list)
        for key, kind in self.columns[CLASS].items():
            self._of_class[kind].append(key)

    def _add_profile(self, files: list[ProfileFile]) -> None:
        """A clash counts only once the attribute is read, since many have several values by right."""
        own: dict[str, dict[str, str]] = defaultdict(dict)
        for file in files:
            for attribute, key, value in file.second_values:
                self.clashes[attribute][key] = _Clash(value, file)
            for attribute, column in file.columns.items():
                known = own[attribute]
                for key, value in column.items():
                    if known.setdefault(key, value) != value:
                        self.clashes[attribute][key] = _Clash(value, file)
        for attribute, column in own.items():
            if attribute in (CLASS, "name"):  # SSH may give a more general class than EQ
                column = {key: value for key, value in column.items() if key not in self.columns[attribute]}
            self.columns[attribute].update(column)

    def of(self, *classes: str) -> "Objects":
        return self.objects(key for kind in classes for key in self._of_class[kind])

    def having(self, attribute: str) -> "Objects":
        return self.objects(self.columns[attribute])

    def terminals(self, link: str) -> "Objects":
        """All that have this link to their equipment, but for its status in SV, which has it too."""
        linked = self.having(link)
        return linked[~linked.are("SvStatus")]

    def objects(self, ids: Iterable[str]) -> "Objects":
        return Objects(self, np.fromiter(ids, dtype=object))


@dataclass(frozen=True)
class Objects:
    """A row of objects, whose attributes are arrays. The id "" stands for none, and has no attributes."""

    model: ModelSet
    ids: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Objects":
        return Objects(self.model, self.ids[rows])

    def take(self, positions: Array) -> "Objects":
        """None at the position -1."""
        return Objects(self.model, np.append(self.ids, "")[positions])

    def position_in(self, others: "Objects") -> Array:
        """Where each stands last among the `others`, or -1."""
        if not len(self) or not len(others):
            return np.full(len(self), -1)
        places = dict(zip(others.ids.tolist(), range(len(others)), strict=True))
        places[""] = -1
        return np.fromiter(map(places.get, self.ids.tolist(), repeat(-1)), dtype=np.int64, count=len(self))

    def or_else(self, others: "Objects") -> "Objects":
        return Objects(self.model, np.where(self.are_given, self.ids, others.ids))

    @property
    def are_given(self) -> Array:
        return self.ids != ""

    @property
    def are_defined(self) -> Array:
        return self._texts(CLASS) != ""

    @property
    def kind(self) -> Array:
        return self.text(CLASS)

    def are(self, *classes: str) -> Array:
        return among(self.kind, classes)

    @property
    def files(self) -> list[ProfileFile]:
        return [self.model.home[key] for key in self.ids]

    @property
    def labels(self) -> dict[str, Array]:
        """The columns by which a row of the net is traced to its object."""
        home = self.model.home
        return {
            "name": np.array([name or None for name in self._texts("name")], dtype=object),
            "origin_id": np.array([home[key].written[key] if key in home else None for key in self.ids], dtype=object),
        }

    def _texts(self, attribute: str) -> Array:
        column = self.model.columns[attribute]
        if not column:
            return np.full(len(self), "", dtype=object)
        return np.fromiter(map(column.get, self.ids.tolist(), repeat("")), dtype=object, count=len(self))

    def text(self, attribute: str) -> Array:
        """Blank where an object has no such attribute."""
        texts, clashes = self._texts(attribute), self.model.clashes[attribute]
        for row, key in enumerate(self.ids if clashes else ()):
            if key in clashes and _meaning(clashes[key].value) != _meaning(texts[row]):
                value, file = clashes[key]
                when = f", for {file.scenario_time}" if file.scenario_time else ""
                message = f"its {attribute} is given twice, as {texts[row]} and as {value} (in {file.name}{when})"
                self.refuse(self.ids == key, f"{message}; give the files of one model at one scenario time")
        return texts

    def link(self, attribute: str) -> "Objects":
        """The objects that this attribute refers to."""
        return Objects(self.model, self.text(attribute))

    def required_link(self, attribute: str, where: Array | bool = True) -> "Objects":
        """Where it is given, its object must be in the files."""
        targets = self.link(attribute)
        lost = targets.are_given & ~targets.are_defined & where
        self.refuse(lost, f"its {attribute} {''.join(targets.ids[lost][:1])} is in none of the files")
        return targets

    def word(self, attribute: str) -> Array:
        """The value of an enumeration, without the name of that."""
        return np.array([text.rpartition(".")[2] for text in self.text(attribute)], dtype=object)

    def flag(self, attribute: str, default: Array | bool = False) -> Array:
        texts = self.text(attribute)
        values = np.array([_FLAGS.get(text.lower(), -1) for text in texts], dtype=int)
        wrong = (values < 0) & (texts != "")
        self.refuse(wrong, f"its {attribute} is {''.join(texts[wrong][:1])!r}, and not true or false")
        return np.where(values < 0, default, values > 0)

    def limit(self, attribute: str) -> Array:
        """A number that is NaN where it is absent or boundless."""
        values = self._numbers(attribute)
        return np.where(abs(values) < _LARGEST, values, np.nan)

    def number(self, attribute: str, default: Array | float = np.nan) -> Array:
        values = self._numbers(attribute)
        self.refuse(abs(values) >= _LARGEST, f"its {attribute} is too large to be meant")
        return np.where(np.isnan(values), default, values)

    def positive(self, attribute: str) -> Array:
        """A number that is NaN unless it is above 0, since exporters write 0 for what they do not know."""
        values = self.limit(attribute)
        return np.where(values > 0, values, np.nan)

    def required(self, attribute: str, where: Array | bool = True) -> Array:
        """A number, which is 0 where it is not needed and absent."""
        values = self.number(attribute)
        self.require(attribute, np.isnan(values) & where)
        return np.nan_to_num(values)

    def require(self, attribute: str, lacking: Array) -> None:
        cause = "; the SSH profile that goes with this file is missing or incomplete" if attribute in _IN_SSH else ""
        self.refuse(lacking, f"it has no {attribute}{cause}")

    def _numbers(self, attribute: str) -> Array:
        texts = self.text(attribute)
        try:
            values = np.array([float(text or "nan") for text in texts], dtype=float)
        except ValueError:
            wrong = np.array([bool(text) and not _is_number(text) for text in texts])
            self.refuse(wrong, f"its {attribute} is {texts[wrong][0]!r}, and not a number such as 1.5")
        return np.where(abs(values) < _SMALLEST, 0.0, values)

    def described_by(self, kind: str, link: str, attribute: str, where: Array | bool = True) -> "Objects":
        """The object of this class that links to each of these. Two must agree in the number `attribute`."""
        all_of_kind = self.model.of(kind)
        owner = all_of_kind.link(link).position_in(self)
        found, owner = all_of_kind[owner >= 0], owner[owner >= 0]
        first = np.full(len(self), -1)
        first[owner[::-1]] = np.arange(len(found))[::-1]
        values = found.number(attribute)
        differs = (abs(values - values[first[owner]]) > 0) & np.broadcast_to(where, len(self))[owner]
        for other in found.take(first[owner[differs][:1]]).files:
            times = " and ".join(dict.fromkeys(file.scenario_time for file in (other, *found[differs][:1].files)))
            message = f"{other.name} has another {attribute} for the same {link}"
            found.refuse(differs, f"{message}; give the SV profile of one scenario time (here {times or 'unknown'})")
        return found.take(first)

    def refuse(self, rows: Array, message: str) -> None:
        raise_if_any(self.findings(rows, message))

    def refuse_first(self, rows: Array, message: str) -> None:
        """For a fault that one missing file gives to many objects."""
        self.refuse(rows & (np.cumsum(rows) == 1), message)

    def note(self, rows: Array, message: str) -> None:
        self.model.notes += self.findings(rows, message)

    def findings(self, rows: Array, message: str) -> list[Finding]:
        """One for each file and class."""
        groups = defaultdict(list)
        for key in dict.fromkeys(self.ids[rows]):
            file = self.model.home.get(key)
            groups[file.name if file else "CGMES", self.model.columns[CLASS].get(key, "object")].append(key)
        return [
            Finding(file, (), "", f"{kind} {self._listed(keys)}: {message}") for (file, kind), keys in groups.items()
        ]

    def _listed(self, keys: list[str]) -> str:
        home, names = self.model.home, self.model.columns["name"]
        ids = {key: home[key].written[key] if key in home else key for key in keys[:_LISTED]}
        listed = ", ".join(f"{names[key]!r} ({ids[key]})" if names.get(key) else ids[key] for key in ids)
        return f"{listed} and {len(keys) - _LISTED} more" if len(keys) > _LISTED else listed


def among(texts: Array, choices: Iterable[str]) -> Array:
    """`np.isin`, which is slow on objects."""
    return pd.Index(texts, dtype=object).isin(list(choices))


def _is_number(text: str) -> bool:
    return isinstance(_meaning(text), float)


def _meaning(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()
