"""Machines, external grids, equivalent injections and static var compensators; and the slack of each island."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled, marked
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.curves import Curves
from pp_acdc.exchange.cgmes.grid import UNRATED_MVA, Grid, given
from pp_acdc.exchange.cgmes.regulation import Regulation, voltage_pu
from pp_acdc.tables.runpp_guard import guard_against_runpp

_TOOK_UP_MW = 0.5  # a unit whose stored power is this far from its set point has acted as a slack
_UNLIMITED_OHM = 1.0  # of a compensator without a rating
_AT_LIMIT = 0.01  # of the span between reactive limits
_HELD_PU = 1e-4  # a stored voltage this near to its target was held; files have five digits or more


class Injections:
    """One that holds a voltage becomes a `gen` or an `svc`, and any other a set power. Here powers are supplied."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.objects = units = grid.terminals.present(*classes.INJECTIONS)
        ends = grid.terminals.of(units, 1)
        self.terminal, self.bus = ends.terminal[0], ends.bus[0]
        self.is_equivalent, self.is_svc = units.are("EquivalentInjection"), units.are("StaticVarCompensator")
        self.runs = ends.runs & ~(self.is_equivalent & self._has_both_sides())
        self.regulation = Regulation(grid, units, "RegulatingControl", self.bus)
        self.flows = grid.stored_flows(self.terminal)
        self._read_powers()
        self._read_voltages()
        self.is_slack = np.zeros(len(units), dtype=bool)

    def _has_both_sides(self) -> Array:
        """An equivalent injection at a boundary node stands for the neighbour, unless that is there itself."""
        grid, terminals = self.grid, self.grid.terminals
        at_boundary = np.flatnonzero(grid.is_boundary[terminals.bus])
        equipment = terminals.equipment[at_boundary]
        bus, is_branch = terminals.bus[at_boundary], ~equipment.are("EquivalentInjection", *classes.PASSIVE)
        files = pd.Series([file.model or file.name for file in equipment[is_branch].files], dtype=object)
        sides = files.groupby(bus[is_branch]).nunique().reindex(range(grid.size), fill_value=0).to_numpy()
        branches, injections = (np.bincount(bus[rows], minlength=grid.size) for rows in (is_branch, ~is_branch))
        # A merged model in one file has lost the sides, but has kept an injection for each.
        return ((sides > 1) | ((branches > 1) & (injections > 1)))[self.bus]

    def _read_powers(self) -> None:
        units, regulation, is_source = self.objects, self.regulation, self.objects.are("EnergySource")
        by_p = self.runs & ~is_source
        self.p = -units.required("p", by_p & ~self.is_svc) - units.required("activePower", self.runs & is_source)
        self.q = -units.required("q", by_p & ~self.is_svc) - units.number("reactivePower", 0.0)
        holds_q = regulation.is_enabled & (regulation.mode == "reactivePower") & (regulation.terminal == self.terminal)
        self.holds_q = holds_q & ~np.isnan(regulation.target)
        self.q = np.where(self.holds_q, -regulation.target, self.q)

        curve = units.required_link("InitialReactiveCapabilityCurve").or_else(units.link("ReactiveCapabilityCurve"))
        self.curves = Curves(curve)
        q_limits = filled(self.curves.at(self.p), np.array([units.limit("minQ"), units.limit("maxQ")]))
        is_unset = (q_limits == 0).all(axis=0)  # exporters write that for "unknown"
        self.q_limits = np.where(is_unset, np.nan, np.where(q_limits[0] > q_limits[1], q_limits[::-1], q_limits))
        self.plant = units.link("GeneratingUnit")
        # A plant's limits are for all its machines together.
        machines = pd.Series(self.plant.ids).map(pd.Series(self.plant.ids).value_counts()).to_numpy(float)
        p_limits = [filled(self.plant.limit(f"{s}OperatingP") / machines, units.limit(f"{s}P")) for s in ("min", "max")]
        self.p_limits = np.where(p_limits[0] >= p_limits[1], np.nan, p_limits)
        self.weight = np.nan_to_num(self.plant.positive("normalPF") / machines)

    def _read_voltages(self) -> None:
        """Sets which `regulates` what `controlled_bus` to which `vm_pu`."""
        grid, units, regulation = self.grid, self.objects, self.regulation
        by_itself = np.where(
            self.is_equivalent,
            units.flag("regulationStatus") & units.flag("regulationCapability", True),
            ~regulation.control.are_given
            & units.flag("controlEnabled", True)
            & (units.word("sVCControlMode") == "voltage"),
        )
        own_target = filled(units.positive("regulationTarget"), units.positive("voltageSetPoint"))
        self.own_vm_pu = voltage_pu(filled(own_target, units.positive("voltageMagnitude")), grid.vn_kv[self.bus])
        self.controlled_bus = np.where(by_itself, self.bus, regulation.bus)
        self.vm_pu = np.where(by_itself, self.own_vm_pu, regulation.vm_pu)

        wanted = self.runs & (by_itself | regulation.is_enabled) & ~self.holds_q
        is_near = grid.island[self.controlled_bus] == grid.island[self.bus]
        by_voltage = by_itself | (regulation.mode == "voltage")
        self.regulates = wanted & (self.vm_pu > 0) & is_near
        lacks_target = by_voltage & ~(self.vm_pu > 0)
        self._unheeded = {
            "its control has a mode or a place that is not supported": wanted & ~by_voltage,
            "its voltage target is missing, at an unknown terminal, or far from rated": wanted & lacks_target,
            "the node that it regulates is in another island": wanted & (self.vm_pu > 0) & ~is_near,
        }
        # One that is off keeps its control, for whoever switches it on.
        self.regulates |= ~self.runs & (by_itself | regulation.is_enabled) & (self.vm_pu > 0)

    def choose_slacks(self, can_be_formed: Array) -> Array:
        """One for each island, and returns the islands that got one. A converter can form those `can_be_formed`."""
        grid, units, island = self.grid, self.objects, self.grid.island[self.bus]
        priority = units.positive("referencePriority")
        is_grid = units.are("ExternalNetworkInjection")
        is_machine = is_grid | units.are("SynchronousMachine")
        if (grid.stored_vm_pu > 0).any():
            is_live = np.isin(island, grid.island[grid.stored_vm_pu > 0])
        else:
            is_live = self.regulates | (self.own_vm_pu > 0) | (island == np.bincount(grid.island).argmax())
        may_serve = is_live & ~self.is_svc & (is_machine | ~np.isin(island, can_be_formed))
        candidates = np.flatnonzero(self.runs & ((priority > 0) | may_serve))

        took_up = abs(-self.flows.number("p") - self.p)
        took_up = np.where((took_up > _TOOK_UP_MW) & is_machine, took_up, 0)
        references = grid.model.of("TopologicalIsland").link("AngleRefTopologicalNode")
        is_reference = grid.terminals.topological_nodes[self.bus].position_in(references) >= 0
        size = np.nan_to_num(filled(self.p_limits[1], filled(units.positive("ratedS"), abs(self.p))))
        ranks = (filled(priority, np.inf), -took_up, ~is_reference, ~is_machine, ~self.regulates, ~is_grid, -size)
        ranked = candidates[np.lexsort([rank[candidates] for rank in reversed(ranks)])]
        self.is_slack = marked(ranked[np.unique(island[ranked], return_index=True)[1]], len(units))

        rivals = np.bincount(island[candidates], minlength=grid.size)[island] - 1
        message = "it is made the slack, since no unit of its island has a referencePriority"
        units.note(self.is_slack & np.isnan(priority) & (took_up == 0) & ~is_reference & (rivals > 0), message)
        self._hold_at_slacks(self.is_slack & ~self.regulates)
        return island[self.is_slack]

    def _hold_at_slacks(self, rows: Array) -> None:
        """A slack must hold a voltage, even if its control is off: the stored one, or else its target, or 1 pu."""
        base_pu = (self.grid.base_kv / self.grid.vn_kv)[self.bus]
        is_local = self.grid.fused[self.controlled_bus] == self.grid.fused[self.bus]
        target = filled(np.where(is_local, self.vm_pu, np.nan), filled(self.own_vm_pu, base_pu))
        self.vm_pu = np.where(rows, filled(self.grid.stored_vm_pu[self.bus], target), self.vm_pu)
        self.controlled_bus = np.where(rows, self.bus, self.controlled_bus)
        self.regulates |= rows

    def add(self) -> None:
        grid, units = self.grid, self.objects
        for cause, rows in self._unheeded.items():
            units.note(rows & ~self.is_slack, f"it keeps its q, since {cause}")
        is_remote = grid.fused[self.controlled_bus] != grid.fused[self.bus]
        is_svc = self.is_svc & self.regulates & ~is_remote
        self._add_compensators(is_svc)
        self._add_generators(self.regulates & ~is_svc, is_remote)
        rows = ~self.regulates & self.is_equivalent
        add_columns(grid.net, "load", p_mw=-self.p[rows], q_mvar=-self.q[rows], **self._common(rows))
        rows = ~self.regulates & ~self.is_equivalent
        add_columns(
            grid.net, "sgen", p_mw=self.p[rows], q_mvar=self.q[rows], **self._common(rows), **self._limits(rows)
        )
        self.curves.add_table(grid.net)

    def _common(self, rows: Array) -> dict[str, Array]:
        return {"bus": self.bus[rows], "in_service": self.runs[rows], **self.objects[rows].labels}

    def _limits(self, rows: Array) -> dict[str, Array]:
        columns = {
            "sn_mva": self.objects.positive("ratedS"),
            "min_p_mw": self.p_limits[0],
            "max_p_mw": self.p_limits[1],
            "min_q_mvar": self.q_limits[0],
            "max_q_mvar": self.q_limits[1],
        }
        return given({name: values[rows] for name, values in columns.items()}) | self.curves.columns(rows)

    def _add_generators(self, rows: Array, is_remote: Array) -> None:
        """`svc` cannot regulate a remote bus, so such a compensator is a generator, with its limits at the target."""
        grid, units = self.grid, self.objects
        kv = self.vm_pu * grid.vn_kv[self.bus]
        self.q_limits = np.where(self.is_svc, kv**2 / self._reactances(), self.q_limits)
        message = "its slope is not used, since it regulates another node than its own"
        units.note(rows & self.runs & self.is_svc & (units.number("slope") > 0), message)
        columns = {
            "controlled_bus": np.where(is_remote, self.controlled_bus, np.nan)[rows],
            "q_weight": units.positive("qPercent")[rows],
        }
        add_columns(
            grid.net, "gen", p_mw=self.p[rows], vm_pu=self.vm_pu[rows], slack=self.is_slack[rows],
            slack_weight=self.weight[rows], **self._common(rows), **self._limits(rows), **given(columns),
        )  # fmt: skip
        if (rows & self.runs & is_remote).any():
            guard_against_runpp(grid.net)

    def _reactances(self) -> Array:
        """A compensator's ratings, as U² over the Q that it supplies at its lower and at its upper limit."""
        ohm = abs(np.array([self.objects.limit("inductiveRating"), self.objects.limit("capacitiveRating")]))
        return np.where(ohm > 0, ohm, np.nan) * [[-1], [1]]

    def _add_compensators(self, rows: Array) -> None:
        """One with a slope holds its set voltage behind the reactance X = slope · U, at an inner bus."""
        grid, units, bus = self.grid, self.objects[rows], self.bus[rows]
        kv = grid.vn_kv[bus]
        x_ohm = np.nan_to_num(units.positive("slope")) * self.vm_pu[rows] * kv
        inductive, capacitive = filled(abs(self._reactances()[:, rows]), np.inf)
        has_slope = x_ohm > 0
        units.refuse(x_ohm >= inductive, "its slope is too steep for its inductiveRating; the unit is kV per Mvar")
        inner = grid.add_inner_buses(units[has_slope], bus[has_slope])
        x_pu = (x_ohm * UNRATED_MVA / kv**2)[has_slope]
        add_columns(
            grid.net, "impedance", from_bus=bus[has_slope], to_bus=inner, rft_pu=0.0, rtf_pu=0.0, xft_pu=x_pu,
            xtf_pu=x_pu, sn_mva=UNRATED_MVA, **units[has_slope].labels,
        )  # fmt: skip
        bus[has_slope] = inner
        b_inductive, b_capacitive = (
            np.where(np.isinf(ohm), 1 / _UNLIMITED_OHM, 1 / ohm) for ohm in (inductive - x_ohm, capacitive + x_ohm)
        )
        add_columns(
            grid.net, "svc", **(self._common(rows) | {"bus": bus}), set_vm_pu=self.vm_pu[rows],
            x_l_ohm=1 / (b_inductive + b_capacitive), x_cvar_ohm=-1 / b_capacitive, controllable=True,
            thyristor_firing_angle_degree=135.0, min_angle_degree=90.0, max_angle_degree=180.0,
        )  # fmt: skip

    def have_met_limits(self) -> Array:
        """Whether, in the stored state, each has let go of its voltage, and is not known to be within its limits."""
        is_off_target = abs(self.grid.stored_vm_pu[self.controlled_bus] - self.vm_pu) > _HELD_PU
        q, (low, high) = -self.flows.number("q"), self.q_limits
        margin = _AT_LIMIT * (high - low)
        is_within = (q > low + margin) & (q < high - margin)
        is_limited = (self.is_svc & ~(self.objects.positive("slope") > 0)) | ~np.isnan(margin)
        return self.runs & self.regulates & ~self.is_slack & is_off_target & is_limited & ~is_within
