"""A DC line: one conductor with a resistance, and half of its leakage at each end."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device
from pp_acdc.devices.parts.dc_port import check_same_base, check_two_buses
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import Entries
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.dc_grid import IDEAL
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, CIRCUITS, IN_SERVICE, MAX_LOADING, Spec, number, reference, text
from pp_acdc.tables.table import Table

DC_ENDS = [reference("from_dc_bus", "dc_bus", "one end"), reference("to_dc_bus", "dc_bus", "the other end")]
_ENDS = ("from_dc_bus", "to_dc_bus")


class DcLine(Device):
    spec = Spec("dc_line", role="branch", doc="a DC cable or overhead line", columns=[
        *DC_ENDS,
        number("length_km", None, "length", "positive"),
        number("r_ohm_per_km", None, "resistance, with that of the return unless this is a line too", "non-negative"),
        number("max_i_ka", BLANK, "rated current of one circuit", "non-negative"),
        *CIRCUITS,
        number("g_us_per_km", 0.0, "leakage conductance, half of it at each end", "non-negative"),
        MAX_LOADING,
        IN_SERVICE,
        text("circuit", "a label shared by the conductors that N-1 also takes out together"),
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        return check_two_buses(self.table, *_ENDS) + check_same_base(self.table, self.tables["dc_bus"], *_ENDS)

    def connect(self, wiring: Wiring) -> None:
        line = self.table
        self.ends = np.array([wiring.dc.bus_of(line, end) for end in _ENDS])
        self.vn_kv = line.at("from_dc_bus", wiring.dc.bus.vn_kv)
        self.r = line.r_ohm_per_km * line.length_km / line.parallel / self.vn_kv**2
        wiring.dc.conduct(line.names, self.ends, self.r < IDEAL)

    def add_equations(self, model: Model) -> None:
        line, dc, buses = self.table, model.dc, np.array([self.table[end] for end in _ENDS])
        series, on = dc.conductor(line.names, self.ends, self.r), dc.carries(self.ends)
        self.dc, self.currents = dc, [series, -series]
        leakage = np.where(on, line.g_us_per_km * 1e-6 * line.length_km * line.parallel * self.vn_kv**2 / 2, 0)
        if leakage.any():
            self.currents = [own + dc.leak(end, leakage) for own, end in zip(self.currents, self.ends, strict=True)]
        self.potentials, self.is_live = [dc.potential(end) for end in buses], np.append(dc.live, False)[buses]

    def can_switch(self, model: Model) -> Array | bool:
        return self.r >= IDEAL

    def conductances(self) -> Entries:
        return Entries.of(map(self.dc.entries, self.ends, self.currents))

    def limits(self, line: Table) -> Iterator[Limit]:
        def percent(point: Point) -> Value:
            """The power on one conductor of several depends on the reference potential, so there the current counts."""
            flow = np.stack([point(current) for current in self.currents], axis=-2)
            if self.options.flow_limit == "power" and (self.tables["dc_bus"].level_pu == 1).all():
                flow = flow * np.stack([point(potential) for potential in self.potentials], axis=-2)
            return flow * (100 / (_rated_ka(line) * self.vn_kv))

        yield Limit.loading(line, percent, _rated_ka(line))

    def results(self, point: Point) -> Iterator[ResultColumns]:
        line, (u_from, u_to) = self.table, map(point, self.potentials)
        i_from, i_to = (self.unless_off(point, point(current)) for current in self.currents)
        largest = np.maximum(abs(i_from), abs(i_to)) / self.vn_kv
        yield {
            "p_from_mw": u_from * i_from,
            "p_to_mw": u_to * i_to,
            "pl_mw": u_from * i_from + u_to * i_to,
            "i_from_ka": i_from / self.vn_kv,
            "i_to_ka": i_to / self.vn_kv,
            "i_ka": largest,
            "vm_from_pu": np.where(self.is_live[0], u_from, np.nan),
            "vm_to_pu": np.where(self.is_live[1], u_to, np.nan),
            "loading_percent": 100 * largest / _rated_ka(line),
        }


def _rated_ka(line: Table) -> Array:
    return line.max_i_ka * line.df * line.parallel
