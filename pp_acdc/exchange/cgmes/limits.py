"""Operational limits, by terminal. Where several sets apply, as for the seasons, the tightest counts."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.exchange.cgmes.objects import Objects, among
from pp_acdc.exchange.cgmes.terminals import Terminals
from pp_acdc.results.columns import SQRT3


class Ratings(NamedTuple):
    """Currents in kA, or NaN."""

    permanent: Array  # PATL
    temporary: Array  # TATL


class Limits:
    def __init__(self, terminals: Terminals) -> None:
        self.terminals, model = terminals, terminals.objects.model
        self._ka = self._loading(model.of("CurrentLimit"), 1e-3)
        self._mva = self._loading(model.of("ApparentPowerLimit", "ActivePowerLimit"), 1.0)

    def ratings(self, terminal: Array, kv: Array) -> Ratings:
        """At these terminals. A limit on the power counts as its current at `kv`."""
        permanent, temporary = np.fmin(self._ka[:, terminal], self._mva[:, terminal] / (SQRT3 * kv))
        return Ratings(permanent, np.fmax(temporary, permanent))

    def voltages(self, buses: int) -> tuple[Array, Array]:
        """The lowest and the highest kV of each bus."""
        limits = self.terminals.objects.model.of("VoltageLimit")
        kind, direction = _kind(limits), limits.link("OperationalLimitType").word("direction")
        low, high = np.full((2, buses), np.nan)
        is_plain = among(kind, ("", "patl", "operationalVoltageLimit"))
        for bound, side, tighter in (low, "low", np.fmax), (high, "high", np.fmin):
            chosen = limits[(kind == f"{side}Voltage") | (is_plain & (direction == side))]
            tighter.at(bound, self.terminals.bus, self._at_terminals(chosen, tighter))
        return low, high

    def _loading(self, limits: Objects, scale: float) -> Array:
        """(permanent or temporary, terminals). A type without a kind is known by its duration."""
        kind, types = _kind(limits), limits.link("OperationalLimitType")
        lasts = types.flag("isInfiniteDuration", np.isnan(types.positive("acceptableDuration")))
        kind = np.where(kind == "", np.where(lasts, "patl", "tatl"), kind)
        is_upper = types.word("direction") != "low"
        return scale * np.array([self._at_terminals(limits[(kind == k) & is_upper], np.fmin) for k in ("patl", "tatl")])

    def _at_terminals(self, limits: Objects, tighter: np.ufunc) -> Array:
        """A set belongs to a terminal, or to equipment. Of a transformer, that is its first terminal."""
        terminals, sets = self.terminals, limits.link("OperationalLimitSet")
        first, _ = terminals.first_and_last(sets.link("Equipment"))
        own = sets.link("Terminal").position_in(terminals.objects)
        values = np.full(len(terminals.bus) + 1, np.nan)  # the last takes those that belong nowhere
        tighter.at(
            values, np.where(own >= 0, own, first), filled(limits.positive("value"), limits.positive("normalValue"))
        )
        return values[:-1]


def loading_columns(ratings: Ratings, rated_ka: Array) -> dict[str, Array]:
    """For (ends, branches) limits on branches whose ends are rated at `rated_ka`."""
    permanent, temporary = (100 * np.fmin.reduce(ka / rated_ka, axis=0) for ka in ratings)
    columns = {"max_loading_percent": permanent}
    if (is_higher := temporary > filled(permanent, 0)).any():
        columns["max_loading_percent_nminus1"] = np.where(is_higher, temporary, np.nan)
    return columns


def _kind(limits: Objects) -> Array:
    """CGMES 3.0 renamed the attribute."""
    types = limits.link("OperationalLimitType")
    old = types.word("limitType")
    return np.where(old == "", types.word("kind"), old)
