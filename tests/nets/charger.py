"""A charger: a rectifier that draws a set power P at unity power factor, and supplies η P to its DC port."""

import numpy as np

from pp_acdc.devices.base import Device, Dispatch, Draw
from pp_acdc.devices.parts.dc_port import check_port, draws
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import ZERO
from pp_acdc.equations.sequences import phase_currents
from pp_acdc.model.limits import ACTIVE_POWER, Limit
from pp_acdc.model.wiring import Feed
from pp_acdc.results.columns import with_total
from pp_acdc.tables import spec


class Charger(Device):
    spec = spec.Spec("charger", role="link", doc="a rectifier with a set power", columns=[
        spec.BUS,
        spec.DC_BUS,
        spec.setpoint("p_mw", None, "power drawn from the AC bus"),
        spec.number("sn_mva", None, "rated power", "positive"),
        spec.number("efficiency_percent", 100.0, "the part that reaches the DC side", "percent"),
        spec.IN_SERVICE,
        spec.RETURN_DC_BUS,
        spec.number("min_p_mw", 0.0, "lower limit of `p_mw`"),
        spec.controllable(False, "the optimal power flow may choose `p_mw`"),
        spec.MAX_LOADING,
    ])  # fmt: skip
    dispatch = Dispatch(priced=("p_mw",), setpoints=("p_mw",))

    def check(self):
        return check_port(self.table, self.tables["dc_bus"])

    def connect(self, wiring):
        self.sites, self.ports = wiring.ac.site_of(self.table), wiring.dc.port(self.table)
        wiring.dc.feeds.append(Feed(self.ports, holds=np.zeros(len(self.table), dtype=bool), supplier=self.sites))

    def add_equations(self, model):
        self.running = np.flatnonzero(self.on_three_phases(model, self.sites) & model.dc.energised(self.ports))
        self.nodes = model.ac.nodes(self.sites[self.running])
        self.dc, self.terminals = model.dc, model.dc.terminals(self.ports, self.running)
        self.p = self.parameter(model, "p_mw", ParameterKind.POWER)
        self.p_dc = self.p * (-self.table.efficiency_percent[self.running] / 100)
        model.ac.draw_positive("charger", self.nodes, self.p, ZERO)
        u = self.terminals.voltage
        model.equations.block("charger dc", lambda u, p_dc: [p_dc / u], [u, self.p_dc], [u])  # its current, P / U

    def power(self, point):
        """Drawn from each phase, by a current of the positive sequence."""
        e = point.phasor(self.nodes)
        return e * phase_currents(e, point(self.p)[..., None, :] + 0j).conj()

    def percent(self, point):
        return 100 * self.for_all_rows(point(self.p)) / self.table.sn_mva

    def limits(self, table):
        yield Limit.loading(table, self.percent, rating=table.sn_mva)
        yield Limit.between(table, "p_mw", ACTIVE_POWER, lambda point: self.for_all_rows(point(self.p), np.nan))

    def drawn(self, point, side):
        if side == "bus":
            return [Draw(self.table.bus[self.running], self.power(point))]
        return draws(point, self.dc, self.terminals, point(self.p_dc))

    def results(self, point):
        yield self.spread(point, with_total(self.power(point)) | {"p_dc_mw": point(self.p_dc)})
        yield {"loading_percent": abs(self.percent(point))}
