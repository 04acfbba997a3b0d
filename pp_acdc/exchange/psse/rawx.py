"""The JSON of a RAWX file as records."""

import json
from collections import Counter
from itertools import chain
from typing import Any

from pp_acdc.exchange.psse.layouts import SECTIONS, VERSIONS, layouts
from pp_acdc.exchange.psse.records import Records, Source

# The settings of PSS/E's own solvers, the names of rating sets, and another program's name for the transfers.
_WITHOUT_POWER = {"gauss", "newton", "adjust", "tysl", "rating", "iatransfer"}
_READ_IN_PART = {"caseid", "general", "solver", "gne", "indmach"}
_MOST_FIELDS = 200  # a transformer has 111
_SYNONYMS = {"ntermdcconv": {"n": "nbrdg"}}  # other programs' names for a field
_NOT_RAWX = 'this is no RAWX file, which has a "network" with the tables "caseid" and "bus"'


def read_rawx(source: Source, text: str) -> dict[str, Records]:
    source.place = "row {} of {}"
    document = _parsed(source, text)
    network = document.get("network") if isinstance(document, dict) else None
    if not isinstance(network, dict) or not {"caseid", "bus"} <= network.keys():
        raise source.error(0, _NOT_RAWX)
    found = {}
    for section, table in network.items():
        if section in SECTIONS:
            found[section] = _records(source, section, table)
            if section not in _READ_IN_PART:
                _note_unknown_fields(found[section])
        elif section not in _WITHOUT_POWER and isinstance(table, dict) and table.get("data"):
            source.notes.append(source.finding(0, f"the table {section!r:.40} is not read"))
    return found


def _note_unknown_fields(records: Records) -> None:
    """A misspelt field would leave its default in force."""
    known = {"name", "droopname", *chain(*layouts(VERSIONS[-1])[records.section])}
    for name in records.fields:
        if name not in known and any(text.strip("-0.") for text in records.text(name)):
            message = f"the field {name!r:.40} of the table {records.section} is not read"
            records.source.notes.append(records.source.finding(0, message))


def _parsed(source: Source, text: str) -> Any:
    """Numbers stay text, as in a RAW file."""

    def without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        counts = Counter(key.lower() for key, _ in pairs)
        if twins := [key for key, count in counts.items() if count > 1]:
            raise source.error(0, f"{twins[0]!r:.40} stands twice in one object")
        return {key.lower(): value for key, value in pairs}

    try:
        return json.loads(
            text, strict=False, object_pairs_hook=without_twins, parse_float=str, parse_int=str, parse_constant=str
        )
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise source.error(0, _NOT_RAWX) from None


def _records(source: Source, section: str, table: Any) -> Records:
    fields, rows = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
    if not isinstance(fields, list) or not isinstance(rows, list) or not all(isinstance(name, str) for name in fields):
        raise source.error(0, f'the table {section} must have a list of names as "fields", and a list as "data"')
    fields = [_SYNONYMS.get(section, {}).get(name.lower(), name.lower()) for name in fields]
    if len(set(fields)) < len(fields) or len(fields) > _MOST_FIELDS:
        raise source.error(0, f"the table {section} must have up to {_MOST_FIELDS} fields, and each only once")
    if rows and not isinstance(rows[0], list):  # a table of one record
        rows = [rows]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(fields) or not {*map(type, row)} <= {str, type(None)}:
            raise source.error(0, f"row {number} of {section} must be a list of up to {len(fields)} numbers or texts")
    texts = [[cell or "" for cell in row] for row in rows]
    return Records.of(source, section, fields, texts, range(1, len(rows) + 1))
