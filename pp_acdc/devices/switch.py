"""A switch: between two buses, where it may have an impedance, or at the end of a line or transformer."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, all_of, any_of, groups_of, lookup, marked, scatter
from pp_acdc.devices.base import Admittance
from pp_acdc.devices.parts.branch import MultiPort, PassiveBranch, PiSection, impedance_findings
from pp_acdc.devices.parts.couplers import Couplers
from pp_acdc.devices.parts.legs import parse_each
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import OpenSwitches, Wiring
from pp_acdc.results.columns import NO_POWER, ResultColumns, loading, per_phase, powers
from pp_acdc.tables.conductors import CONDUCTORS, parse_conductors
from pp_acdc.tables.spec import BUS, MAX_LOADING, Spec, choice, flag, number, optional, text
from pp_acdc.tables.table import Table

SWITCHED = {
    "l": ("line", ("from_bus", "to_bus")),
    "t": ("trafo", ("hv_bus", "lv_bus")),
    "t3": ("trafo3w", ("hv_bus", "mv_bus", "lv_bus")),
}


class Switch(PassiveBranch):
    spec = Spec("switch", role="branch", columns=[
        BUS, number("element"), choice("et", ("b", *SWITCHED)), flag("closed", None), number("z_ohm", 0.0),
        *optional("in_ka"), text("open_phases"),
    ], study_columns=[MAX_LOADING])  # fmt: skip

    @cached_property
    def element(self) -> Array:
        """The position of each switch's element in that element's table, or -1."""
        rows = np.full(len(self.table), -1)
        for kind, name in {"b": "bus", **{kind: name for kind, (name, _) in SWITCHED.items()}}.items():
            if (chosen := self.table.et == kind).any():
                rows[chosen] = pd.Index(self.tables[name].names.index).get_indexer(self.table.element[chosen])
        return rows

    def check(self) -> list[Finding]:
        switch = self.table
        unknown = (self.element < 0) & ~np.isnan(switch.element)
        found = switch.findings(unknown & (switch.et == "b"), "element", "is not an index in net.bus")
        some_open = switch.closed & (switch.open_phases != "")
        for kind, (name, ends) in SWITCHED.items():
            chosen = switch.et == kind
            found += switch.findings(unknown & chosen, "element", f"is not an index in net.{name}")
            known = np.where(chosen, self.element, -1)
            at_an_end = np.any([lookup(self.tables[name][end], known, -1) == switch.bus for end in ends], axis=0)
            elsewhere = (known >= 0) & (switch.bus >= 0) & ~at_an_end & (~switch.closed | some_open)
            found += switch.findings(elsewhere, "bus", f"the switch is open, but this bus is no end of its {name}")
        self._open_phases = parse_each(switch, "open_phases", parse_conductors, found)
        return found + self.only_in_three_phases(some_open, "open_phases")

    def ignored(self, switch: Table, net: Mapping[str, Any]) -> list[Finding]:
        message = "only a bus-bus switch has an impedance, and only one above 0; this switch is ideal"
        idle = (switch.z_ohm < 0) | ((switch.z_ohm > 0) & (switch.et != "b")) if switch.z_ohm.any() else False
        found = switch.findings(idle & switch.closed, "z_ohm", message)
        cells, codes = self._open_phases
        if any("n" in cell for cell in cells):
            message = "its n has no effect: a transformer's star point is at earth; build it from trafo1ph to open that"
            opens_neutral = np.array(["n" in cell for cell in cells])[codes] & switch.closed
            found += switch.findings(opens_neutral & np.isin(switch.et, ("t", "t3")), "open_phases", message)
        return found

    def connect(self, wiring: Wiring) -> None:
        ac, switch = wiring.ac, self.table
        cells, codes = self._open_phases
        is_open = np.array([[letter in cell for cell in cells] for letter in CONDUCTORS[: ac.width]])[:, codes]
        ac.has_single_conductors |= bool((is_open & switch.closed).any())
        is_open |= ~switch.closed
        for kind, (name, _) in SWITCHED.items():
            if (rows := (switch.et == kind) & is_open.any(axis=0)).any():
                ac.open_switches[name] = OpenSwitches(self.element[rows], switch.bus[rows], is_open[:, rows])

        buses = np.array([switch.bus, np.where(switch.et == "b", self.element, -1)])
        sites = np.where(lookup(ac.bus.in_service, buses, False), buses, -1)
        conductors = np.where(is_open, -1, np.arange(ac.width)[:, None])
        has_impedance = (switch.et == "b") & switch.closed & (switch.z_ohm > 0)
        is_retained = switch.columns.get("retained", np.zeros(len(switch), dtype=bool))
        if (at_branch := is_retained & (switch.et != "b")).any():
            sites[1, at_branch] = ac.new_sites(switch.names, at_branch)[at_branch]
            for kind, (name, _) in SWITCHED.items():
                rows = at_branch & (switch.et == kind)
                ac.behind_switches[name] = self.element[rows], switch.bus[rows], sites[1, rows]
        wires, is_apart = ac.wires(sites[:, None], conductors), has_impedance | is_retained
        ac.fuse(*wires[..., ~is_apart])
        ac.join(*wires[..., is_apart])
        self.is_whole = ~any_of(is_open) & (sites[0] >= 0)  # closed in all poles
        self.retained, self.all_sites = np.flatnonzero(is_retained), sites
        self.is_fusing = self.is_whole & (sites[1] >= 0) & ~is_apart
        ac.switch(sites[:, ~is_open.all(axis=0)])
        ac.bridge(buses)
        self.with_impedance = np.flatnonzero(has_impedance)
        self.fuses_buses = bool(((switch.et == "b") & switch.closed & ~has_impedance).any())
        self.sites, self.conductors = sites[:, has_impedance], conductors[:, has_impedance]

    def add_equations(self, model: Model) -> None:
        self.devices, switch = model.devices, self.table.take(self.with_impedance)
        vn_kv = lookup(self.tables["bus"].vn_kv, np.array([switch.bus, self.element[self.with_impedance]]))
        direction = (self.options.switch_rx_ratio + 1j) / abs(self.options.switch_rx_ratio + 1j)
        section = PiSection.of(switch.z_ohm * direction / vn_kv[0] ** 2)
        on = all_of(model.ac.has_voltage(self.sites[:, None], self.conductors))
        self.findings += impedance_findings(switch.names, section.z, any_of(on), "z_ohm")
        each_conductor = np.eye(len(on))[:, None, :, None] * on
        self.branch = MultiPort(
            model, self.sites, vn_kv, section.two_port()[:, None, :, None] * each_conductor, self.conductors
        )
        self.branch.add_series_path(model, switch.names, [0, 1], section, on[0])
        self.branch.joins_conductors = True
        model.zero_sequence.tie(*self.branch.nodes[:, on])
        if len(self.retained):
            self.couplers = Couplers(model, self.table.names[self.retained], self.all_sites[:, self.retained])

    def can_switch(self, model: Model) -> Array | bool:
        return self.is_fusing | marked(np.append(self.with_impedance, self.retained), len(self.table))

    def admittances(self) -> list[tuple[Admittance, Array]]:
        parts: list[tuple[Admittance, Array]] = [(self.branch, self.with_impedance)]
        return [*parts, (self.couplers, self.retained)] if len(self.retained) else parts

    def fused_sites(self) -> Array:
        return np.where(self.is_fusing, self.all_sites, -1)

    def retainable(self, rows: Array, is_crowded: Array) -> Array:
        """The current of a switch in a loop of ideal ones would be undefined. A branch's end has room for one."""
        switch, chosen = self.table, np.zeros(len(self.table), dtype=bool)
        if (between_buses := rows & self.is_fusing & ~is_crowded[switch.bus]).any():
            pairs = np.sort(np.where(switch.closed & ~(switch.z_ohm > 0), self.all_sites, -1), axis=0)
            bridges = {tuple(sorted(pair)) for pair in nx.bridges(nx.MultiGraph(pairs.T[pairs[0] >= 0].tolist()))}
            chosen[between_buses] = [tuple(pair) in bridges for pair in pairs.T[between_buses].tolist()]
        for kind, (name, ends) in SWITCHED.items() if not self.options.neglect_open_switch_branches else ():
            own = np.flatnonzero((switch.et == kind) & (rows | ~self.is_whole))
            element, bus = self.element[own], switch.bus[own]
            is_at_end = np.sum([self.tables[name][end][element] == bus for end in ends], axis=0) == 1
            place = groups_of(element * len(is_crowded) + bus)[1]
            if "tap_control" in self.tables[name].columns:  # it rests while its transformer is open
                is_at_end &= self.tables[name].tap_control[element] == "fixed"
            chosen[own] = self.is_whole[own] & is_at_end & (np.bincount(place)[place] == 1)
        return chosen

    def terminal_buses(self) -> Array:
        return scatter(self.sites, self.with_impedance, len(self.table), -1)

    def power_into(self, model: Model, terminal: int, rows: Array) -> Linear:
        return self.branch.meter(model, self.table.names[rows], terminal, self.with_impedance.searchsorted(rows))

    def mw_into(self, model: Model, point: Point, terminal: int, rows: Array) -> Array:
        return super().mw_into(model, point, terminal, self.with_impedance.searchsorted(rows))

    def limits(self, switch: Table) -> Iterator[Limit]:
        has_no_current = (switch.et == "t3") | ((switch.et == "b") & ~(switch.z_ohm > 0))
        message = (
            "this rating is not checked: only a switch at a line or a trafo, or one with z_ohm, has a known current"
        )
        cautions = switch.findings(has_no_current & switch.closed & np.isfinite(switch.in_ka), "in_ka", message)
        rating = np.where(has_no_current, np.nan, switch.in_ka)
        yield Limit.loading(switch, lambda point: self._ka(point) * (100 / rating), rating, "in_ka", cautions=cautions)

    def _ka(self, point: Point) -> Value:
        """(ends, conductors, switches) currents. As in pandapower, that at a line is the larger of the line's two."""
        switch = self.table
        ka = scatter(self.branch.in_ka(point), self.with_impedance, len(switch), np.nan)
        for kind in ("l", "t"):
            device, rows = self.devices.get(SWITCHED[kind][0]), np.where(switch.et == kind, self.element, -1)
            if isinstance(device, PassiveBranch) and (rows >= 0).any():
                at_ends = lookup(device.branch.in_ka(point), rows)
                if kind == "t":
                    at_hv = lookup(device.table.hv_bus, rows, -1) == switch.bus
                    at_ends = np.where(at_hv, at_ends[..., :1, :, :], at_ends[..., 1:, :, :])
                ka = np.where(rows < 0, ka, at_ends)
        return self.unless_off(point, np.where(switch.closed, ka, 0))

    def results(self, point: Point) -> Iterator[ResultColumns]:
        """Powers exist only for a switch with an impedance."""
        switch, ka = self.table, abs(self._ka(point)).max(axis=-3)
        yield per_phase("i{}_ka", ka) | loading(100 * ka / switch.in_ka)
        for side, label in enumerate(("_from", "_to")):
            power = scatter(self.branch.power(point)[..., side, :, :], self.with_impedance, len(switch), NO_POWER)
            yield powers(self.unless_off(point, power, NO_POWER), label)
