"""An electrode or an earthing: U = r I, with I flowing from the bus into the earth."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import Entries
from pp_acdc.model import Model
from pp_acdc.model.dc_grid import IDEAL
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import EARTHED, Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, DC_BUS, IN_SERVICE, MAX_LOADING, Spec, number
from pp_acdc.tables.table import Table


class DcGround(Device):
    spec = Spec("dc_ground", role="branch", doc="an electrode or an earthing of a DC bus", columns=[
        DC_BUS,
        number("r_ohm", 0.0, "resistance to earth", "non-negative"),
        number("max_i_ka", BLANK, "permitted current", "positive"),
        MAX_LOADING,
        IN_SERVICE,
    ])  # fmt: skip

    def connect(self, wiring: Wiring) -> None:
        self.ends = np.array([wiring.dc.bus_of(self.table), np.full(len(self.table), EARTHED)])
        self.vn_kv = self.table.at("dc_bus", wiring.dc.bus.vn_kv)
        self.r = self.table.r_ohm / self.vn_kv**2
        wiring.dc.conduct(self.table.names, self.ends, self.r < IDEAL)

    def add_equations(self, model: Model) -> None:
        self.current = model.dc.conductor(self.table.names, self.ends, self.r)
        self.dc, self.potential = model.dc, model.dc.potential(self.ends[0])

    def can_switch(self, model: Model) -> Array | bool:
        return self.r >= IDEAL

    def conductances(self) -> Entries:
        return self.dc.entries(self.ends[0], self.current)

    def limits(self, ground: Table) -> Iterator[Limit]:
        rated_ka = ground.max_i_ka
        yield Limit.loading(ground, lambda point: 100 * point(self.current) / (self.vn_kv * rated_ka), rated_ka)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        current = self.unless_off(point, point(self.current))
        ka = current / self.vn_kv
        yield {
            "i_ka": ka,
            "pl_mw": current * point(self.potential),
            "loading_percent": 100 * abs(ka) / self.table.max_i_ka,
        }
