"""MATPOWER's cost rows to pandapower's `poly_cost` and `pwl_cost`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.errors import NetworkError
from pp_acdc.exchange.matacdc.case import CaseFile

_PIECEWISE, _POLYNOMIAL = 1, 2
_QUADRATIC = 3  # coefficients; pandapower has columns for no more


def add_costs(net: pandapowerNet, case: CaseFile, name: str, units: pd.DataFrame) -> None:
    """`units` has a row for each row of the cost table `name`: `et` and `element`, and optionally `gain` and `offset`,
    where the file's power is gain · ours + offset. A second set of cost rows is for reactive power.

    Costs that cannot be kept do not stop a power flow, so they are only noted.
    """
    if not case.has(name):
        return
    try:
        rows, lines = case.numbers(name)
        if len(rows) not in (0, len(units), 2 * len(units)):
            raise case.error(lines[0], f"there are {len(rows)} cost rows for {len(units)} units")
    except NetworkError as error:
        finding = error.findings[0]
        case.notes.append(replace(finding, message=f"{finding.message}; {name} is left out"))
        return

    polynomials: dict[int, dict[str, Any]] = {}
    piecewise = []
    remarks = np.full(len(rows), "", dtype=object)
    records = units.to_dict("records")
    for number, row in enumerate(rows):
        unit, power = records[number % len(units)], "pq"[number // len(units)]
        owner, gain, offset = {key: unit[key] for key in ("element", "et")}, unit.get("gain", 1), unit.get("offset", 0)
        try:
            values = _values(row)
        except ValueError as error:
            remarks[number] = f"{error}; this row of {name} is left out, so its unit's power costs nothing"
            continue
        if row[0] == _PIECEWISE:
            piecewise.append({"power_type": power, **owner, **_segments((values[::2] - offset) / gain, values[1::2])})
            continue
        coefficients = _in_our_power(values, gain, offset)
        terms = {_column(power, degree): coefficient for degree, coefficient in enumerate(coefficients)}
        polynomials.setdefault(number % len(units), owner).update(terms)
        if len(coefficients) > _QUADRATIC:
            remarks[number] = "pandapower's costs are at most quadratic, so only runopp_acdc counts the higher terms"
    for remark in filter(None, dict.fromkeys(remarks)):
        case.note(pd.DataFrame({"line": lines}), remarks == remark, remark)
    add_polynomials(net, pd.DataFrame(polynomials.values()))
    _append(net, "pwl_cost", pd.DataFrame(piecewise))


def add_polynomials(net: pandapowerNet, rows: pd.DataFrame) -> None:
    """Rows of `poly_cost`; a coefficient that is not given is 0."""
    usual = [_column(power, degree) for power in "pq" for degree in range(_QUADRATIC)]
    higher = rows.filter(regex=r"^c[pq]\d+_eur").columns.difference(usual)
    _append(net, "poly_cost", rows.reindex(columns=["element", "et", *usual, *higher]).fillna(0.0))


def _column(power: str, degree: int) -> str:
    """pandapower's names, continued: cp0_eur, cp1_eur_per_mw, cp2_eur_per_mw2, cp3_eur_per_mw3."""
    unit = "mw" if power == "p" else "mvar"
    return f"c{power}{degree}_eur" + {0: "", 1: f"_per_{unit}"}.get(degree, f"_per_{unit}{degree}")


def _in_our_power(highest_first: Array, gain: float, offset: float) -> Array:
    """The coefficients of cost(gain · P + offset), from the constant up to the last that is not 0."""
    coefficients = np.zeros(1)
    for coefficient in highest_first:  # Horner's rule
        coefficients = np.convolve(coefficients, [offset, gain])
        coefficients[0] += coefficient
    return np.trim_zeros(coefficients, "b")


def _values(row: Array) -> Array:
    """A row is: model, start-up cost, shut-down cost, n, and n coefficients or n points."""
    is_known = len(row) > 3 and row[0] in (_PIECEWISE, _POLYNOMIAL) and np.isfinite(row[3]) and row[3] % 1 == 0
    count = int(row[3]) * (2 if row[0] == _PIECEWISE else 1) if is_known else -1
    values = row[4 : 4 + count]
    if len(values) != count or not np.isfinite(values).all():
        raise ValueError("a cost row needs the model 1 or 2, and as many points or coefficients as it announces")
    if row[0] == _PIECEWISE and (count < 4 or (np.diff(values[::2]) <= 0).any()):
        raise ValueError("a piecewise linear cost needs two or more points, with rising powers")
    return values


def _segments(mw: Array, cost: Array) -> dict[str, Any]:
    """pandapower keeps slopes, and draws the first segment through the origin; `c0_eur` lifts it to the file's."""
    order = np.argsort(mw)
    mw, cost = mw[order], cost[order]
    slopes = np.diff(cost) / np.diff(mw)
    return {"points": np.column_stack([mw[:-1], mw[1:], slopes]).tolist(), "c0_eur": cost[0] - slopes[0] * mw[0]}


def _append(net: pandapowerNet, table: str, rows: pd.DataFrame) -> None:
    if len(rows):
        rows = rows.astype({"element": net[table].element.dtype})
        net[table] = pd.concat([net[table], rows], ignore_index=True) if len(net[table]) else rows
