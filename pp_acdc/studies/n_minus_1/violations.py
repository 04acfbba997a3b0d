"""What is kept of solved outages: their violations, and the extremes of each element."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.studies.n_minus_1.lost import Aftermath, Served, load_and_generation
from pp_acdc.studies.n_minus_1.monitor import Monitor, Readings

NO_OUTAGE = -1  # the number of the intact net
# A bus is UNSUPPLIED. A load or generator is DROPPED if it loses its supply while its bus keeps it.
UNSUPPLIED, DROPPED, BELOW, ABOVE, NO_SOLUTION = range(5)
_MARGIN = 1e-6  # a value held at its limit violates nothing, and a change this small has no cause


class Violations(NamedTuple):
    outage: Array
    kind: Array
    place: Array  # on the monitor's axis; for what is DROPPED, among the served elements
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


class ViolationLog:
    def __init__(self, monitor: Monitor) -> None:
        self.violations: list[Violations] = []
        self.failures: dict[int, str] = {}
        self.aftermaths: dict[int, Aftermath] = {}
        self.highest, self.negated_lowest = Extreme(monitor.intact.highest[0]), Extreme(-monitor.intact.lowest[0])

    def add(self, monitor: Monitor, outages: Array, readings: Readings, lost_mw: Array | None = None) -> None:
        """Take in what these outages lead to. `lost_mw` is the (2, buses) power that goes with a bus."""
        upper = monitor.upper if outages[0] == NO_OUTAGE else monitor.upper_after_outage
        lower = monitor.lower[: readings.lowest.shape[1]]
        checks = (
            (UNSUPPLIED, readings.dead > monitor.intact.dead, None),
            (BELOW, readings.lowest < lower - _MARGIN * np.maximum(abs(lower), 1), readings.lowest),
            (ABOVE, readings.highest > upper + _MARGIN * np.maximum(abs(upper), 1), readings.highest),
        )
        for kind, violated, values in checks:
            rows, places = np.divmod(np.flatnonzero(violated), max(violated.shape[1], 1))
            blank = np.full(len(rows), np.nan)
            found = blank if values is None else values[rows, places]
            lost = lost_mw[:, places] if kind == UNSUPPLIED and lost_mw is not None else (blank, blank)
            self.violations.append(Violations(outages[rows], np.full(len(rows), kind), places, found, *lost))
        self.highest.add(outages, readings.highest)
        self.negated_lowest.add(outages, -readings.lowest)

    def add_one(self, monitor: Monitor, served: Served, outage: int, readings: Readings, lost_mw: Array) -> None:
        """`lost_mw` is what each served element no longer draws. On a bus that keeps its supply, it is DROPPED."""
        self.add(monitor, np.array([outage]), readings, served.at_buses(lost_mw))
        places = np.flatnonzero((lost_mw != 0) & (readings.dead <= monitor.intact.dead)[0, served.bus])
        number, kind, value = (np.full(len(places), cell) for cell in (outage, DROPPED, np.nan))
        self.violations.append(Violations(number, kind, places, value, *load_and_generation(lost_mw[places])))

    def fail(self, outage: int, reason: str) -> None:
        self.failures[outage] = reason
        cells = outage, NO_SOLUTION, -1, np.nan, np.nan, np.nan
        self.violations.append(Violations(*(np.array([cell]) for cell in cells)))

    def merge(self, other: "ViolationLog") -> None:
        self.violations += other.violations
        self.failures |= other.failures
        self.aftermaths |= other.aftermaths
        self.highest.merge(other.highest)
        self.negated_lowest.merge(other.negated_lowest)

    def ordered(self) -> Violations:
        """All violations, by outage, kind and element."""
        found = Violations(*map(np.concatenate, zip(*self.violations, strict=True)))
        order = np.lexsort((found.place, found.kind, found.outage))
        return Violations(*(column[order] for column in found))
