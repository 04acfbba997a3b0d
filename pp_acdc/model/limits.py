"""An operating limit, as its device declares it for the power flow, N-1, the optimal power flow and the plots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.tables.table import Table

VOLTAGE, LOADING, ACTIVE_POWER, REACTIVE_POWER = "voltage", "loading", "active power", "reactive power"
VOLTAGE_SIZE = 0.1  # pu; in a conflict, this much voltage weighs as much as a whole rating

Measure = Callable[[Point], Value]


@dataclass(frozen=True, kw_only=True, eq=False)
class Limit:
    """lower ≤ value ≤ upper, for each row of a table. A bound of NaN is none.

    `value` gives (parts, rows): each part, such as a phase or an end, must keep the limit. It is NaN where a part does
    not exist or has no supply. It is called only on a solved model, so the bounds can be had without one.
    """

    quantity: str
    value: Measure
    columns: tuple[str, str]  # where the lower and the upper bound stand
    lower: Array
    upper: Array
    is_magnitude: bool = False  # `upper` bounds the size of the value, which may be complex
    upper_after_outage: Array | None = None  # where that differs
    rating: Array | float = np.nan  # a loading is inversely proportional to it
    rated: Array | float = 1.0  # the value that is aimed at; negative for a negative pole
    size: float | None = None  # a typical value, to scale by; None for a power or a magnitude
    is_monitored: bool = True  # N-1 reports it without being asked
    is_optimised: Array | bool = True  # the optimal power flow keeps it
    cautions: Sequence[Finding] = ()  # cells of it that cannot act

    @staticmethod
    def between(
        table: Table, name: str, quantity: str, value: Measure, rows: Array | bool = True, **more: Any
    ) -> "Limit":
        """By the columns min_`name` and max_`name`, in these rows. A table need not have both."""
        columns = f"min_{name}", f"max_{name}"
        lower, upper = (table.columns.get(column, np.full(len(table), np.nan)) for column in columns)
        lower, upper = (np.where(rows & np.isfinite(bound), bound, np.nan) for bound in (lower, upper))
        return Limit(quantity=quantity, value=value, columns=columns, lower=lower, upper=upper, **more)

    @staticmethod
    def loading(
        table: Table, percent: Measure, rating: Array, column: str = "max_loading_percent", **more: Any
    ) -> "Limit":
        """`max_loading_percent` is 100 if blank. As in pandapower, a limit or a rating of 0 is no limit."""
        blank, is_rated = np.full(len(table), np.nan), (rating > 0) & np.isfinite(rating)
        intact = filled(table.columns.get("max_loading_percent", blank), 100)
        after = filled(table.columns.get("max_loading_percent_nminus1", blank), intact)
        intact, after = (
            np.where(is_rated & (bound != 0) & (bound < np.inf), bound, np.nan) for bound in (intact, after)
        )
        return Limit(
            quantity=LOADING,
            value=percent,
            columns=("", column),
            lower=blank,
            upper=intact,
            is_magnitude=True,
            upper_after_outage=after,
            rating=rating,
            **more,
        )

    @property
    def bounds(self) -> Array:
        return np.array([self.lower, self.upper])

    def parts(self, point: Point) -> Value:
        """The value, with all its parts along one axis."""
        value = self.value(point)
        return value.reshape(*point.x.shape[:-1], -1, value.shape[-1])

    def check(self, table: Table) -> list[Finding]:
        lower, upper = self.columns
        found = table.findings(self.lower > self.upper, lower, f"lies above {upper}")
        if self.quantity != LOADING:
            return found + table.findings(self.is_magnitude & (self.upper <= 0), upper, "must be greater than 0")
        columns = [column for column in table.columns if column.startswith("max_loading_percent")]
        return [f for column in columns for f in table.findings(table[column] < 0, column, "must not be negative")]
