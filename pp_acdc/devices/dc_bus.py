"""A DC bus: one conductor. Its currents add up to zero, which is equation (5) of the paper divided by the voltage."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import sum_at
from pp_acdc.devices.base import Device, Draw
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.model.limits import VOLTAGE, VOLTAGE_SIZE, Limit
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, IN_SERVICE, Spec, number
from pp_acdc.tables.table import Table


class DcBus(Device):
    spec = Spec("dc_bus", role="bus", doc="a node of a DC grid", columns=[
        number("vn_kv", None, "rated voltage of a pole against its return; the same on a neutral", "positive"),
        number("min_vm_pu", BLANK, "lower limit of the signed potential, for N-1 and the optimal power flow"),
        number("max_vm_pu", BLANK, "upper limit of the same"),
        IN_SERVICE,
        number("level_pu", 1.0, "rated potential over `vn_kv`: 1 or -1 on a pole, 0 on a neutral"),
    ])  # fmt: skip

    def add_equations(self, model: Model) -> None:
        self.devices, self.live = model.devices, model.dc.live
        self.running = np.flatnonzero(self.live)
        self.potential = model.dc.potential(np.arange(len(self.table)))

    def limits(self, table: Table) -> Iterator[Limit]:
        yield Limit.between(table, "vm_pu", VOLTAGE, self._potential, rated=table.level_pu, size=VOLTAGE_SIZE)

    def _potential(self, point: Point) -> Value:
        return np.where(self.live, point(self.potential), np.nan)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        potential = self._potential(point)
        yield {"vm_pu": potential}
        draws = [draw for device in self.devices.values() for draw in device.drawn(point, "dc_bus")]
        draws += [Draw(*added) for added in point.added.get(self, ())]
        drawn = sum((sum_at(power, buses, len(self.table)) for buses, power in draws), np.zeros(potential.shape))
        yield {"p_mw": drawn, "v_kv": potential * self.table.vn_kv}
