"""What is kept of solved outages: their violations, and the extremes of each element."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.studies.n_minus_1.lost import Aftermath, load_and_generation
from pp_acdc.studies.n_minus_1.watch import State, Watch

NO_OUTAGE = -1  # the number of the intact net
# A bus is UNSUPPLIED. A load or generator is DROPPED if it loses its supply while its bus keeps it.
UNSUPPLIED, DROPPED, BELOW, ABOVE, OVERLOAD, NO_SOLUTION = range(6)
_MARGIN = 1e-6  # a value held at its limit violates nothing, and a change this small has no cause


class Violations(NamedTuple):
    outage: Array
    kind: Array
    place: Array  # among the watched buses, the served elements or the rated ones
    value: Array
    load_mw: Array  # that is lost
    generation_mw: Array


class Extreme:
    """The highest value that each element reaches, and the outage in which it does."""

    def __init__(self, intact: Array) -> None:
        self.value, self.outage = filled(intact, -np.inf), np.full(len(intact), NO_OUTAGE)
        self._threshold = self.value + _MARGIN * filled(np.maximum(abs(intact), 1), 0)

    def add(self, outages: Array, values: Array) -> None:
        """`values` has a row for each outage."""
        top = np.fmax.reduce(values, axis=0)
        raised = np.flatnonzero((top > self.value) & (top > self._threshold))
        self.value[raised] = top[raised]
        self.outage[raised] = outages[(values[:, raised] == top[raised]).argmax(axis=0)]

    def merge(self, other: "Extreme") -> None:
        """The earlier outage wins a tie, so that the order in which chunks finish does not matter."""
        raised = (other.value > self.value) | ((other.value == self.value) & (other.outage < self.outage))
        self.value[raised], self.outage[raised] = other.value[raised], other.outage[raised]


class Tally:
    def __init__(self, watch: Watch) -> None:
        intact = watch.intact
        self.violations: list[Violations] = []
        self.failures: dict[int, str] = {}
        self.aftermaths: dict[int, Aftermath] = {}
        self.loading, self.highest = Extreme(intact.loading[0]), Extreme(intact.highest[0])
        self.negated_lowest = Extreme(-intact.lowest[0])

    def add(self, watch: Watch, outages: Array, state: State, lost_mw: Array | None = None) -> None:
        """Take in the states that these outages lead to. `lost_mw` is the (2, buses) power that goes with a bus."""
        checks = (
            (UNSUPPLIED, state.dead > watch.intact.dead, None),
            (BELOW, state.lowest < watch.min_vm - _MARGIN * abs(watch.min_vm), state.lowest),
            (ABOVE, state.highest > watch.max_vm + _MARGIN * abs(watch.max_vm), state.highest),
            (OVERLOAD, state.loading > watch.max_loading * (1 + _MARGIN), state.loading),
        )
        for kind, violated, values in checks:
            rows, places = np.divmod(np.flatnonzero(violated), max(violated.shape[1], 1))
            blank = np.full(len(rows), np.nan)
            found = blank if values is None else values[rows, places]
            lost = lost_mw[:, places] if kind == UNSUPPLIED and lost_mw is not None else (blank, blank)
            self.violations.append(Violations(outages[rows], np.full(len(rows), kind), places, found, *lost))
        self.loading.add(outages, state.loading)
        self.highest.add(outages, state.highest)
        self.negated_lowest.add(outages, -state.lowest)

    def drop(self, outage: int, places: Array, drawn_mw: Array) -> None:
        number, kind, value = (np.full(len(places), cell) for cell in (outage, DROPPED, np.nan))
        self.violations.append(Violations(number, kind, places, value, *load_and_generation(drawn_mw)))

    def fail(self, outage: int, reason: str) -> None:
        self.failures[outage] = reason
        cells = outage, NO_SOLUTION, -1, np.nan, np.nan, np.nan
        self.violations.append(Violations(*(np.array([cell]) for cell in cells)))

    def merge(self, other: "Tally") -> None:
        self.violations += other.violations
        self.failures |= other.failures
        self.aftermaths |= other.aftermaths
        self.loading.merge(other.loading)
        self.highest.merge(other.highest)
        self.negated_lowest.merge(other.negated_lowest)

    def ordered(self) -> Violations:
        """All violations, by outage, kind and element."""
        found = Violations(*map(np.concatenate, zip(*self.violations, strict=True)))
        order = np.lexsort((found.place, found.kind, found.outage))
        return Violations(*(column[order] for column in found))
