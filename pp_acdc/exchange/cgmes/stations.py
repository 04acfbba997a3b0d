"""The transformer and the reactor of a converter, which CGMES has as equipment of their own.

An `lcc` commutates through its transformer, and a `vsc` holds its set points at its bus. So where those need it, the
converter moves to the bus beyond, and takes these branches into its own columns. Their rows go out of service.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.exchange.cgmes.grid import Grid

_MOST_STAGES = 3  # a reactor, a transformer, and a line to the point of common coupling


class Station(NamedTuple):
    """From `bus`, an ideal `ratio` of kV to kV, and then `z_ohm` to the converter."""

    bus: int
    ratio: float = 1.0
    z_ohm: complex = 0
    y_siemens: complex = 0  # of its branches, at `bus`
    branches: tuple[str, ...] = ()
    inner_nodes: tuple[int, ...] = ()  # labels of `Grid.fused`


class Stations:
    def __init__(self, grid: Grid, series: pd.DataFrame) -> None:
        self.grid, self.series, terminals = grid, series, grid.terminals
        self._carrying = np.flatnonzero(grid.conducts & ~grid.is_switch)
        self._at_node = pd.Series(self._carrying).groupby(grid.fused[terminals.bus[self._carrying]]).indices

    def outward(self, terminal: int) -> list[Station]:
        """The converter at this terminal as it is, and then with each further stage that carries its power alone."""
        grid, terminals = self.grid, self.grid.terminals
        stations, arrivals = [Station(terminals.bus[terminal])], {terminal}
        while len(stations) <= _MOST_STAGES:
            last = stations[-1]
            node = grid.fused[last.bus]
            onward = [at for at in self._carrying[self._at_node.get(node, [])] if at not in arrivals]
            if not onward or not all(key in self.series.index for key in terminals.equipment.ids[onward]):
                break
            stage = self.series.loc[terminals.equipment.ids[onward]]  # branches in parallel
            is_second = stage.terminal_2.to_numpy() == onward
            far = np.where(is_second, stage.terminal_1, stage.terminal_2)
            far_nodes = set(grid.fused[terminals.bus[far]])
            ratio = np.where(is_second, stage.ratio, 1 / stage.ratio)
            if len(far_nodes) > 1 or node in far_nodes or not grid.conducts[far].all() or np.ptp(ratio) > 1e-9:
                break
            to_near_side = np.where(is_second, 1, stage.ratio**2)  # a branch's ohms are those of its second end
            z_ohm = 1 / np.sum(1 / (stage.z_ohm * to_near_side))
            y_siemens = np.sum(stage.y_siemens / to_near_side)
            stations.append(
                Station(
                    bus=terminals.bus[far[0]],
                    ratio=last.ratio * ratio[0],
                    z_ohm=last.z_ohm + z_ohm / last.ratio**2,
                    y_siemens=(last.y_siemens + y_siemens) / ratio[0] ** 2,
                    branches=(*last.branches, *stage.index),
                    inner_nodes=(*last.inner_nodes, node),
                )
            )
            arrivals = set(far)
        return stations

    def absorb(self, stations: list[Station]) -> None:
        """The branches' admittance stays in the net, as a shunt."""
        grid, net = self.grid, self.grid.net
        branches = self.series.loc[[key for station in stations for key in station.branches]]
        for table, rows in branches.groupby("table").row:
            net[table].loc[rows, "in_service"] = False
        inner = np.flatnonzero(np.isin(grid.fused, [node for station in stations for node in station.inner_nodes]))
        net.bus.loc[inner, "in_service"] = False
        loaded = [station for station in stations if station.y_siemens != 0]
        bus = np.array([station.bus for station in loaded], dtype=int)
        owners = grid.model.objects(station.branches[-1] for station in loaded)
        grid.add_shunts(owners, bus, np.array([station.y_siemens for station in loaded]))
