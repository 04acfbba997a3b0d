"""An ideal switch between two DC buses, which may have different levels."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.devices.base import Device
from pp_acdc.devices.dc_line import DC_ENDS
from pp_acdc.devices.parts.dc_port import check_same_base, check_two_buses
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, MAX_LOADING, Spec, flag, number
from pp_acdc.tables.table import Table

_ENDS = ("from_dc_bus", "to_dc_bus")


class DcSwitch(Device):
    spec = Spec("dc_switch", role="branch", doc="an ideal switch between two DC buses", columns=[
        *DC_ENDS,
        flag("closed", True, "whether it conducts"),
        number("max_i_ka", BLANK, "rated current", "positive"),
        MAX_LOADING,
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        return check_two_buses(self.table, *_ENDS) + check_same_base(self.table, self.tables["dc_bus"], *_ENDS)

    def connect(self, wiring: Wiring) -> None:
        switch = self.table.with_columns(in_service=self.table.closed)
        self.ends = np.array([wiring.dc.bus_of(switch, end) for end in _ENDS])
        wiring.dc.conduct(switch.names, self.ends, switch.closed)

    def add_equations(self, model: Model) -> None:
        self.current = model.dc.conductor(self.table.names, self.ends, np.zeros(len(self.table)))

    def limits(self, switch: Table) -> Iterator[Limit]:
        yield Limit.loading(switch, lambda point: 100 * self._ka(point) / switch.max_i_ka, switch.max_i_ka)

    def _ka(self, point: Point) -> Value:
        return point(self.current) / self.table.at("from_dc_bus", self.tables["dc_bus"].vn_kv)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield {"i_from_ka": self._ka(point), "loading_percent": 100 * abs(self._ka(point)) / self.table.max_i_ka}
