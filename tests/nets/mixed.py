"""Small random nets that draw from all features at once, and random changes to them."""

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

import pp_acdc
from nets.controls import add_transformer
from nets.feeders import add_four_wire_cable
from nets.small import EARTHING, LOSSES, STATION, add_line
from pp_acdc.toolbox.edit import reindex

SWITCHABLE = (
    "line", "trafo", "trafo1ph", "switch", "gen", "load", "sgen", "shunt", "svc", "dcline", "earthing", "vsc", "lcc",
    "dc_line", "dc_ground", "dc_load", "dc_source", "dc_trafo",
)  # fmt: skip


class Study(NamedTuple):
    net: pp.pandapowerNet
    three_phase: bool
    options: dict


def status_of(table):
    return "closed" if "switch" in table else "in_service"


def running_rows(net):
    tables = [table for table in SWITCHABLE if len(net.get(table, ()))]
    return [(table, int(row)) for table in tables for row in net[table].index[net[table][status_of(table)]]]


def mixed_study(seed):
    draw = _Draw(seed)
    draw.transmission()
    for part in (draw.facts, draw.monopoles, draw.bipole, draw.thyristors, draw.feeder, draw.feeder):
        if draw.chance(0.4):
            part()
    for part in (draw.remote_control, draw.ac_emulation, draw.tap_changers, draw.phase_shifter, draw.areas):
        if draw.chance(0.3):
            part()
    net, rows = draw.net, running_rows(draw.net)
    for table, row in (rows[k] for k in draw.random.choice(len(rows), draw.pick(0, 0, 1, 2), replace=False)):
        net[table].loc[row, status_of(table)] = False
    for table in ("bus", "dc_bus", "line", "dc_line", "vsc", "load"):
        if len(net.get(table, ())) and draw.chance(0.4):
            reindex(net, table, dict(zip(net[table].index, draw.random.permutation(99).tolist(), strict=False)))
    options = {"enforce_vsc_limits": draw.chance(0.4), "enforce_q_lims": draw.chance(0.3)}
    options |= {"distributed_slack": draw.chance(0.1), "uncontrolled_dc": "disconnect"}
    if draw.chance(0.25):
        draw.shared_slack()
        options |= {"distributed_slack": True, "enforce_p_lims": draw.chance(0.6)}
    return Study(net, draw.three_phase, options | ({"zero_sequence": "positive"} if draw.three_phase else {}))


def random_inputs(net, random, steps=3):
    """For a batch: the loads, some other set points, and perhaps the status of a row."""
    inputs = {}
    for key, spread in {"load.p_mw": 0.3, "vsc.p_mw": 0.3, "dc_load.p_mw": 0.3, "ext_grid.vm_pu": 0.01}.items():
        table, column = key.split(".")
        if len(net.get(table, ())):
            factors = 1 + random.uniform(-spread, spread, (steps, len(net[table])))
            inputs[key] = pd.DataFrame(factors * net[table][column].to_numpy(float), columns=net[table].index)
    for key, spread in {
        "trafo.vm_set_pu": 0.02,
        "trafo.p_set_mw": 0.5,
        "area.p_export_mw": 0.5,
        "ext_grid.p_set_mw": 0.5,
    }.items():
        table, column = key.split(".")
        if column in net.get(table, ()) and len(given := net[table][column].dropna()):
            inputs[key] = pd.DataFrame(
                [given * (1 + random.uniform(-spread, spread)) for _ in range(steps)], range(steps)
            )
    rows = running_rows(net)
    for table, row in (rows[k] for k in random.choice(len(rows), random.integers(3))):
        inputs[f"{table}.{status_of(table)}"] = pd.DataFrame({row: random.random(steps) < 0.5})
    return inputs


