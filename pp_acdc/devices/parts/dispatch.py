"""The limits on the power of loads, generators and sources."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.physics.capability import CURVES, rows_on
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.model.limits import ACTIVE_POWER, REACTIVE_POWER, Limit, Measure
from pp_acdc.tables.spec import optional
from pp_acdc.tables.table import Table

LIMIT_COLUMNS = optional("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
POWER_FACTOR = optional("q_per_p")


def power_limits(table: Table, power: Measure, p_rows: Array | bool, q_rows: Array | bool) -> Iterator[Limit]:
    """`power` is S as in the result table. A fixed set point has no limit, so only these rows do.

    N-1 reports them only when asked: a power flow leaves them open by default, and most published cases break some.
    """
    yield Limit.between(table, "p_mw", ACTIVE_POWER, lambda point: power(point).real, p_rows, is_monitored=False)
    for side, (column, curve) in enumerate(zip(("min_q_mvar", "max_q_mvar"), CURVES, strict=True)):
        if curve in table.columns:  # it takes the place of that column
            table = table.with_columns(**{column: np.where(table.has(curve), np.nan, table[column])})
            yield _capability_curve(table, power, side, q_rows)
    yield Limit.between(table, "q_mvar", REACTIVE_POWER, lambda point: power(point).imag, q_rows, is_monitored=False)

    def off_power_factor(point: Point) -> Value:
        return power(point).imag - np.nan_to_num(table.q_per_p) * power(point).real

    zero = np.where(q_rows & ~np.isnan(table.q_per_p), 0.0, np.nan)
    columns = ("q_per_p", "q_per_p")
    yield Limit(
        quantity="power factor", value=off_power_factor, columns=columns, lower=zero, upper=zero, is_monitored=False
    )


def _capability_curve(table: Table, power: Measure, side: int, rows: Array | bool) -> Limit:
    """Q − q_min(P) ≥ 0 on side 0, and Q − q_max(P) ≤ 0 on side 1."""

    def beyond(point: Point) -> Value:
        s = power(point)
        parts = [(own, s.imag[..., own] - curve.as_bounds(s.real[..., own], 2 * side - 1)) for curve, own in curves]
        excess = np.full((*s.shape[:-2], max(part.shape[-2] for _, part in parts), len(table)), np.nan, like=s.real)
        for own, part in parts:
            excess[..., : part.shape[-2], own] = part
        return excess

    curves = list(rows_on(table[CURVES[side]]))
    bounds = np.full((2, len(table)), np.nan)
    bounds[side, table.has(CURVES[side]) & rows] = 0
    columns = ("id_q_capability_characteristic",) * 2
    return Limit(quantity="capability curve", value=beyond, columns=columns, lower=bounds[0], upper=bounds[1])
