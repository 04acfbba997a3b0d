"""The DC buses, lines, switches and earths. Each node is one conductor, whose rated potential is worked out here."""

from collections import defaultdict

import networkx as nx
import numpy as np

from pp_acdc.arrays import Array, components, filled, lookup
from pp_acdc.create import functions as create
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.grid import Grid, given
from pp_acdc.exchange.cgmes.limits import Limits
from pp_acdc.exchange.cgmes.objects import Objects
from pp_acdc.exchange.cgmes.terminals import DC_SIDE, Ends, Terminals, in_service
from pp_acdc.results.columns import SQRT3

EARTH = -1  # as a bus, and as the last entry of the potentials
_POLARITIES = {"positive": 1, "middle": 0, "negative": -1}
_ELECTRODE_OHM = 100.0  # an earth with more only balances the poles of a symmetric monopole
_NEUTRAL_PU = 0.1  # stations differ a little in ratedUdc, which would leave the far neutral off 0


class DcGrid:
    """`ports` are the converters' DC ends: first the pole, and then its return, which may be `EARTH`."""

    def __init__(self, grid: Grid, converters: Objects) -> None:
        self.net, self.converters = grid.net, converters
        self.terminals = terminals = Terminals(grid.model, DC_SIDE)
        self.size = len(terminals.nodes)
        self.lines, self.switches = terminals.present(*classes.DC_LINES), terminals.present(*classes.DC_SWITCHES)
        self.earths = terminals.present("DCGround")
        self.line_ends, self.earth_ends = terminals.of(self.lines, 2), terminals.of(self.earths, 1)
        ends = terminals.of(self.switches, 2)
        self.switch_ends = ends._replace(in_service=ends.in_service & ~self.switches.flag("open"))
        self.earth_ohm = self.earths.number("r", 0.0)
        shunts = terminals.equipment[terminals.conducts & terminals.equipment.are("DCShunt")]
        conducts = (shunts.number("resistance") > 0) & ~(shunts.number("capacitance") > 0)
        shunts.refuse(conducts, "a DC shunt without a capacitance is not supported")

        self.rated_kv = filled(converters.positive("ratedUdc"), converters.positive("targetUdc"))
        converters.require("ratedUdc", np.isnan(self.rated_kv))
        self.ports = self._ports()
        self._rate_buses()

    def _ports(self) -> Ends:
        """The more positive terminal first. One that is lacking, or that nothing else is at, is a return by earth."""
        terminals, converters = self.terminals, self.converters
        count = terminals.count(converters)
        converters.refuse((count < 1) | (count > 2), "it needs two DC terminals")
        terminal = np.full((2, len(converters)), -1)
        for each in (1, 2):
            terminal[:each, count == each] = terminals.of(converters[count == each], each).terminal
        words = terminals.objects.take(terminal.ravel()).word("polarity")
        polarity = np.array([_POLARITIES.get(word, 0) for word in words]).reshape(2, -1)
        is_pole = (polarity != 0) & (words == "middle").reshape(2, -1)[::-1]  # which never returns by earth
        terminal, is_pole = (np.where(polarity[0] < polarity[1], pair[::-1], pair) for pair in (terminal, is_pole))
        bus = lookup(terminals.bus, terminal, EARTH)
        is_blind = (bus == EARTH) | (lookup(np.bincount(terminals.bus), bus, 0) == 1)
        by_earth = is_blind & ~is_blind[::-1] & ~is_pole
        connected = by_earth | lookup(terminals.connected, terminal, True)
        return Ends(terminal, np.where(by_earth, EARTH, bus), connected, in_service(converters))

    def _rate_buses(self) -> None:
        """A DC grid's `vn_kv` is its highest potential."""
        kv = self._potentials(np.where(self._second_poles(), -self.rated_kv, self.rated_kv))
        pairs = np.hstack([self.line_ends.bus, self.switch_ends.bus, self.ports.bus])
        self.part = components(self.size, *pairs[:, (pairs != EARTH).all(axis=0)])
        highest = np.zeros(self.size)
        np.maximum.at(highest, self.part, abs(kv[:-1]))
        stated = np.ones(self.size)  # of a grid without converters
        np.fmax.at(stated, self.part[self.terminals.bus], self.terminals.equipment.positive("ratedUdc"))
        self.vn_kv = np.where(highest > 0, highest, stated)[self.part]
        level = np.where(highest[self.part] > 0, kv[:-1] / self.vn_kv, 1.0)
        self.level = np.where(abs(level) < _NEUTRAL_PU, 0.0, level)

        level = lookup(self.level, self.ports.bus, 0.0)
        is_bypassed = level[0] == level[1]
        self.converters.refuse(is_bypassed & self.ports.runs, "its DC terminals are joined, or both are earthed")
        swaps = (abs(level[0]) < abs(level[1])) | (self.ports.bus[0] == EARTH)
        self.ports = self.ports._replace(bus=np.where(swaps, self.ports.bus[::-1], self.ports.bus))
        self.span_kv = np.where(is_bypassed, self.rated_kv, abs(level[0] - level[1]) * self.vn_kv[self.ports.bus[0]])

    def _potentials(self, across_kv: Array) -> Array:
        """Of each bus, and then of the earth. What conducts goes first, and the rest only settles what is left."""
        earth = np.array([self.earth_ends.bus[0], np.full(len(self.earths), EARTH)])
        is_electrode = self.earth_ends.runs & (self.earth_ohm <= _ELECTRODE_OHM)
        graph = nx.MultiGraph()
        graph.add_nodes_from([EARTH, *range(self.size)])
        for pairs, drops, ranks in (
            (self.line_ends.bus, 0.0, np.where(self.line_ends.runs, 0, 3)),
            (self.switch_ends.bus, 0.0, np.where(self.switch_ends.runs, 0, 4)),
            (earth[:, is_electrode], 0.0, 0),
            (self.ports.bus, across_kv, np.where(self.ports.runs, 1, 2)),
        ):
            for start, end, drop, rank in zip(*np.broadcast_arrays(*pairs, drops, ranks), strict=True):
                graph.add_edge(start, end, weight=rank, start=start, drop=drop)
        tree, kv = nx.Graph(nx.minimum_spanning_tree(graph)), np.zeros(self.size + 1)
        for part in nx.connected_components(tree):
            for known, other in nx.bfs_edges(tree, min(part)):
                edge = tree.edges[known, other]
                kv[other] = kv[known] + edge["drop"] * (-1 if edge["start"] == known else 1)
            if EARTH not in part:
                buses = list(part)
                kv[buses] -= (kv[buses].max() + kv[buses].min()) / 2
        return kv

    def _second_poles(self) -> Array:
        """Some files call the pole terminal `positive` in both halves of a bipole. Returns the halves to reverse."""
        pairs = np.hstack([ends.bus[:, ends.runs] for ends in (self.line_ends, self.switch_ends)])
        conductor = lookup(components(self.size, *pairs), self.ports.bus, EARTH)
        unit = self.converters.link("EquipmentContainer")
        substation = unit.link("Substation").or_else(unit).ids
        is_bipolar = self.ports.runs & (unit.word("operationMode") == "bipolar")
        poles = defaultdict(set)
        for row in np.flatnonzero(is_bipolar & ~np.isin(conductor[1], conductor[0])):
            poles[substation[row], conductor[1, row]].add(conductor[0, row])
        return np.isin(conductor[0], [max(pair) for pair in poles.values() if len(pair) == 2])

    def add(self) -> None:
        net, lines, switches, earths = self.net, self.lines, self.switches, self.earths
        if not self.size:
            return
        create.create_dc_buses(
            net, self.size, self.vn_kv, level_pu=self.level, **self.terminals.nodes.labels, **self._voltage_columns()
        )
        if len(lines):
            start, end = self.line_ends.bus
            length = filled(lines.positive("length"), 1.0)
            lines.refuse(lines.required("resistance") < 0, "its resistance is negative")
            ka = (
                Limits(self.terminals)
                .ratings(self.line_ends.terminal, self.vn_kv[self.line_ends.bus] / SQRT3)
                .permanent
            )
            create.create_dc_lines(
                net, start, end, length, lines.number("resistance") / length, np.fmin.reduce(ka),
                in_service=self.line_ends.runs, **lines.labels,
            )  # fmt: skip
        if len(switches):
            start, end = self.switch_ends.bus
            create.create_dc_switches(net, start, end, self.switch_ends.runs, **switches.labels)
        if len(earths):
            bus, runs = self.earth_ends.bus[0], self.earth_ends.runs
            create.create_dc_grounds(net, bus, self.earth_ohm, in_service=runs, **earths.labels)

    def _voltage_columns(self) -> dict[str, Array]:
        """A converter's limits and its `udc` are across it. They are its pole's where its return is at earth."""
        converters, (pole, back) = self.converters, self.ports.bus
        to_pu = self.level[pole] / self.span_kv
        low, high = converters.positive("minUdc") * to_pu, converters.positive("maxUdc") * to_pu
        is_earthed = (back == EARTH) | np.isin(
            back, self.earth_ends.bus[0, self.earth_ends.runs & (self.earth_ohm == 0)]
        )
        stored = np.where(is_earthed & self.ports.runs, abs(converters.number("udc")) * to_pu, np.nan)
        columns = dict(zip(("min_vm_pu", "max_vm_pu"), np.where(to_pu > 0, (low, high), (high, low)), strict=True))
        at_buses = np.full((3, self.size), np.nan)
        at_buses[:, pole] = [*columns.values(), stored]
        return given(dict(zip([*columns, "stored_vm_pu"], at_buses, strict=True)))
