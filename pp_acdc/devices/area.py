"""A control area. Its export is the active power that its buses send into ties, and its generators may hold that:

    P = p_mw + w λ   for each generator with a `slack_weight` w          export − p_export_mw = 0   for the area

A tie is a branch or a link whose buses lie in several areas, or a converter on a DC grid that reaches several.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pp_acdc.arrays import Array, components, lookup, marked, sum_at
from pp_acdc.devices.base import Device
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Check, Model, Stage
from pp_acdc.model.controls import Control, Reading
from pp_acdc.model.limit_equations import limit, plant_size
from pp_acdc.model.wiring import all_pairs
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, Spec, setpoint
from pp_acdc.tables.table import Table, Tables

_NONE = -1  # the area of a bus that has none
_MISSED_MW = 1e-4  # an export this far from its schedule is worth a warning


class Area(Device):
    spec = Spec("area", role="area", doc="a control area", columns=[
        setpoint("p_export_mw", BLANK, "scheduled export; blank for none, as in the slack's area"),
    ])  # fmt: skip

    def add_equations(self, model: Model) -> None:
        self.is_scheduled = ~np.isnan(self.table.p_export_mw)
        self._is_held = np.zeros(len(self.table), dtype=bool)
        self.export = model.equations.unknowns(self.table.names, "export of", where=self.is_scheduled)
        self.schedule = self.parameter(model, lambda area: np.nan_to_num(area.p_export_mw), ParameterKind.POWER)
        model.equations.add(self.export, self.export)
        model.equations.start(self.export[self.is_scheduled], self.schedule[self.is_scheduled])
        model.assumptions.append(self._other_schedules)
        model.defer(Stage.CHECKS, lambda: self._add_ties(model))
        model.defer(Stage.CHECKS, lambda: self._add_warnings(model))

    def _other_schedules(self, tables: Tables) -> list[Finding]:
        area, message = tables["area"], "it must be given in all steps and in the net, or in none of them"
        return area.findings(np.isnan(area.p_export_mw) == self.is_scheduled, "p_export_mw", message)

    def of_buses(self, model: Model) -> Array:
        """Buses that closed switches make one node have one area: the last of theirs."""
        wiring, own = model.ac.wiring, self.tables["bus"].area
        node = components(wiring.sites, *all_pairs(wiring.fused) // wiring.width)[: len(own)]
        last = np.full(wiring.sites, _NONE)
        np.maximum.at(last, node, own)
        return last[node]

    def share(
        self, model: Model, gen: Table, supplied: Linear, bounds: Array, added_weight: Linear
    ) -> tuple[Linear, Array]:
        """What these running generators supply, and which of them hold an export.

        `supplied` is their set power, and `bounds` are the limits in force on it.
        """
        area = self.of_buses(model)[gen.bus]
        shares = lookup(~np.isnan(self.table.p_export_mw), area, False) & (gen.slack_weight > 0) & ~gen.slack
        # Where the optimal power flow may choose some, it keeps the export with those, and the others stay.
        shares &= gen.is_free | ~np.isin(area, area[shares & gen.is_free])
        drawn = model.equations.unknowns(gen.names, "active power of", where=shares)
        if shares.any():
            own = gen.take(shares), area[shares], drawn[shares], -supplied[shares], -bounds[::-1, shares]
            model.defer(Stage.LOADS, lambda: self._hold(model, *own, added_weight[shares]))
        return supplied * ~shares - drawn, shares

    def _hold(
        self,
        model: Model,
        gen: Table,
        area: Array,
        drawn: Linear,
        scheduled: Linear,
        bounds: Array,
        added_weight: Linear,
    ) -> None:
        ac, names = model.ac, self.table.names
        interchange = Control(
            units=gen.names,
            regulated=Reading("export", self.export[area], names[area], area),
            target=self.schedule[area],
            column="p_export_mw",
            actuator=drawn,
            shortfall=limit(model.equations, gen.names, drawn, bounds, plant_size(bounds)),
            weight=gen.slack_weight,
            added_weight=added_weight,
            offset=scheduled,
        )
        model.add_control(interchange)
        model.equations.start(drawn, scheduled)
        self._is_held[area] = True
        nodes = ac.nodes(gen.bus)[0]
        ac.is_watched[nodes] = True

        slacks = np.flatnonzero(ac.slack_nodes())
        with_slack = set(zip(self.of_buses(model)[ac.site[slacks]], ac.island[slacks], strict=True))
        is_beside = np.array([place in with_slack for place in zip(area, ac.island[nodes], strict=True)])
        message = "it has a slack, which would undo what its generators change; leave this blank"
        self.findings += names.findings(area[is_beside], "p_export_mw", message)

    def _add_ties(self, model: Model) -> None:
        """Only those of a scheduled area enter the equations."""
        area_of_bus = self.of_buses(model)
        self.model, self._tie_ends = model, list[tuple[Device, int, Array, Array]]()
        for device, is_tie in _ties(model, area_of_bus):
            if type(device).power_into is Device.power_into:
                self.findings += device.table.findings(is_tie, "", "it cannot be a tie between areas")
                continue
            buses = device.terminal_buses()
            for terminal, area in enumerate(np.where(is_tie, lookup(area_of_bus, buses, _NONE), _NONE)):
                if len(rows := np.flatnonzero(area != _NONE)):
                    self._tie_ends.append((device, terminal, rows, area[rows]))
                if len(rows := rows[self.is_scheduled[area[rows]]]):
                    model.equations.add(self.export[area[rows]], -device.power_into(model, terminal, rows))
                    model.ac.is_watched[model.ac.nodes(buses[:, None, rows])] = True

    def _add_warnings(self, model: Model) -> None:
        area, bus = self.table, self.tables["bus"]
        message = "closed switches join it to a bus of another area, in which it counts; give the switch a z_ohm"
        both = np.array([bus.area, self.of_buses(model)])
        matters = (bus.area != _NONE) & lookup(self.is_scheduled, both, False).any(axis=0)
        model.warnings += bus.findings(matters & (both[0] != both[1]), "area", message)
        message = (
            "it has no effect, since no generator of this area runs with a slack_weight above 0, or one is a slack"
        )
        model.warnings += area.findings(self.is_scheduled & ~self._is_held, "p_export_mw", message)

        def is_missed(point: Point) -> Array:
            return self._is_held & (abs(point(self.export - self.schedule)) > _MISSED_MW)

        message = "it is not met, since the area's generators are at their limits"
        model.checks.append(Check(area.names, "p_export_mw", message, is_missed))

    def results(self, point: Point) -> Iterator[ResultColumns]:
        export = 0 * point(self.export)
        for device, terminal, rows, area in self._tie_ends:
            export = export + sum_at(device.mw_into(self.model, point, terminal, rows), area, len(self.table))
        yield {"p_export_mw": export}


def _ties(model: Model, area_of_bus: Array) -> Iterator[tuple[Device, Array]]:
    """Each device that has ties, and those of its rows that run."""
    devices = [device for device in model.devices.values() if device.spec.role in ("branch", "link")]
    # A row is a vertex, joined to its DC buses. So a converter's part of this graph is its DC grid.
    first = np.cumsum([len(model.dc.bus), *(len(device.table) for device in devices)])
    rows = [np.arange(start, end) for start, end in pairwise(first)]
    edges = [
        np.array([own, device.table[column.name]])
        for device, own in zip(devices, rows, strict=True)
        for column in device.spec.connections
        if column.target == "dc_bus"
    ]
    part = components(first[-1], *all_pairs([edge[:, edge[1] >= 0] for edge in edges]))
    lowest, highest = np.full(first[-1], np.inf), np.full(first[-1], -np.inf)
    for device, own in zip(devices, rows, strict=True):
        for area in lookup(area_of_bus, device.terminal_buses(), np.nan):
            np.fmin.at(lowest, part[own], area)
            np.fmax.at(highest, part[own], area)
    for device, own in zip(devices, rows, strict=True):
        runs = marked(device.running, len(own)) & device.table.columns.get("in_service", True)
        if (is_tie := (lowest < highest)[part[own]] & runs).any() and len(device.terminal_buses()):
            yield device, is_tie
