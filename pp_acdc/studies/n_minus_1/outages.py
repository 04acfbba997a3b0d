"""The outages that a user asks for, checked against the net."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.convert.catalogue import DC_TABLES, SPECS
from pp_acdc.convert.read import SPECS_OF, Reading
from pp_acdc.errors import Finding, NetworkError, raise_if_any, warn_of
from pp_acdc.studies.batch.inputs import Variation
from pp_acdc.studies.edits import Edit, headers_of
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.text_columns import is_source_line, texts
from pp_acdc.tables.cells import is_blank

Element = tuple[str, int]  # its table and index
Elements = Mapping[str, Iterable[int | str] | int | str | None]  # table -> indices; None is all of them

INTACT = "none"  # stands where the name of an outage would
MOST_OUTAGES = 1_000_000  # every pair among 1,400 lines; a list of more takes gigabytes before any is solved
MOST_FLOWS = 20_000_000  # outages times steps; their summary then takes some gigabytes


class Action(NamedTuple):
    """The cells that are set together with an outage."""

    edits: tuple[Edit, ...]
    setpoints: tuple[Variation, ...]  # those among them
    only_setpoints: bool
    taken_out: tuple[Element, ...]
    tables: frozenset[str]

    def beside(self, inputs: Iterable[Variation], case: Case) -> Iterator[Variation]:
        """The inputs, without the cells that it sets."""
        for own in inputs:
            source, column, rows, _ = own.edit(case, None)
            taken = [row for edit in self.edits if edit[:2] == (source, column) for row in edit.rows]
            if (kept := ~np.isin(rows, taken)).any():
                yield own._replace(rows=own.rows[kept], values=own.values[:, kept])


class Outage(NamedTuple):
    name: str
    table: str  # "group" for several elements
    label: int | None  # the index of a single element
    elements: tuple[Element, ...]
    action: Action | None = None


def status_column(table: str) -> str:
    """The column that takes a row out when it is False; "" if the table has none."""
    columns = SPECS_OF[table][0].by_name if table in SPECS_OF else {}
    return next((name for name in ("in_service", "closed") if name in columns), "")


def read_outages(net: Mapping[str, Any], reading: Reading, outages: Any, groups: Any) -> list[Outage]:
    """Single outages first, then groups. Elements that are off already are left out, with a warning if named."""
    by_default = outages is None and groups is None
    if outages is None:
        outages = converters_and_dc_lines() if by_default else []
    rows = _Rows(net, reading)
    findings, found = rows.findings, list[Outage]()
    for key, chosen in _by_table(outages, "outages", findings).items():
        table, _, column = str(key).partition(".")
        if column:
            found += rows.sharing_a_value(table, column, chosen)
        else:
            found += [_single(table, label) for label in rows.running(table, chosen)]
    for name, members in _named(groups, findings):
        tables = _by_table(members, "groups", findings).items()
        elements = tuple((table, label) for table, indices in tables for label in rows.running(table, indices))
        name = " + ".join(f"{table} {label}" for table, label in elements) if name is None else str(name)
        found += [Outage(name, "group", None, elements)] if elements else []

    found = _listed(dict.fromkeys(found))
    names = pd.Index([INTACT, *(outage.name for outage in found)])
    findings += [Finding("groups", (name,), "", "this name is taken") for name in names[names.duplicated()]]
    raise_if_any(list({str(finding): finding for finding in findings}.values()))
    warn_of(Finding(table, tuple(off), "", "is off already, so it is no outage") for table, off in rows.off.items())
    warn_of(_left_behind(net, found))
    if not found:
        cause = "the net has no converter or DC line in service" if by_default else "no element in service is named"
        message = (
            f"none was studied, so only the intact net is checked: {cause}; pass outages such as ['line', 'trafo']"
        )
        warn_of([Finding("outages", (), "", message)])
    return found


def _left_behind(net: Mapping[str, Any], outages: list[Outage]) -> list[Finding]:
    """A reader may make one record of a file a branch and a shunt beside it, such as a line's reactor."""
    with_ids = [name for name in SPECS if "origin_id" in getattr(net.get(name), "columns", ())]
    ids = {name: texts(net[name], "origin_id").to_dict() for name in with_ids if SPECS[name].role in ("branch", "load")}
    beside: dict[str, list[Element]] = {}
    for name in (name for name in ids if SPECS[name].role == "load"):
        for row, origin in ids[name].items():
            beside.setdefault(origin, []).append((name, row))
    left: dict[str, dict[int, None]] = {}
    for outage in outages if beside else ():
        branches = [(table, row) for table, row in outage.elements if table in ids and SPECS[table].role == "branch"]
        for origin in filter(None, (ids[table].get(row) for table, row in branches)):
            for table, row in set(beside.get(origin, ())) - set(outage.elements):
                left.setdefault(table, {})[row] = None
    message = "it is part of a branch that is taken out, and stays on; name both in one of the groups"
    return [Finding(table, tuple(sorted(rows)), "origin_id", message) for table, rows in left.items()]


def converters_and_dc_lines() -> list[str]:
    lines = [name for name in DC_TABLES if "length_km" in SPECS[name].by_name]
    return [name for name in DC_TABLES if SPECS[name].is_converter] + lines


