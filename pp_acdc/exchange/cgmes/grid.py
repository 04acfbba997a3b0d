"""The AC buses and switches, and what the other parts of the reader need to know of them."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, any_of, components, filled, lookup, marked
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.limits import Limits
from pp_acdc.exchange.cgmes.objects import ModelSet, Objects, among
from pp_acdc.exchange.cgmes.terminals import AC_SIDE, Ends, Terminals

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

        switches = terminals.present(*classes.SWITCHES)
        switches = switches[~switches.are("GroundDisconnector") | (terminals.count(switches) == 2)]
        ends = terminals.of(switches, 2)
        closed = ends.runs & ~switches.flag("open", switches.flag("normalOpen"))
        self.fused = components(self.size, *ends.bus[:, closed])
        is_open = marked(ends.terminal[:, ~closed].ravel(), len(terminals.bus))
        self.conducts = terminals.conducts & ~is_open & ~terminals.equipment.are(*classes.PASSIVE)
        self.island = self.parts(self.conducts)
        self.vn_kv = self._rated_voltages(switches, ends)

        self._add_buses()
        types = np.array([_SWITCH_TYPES.get(kind) for kind in switches.kind], dtype=object)
        add_columns(net, "switch", bus=ends.bus[0], element=ends.bus[1], closed=closed, type=types, **switches.labels)
        self._check_topology()
        self._check_others()

    def parts(self, joining: Array) -> Array:
        """A label for the buses that are joined through these terminals."""
        owner = pd.factorize(self.terminals.equipment.ids[joining])[0]
        return components(self.size + len(owner), self.terminals.bus[joining], self.size + owner)[: self.size]

    def add_inner_buses(self, vn_kv: Array, owners: Objects, beside: Array) -> Array:
        """Buses that the files do not have, within the model of these objects, each `beside` one that they have."""
        self.host = np.append(self.host, beside)
        names = [f"{name or key} (inner)" for name, key in zip(*owners.labels.values(), strict=True)]
        place = {column: self.net.bus[column].to_numpy()[beside] for column in ("zone", "substation")}
        return add_columns(self.net, "bus", vn_kv=vn_kv, name=names, type="n", **place)

    def add_open_ends(self, kind: str, index: Array, ends: Ends) -> None:
        """A switch of this `et` for each terminal that is not connected."""
        end, row = np.nonzero(~ends.connected)
        labels = self.terminals.objects[ends.terminal[end, row]].labels
        add_columns(self.net, "switch", bus=ends.bus[end, row], element=index[row], et=kind, closed=False, **labels)

    def _rated_voltages(self, switches: Objects, ends: Ends) -> Array:
        """A switch joins its buses in per unit, so they get one voltage, which is not that of a boundary node."""
        terminals, nodes = self.terminals, self.terminals.nodes
        kv = filled(_nominal_kv(_voltage_level(nodes)), _nominal_kv(terminals.topological_nodes))
        kv = np.where(nodes.are("TopologicalNode"), filled(_nominal_kv(nodes), kv), kv)
        windings = self.model.of("PowerTransformerEnd")
        winding = windings.take(terminals.objects.position_in(windings.link("Terminal")))
        at_terminal = filled(_nominal_kv(winding), _nominal_kv(terminals.equipment))
        kv = filled(kv, _by_bus(at_terminal, terminals.bus, self.size))
        if np.isnan(kv).any():
            level = self.parts(~terminals.equipment.are(*classes.TRANSFORMERS))
            kv = filled(kv, _by_bus(kv, level, level.max() + 1)[level])
        lost = np.isnan(kv)[terminals.bus]
        message = "no BaseVoltage is known at its terminal; the boundary set (EQ_BD), which often has them, is missing"
        terminals.equipment.refuse(lost & self.conducts, message)

        group, order = components(self.size, *ends.bus), np.argsort(self.is_boundary, kind="stable")
        common = _by_bus(kv[order], group[order], self.size)[group]
        differs = (abs(common / kv - 1) > 0) & ~self.is_boundary
        switches.note(any_of(differs[ends.bus]), "it joins different base voltages; its buses get one of them")
        return filled(common, 1.0)

    def _add_buses(self) -> None:
        nodes, groups = self.terminals.nodes, self.terminals.topological_nodes
        distinct = self.model.objects(dict.fromkeys(groups.ids))
        is_shared = marked(groups[self.is_boundary].position_in(distinct), len(distinct))  # each neighbour has its own
        stored = distinct.described_by("SvVoltage", "TopologicalNode", "v", where=~is_shared)
        stored = stored.take(groups.position_in(distinct))
        self.stored_vm_pu = stored.positive("v") / self.vn_kv
        level = _voltage_level(nodes).or_else(_voltage_level(groups))
        low, high = self.limits.voltages(self.size)
        columns = {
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


def _voltage_level(nodes: Objects) -> Objects:
    container = nodes.link("ConnectivityNodeContainer")
    return container.link("VoltageLevel").or_else(container)  # a bay lies in one


def _nominal_kv(objects: Objects) -> Array:
    return objects.link("BaseVoltage").positive("nominalVoltage")


def _by_bus(values: Array, buses: Array, size: int) -> Array:
    """The first value at each bus that is not NaN."""
    return pd.Series(values).groupby(buses).first().reindex(range(size)).to_numpy()