class _Draw:
    def __init__(self, seed):
        self.random, self.net = np.random.default_rng(seed), pp.create_empty_network()
        self.three_phase, self.between = self.chance(0.5), self.random.uniform

    def chance(self, probability):
        return bool(self.random.random() < probability)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def bus(self, vn_kv):
        return pp.create_bus(self.net, vn_kv, min_vm_pu=0.9, max_vm_pu=1.1)

    def dc_bus(self, vn_kv):
        return pp_acdc.create_dc_bus(self.net, vn_kv, min_vm_pu=0.92, max_vm_pu=1.08)

    def somewhere(self):
        return self.pick(*self.grid)

    def renewable(self, bus, p_mw, **columns):
        limits = {"min_p_mw": 0, "max_p_mw": p_mw, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_sgen(self.net, bus, p_mw, controllable=self.chance(0.5), **limits, **columns)

    def transmission(self):
        net = self.net
        self.grid = [self.bus(110) for _ in range(4)]
        pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.01, self.pick(0, 0, 170)), "ext_grid", 50)
        for k in (1, 2, 3, 3):
            add_line(net, self.pick(*self.grid[:k]), k, self.between(5, 25), max_loading_percent=self.pick(100, 40))
        for _ in range(2):
            pp.create_load(net, self.somewhere(), self.between(2, 15), 2, const_z_p_percent=self.pick(0, 40))
        if self.chance(0.5):
            limits = {"min_p_mw": 0, "max_p_mw": 25, "min_q_mvar": -8, "max_q_mvar": 8, "slack_weight": 1}
            gen = pp.create_gen(net, self.pick(1, 2, 3), 10, 1.01, controllable=True, **limits)
            pp.create_poly_cost(net, gen, "gen", self.between(30, 70), cp2_eur_per_mw2=0.2)
        if self.chance(0.3):
            pp.create_switch(net, self.somewhere(), coupled := self.bus(110), "b", z_ohm=self.pick(0, 0.5))
            self.grid.append(coupled)
        if self.chance(0.3):
            pp.create_switch(net, net.line.to_bus[3], 3, "l")
        if self.three_phase and self.chance(0.5):
            pp.create_asymmetric_load(net, self.somewhere(), *self.between(0, 1, 6), type=self.pick("wye", "delta"))

    def facts(self):
        net, kind = self.net, self.pick("svc", "ssc", "shunt", "dcline", "xward" if self.three_phase else "tcsc")
        bus = self.bus(110)
        add_line(net, self.somewhere(), bus, 30)
        if kind == "svc":
            pp.create_svc(net, bus, 100, -300, 1.01, 145, controllable=self.chance(0.7))
        elif kind == "ssc":
            pp.create_ssc(net, bus, 0.5, 20, 1.01)
        elif kind == "shunt":
            pp.create_shunt(net, bus, -3, 0.01)
        elif kind == "dcline":
            reactive = {f"{side}_q_{end}_mvar": q for side, q in (("min", -40), ("max", 40)) for end in ("from", "to")}
            pp.create_dcline(net, 0, bus, 5, 1, 0.1, 1.01, 1.01, max_p_mw=10, **reactive)
        elif kind == "xward":
            pp.create_xward(net, bus, 1, 1, 1, 1, 2, 90, 1)
        else:
            pp.create_tcsc(net, 0, bus, 5, -10, 0, 160, controllable=False)

    def converter(self):
        columns = {"sn_mva": self.between(25, 50), "priority": self.pick("p", "q"), "q_mvar": self.between(-5, 5)}
        columns |= {"droop_mw_per_pu": 1000, "deadband_pu": self.pick(0, 0, 0.003), "vm_pu": 1.01}
        columns |= {"q_droop_mvar_per_pu": 200, "neg_seq_mode": self.pick("voltage", "current")}
        return columns | (STATION | LOSSES if self.chance(0.6) else {"x_ohm": 12.0, "r_ohm": 0.2})

    def monopoles(self):
        net, buses = self.net, [self.dc_bus(200) for _ in range(3)]
        for start, end in ((0, 1), (1, 2), (2, 0))[: self.pick(2, 3)]:
            pp_acdc.create_dc_line(net, buses[start], buses[end], self.between(30, 150), 0.03, max_i_ka=0.12)
        for bus, active in zip(buses, (self.pick("vdc", "droop"), self.pick("p", "droop"), "p"), strict=True):
            mode = f"{active}_{self.pick('q', 'q', 'vac', 'qdroop')}"
            limits = {"min_p_mw": -20, "max_p_mw": 20} if self.chance(0.3) and active != "vdc" else {}
            side = self.pick("ac", "dc", "bridge")
            pp_acdc.create_vsc(
                net, self.somewhere(), bus, mode, p_mw=self.between(-12, 12), p_side=side, **self.converter(), **limits
            )
        if self.chance(0.5):
            low = self.dc_bus(20)
            pp_acdc.create_dc_trafo(net, buses[2], low, self.pick("ratio", "vm_lv"), r_ohm=0.3, sn_mva=8)
            pp_acdc.create_dc_load(net, low, self.between(1, 6), const_i_percent=self.pick(0, 50))
            if self.chance(0.5):
                source = pp_acdc.create_dc_source(net, low, r_ohm=2, min_p_mw=-3, max_p_mw=3)
                pp.create_poly_cost(net, source, "dc_source", 45, check=False)

    def bipole(self):
        net, way_back = self.net, self.pick("metallic", "earth", "rigid")
        near, far = (pp_acdc.create_dc_poles(net, 200, min_vm_pu=0.92, max_vm_pu=1.08) for _ in range(2))
        pp_acdc.create_dc_bipole_line(net, near, far, 80, 0.03, 0.15, metallic_return=way_back == "metallic")
        pp_acdc.create_dc_ground(net, near.neutral, self.pick(0, 1.0))
        if way_back == "earth":
            pp_acdc.create_dc_ground(net, far.neutral, 2.0)
        pp_acdc.create_vsc_bipole(net, self.somewhere(), near, self.pick("vdc_q", "droop_q"), **self.converter())
        bus, mode = self.somewhere(), self.pick("p_q", "p_vac")
        if self.chance(0.5):
            bus, mode = self.bus(110), "grid_forming"
            self.renewable(bus, self.between(5, 30))
        modes = (mode, "vdc_q" if way_back == "rigid" else mode)
        pp_acdc.create_vsc_bipole(net, bus, far, modes, p_mw=tuple(self.between(-10, 10, 2)), **self.converter())
        if self.chance(0.5):
            ends = self.pick((far.plus, far.minus), (far.plus, far.neutral), (far.minus, far.neutral))
            pp_acdc.create_dc_load(net, ends[0], 2, return_dc_bus=ends[1], const_z_percent=self.pick(0, 100))

    def thyristors(self):
        net, start, end = self.net, self.dc_bus(100), self.dc_bus(100)
        pp_acdc.create_dc_line(net, start, end, 100, 0.02)
        taps = {"tap_control": self.pick("fixed", "continuous", "stepped"), "tap_min": 0.85, "tap_max": 1.15}
        valves = {"vn_valve_kv": 42.0, "x_ohm": 6.0, "bridges": 2, "tap_step": 0.01, "max_i_ka": 0.2, **taps}
        order = self.pick({"mode": "i", "i_ka": 0.1}, {"mode": "p", "p_mw": 12})
        pp_acdc.create_lcc(net, self.somewhere(), start, "rectifier", **order, **valves)
        pp_acdc.create_lcc(net, self.somewhere(), end, "inverter", "vdc", **valves)

    def feeder(self):
        net, source, middle, end = self.net, self.bus(0.4), self.bus(0.4), self.bus(0.4)
        if self.three_phase and self.chance(0.4):
            coils = ["ab", "bc", "ca"], ["an", "bn", "cn"]
            pp_acdc.create_trafo1phs(net, self.somewhere(), source, *coils, 0.1, 110, 0.231, 4, 1, 0.1, 0.5)
        else:
            pp.create_transformer_from_parameters(
                net, self.somewhere(), source, 0.4, 110, 0.4, 1, 6, 0.3, 0.2, 150, vector_group="Dyn", **EARTHING
            )
        lateral = self.pick("an", "bn", "bcn", "abcn") if self.three_phase else "abcn"
        cable = add_four_wire_cable(net, source, middle, 0.1)
        add_four_wire_cable(net, middle, end, 0.1, lateral)
        pp_acdc.create_earthings(net, [source, middle], [self.pick(0, 0.5), 5.0])
        law = self.pick({}, {"const_z_p_percent": 100, "const_z_q_percent": 100}, {"band_min_pu": 0.95})
        for bus, phases in ((middle, "abc"), (middle, self.pick("c", "ab")), (end, lateral[0])):
            chosen = {"phases": phases} if self.three_phase else {}
            pp.create_load(net, bus, self.between(0.002, 0.008), 0.001, **chosen, **law)
        self.renewable(end, self.between(0.002, 0.01), **({"phases": lateral[0]} if self.three_phase else {}))
        if self.chance(0.5):
            open_phases = self.pick("", "", "a", "n") if self.three_phase else ""
            pp.create_switch(net, source, cable, "l", open_phases=open_phases)
        if self.chance(0.5):
            dc_bus, wires = self.dc_bus(0.75), self.pick("voltage", "current")
            pp_acdc.create_dc_load(net, dc_bus, 0.01)
            pp_acdc.create_vsc(net, middle, dc_bus, "vdc_q", r_ohm=0.02, x_ohm=0.3, sn_mva=0.08, zero_seq_mode=wires)

    def remote_control(self):
        """Plants behind lines of their own, and perhaps a converter, hold a new bus."""
        net, held = self.net, self.bus(110)
        add_line(net, self.somewhere(), held, 25)
        weights = self.pick((np.nan,) * 3, (1, 2, 3))
        for weight in weights[: self.pick(1, 2)]:
            add_line(net, held, plant := self.bus(110), self.between(3, 10))
            limits = {"min_p_mw": 0, "max_p_mw": 9, "min_q_mvar": -4, "max_q_mvar": 4, "controllable": self.chance(0.5)}
            pp.create_gen(net, plant, 4, 1.01, controlled_bus=held, q_weight=weight, slack_weight=1, **limits)
        if self.chance(0.4):
            control = {"controlled_bus": held, "q_weight": weights[-1]}
            pp_acdc.create_vsc(net, plant, self.dc_bus(200), "vdc_vac", **control, **self.converter())

    def ac_emulation(self):
        net, dc_bus, (near, far) = self.net, self.dc_bus(200), self.random.choice(self.grid, 2, replace=False)
        order = {"p_mw": 3, "angle_droop_mw_per_degree": self.between(5, 40), "angle_bus": far, "max_p_mw": 6}
        losses = {"loss_dc_kv": 1.5, "min_loss_mw": self.pick(0, 0.05)}
        pp_acdc.create_vsc(net, near, dc_bus, "p_q", **order, **losses, **self.converter())
        pp_acdc.create_vsc(net, far, dc_bus, "vdc_q", **losses, **self.converter())

    def moves(self):
        return self.pick("continuous", "stepped")

    def voltages(self):
        middle, width = self.between(0.98, 1.04), self.pick(0.002, 0.01, 0.02)
        return self.pick({"vm_set_pu": middle}, {"vm_lower_pu": middle - width, "vm_upper_pu": middle + width})

    def tap_changers(self):
        """One or two transformers to a feeder, and perhaps a capacitor bank on it."""
        net, hv, lv, end = self.net, self.somewhere(), self.bus(20), self.bus(20)
        add_line(net, lv, end, 2)
        pp.create_load(net, end, self.between(2, 9), 3)
        control = {"tap_control": self.moves(), "controlled_bus": self.pick(np.nan, end), **self.voltages()}
        control |= {"tap_side": self.pick("hv", "lv"), "vector_group": "YNyn", **EARTHING}
        for _ in range(self.pick(1, 2)):
            trafo = add_transformer(net, hv, lv, 20, tap_pos=self.pick(0, 2), tap_min=self.pick(-9, -2), **control)
        if self.chance(0.3):
            pp.create_switch(net, lv, trafo, "t")
        if self.chance(0.6):
            pp.create_shunt(
                net, end, -0.8, step=self.pick(0, 2), max_step=5, step_control=self.moves(), **self.voltages()
            )

    def phase_shifter(self):
        net, shifted, flow = self.net, self.bus(110), self.between(-10, 10)
        add_line(net, shifted, self.pick(1, 2, 3), 20)
        target = self.pick({"p_set_mw": flow}, {"p_lower_mw": flow - 3, "p_upper_mw": flow + 3})
        tap = {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 0.3}
        add_transformer(net, 0, shifted, 60, tap_control=self.moves(), **tap, **target)

    def areas(self):
        """The slack's bus is one area, and all the rest another."""
        net = self.net
        limits = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -20, "max_q_mvar": 20}
        pp.create_gen(net, self.pick(1, 2, 3), 10, 1.01, slack_weight=2, controllable=self.chance(0.5), **limits)
        areas = pp_acdc.create_areas(net, [np.nan, self.pick(np.nan, *self.between(-10, 10, 3))])
        net.bus["area"] = areas[np.minimum(net.bus.index, 1)]

    def shared_slack(self):
        """Two plants on spurs, of which one can live as an island. The ext_grid has a schedule, or is off."""
        net, grid = self.net, self.net.bus.index[:4]
        for load_mw in (0, self.between(1, 7)):
            add_line(net, self.pick(*grid), plant := self.bus(110), self.between(3, 10))
            limits = {"min_p_mw": self.pick(0, 2), "max_p_mw": self.pick(6, 30), "min_q_mvar": -20, "max_q_mvar": 20}
            pp.create_gen(net, plant, 4, 1.01, slack_weight=self.pick(1, 3), controllable=False, **limits)
            if load_mw:
                pp.create_load(net, plant, load_mw)
        net.ext_grid["p_set_mw"], net.ext_grid["max_p_mw"] = self.between(-5, 10), self.pick(np.nan, 15)
        net.ext_grid["slack_weight"], net.ext_grid["in_service"] = self.pick(0.0, 1.0, 1.0), self.chance(0.8)