def _listed(given: Any) -> list[Any]:
    """One value or several, as a list. An iterator is not read beyond the limit, since it may never end."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(islice(given, MOST_OUTAGES + 1)) if is_several else [given]
    if len(values) > MOST_OUTAGES:
        message = f"a study takes at most {MOST_OUTAGES:,}; choose fewer, or split them over several studies"
        raise NetworkError([Finding("outages", (), "", message)])
    return values


def _single(table: str, label: int) -> Outage:
    return Outage(f"{table} {label}", table, label, ((table, label),))


def _by_table(given: Any, argument: str, findings: list[Finding]) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    names = _listed(given)
    if argument == "outages" and all(isinstance(name, str) for name in names):
        return dict.fromkeys(names)
    findings.append(Finding(argument, (), "", f"{given!r:.60} does not name elements as {{'line': [3, 4]}} does"))
    return {}


def _named(groups: Any, findings: list[Finding]) -> list[tuple[Any, Any]]:
    if isinstance(groups, Mapping):
        return _listed(groups.items())
    if isinstance(groups, Iterable) and not isinstance(groups, str):
        return [(None, members) for members in _listed(groups)]
    if groups is not None:
        findings.append(Finding("groups", (), "", "must be like {'tower 7': {'line': [3, 4]}}, or a list of groups"))
    return []


class _Rows:
    """Looks up the rows that the user names, and keeps what is wrong with them."""

    def __init__(self, net: Mapping[str, Any], reading: Reading) -> None:
        self.net, self.reading = net, reading
        self.findings: list[Finding] = []
        self.off: dict[str, dict[int, None]] = {}  # by table, the named rows that are off already
        self._states: dict[str, dict[int, bool]] = {}

    def running(self, table: str, indices: Any) -> list[int]:
        """Those of the indices whose rows are in service."""
        if not status_column(table):
            self._refuse("outages", table, "is not a table of elements that can be out of service")
            return []
        is_on = self._is_on(table)
        if indices is None:
            labels = self.reading.indices[table]
            candidates = labels[~is_source_line(self.net)] if table == "line" and len(labels) else labels
            return [label for label in candidates.tolist() if is_on[label]]
        named = _listed(indices)
        if any(isinstance(label, bool | np.bool_) for label in named):  # these would pass for the indices 0 and 1
            self._refuse("outages", table, f"needs indices, such as net.{table}.index[mask], not a mask")
        elif unknown := tuple(label for label in named if not np.isscalar(label) or label not in is_on):
            by_name = f"; to choose by name, pass outages={{'{table}.name': [...]}}" * isinstance(unknown[0], str)
            self.findings.append(Finding(table, unknown, "", f"is not an index in net.{table}{by_name}"))
        else:
            for label in (label for label in named if not is_on[label]):
                self.off.setdefault(table, {})[int(label)] = None
            return [int(label) for label in named if is_on[label]]
        return []

    def sharing_a_value(self, table: str, column: str, chosen: Any) -> list[Outage]:
        """An outage for each value in a column, and one for each row in which it is blank.

        `chosen` has values as text, or the indices of the rows to consider; None is all of them.
        """
        if not status_column(table) or not len(self.reading.indices[table]):
            self.running(table, chosen)  # for its refusals
            return []
        if not headers_of(self.net[table], column.strip().lower()):
            self._refuse("outages", f"{table}.{column}", f"net.{table} has no such column")
            return []
        cells = texts(self.net[table], column.strip().lower()).tolist()
        values = dict(zip(self.reading.indices[table].tolist(), cells, strict=True))
        indices = None if chosen is None else self._with_values(f"{table}.{column}", values, _listed(chosen))
        alone, together = [], dict[str, list[Element]]()
        for label in dict.fromkeys(self.running(table, indices)):
            if is_blank(values[label]):
                alone.append(_single(table, label))
            else:
                together.setdefault(f"{table} {column} {values[label]}", []).append((table, label))
        return [Outage(name, "group", None, tuple(rows)) for name, rows in together.items()] + alone

    def _with_values(self, key: str, values: dict[int, str], chosen: list[Any]) -> list[Any]:
        """The indices among `chosen`, and for each text those of the rows that have it."""
        rows_with: dict[str, list[int]] = {}
        for label, value in values.items():
            if not is_blank(value):
                rows_with.setdefault(value, []).append(label)
        indices = []
        for entry in chosen:
            if not isinstance(entry, str):
                indices.append(entry)
            elif entry.strip() in rows_with:
                indices += rows_with[entry.strip()]
            else:
                self._refuse("outages", key, f"no row has {entry!r}; the values are {list(rows_with)!r:.200}")
        return indices

    def _is_on(self, table: str) -> dict[int, bool]:
        if table not in self._states:
            parts, column = [self.reading.tables[spec.name] for spec in SPECS_OF[table]], status_column(table)
            pairs = (zip(part.names.index.tolist(), part[column].tolist(), strict=True) for part in parts)
            self._states[table] = {label: state for part in pairs for label, state in part}
        return self._states[table]

    def _refuse(self, argument: str, key: str, message: str) -> None:
        self.findings.append(Finding(argument, (key,), "", message))
