"""What is kept of each power flow of an outage study: its violations, a summary, and the outputs asked for.

The power flows are numbered step by step: first the intact net, then each outage.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.studies.monitor import ABOVE, BELOW, MARGIN, Readings, cells_of, exceeded
from pp_acdc.studies.n_minus_1.lost import Aftermath, load_and_generation

# A bus is UNSUPPLIED. A load or generator is DROPPED if it loses its supply while its bus keeps it.
UNSUPPLIED, DROPPED, NO_SOLUTION = -2, -1, ABOVE + 1
_TIE = MARGIN / 10  # values this close differ only by the tolerance of the solver


class Violations(NamedTuple):
    flow: Array
    kind: Array
    place: Array  # on the monitor's axis; for what is DROPPED, among the served elements
    value: Array
    limit: Array
    intact: Array
    load_mw: Array  # that is lost
    generation_mw: Array

    @staticmethod
    def of(flow: Array, kind: int, place: Array, **given: Array) -> "Violations":
        blank = np.full(len(flow), np.nan)
        others = (given.get(name, blank) for name in Violations._fields[3:])
        return Violations(flow, np.full(len(flow), kind), place, *others)


class Summary(NamedTuple):
    flow: Array
    lost_transfer_mw: Array
    voltage_step_pu: Array
    voltage_step_bus: Array  # a row of its table, or -1
    limited: Array


class Extreme:
    """The highest value that each element reaches, the power flow in which it does, and what goes with that."""

    def __init__(self, entries: int) -> None:
        self.value, self.flow = np.full(entries, -np.inf), np.zeros(entries, dtype=int)
        self.intact, self.limit = np.full((2, entries), np.nan)

    def add(self, flows: Array, values: Array, intact: Array, limit: Array) -> None:
        """Each has a row for each of the flows, or one for all."""
        top = np.fmax.reduce(values, axis=0)
        raised = np.flatnonzero(top >= self.value - _TIE)
        row = (values[:, raised] >= top[raised] - _TIE).argmax(axis=0)
        self._take(raised, top[raised], flows[row], cells_of(intact, row, raised), cells_of(limit, row, raised))

    def merge(self, other: "Extreme") -> None:
        self._take(np.arange(len(self.value)), other.value, other.flow, other.intact, other.limit)

    def beyond(self, intact: "Extreme") -> "Extreme":
        """These where they are really higher, and else those of the intact net."""
        is_higher = self.value > intact.value + MARGIN * np.maximum(abs(np.nan_to_num(intact.value, neginf=0)), 1)
        both = Extreme(len(self.value))
        for name, values in vars(self).items():
            setattr(both, name, np.where(is_higher, values, getattr(intact, name)))
        return both

    def _take(self, entries: Array, value: Array, flow: Array, intact: Array, limit: Array) -> None:
        """The earlier flow wins a tie, so that the order in which they are solved does not matter."""
        old = self.value[entries]
        wins = (value > old + _TIE) | ((value >= old - _TIE) & (flow < self.flow[entries]))
        self.value[entries] = np.maximum(old, value)
        for own, new in ((self.flow, flow), (self.intact, intact), (self.limit, limit)):
            own[entries[wins]] = new[wins]


class ViolationLog:
    def __init__(self) -> None:
        self.violations = [Violations.of(np.zeros(0, dtype=int), NO_SOLUTION, np.zeros(0, dtype=int))]
        self.summaries: list[Summary] = []
        self.outputs: list[tuple[Array, list[Array | float]]] = []
        self.failures: dict[int, str] = {}
        self.aftermaths: dict[int, Aftermath] = {}
        self.warnings: list[tuple[int, list[Finding]]] = []  # of the intact net, each from a step on
        self._extremes: dict[tuple[int, bool], Extreme] = {}  # by side, and whether after an outage

    def add_limits(
        self, flows: Array, readings: Readings, intact: Readings, lower: Array, upper: Array, is_outage: bool
    ) -> None:
        """All but the `readings` may have one row for all flows."""
        for side, row, entry, value, limit in exceeded(readings.highest, readings.lowest, lower, upper):
            before = cells_of(intact.highest if side == ABOVE else intact.lowest, row, entry)
            self.violations.append(Violations.of(flows[row], side, entry, value=value, limit=limit, intact=before))
        sides = {ABOVE: (readings.highest, intact.highest, upper), BELOW: (-readings.lowest, intact.lowest, lower)}
        for side, (values, *others) in sides.items():
            self._extremes.setdefault((side, is_outage), Extreme(values.shape[1])).add(flows, values, *others)

    def add_unsupplied(self, flows: Array, is_dead: Array, lost_mw: Array) -> None:
        """`lost_mw` is (load or generation, flows or 1, buses)."""
        row, bus = np.divmod(np.flatnonzero(is_dead), is_dead.shape[1])
        load, generation = (cells_of(mw, row, bus) for mw in lost_mw)
        self.violations.append(Violations.of(flows[row], UNSUPPLIED, bus, load_mw=load, generation_mw=generation))

    def add_dropped(self, flows: Array, drawn_mw: Array) -> None:
        """`drawn_mw` is (flows, served elements)."""
        row, place = np.nonzero(drawn_mw)
        load, generation = load_and_generation(drawn_mw[row, place])
        self.violations.append(Violations.of(flows[row], DROPPED, place, load_mw=load, generation_mw=generation))

    def fail(self, flows: Array, reason: str, is_violation: bool = True) -> None:
        self.failures |= dict.fromkeys(flows.tolist(), reason)
        if is_violation:
            self.violations.append(Violations.of(flows, NO_SOLUTION, np.full(len(flows), -1)))

    def merge(self, other: "ViolationLog") -> None:
        for name in ("violations", "summaries", "outputs", "warnings"):
            getattr(self, name).extend(getattr(other, name))
        self.failures |= other.failures
        self.aftermaths |= other.aftermaths
        for key, extreme in other._extremes.items():
            self._extremes.setdefault(key, extreme).merge(extreme)

    def ordered(self) -> Violations:
        """All violations, by power flow, kind and element."""
        found = Violations(*map(np.concatenate, zip(*self.violations, strict=True)))
        order = np.lexsort((found.place, found.kind, found.flow))
        return Violations(*(column[order] for column in found))

    def extreme(self, side: int, entries: int) -> Extreme:
        """The values of the side BELOW are negated."""
        intact = self._extremes.get((side, False), Extreme(entries))
        return self._extremes[side, True].beyond(intact) if (side, True) in self._extremes else intact
