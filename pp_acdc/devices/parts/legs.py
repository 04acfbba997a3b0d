"""The legs of loads and shunts. Each lies between two conductors of the element's bus."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, sum_at
from pp_acdc.errors import Finding
from pp_acdc.model.wiring import AcWiring
from pp_acdc.results.columns import SQRT3
from pp_acdc.tables.conductors import CONDUCTORS, DELTA, EARTH, NEUTRAL, PHASES, parse_legs
from pp_acdc.tables.table import Table

_SYMMETRIC = [{*PHASES}, {"ab", "bc", "ac"}, {"ag", "bg", "cg"}, {"an", "bn", "cn"}]


def parse_each(table: Table, column: str, parse: Callable[[str], Any], found: list[Finding]) -> tuple[list[Any], Array]:
    """The distinct cells of a text column, parsed, and each row's place among them. A bad cell counts as blank."""
    cells = table.columns.get(column)
    if cells is None or not any(cells.tolist()):
        return [parse("")], np.zeros(len(table), dtype=int)
    codes, distinct = pd.factorize(cells)
    parsed = []
    for code, cell in enumerate(distinct):
        try:
            parsed.append(parse(cell))
        except ValueError as error:
            found += table.findings(codes == code, column, str(error))
            parsed.append(parse(""))
    return parsed, codes


class Legs(NamedTuple):
    """An entry for each leg. A balanced run has one for each row, to earth."""

    row: Array
    start: Array  # conductor
    end: Array
    share: Array  # of the row's power, times the number of phases

    def take(self, legs: Array) -> "Legs":
        return Legs(*(field[legs] for field in self))

    @property
    def rated(self) -> Array:
        """The voltage across it, in pu of a phase, at the rated voltage."""
        return np.where((self.start < NEUTRAL) & (self.end < NEUTRAL), SQRT3, 1.0)

    def by_phase(self, power: Array, rows: int, phases: int) -> Array:
        """(phases, rows) from a power for each leg, which counts under its first phase."""
        phase = np.where(self.start < NEUTRAL, self.start, self.end % EARTH)
        return sum_at(power, phase * rows + self.row, phases * rows).reshape(*power.shape[:-1], phases, rows)

    def at_conductors(self, at_start: Array, at_end: Array, rows: int, width: int) -> Array:
        """(conductors, rows) from the power that each leg draws at its two ends."""
        places = [np.where(conductor < width, conductor * rows + self.row, -1) for conductor in (self.start, self.end)]
        power = sum_at(at_start, places[0], width * rows) + sum_at(at_end, places[1], width * rows)
        return power.reshape(*power.shape[:-1], width, rows)


class Connection:
    """What the columns `phases` and `type` of a table say."""

    def __init__(self, table: Table, phases: int, found: list[Finding]) -> None:
        self.table, self.phases = table, phases
        wyes, code = parse_each(table, "phases", parse_legs, found)
        kinds, kind = parse_each(
            table, "type" if phases == 3 else "", lambda cell: cell.lower() in ("delta", "d"), found
        )
        self._words = [*wyes, DELTA]
        is_plain = np.array([word == tuple(PHASES) for word in wyes])[code]
        self._word = np.where(is_plain & np.array(kinds)[kind], len(wyes), code)
        symmetric = [len(word) == 3 and {"".join(sorted(leg)) for leg in word} in _SYMMETRIC for word in self._words]
        self.is_lopsided = ~np.array(symmetric)[self._word]

    def connect(self, ac: AcWiring, sites: Array, passive: Array | bool) -> Legs:
        """A `passive` leg is an impedance at low voltage, and so stays on a conductor that has lost its supply."""
        rows = np.arange(len(sites))
        if self.phases == 1:
            return Legs(rows, 0 * rows, np.full(len(rows), EARTH), np.ones(len(rows)))
        counts = np.array([len(word) for word in self._words])
        letters = np.array(
            [[CONDUCTORS.find(letter) for letter in f"{leg}-"[:2]] for word in self._words for leg in word]
        )
        count = counts[self._word]
        row = np.repeat(rows, count)
        within_row = np.arange(len(row)) - (np.cumsum(count) - count)[row]
        start, end = letters[(np.cumsum(counts) - counts)[self._word][row] + within_row].T
        end = np.where(end >= 0, end, ac.return_conductor(sites)[row])

        legs = Legs(row, start, end, 3 / count[row])
        wires = ac.wires(sites[row], np.array([start, end]))
        ac.add_legs(wires)
        ac.couple(wires[:, np.broadcast_to(passive, len(rows))[row]])
        is_single = self.is_lopsided[row] | (start == NEUTRAL) | (end == NEUTRAL)
        ac.has_single_conductors |= bool((is_single & (sites[row] >= 0)).any())
        return legs
