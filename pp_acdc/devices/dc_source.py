"""A DC voltage source. With P drawn:  u = vm_pu + r P / u + P / droop.  Without either slope it holds its voltage."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Cells, Device, Dispatch, Draw
from pp_acdc.devices.parts.dc_port import check_port, drawn_ka, draws
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.controls import Control, DcVoltage, OwnLaw
from pp_acdc.model.limit_equations import limit, limit_names, size_of
from pp_acdc.model.limits import ACTIVE_POWER, Limit
from pp_acdc.model.wiring import Feed, Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, DC_BUS, IN_SERVICE, RETURN_DC_BUS, Spec, controllable, number, setpoint
from pp_acdc.tables.table import Table


class DcSource(Device):
    spec = Spec("dc_source", role="generation", doc="a DC voltage source, such as a battery", columns=[
        DC_BUS,
        setpoint("vm_pu", 1.0, "open-circuit voltage", "positive"),
        number("r_ohm", 0.0, "internal resistance; 0 holds the bus at `vm_pu`", "non-negative"),
        IN_SERVICE,
        RETURN_DC_BUS,
        number("min_p_mw", BLANK, "lower limit of the power supplied; 0 makes it a diode"),
        number("max_p_mw", BLANK, "upper limit of the same"),
        number("droop_mw_per_pu", BLANK,
               "rise of the power supplied per pu that the voltage falls below `vm_pu`").tunable(),
        controllable(False, "the optimal power flow may choose its voltage"),
    ])  # fmt: skip
    dispatch = Dispatch(priced=("p_mw",))

    def check(self) -> list[Finding]:
        source = self.table
        found = source.findings(source.min_p_mw > source.max_p_mw, "min_p_mw", "exceeds max_p_mw")
        found += source.findings(
            source.droop_mw_per_pu == 0, "droop_mw_per_pu", "must not be 0; leave it blank for none"
        )
        return found + check_port(source, self.tables["dc_bus"])

    def connect(self, wiring: Wiring) -> None:
        self.ports = wiring.dc.port(self.table)
        wiring.dc.feeds.append(Feed(self.ports, self.table.in_service, None))

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(model.dc.energised(self.ports))
        self.dc, self.terminals = model.dc, model.dc.terminals(self.ports, self.running)
        source, eq, u = self.table.take(self.running), model.equations, self.terminals.voltage
        r, per_mw = self.slopes = source.r_ohm / self.terminals.vn_kv**2, np.nan_to_num(1 / source.droop_mw_per_pu)
        rigid, vm = (r == 0) & (per_mw == 0), self.parameter(model, "vm_pu", ParameterKind.VOLTAGE)
        self.p = p = eq.unknowns(source.names, "voltage control of")
        eq.block("dc_source", lambda u, p: [p / u, -r * p / u], [u, p], [u, p])

        size = size_of(source.min_p_mw, source.max_p_mw)
        bounds = np.where(self.options.enforce_vsc_limits, -self.bounds("max_p_mw")[::-1], np.nan)
        self.shortfall = nu = limit(eq, source.names, p, bounds, size)
        # Its slope in pu per MW turns the shortfall into a voltage; a stiff source takes that of a holder.
        eq.add(p[~rigid], (u - vm - p * per_mw - nu * np.maximum(r + abs(per_mw), 0.01 / size))[~rigid])
        if not (added := self.tuning(model, "droop_mw_per_pu", lambda droop: 1 / droop)).is_zero:
            eq.block("tuned droop", lambda p, added: [-p * added], [p[~rigid], added[~rigid]], [p[~rigid]])
        eq.in_per_unit(p[~rigid])
        eq.release(p[source.is_free])
        voltage = Control(
            units=source.names,
            regulated=DcVoltage(model.dc, self.terminals),
            target=vm,
            column="vm_pu",
            actuator=p,
            shortfall=nu,
            size=size,
            is_free=source.is_free,
        )
        model.add_control(voltage, where=rigid)
        model.add_control(replace(voltage, law=OwnLaw()), where=~rigid)

    def can_switch(self, model: Model) -> Array | bool:
        return True

    def limits(self, source: Table) -> Iterator[Limit]:
        yield Limit.between(source, "p_mw", ACTIVE_POWER, lambda point: self.for_all_rows(-point(self.p), np.nan))

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        u, p, (r, per_mw) = point(self.terminals.voltage), point(self.p), self.slopes
        yield Cells("vm_pu", rows, self.for_all_rows(u - r * p / u - p * per_mw))

    def drawn(self, point: Point, side: str) -> list[Draw]:
        counted = self.table.names.table[self.running] != "source_dc"  # pandapower leaves its own out of res_bus_dc
        return draws(point, self.dc, self.terminals, point(self.p) * counted) if side == "dc_bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield self.spread(point, {"p_mw": -point(self.p), "i_dc_ka": drawn_ka(point, self.terminals, point(self.p))})
        yield self.spread(point, {"limited": limit_names(point(self.shortfall), "max_p", "min_p")}, "")
