"""The AC buses and switches, and what the other parts of the reader need to know of them."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, any_of, components, filled, lookup, marked
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.base_voltages import are_one_level, base_voltages, common_voltages, voltage_level
from pp_acdc.exchange.cgmes.limits import Limits, Ratings
from pp_acdc.exchange.cgmes.objects import ModelSet, Objects, among
from pp_acdc.exchange.cgmes.terminals import AC_SIDE, Ends, Terminals

UNRATED_MVA = 99999.0  # for a branch that must have a rating; pandapower's own converter gives this one
LEAST_PU = 1e-9  # on 1 MVA. A smaller impedance drops under 1e-6 pu at 1000 MVA, and spoils the convergence.
_SWITCH_TYPES = {"Breaker": "CB", "Disconnector": "DS", "LoadBreakSwitch": "LBS"}
_BALANCED = ("", "ABC", "ABCN")
_NEGLIGIBLE_MVA = 1.0  # of a stored mismatch; the usual tolerance of operators' programs is a tenth of it


class Grid:
    """Fills `net.bus` and `net.switch`. Its arrays cover the buses that the files have, whose index is their position.

    `fused` labels the buses that closed switches make one, and `island` those that anything joins.
    """

    def __init__(self, model: ModelSet, net: pandapowerNet, controls: bool) -> None:
        self.model, self.net, self.controls = model, net, controls
        self.terminals = terminals = Terminals(model, AC_SIDE)
        self.limits = Limits(terminals)
        self.size = len(terminals.nodes)
        self.host = np.arange(self.size)  # for inner buses too: the bus that each is or lies beside
        self.is_boundary = _are_boundary(terminals.nodes) | _are_boundary(terminals.topological_nodes)

        self.base_kv = base_voltages(terminals)

        switches, self.lines = self._switches_and_lines()
        ends, line_ends = terminals.of(switches, 2), terminals.of(self.lines, 2)
        closed = ends.runs & ~switches.flag("open", switches.flag("normalOpen"))
        self.fused = components(self.size, *ends.bus[:, closed])
        self.is_switch = marked(ends.terminal.ravel(), len(terminals.bus))  # by terminal, as is `conducts`
        is_open = marked(ends.terminal[:, ~closed].ravel(), len(terminals.bus))
        self.conducts = terminals.conducts & ~is_open & ~terminals.equipment.are(*classes.PASSIVE)
        self.island = terminals.parts(self.conducts)

        message = "it joins two voltage levels, whose buses get one vn_kv"
        switches.note(~are_one_level(self.base_kv[ends.bus]), message)
        within_level = are_one_level(self.base_kv[line_ends.bus])
        pairs = np.hstack([ends.bus, line_ends.bus[:, within_level]])
        self.vn_kv = common_voltages(self.base_kv, pairs, self.is_boundary)

        self._add_buses()
        self._add_switches(switches, ends, closed)
        self._check_topology()
        self._check_others()

    def _switches_and_lines(self) -> tuple[Objects, Objects]:
        """A line without impedance is a switch."""
        terminals = self.terminals
        switches, lines = terminals.present(*classes.SWITCHES), terminals.present(*classes.LINES)
        switches = switches[~switches.are("GroundDisconnector") | (terminals.count(switches) == 2)]
        kv = self.base_kv[terminals.of(lines, 2).bus]
        is_ideal = np.hypot(lines.required("r"), lines.required("x")) < LEAST_PU * kv[0] ** 2
        lines.refuse(is_ideal & ~are_one_level(kv), "it joins two voltage levels, and has no impedance")
        return self.model.objects([*switches.ids, *lines.ids[is_ideal]]), lines[~is_ideal]

    def _add_switches(self, switches: Objects, ends: Ends, closed: Array) -> None:
        """One that was a line leaves its charging as a shunt."""
        types = np.array([_SWITCH_TYPES.get(kind) for kind in switches.kind], dtype=object)
        add_columns(
            self.net, "switch", bus=ends.bus[0], element=ends.bus[1], closed=closed, type=types, **switches.labels
        )
        y = switches.number("gch", 0.0) + 1j * switches.number("bch", 0.0)
        rows = y != 0
        bus = np.where(ends.connected[0], *ends.bus)[rows]
        self.add_shunts(switches[rows], bus, y[rows], (ends.in_service & any_of(ends.connected))[rows])

    def add_shunts(self, owners: Objects, bus: Array, y_siemens: Array, in_service: Array | bool = True) -> None:
        """For admittances that the rows of these objects cannot hold."""
        power = y_siemens.conj() * self.vn_kv[bus] ** 2
        add_columns(
            self.net, "shunt", bus=bus, p_mw=power.real, q_mvar=power.imag, vn_kv=self.vn_kv[bus],
            in_service=in_service, **owners.labels,
        )  # fmt: skip

    def stored_flows(self, terminal: Array) -> Objects:
        return self.terminals.objects[terminal].described_by("SvPowerFlow", "Terminal", "p", where=False)

    def ratings(self, ends: Ends) -> Ratings:
        return self.limits.ratings(ends.terminal, self.base_kv[ends.bus])

    def add_inner_buses(self, owners: Objects, beside: Array) -> Array:
        """Buses that the files do not have, within the model of these objects, each `beside` one that they have."""
        self.host = np.append(self.host, beside)
        names = [f"{name or key} (inner)" for name, key in zip(*owners.labels.values(), strict=True)]
        place = {column: self.net.bus[column].to_numpy()[beside] for column in ("zone", "substation")}
        return add_columns(self.net, "bus", vn_kv=self.vn_kv[beside], name=names, type="n", **place)

    def add_open_ends(self, kind: str, index: Array, ends: Ends) -> None:
        """A switch of this `et` for each terminal that is not connected."""
        end, row = np.nonzero(~ends.connected)
        labels = self.terminals.objects[ends.terminal[end, row]].labels
        add_columns(self.net, "switch", bus=ends.bus[end, row], element=index[row], et=kind, closed=False, **labels)

    def _add_buses(self) -> None:
        nodes, groups = self.terminals.nodes, self.terminals.topological_nodes
        distinct = self.model.objects(dict.fromkeys(groups.ids))
        is_shared = marked(groups[self.is_boundary].position_in(distinct), len(distinct))  # each neighbour has its own
        stored = distinct.described_by("SvVoltage", "TopologicalNode", "v", where=~is_shared)
        stored = stored.take(groups.position_in(distinct))
        self.stored_vm_pu = stored.positive("v") / self.vn_kv
        if not stored.are_given.any():
            voltages = self.model.of("SvVoltage")[:1]
            message = "no stored voltage is at a node of the net; the topology profile (TP) is missing, or another's"
            voltages.note(voltages.are_given, message)
        level = voltage_level(nodes).or_else(voltage_level(groups))
        low, high = self.limits.voltages(self.size)
        columns = {
            "base_kv": np.where(self.base_kv == self.vn_kv, np.nan, self.base_kv),
            "min_vm_pu": filled(low, level.positive("lowVoltageLimit")) / self.vn_kv,
            "max_vm_pu": filled(high, level.positive("highVoltageLimit")) / self.vn_kv,
            "stored_vm_pu": self.stored_vm_pu,
            "stored_va_degree": np.where(self.stored_vm_pu > 0, stored.number("angle"), np.nan),
        }
        self.stored_va_degree = columns["stored_va_degree"]
        substation = level.link("Substation")
        add_columns(
            self.net, "bus", vn_kv=self.vn_kv, **nodes.labels, zone=substation.link("Region").labels["name"],
            substation=substation.labels["name"], **given(columns),
        )  # fmt: skip

    def _check_topology(self) -> None:
        """TP is the result of the switches' states, so where the two disagree it is the older."""
        groups = self.terminals.topological_nodes
        known = np.flatnonzero(groups.are_given)
        parts = pd.Series(self.fused[known]).groupby(groups.ids[known]).transform("nunique").to_numpy()
        message = "its connectivity nodes are not all joined by closed switches; the switches count, and TP does not"
        groups[known].note(parts > 1, message)

    def _check_others(self) -> None:
        terminals = self.terminals
        phases = terminals.objects.word("phases")
        message = "a terminal of it has other phases than ABC, but it is read as a balanced element"
        terminals.equipment.note(self.conducts & ~among(phases, (*_BALANCED, "N")), message)
        cuts = self.model.of("Cut")
        cuts.refuse(cuts.flag("open", cuts.flag("normalOpen")), "an open cut is not supported; split its line in two")
        earths = terminals.conducts & terminals.equipment.are("Ground") & (phases != "N")
        is_live = lookup(marked(self.fused[self.stored_vm_pu > 0], self.size), self.fused[terminals.bus], False)
        terminals.equipment.note(earths & is_live, "it is on a live node, and is not read as a short circuit")
        mismatches = self.model.of("SvInjection")
        mva = np.hypot(mismatches.number("pInjection", 0.0), mismatches.number("qInjection", 0.0))
        message = f"this mismatch of the stored solution, up to {mva.max(initial=0):.4g} MVA, is not put into the net"
        mismatches.note(mva > _NEGLIGIBLE_MVA, message)


def given(columns: dict[str, Array]) -> dict[str, Array]:
    """The columns that are not blank throughout."""
    return {name: values for name, values in columns.items() if not pd.isna(values).all()}


def _are_boundary(nodes: Objects) -> Array:
    model = nodes.model
    in_boundary_file = [key in model.home and model.home[key].profile == "boundary" for key in nodes.ids]
    points = model.of("BoundaryPoint").link("ConnectivityNode")
    return np.array(in_boundary_file, dtype=bool) | nodes.flag("boundaryPoint") | (nodes.position_in(points) >= 0)
