"""Steps whose switches and taps differ, as the `Plan` of one case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, any_of, marked
from pp_acdc.devices.base import Device
from pp_acdc.equations.switching import Changed, rows_off
from pp_acdc.errors import Finding
from pp_acdc.studies.batch.inputs import SWITCHING, Variation, varied
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.switching.pattern import FixedPattern, Plan


def ever_on(settings: list[Variation]) -> list[Variation]:
    """One step, in which every row is on that is so in any. Taps and steps stay as the net has them."""
    return [own._replace(values=any_of(own.values)[None]) for own in settings if own.column in SWITCHING]


def switched_off(case: Case, settings: list[Variation]) -> dict[str, Changed]:
    """By device, the rows that are on in the case and off in a step."""
    off: dict[str, Changed] = {}
    for table, column, rows, values in (own for own in settings if own.column in SWITCHING):
        step, place = np.nonzero(case.tables[table][column][rows] & ~values)
        names = case.tables[table].names[rows[place]]
        for name, device in case.model.devices.items() if len(step) else ():
            if (found := device.table.names.rows_of(names))[0] >= 0:
                off[name] = rows_off(step, found).merged(off.get(name))
    return off


def plan_of(net: Mapping[str, Any], case: Case, settings: list[Variation], steps: int, warnings: list[Finding]) -> Plan:
    """Only steps that keep the case's supply fit it, and only those to which its `warnings` apply."""
    off, moved, fits = switched_off(case, settings), {}, np.ones(steps, dtype=bool)
    positions = [own for own in settings if own.column not in SWITCHING]
    for name in dict.fromkeys(own.table for own in positions):
        step, row = _moved_rows(case, name, [own for own in positions if own.table == name], off.get(name), steps)
        if not len(step):
            continue
        if (y := _admittances(net, case, case.model.devices[name], positions, step, row)) is None:
            fits[step] = False
        else:
            moved[name] = Changed(step, row, y)
    for name, (step, row, _) in (*off.items(), *moved.items()):
        names = case.model.devices[name].table.names
        named = [index for finding in warnings if finding.table in names.tables for index in finding.index]
        fits[step[np.isin(names.index[row], named)]] = False
    plan = FixedPattern.of(case.model).plan(steps, off, moved, case.options)
    return plan._replace(fits=fits & plan.fits & ~plan.cut_off.any(axis=1) & ~marked(np.array([*plan.dc], int), steps))


def _moved_rows(
    case: Case, name: str, positions: list[Variation], off: Changed | None, steps: int
) -> tuple[Array, ...]:
    """The steps and the rows that are on, at another position than in the case."""
    table = case.reading.tables[name]
    differs = np.zeros((steps, len(table)), dtype=bool)
    for _, column, rows, values in positions:
        differs[:, rows] |= values != table[column][rows]
    if off is not None:
        differs[off.step, off.row] = False
    return np.nonzero(differs & table.in_service)


def _admittances(
    net: Mapping[str, Any], case: Case, device: Device, positions: list[Variation], step: Array, row: Array
) -> Array | None:
    """None if a single run would have something to say of one of these positions."""
    name, findings = device.spec.name, list[Finding]()
    own = [variation for variation in positions if variation.table == name]
    of_steps = varied(case.reading.tables, own)[name]
    cells = {variation.column: of_steps[variation.column][step, row] for variation in own}
    distinct, place = _distinct([row, *cells.values()])
    table = case.reading.tables[name].take(row[distinct]).with_columns(**{c: v[distinct] for c, v in cells.items()})
    table = device.at_present_steps(table, net, findings)
    at_positions = device.with_table(table, findings)
    findings += at_positions.check() + at_positions.ignored(table, net)
    y = device.admittance_at(row[distinct], table, findings)
    return None if y is None or findings else y[..., place]


def _distinct(columns: list[Array]) -> tuple[Array, Array]:
    """One entry for each combination of values, and the place of every entry among those."""
    order = np.lexsort(columns)
    is_first = np.append(True, np.any([np.diff(column[order]) != 0 for column in columns], axis=0))
    return order[is_first], (np.cumsum(is_first) - 1)[order.argsort()]
