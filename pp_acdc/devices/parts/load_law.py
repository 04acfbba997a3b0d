"""How a load's power depends on the voltage u across it, per unit of its rated voltage.

Within the band:    S / S_rated = f(u) = p + i u + z u²,  or  u^exponent
Above the band:     the impedance that draws f at the edge
Below the band:     likewise; or, with a lower edge `low`, a current that falls linearly to that of the rated impedance

These are OpenDSS's rules. A load without a band follows f at every voltage.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.equations.dual import Value, exp, maximum, minimum, value_of, where
from pp_acdc.tables.spec import BLANK, choice, number, optional, text
from pp_acdc.tables.table import Table

ZIP_COLUMNS = [number(f"const_{law}_{power}_percent", 0.0) for law in "zi" for power in "pq"]
FEEDER_COLUMNS = [
    text("phases"),
    number("vn_kv", BLANK, domain="positive"),
    *optional("p_exponent", "q_exponent", "band_min_pu", "band_max_pu", "band_low_pu", "cutoff_pu"),
    choice("outside_band", ("impedance", "constant_power", "fixed_q"), "impedance"),
]
_CUTOFF_STEEPNESS = 1000  # per pu


class LoadLaw(NamedTuple):
    """The first three are (P or Q, legs), the others (legs,). NaN means none."""

    current: Array
    impedance: Array
    exponent: Array
    band_min: Array
    band_max: Array
    band_low: Array
    cutoff: Array
    flat_edges: Array  # outside the band, f counts as 1
    fixed_q: Array  # and there Q is that of the rated impedance

    @staticmethod
    def of(table: Table) -> "LoadLaw":
        def column(name: str, default: float = np.nan) -> Array:
            return table.columns.get(name, np.full(len(table), default))

        def shares(law: str) -> Array:
            own = np.array([column(f"const_{law}_{power}_percent", 0) for power in "pq"])
            return np.nan_to_num(np.where(own != 0, own, column(f"const_{law}_percent", 0)) / 100)

        exponent = np.array([column("p_exponent"), column("q_exponent")])
        edges = (column(name) for name in ("band_min_pu", "band_max_pu", "band_low_pu", "cutoff_pu"))
        outside = table.columns.get("outside_band", np.full(len(table), "impedance", dtype=object))
        return LoadLaw(shares("i"), shares("z"), exponent, *edges, outside != "impedance", outside == "fixed_q")  # type: ignore[call-arg]

    def take(self, rows: Array) -> "LoadLaw":
        return LoadLaw(*(field[..., rows] for field in self))

    def varies(self) -> Array:
        in_band = (self.current != 0) | (self.impedance != 0) | (abs(self.exponent) > 0)
        return in_band.any(axis=0) | (self.band_min > 0) | (self.band_max > 0) | (self.cutoff > 0)

    def is_passive(self) -> Array:
        """Whether its active power is that of an impedance at low voltage."""
        return (self.band_min > 0) | (self.impedance[0] == 1) | (self.exponent[0] == 2)

    def with_passive_q(self, legs: Array) -> "LoadLaw":
        """These legs lie on a dead conductor, where no set reactive power can flow. So that follows the active one."""
        own = (self.current, self.impedance, self.exponent)
        current, impedance, exponent = (np.where(legs & ~(self.band_min > 0), part[0], part) for part in own)
        return self._replace(current=current, impedance=impedance, exponent=exponent)

    def is_resistive(self) -> Array:
        """Whether its active current rises with its voltage: dI/du = z − p > 0. Only then is it stable in series."""
        return (self.band_min > 0) | (2 * self.impedance[0] + self.current[0] > 1) | (self.exponent[0] > 1)

    def factors(self, u: Value) -> tuple[Value, Value]:
        """On P and on Q."""
        p, q = self._factor(0, u), self._factor(1, u)
        if (self.cutoff > 0).any():
            below = minimum(maximum((self.cutoff - u) * _CUTOFF_STEEPNESS, -60.0), 60.0)
            on = where((self.cutoff > 0) & ~(value_of(u) <= self.band_low), 1 / (1 + exp(below)), 1.0)
            return p * on, q * on
        return p, q

    def _within(self, power: int, u: Value) -> Value:
        current, impedance, exponent = self.current[power], self.impedance[power], self.exponent[power]
        polynomial = 1 - current - impedance + u * (current + u * impedance)
        return (
            polynomial if np.isnan(exponent).all() else where(np.isnan(exponent), polynomial, u ** filled(exponent, 0))
        )

    def _factor(self, power: int, u: Value) -> Value:
        size = value_of(u)
        above, below = size > self.band_max, size < self.band_min
        if not (above | below).any():
            return self._within(power, u)
        edge = np.where(above, self.band_max, np.where(below, self.band_min, 1))
        admittance = np.where(self.flat_edges, 1, self._within(power, edge)) / edge**2
        admittance = np.where((size <= self.band_low) | (self.fixed_q & (power == 1)), 1, admittance)
        # Outside the band the current is offset + slope · u.
        sloping = below & (size > self.band_low) & ~self.fixed_q
        slope = np.where(sloping, (admittance * edge - self.band_low) / (edge - self.band_low), admittance)
        offset = np.where(sloping, self.band_low * (1 - slope), 0)
        return where(above | below, u * (offset + u * slope), self._within(power, u))
