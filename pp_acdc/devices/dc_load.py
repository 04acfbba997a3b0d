"""DC loads and generators: P = P_rated · (p + i u + z u²), with u the voltage across them."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device, Dispatch, Draw
from pp_acdc.devices.parts.dc_port import check_port, draws
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value, where
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import ACTIVE_POWER, Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, DC_BUS, IN_SERVICE, RETURN_DC_BUS, SCALING, Spec, controllable, number, setpoint
from pp_acdc.tables.table import Table

_FOR_OPTIMISATION = [
    controllable(False, "the optimal power flow may choose its power"),
    number("min_p_mw", BLANK, "lower limit for that"),
    number("max_p_mw", BLANK, "upper limit for that"),
]


class DcLoad(Device):
    spec = Spec("dc_load", role="load", doc="a consumer on a DC bus", columns=[
        DC_BUS,
        setpoint("p_mw", None, "power drawn at 1 pu"),
        SCALING,
        number("const_z_percent", 0.0, "share that goes with the square of the voltage", "percent"),
        number("const_i_percent", 0.0, "share that goes with the voltage", "percent"),
        IN_SERVICE,
        RETURN_DC_BUS,
        *_FOR_OPTIMISATION,
    ])  # fmt: skip
    dispatch = Dispatch(priced=("p_mw",), setpoints=("p_mw",), is_priced_when_fixed=False)
    sign = 1

    def check(self) -> list[Finding]:
        none = np.zeros(len(self.table))
        self.shares = np.array([self.table.columns.get(f"const_{law}_percent", none) for law in "iz"]) / 100
        found = self.table.findings(
            self.shares.sum(axis=0) > 1 + 1e-11, "const_z_percent", "with const_i_percent it exceeds 100"
        )
        return found + check_port(self.table, self.tables["dc_bus"])

    def connect(self, wiring: Wiring) -> None:
        self.ports, (current, impedance) = wiring.dc.port(self.table), self.shares
        # dI/du = z − p at 1 pu, with p = 1 − i − z. Only then is a series connection stable.
        if (is_resistive := (2 * impedance + current > 1) & (self.ports.bus != NOWHERE)).any():
            wiring.dc.resistive.append((self.ports, is_resistive))

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(model.dc.energised(self.ports))
        self.dc = model.dc
        self.terminals = model.dc.terminals(self.ports, self.running, self.shares[1, self.running] == 1)
        self.rated, u = self.parameter(model, self.set_mw, ParameterKind.POWER), self.terminals.voltage
        model.equations.block(self.spec.name, lambda u, p: [self._current(u, p)], [u, self.rated], [u])
        if len(divided := model.dc.supply.divided):
            message = "its return is broken, so it divides the voltage between the poles with other loads"
            model.warnings += self.table.findings(
                np.isin(model.dc.supply.rails(self.ports), divided).any(axis=0), "", message
            )

    def can_switch(self, model: Model) -> Array | bool:
        return True

    def set_mw(self, table: Table) -> Array:
        return self.sign * table.p_mw * table.scaling

    def _current(self, u: Value, p: Value) -> Value:
        if not self.shares.any():
            return p / u
        current, impedance = self.shares[:, self.running]
        constant = 1 - current - impedance
        return p * (constant / where(constant == 0, 1.0, u) + current + u * impedance)  # a resistor may have 0 V

    def _power(self, point: Point) -> Array:
        u, p = point(self.terminals.voltage), point(self.rated)
        return u * self._current(u, p) if self.shares.any() else p

    def limits(self, table: Table) -> Iterator[Limit]:
        def power(point: Point) -> Value:
            return self.for_all_rows(self.sign * self._power(point), np.nan)

        yield Limit.between(table, "p_mw", ACTIVE_POWER, power, self.varied(table), is_monitored=False)

    def drawn(self, point: Point, side: str) -> list[Draw]:
        return draws(point, self.dc, self.terminals, self._power(point)) if side == "dc_bus" else []

    def results(self, point: Point) -> Iterator[ResultColumns]:
        ka = self._current(point(self.terminals.voltage), point(self.rated)) * self.terminals.to_ka
        yield self.spread(point, {"p_mw": self.sign * self._power(point), "i_dc_ka": ka})

    def advice(self, model: Model) -> list[str]:
        names = self.table.names[model.dc.supply.lacks_return(self.ports)]
        return [f"the current of {names} has no return path"] if len(names) else []


class DcSgen(DcLoad):
    spec = Spec("dc_sgen", role="generation", doc="a constant-power generator on a DC bus", columns=[
        DC_BUS, setpoint("p_mw", None, "power supplied"), SCALING, IN_SERVICE, RETURN_DC_BUS, *_FOR_OPTIMISATION,
    ])  # fmt: skip
    sign = -1
