"""A DC/DC converter between two isolated ports. With both powers drawn, and i = P_lv / u_lv:

P_hv + P_lv = loss_a + r i²        and at a fixed ratio        u_lv − r i = u_hv / ratio
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device
from pp_acdc.devices.parts.dc_port import check_port, drawn_ka
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import LIMIT_RELAXATION, SMOOTHING, Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.control_groups import STIFFNESS
from pp_acdc.model.controls import (
    Control,
    DcVoltage,
    OwnLaw,
)
from pp_acdc.model.limit_equations import BINDS, shortfall, size_of, within
from pp_acdc.model.wiring import Feed, Wiring
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, IN_SERVICE, MAX_LOADING, Spec, choice, flag, number, reference, setpoint
from pp_acdc.tables.table import Table

_SIDES = ("hv", "lv")


class DcTrafo(Device):
    spec = Spec("dc_trafo", role="link", doc="a DC/DC converter between two voltage levels", columns=[
        reference("hv_dc_bus", "dc_bus", "high-voltage side"),
        reference("lv_dc_bus", "dc_bus", "low-voltage side"),
        choice("mode", ("ratio", "p", "vm_lv", "vm_hv"), "ratio", "what it holds"),
        setpoint("ratio", 1.0, "hv over lv voltage at no load, in pu/pu; mode `ratio`", "positive"),
        setpoint("p_mw", 0.0, "power drawn at the hv side; mode `p`"),
        setpoint("vm_pu", 1.0, "voltage held; modes `vm_lv` and `vm_hv`", "positive"),
        number("r_ohm", 0.0, "series resistance on the lv side", "non-negative"),
        number("loss_a_mw", 0.0, "constant loss", "non-negative"),
        number("sn_mva", BLANK, "rated power, drawn at either side", "positive"),
        MAX_LOADING,
        IN_SERVICE,
        reference("hv_return_dc_bus", "dc_bus", "return of the hv side; blank is an ideal one", required=False),
        reference("lv_return_dc_bus", "dc_bus", "return of the lv side; blank is an ideal one", required=False),
        flag("controllable", True, "the optimal power flow may choose its power"),
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        trafo, bus = self.table, self.tables["dc_bus"]
        one_port = (trafo.hv_dc_bus == trafo.lv_dc_bus) & (trafo.hv_return_dc_bus == trafo.lv_return_dc_bus)
        found = trafo.findings(one_port & (trafo.lv_dc_bus >= 0), "lv_dc_bus", "both ends are one bus")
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
        self.r, size, free = r, size_of(trafo.sn_mva), trafo.is_free
        eq.release(p_hv[free])
        self.shortfall = nu = self._rating(model, trafo)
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

    def _rating(self, model: Model, trafo: Table) -> Linear:
        """Neither side draws more than `sn_mva`. As a bound on P_hv, that of the lv side is P_hv + P_lv − sn."""
        rated = np.isfinite(trafo.sn_mva) & self.options.enforce_vsc_limits
        nu, sn = shortfall(model.equations, trafo.names, rated), trafo.sn_mva[rated]

        def terms(p_hv: Value, p_lv: Value, nu: Value, smoothing: Value, relaxation: Value) -> list[Value]:
            return [p_hv - within(p_hv, nu, p_hv + p_lv - sn, sn, sn, smoothing, relaxation)]

        inputs = [*(power[rated] for power in self.powers), nu[rated], SMOOTHING, LIMIT_RELAXATION]
        model.equations.block("dc_trafo rating", terms, inputs, [nu[rated]])
        return nu

    def no_load_ratio(self, point: Point) -> Array:
        u_hv, u_lv = (point(port.voltage) for port in self.terminals)
        return u_hv / (u_lv - self.r * point(self.powers[1]) / u_lv)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        hv, lv = (self.for_all_rows(point(power)) for power in self.powers)
        loading = 100 * np.maximum(abs(hv), abs(lv)) / self.table.sn_mva
        yield {"p_hv_mw": hv, "p_lv_mw": lv, "pl_mw": hv + lv, "loading_percent": loading}
        for side, port, power in zip(_SIDES, self.terminals, self.powers, strict=True):
            yield self.spread({f"i_{side}_ka": drawn_ka(point, port, point(power))})
        yield self.spread({"limited": np.where(abs(point(self.shortfall)) > BINDS, "rating", "").astype(object)}, "")
