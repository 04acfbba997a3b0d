"""The cells that are set together with an outage, checked against the net."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.convert.catalogue import SPECS, SPECS_OF
from pp_acdc.errors import Finding, raise_if_any, warn_of
from pp_acdc.names import Names
from pp_acdc.studies.batch.inputs import Profiles, Variation
from pp_acdc.studies.batch.unread import unread_inputs
from pp_acdc.studies.edits import Edit
from pp_acdc.studies.keys import tables_with, why_fixed
from pp_acdc.studies.n_minus_1.held import CONTROLS
from pp_acdc.studies.n_minus_1.outages import Action, Outage, status_column
from pp_acdc.studies.prepare import Case
from pp_acdc.tables.columns import read_column

Actions = Mapping[str, Mapping[str, Any]]  # an outage's name -> "table.column" -> index -> value
_EXAMPLE = "{'vsc 1': {'sgen.p_mw': {0: 480.0}}}"


def with_actions(outages: list[Outage], actions: Actions | None, case: Case, hold_taps: bool) -> list[Outage]:
    if actions is None:
        return outages
    if not isinstance(actions, Mapping):
        raise_if_any([Finding("actions", (), "", f"must be like {_EXAMPLE}")])
    findings, by_name = list[Finding](), {outage.name: outage for outage in outages}
    for name, cells in actions.items():
        if name not in by_name:
            message = f"no outage of this study has this name; theirs are {list(by_name)!r:.200}"
            findings.append(Finding("actions", (name,), "", message))
        elif not isinstance(cells, Mapping):
            findings.append(Finding("actions", (name,), "", f"must be like {_EXAMPLE}"))
        elif cells:
            by_name[name] = by_name[name]._replace(action=_action(by_name[name], cells, case, findings))
    raise_if_any(findings)
    warn_of(dict.fromkeys(finding for outage in by_name.values() for finding in _idle_cells(outage, case)))
    if hold_taps:
        warn_of(finding for outage in by_name.values() for finding in _cells_of_held(outage, case))
    return list(by_name.values())


def _action(outage: Outage, cells: Mapping[str, Any], case: Case, findings: list[Finding]) -> Action:
    edits, setpoints, taken_out, tables = [], [], [], set()
    for key, given in cells.items():
        source, _, column = str(key).partition(".")
        if source not in SPECS_OF or not (kinds := tables_with(key)):
            message = f"{key!r} is not a column that a study reads, such as 'sgen.p_mw'"
            findings.append(Finding("actions", (outage.name,), "", message))
            continue
        if not isinstance(given, Mapping | pd.Series):
            message = f"{key} needs a value for each index, such as {{0: {given!r:.20}}}"
            findings.append(Finding("actions", (outage.name,), "", message))
            continue
        labels, values = list(given.keys()), pd.Series([value for _, value in given.items()], dtype=object)
        rows = case.reading.indices[source].get_indexer(pd.Index(labels, dtype=object))
        names, at = Names.of(source, np.array(labels, dtype=object)), f"in the action of {outage.name}: "
        values = values.infer_objects().to_numpy()
        read, problems = read_column(values, len(rows), SPECS[kinds[0]].by_name[column], case.reading.indices)
        problems[f"is not an index in net.{source}"] = rows < 0
        if column == status_column(source):
            problems["it is the element that is out"] = read & [(source, row) in outage.elements for row in labels]
            taken_out += [(source, row) for row, is_on in zip(labels, read, strict=True) if not is_on]
        findings += [found for text, faulty in problems.items() for found in names.findings(faulty, column, at + text)]
        edits.append(Edit(source, column, rows, values))
        tables.update(kinds)
        if not why_fixed(key, case) and (rows >= 0).all():
            for name in kinds:
                own = case.tables[name].names.rows_of(Names.of(source, np.array(labels, dtype=int)))
                setpoints += [Variation(name, column, own[own >= 0], read[None, own >= 0])] * int((own >= 0).any())
    only_setpoints = not any(why_fixed(f"{edit.table}.{edit.column}", case) for edit in edits)
    return Action(tuple(edits), tuple(setpoints), only_setpoints, tuple(taken_out), frozenset(tables))


def _idle_cells(outage: Outage, case: Case) -> Iterator[Finding]:
    """Where the action sets other cells too, such as a mode, those may bring a set point into force."""
    if (action := outage.action) is None:
        return
    reshaped = {edit.table for edit in action.edits if why_fixed(f"{edit.table}.{edit.column}", case)}
    setpoints = [own for own in action.setpoints if SPECS[own.table].source not in reshaped]
    for found in unread_inputs(Profiles(pd.RangeIndex(1), setpoints, []), case):
        yield Finding(found.table, found.index, found.column, f"in the action of {outage.name}: {found.message}")


def _cells_of_held(outage: Outage, case: Case) -> Iterator[Finding]:
    message = f"in the action of {outage.name}: it has no effect, since hold_taps keeps this control from acting"
    for name, column, rows, _ in outage.action.setpoints if outage.action else ():
        for control in CONTROLS.keys() & SPECS[name].by_name.keys() if SPECS[name].by_name[column].read_if else ():
            yield from case.tables[name].names.findings(
                rows[case.tables[name][control][rows] == "stepped"], column, message
            )
