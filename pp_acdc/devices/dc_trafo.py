"""A DC/DC converter between two isolated ports. With both powers drawn, and i = P_lv / u_lv:

P_hv + P_lv = loss_a + r i²        and at a fixed ratio        u_lv − r i = u_hv / ratio
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array, any_of, filled
from pp_acdc.devices.base import Cells, Device, Dispatch
from pp_acdc.devices.parts.dc_port import check_port, drawn_ka
from pp_acdc.equations.choice import larger
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import LIMIT_RELAXATION, SMOOTHING, Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.control_groups import STIFFNESS
from pp_acdc.model.controls import DC_VOLTAGE, Control, DcVoltage, OwnLaw
from pp_acdc.model.limit_equations import BINDS, FAR, finite, limit_names, shortfall, size_of, unless_on_bound, within
from pp_acdc.model.limits import ACTIVE_POWER, Limit
from pp_acdc.model.wiring import Feed, Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, IN_SERVICE, MAX_LOADING, Spec, choice, controllable, number, reference, setpoint
from pp_acdc.tables.table import Table

_SIDES = ("hv", "lv")


class DcTrafo(Device):
    spec = Spec("dc_trafo", role="link", doc="a DC/DC converter between two voltage levels", columns=[
        reference("hv_dc_bus", "dc_bus", "high-voltage side"),
        reference("lv_dc_bus", "dc_bus", "low-voltage side"),
        choice("mode", ("ratio", "p", "vm_lv", "vm_hv"), "ratio", "what it holds"),
        setpoint("ratio", 1.0, "hv over lv voltage at no load, in pu/pu; mode `ratio`", "positive").in_modes("ratio"),
        setpoint("p_mw", 0.0, "power drawn at the hv side; mode `p`").in_modes("p"),
        setpoint("vm_pu", 1.0, "voltage held; modes `vm_lv` and `vm_hv`", "positive").in_modes("vm_lv", "vm_hv"),
        number("r_ohm", 0.0, "series resistance on the lv side", "non-negative"),
        number("loss_a_mw", 0.0, "constant loss", "non-negative"),
        number("sn_mva", BLANK, "rated power, drawn at either side", "positive"),
        MAX_LOADING,
        IN_SERVICE,
        reference("hv_return_dc_bus", "dc_bus", "return of the hv side; blank is an ideal one", required=False),
        reference("lv_return_dc_bus", "dc_bus", "return of the lv side; blank is an ideal one", required=False),
        controllable(True, "the optimal power flow may choose its power"),
        number("min_p_mw", BLANK, "lower limit of the power drawn at the hv side"),
        number("max_p_mw", BLANK, "upper limit of the same"),
    ])  # fmt: skip
    dispatch = Dispatch(
        priced=("p_hv_mw",), releases={DC_VOLTAGE: {"vm_lv": "p", "vm_hv": "p"}}, holds_dc_voltage={"p": "ratio"}
    )

    def check(self) -> list[Finding]:
        trafo, bus = self.table, self.tables["dc_bus"]
        one_port = (trafo.hv_dc_bus == trafo.lv_dc_bus) & (trafo.hv_return_dc_bus == trafo.lv_return_dc_bus)
        found = trafo.findings(one_port & (trafo.lv_dc_bus >= 0), "lv_dc_bus", "both ends are one bus")
        found += trafo.findings(trafo.min_p_mw > trafo.max_p_mw, "min_p_mw", "exceeds max_p_mw")
        return found + [f for side in _SIDES for f in check_port(trafo, bus, f"{side}_dc_bus", f"{side}_return_dc_bus")]

    def connect(self, wiring: Wiring) -> None:
        hv, lv = self.ports = [wiring.dc.port(self.table, f"{side}_dc_bus", f"{side}_return_dc_bus") for side in _SIDES]
        wiring.dc.feeds.append(Feed(lv, np.isin(self.table.mode, ("ratio", "vm_lv")) | self.table.is_free, hv))
        wiring.dc.feeds.append(Feed(hv, np.isin(self.table.mode, ("ratio", "vm_hv")) | self.table.is_free, lv))

    def add_equations(self, model: Model) -> None:
        self.running = np.flatnonzero(model.dc.energised(self.ports[0]) & model.dc.energised(self.ports[1]))
        hv, lv = self.terminals = [model.dc.terminals(ports, self.running) for ports in self.ports]
        trafo, eq = self.table.take(self.running), model.equations
        r, by_ratio, by_power = trafo.r_ohm / lv.vn_kv**2, trafo.mode == "ratio", trafo.mode == "p"
        p_hv, p_lv = self.powers = eq.unknowns(trafo.names, "control of"), eq.unknowns(trafo.names, "power balance of")

        def terms(u_hv: Value, u_lv: Value, p_hv: Value, p_lv: Value, ratio: Value) -> list[Value]:
            i = p_lv / u_lv
            return [p_hv / u_hv, i, (u_lv - r * i - u_hv / ratio) * by_ratio, p_hv + p_lv - trafo.loss_a_mw - r * i * i]

        unknowns = [hv.voltage, lv.voltage, p_hv, p_lv]
        eq.block("dc_trafo", terms, [*unknowns, self.parameter(model, "ratio", ParameterKind.OTHER)], unknowns)
        self.r, size, free = r, size_of(trafo.sn_mva, trafo.min_p_mw, trafo.max_p_mw), trafo.is_free
        eq.release(p_hv[free])
        self.shortfall = nu = self._keep_limits(model, trafo, size)
        eq.add(p_hv[by_power], (p_hv - self.parameter(model, "p_mw", ParameterKind.POWER) + nu)[by_power])
        eq.add(p_hv[by_ratio], (nu / (STIFFNESS * size))[by_ratio])
        eq.in_per_unit(p_hv[by_ratio])
        lv_voltage = Control(
            units=trafo.names,
            regulated=DcVoltage(model.dc, lv),
            target=self.parameter(model, "vm_pu", ParameterKind.VOLTAGE),
            column="vm_pu",
            actuator=p_lv,
            equation=p_hv,
            shortfall=-nu,
            size=size,
            rating=trafo.sn_mva,
            is_free=free,
        )
        hv_voltage = replace(lv_voltage, regulated=DcVoltage(model.dc, hv), actuator=p_hv, shortfall=nu)
        ratio = replace(hv_voltage, regulated=DcVoltage(model.dc, lv, against=hv), law=OwnLaw(is_rigid=r == 0))
        model.add_control(hv_voltage, where=trafo.mode == "vm_hv")
        model.add_control(lv_voltage, where=trafo.mode == "vm_lv")
        model.add_control(ratio, where=by_ratio)

    def _keep_limits(self, model: Model, trafo: Table, size: Array) -> Linear:
        """Neither side draws more than its rating S. As a bound on P_hv, that of the lv side is P_hv + P_lv − S."""
        rating, (lower, upper) = trafo.sn_mva * self.bounds("sn_mva")[1] / 100, self.bounds("max_p_mw")
        rows = any_of(np.isfinite([rating, lower, upper])) & self.options.enforce_vsc_limits
        nu, size = shortfall(model.equations, trafo.names, rows), size[rows]
        lower, upper = finite(lower[rows], np.fmin(upper, rating)[rows], size)
        rating = filled(rating[rows], FAR * size)

        def terms(p_hv: Value, p_lv: Value, nu: Value, smoothing: Value, relaxation: Value) -> list[Value]:
            least = larger(p_hv + p_lv - rating, lower, 0.0)
            held = within(p_hv, nu, least, upper, size, smoothing, relaxation)
            return [p_hv - unless_on_bound(p_hv + nu, held, size)]

        inputs = [*(power[rows] for power in self.powers), nu[rows], SMOOTHING, LIMIT_RELAXATION]
        model.equations.block("dc_trafo rating", terms, inputs, [nu[rows]])
        return nu

    def can_switch(self, model: Model) -> Array | bool:
        return True

    def limits(self, trafo: Table) -> Iterator[Limit]:
        def percent(point: Point) -> Value:
            return np.stack([self.for_all_rows(point(power)) for power in self.powers], axis=-2) * (100 / trafo.sn_mva)

        yield Limit.loading(trafo, percent, trafo.sn_mva, "sn_mva")
        yield Limit.between(trafo, "p_mw", ACTIVE_POWER, lambda point: self.for_all_rows(point(self.powers[0]), np.nan))

    def optimum(self, point: Point, table: Table, rows: Array) -> Iterator[Cells]:
        (u_hv, u_lv), (p_hv, p_lv) = (point(port.voltage) for port in self.terminals), map(point, self.powers)
        yield Cells("p_mw", rows, self.for_all_rows(p_hv))
        yield Cells("ratio", rows, self.for_all_rows(u_hv / (u_lv - self.r * p_lv / u_lv)))
        yield Cells("vm_pu", rows, self.for_all_rows(np.where(table.mode[self.running] == "vm_hv", u_hv, u_lv)))

    def results(self, point: Point) -> Iterator[ResultColumns]:
        hv, lv = (self.for_all_rows(point(power)) for power in self.powers)
        loading = 100 * np.maximum(abs(hv), abs(lv)) / self.table.sn_mva
        yield {"p_hv_mw": hv, "p_lv_mw": lv, "pl_mw": hv + lv, "loading_percent": loading}
        for side, port, power in zip(_SIDES, self.terminals, self.powers, strict=True):
            yield self.spread(point, {f"i_{side}_ka": drawn_ka(point, port, point(power))})
        nu = self.for_all_rows(point(self.shortfall))
        at_bound = np.isclose(hv, np.where(nu > 0, self.table.max_p_mw, self.table.min_p_mw), atol=BINDS)
        yield {"limited": np.where(at_bound, limit_names(nu, "min_p", "max_p"), limit_names(nu, "rating", "rating"))}
