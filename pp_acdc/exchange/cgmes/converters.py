"""What both kinds of converter have: their terminals, their losses and their DC voltage."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, any_of, filled
from pp_acdc.exchange.cgmes.dc import EARTH, DcGrid
from pp_acdc.exchange.cgmes.grid import Grid
from pp_acdc.exchange.cgmes.stations import Station, Stations


class Converters:
    """Those of one class. The loss is idleLoss + switchingLoss · I + resistiveLoss · I², with the DC current in A."""

    def __init__(self, grid: Grid, dc: DcGrid, kind: str) -> None:
        rows = dc.converters.are(kind)
        self.objects = objects = dc.converters[rows]
        ends, self.ports = grid.terminals.of(objects, 1), dc.ports.of(rows)
        self.terminal, self.bus = ends.terminal[0], ends.bus[0]
        self.runs = ends.runs & self.ports.runs
        self.rated_kv, self.span_kv = dc.rated_kv[rows], dc.span_kv[rows]
        self.dc_grid = dc.part[self.ports.bus[0]]
        pcc_bus = grid.terminals.bus_of(objects.required_link("PccTerminal"))
        self.pcc_bus = np.where(pcc_bus >= 0, pcc_bus, self.bus)
        losses = np.array([objects.number(f"{name}Loss", 0.0) for name in ("idle", "switching", "resistive")])
        objects.refuse(any_of(losses < 0), "a loss of it is negative")
        self.idle_mw, self.switching_kv, self.resistance_ohm = losses * [[1], [1e3], [1]]

    def columns(self) -> dict[str, Array]:
        return {
            "dc_bus": self.ports.bus[0],
            "return_dc_bus": np.where(self.ports.bus[1] == EARTH, np.nan, self.ports.bus[1]),
            "in_service": self.runs,
            "station": self._station_labels(),
            **self.objects.labels,
        }

    def _station_labels(self) -> Array:
        """Several converters of one substation on one DC grid are a station, named by that and by the first id."""
        unit = self.objects.link("EquipmentContainer")
        site = unit.link("Substation").or_else(unit).or_else(self.objects)
        by_station = pd.Series(self.objects.labels["origin_id"]).groupby([site.ids, self.dc_grid])
        labels = site.text("name") + " (" + by_station.transform("first") + ")"
        return labels.where(by_station.transform("size") > 1).to_numpy()

    def vm_dc_pu(self, holds: Array) -> Array:
        target = abs(self.objects.number("targetUdc"))
        self.objects.require("targetUdc above 0", self.runs & holds & ~(target > 0))
        return filled(np.where(holds & (target > 0), target, np.nan) / self.span_kv, 1.0)

    def station_at_pcc(self, grid: Grid, stations: Stations, row: int) -> Station:
        """Up to its point of common coupling if it can get there, and else the converter as it is."""
        each = stations.outward(self.terminal[row]) if self.runs[row] else [Station(self.bus[row])]
        return next((own for own in each if grid.fused[own.bus] == grid.fused[self.pcc_bus[row]]), each[0])
