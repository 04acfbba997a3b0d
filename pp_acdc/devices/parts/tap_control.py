"""A tap changer that holds a voltage, or a phase shifter that holds the active power into its hv end."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array, any_of
from pp_acdc.devices.parts.admittance_curve import Moved
from pp_acdc.devices.parts.branch import PassiveBranch
from pp_acdc.devices.parts.position_control import FLOW, VOLTAGE, PositionControl, Regulated, control_columns
from pp_acdc.devices.physics.taps import tap_factors
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.tables.spec import optional
from pp_acdc.tables.table import Table

TAP_CONTROL_COLUMNS = control_columns("tap_control", (VOLTAGE, FLOW), optional("tap_min", "tap_max"))


class TapControl(PositionControl):
    noun, position, tabled, bands = "tap", "tap_pos", "tap_dependency_table", (VOLTAGE, FLOW)
    segments, degree = 16, 5  # within 1e-11 of the admittance, for a range of ±25 % or ±60°

    def __init__(self, device: PassiveBranch, sides: tuple[str, ...], z: Array) -> None:
        """`z` is the size of each row's short-circuit impedance."""
        super().__init__(device, device.table.tap_min, device.table.tap_max)
        self.transformer, self.sides, self.z = device, sides, z
        self.buses = np.array([self.table[f"{side}_bus"] for side in sides])
        self.tap_side = np.argmax([self.table.tap_side == side for side in sides], axis=0)

    def check(self) -> list[Finding]:
        trafo = self.table
        rules = [(np.isnan(trafo[column]), column, "tap_control needs it") for column in ("tap_min", "tap_max")]
        rules.append((trafo.tap_min > trafo.tap_max, "tap_min", "exceeds tap_max"))
        return super().check() + [f for rows, *rule in rules for f in trafo.findings(rows & self.is_controlled, *rule)]

    def regulated(self, model: Model, rows: Array) -> Iterator[Regulated]:
        ac, branch, names = model.ac, self.transformer.branch, self.table.names
        # An end behind an open switch has a site of its own.
        sites = branch.sites[: len(self.sides)]
        is_connected = (sites == self.buses) & ac.is_live(sites[:, None]).all(axis=1)
        rows = rows[(is_connected.sum(axis=0) > 1)[rows] & branch.y[..., rows].any(axis=(0, 1, 2, 3))]
        ac.is_watched[branch.nodes[..., rows]] = True
        holds_flow = any_of(self.given[FLOW])[rows]

        shifters = rows[holds_flow & is_connected[0, rows]]
        yield Regulated(
            rows=shifters,
            band=FLOW,
            value=lambda chosen: branch.meter(model, names[shifters[chosen]], 0, shifters[chosen]),
            node=np.full(len(shifters), -1),
            drop=self._step(shifters).imag * np.where(self.tap_side[shifters] == 0, 1, -1),
            scale=self.z[shifters],
        )

        rows = rows[~holds_flow]
        buses, facing = self._controlled_buses(model, rows)
        rows, buses, facing = (part[is_connected[facing, rows]] for part in (rows, buses, facing))
        nodes = self.watch(model, rows, buses, ac.nodes(self.buses[facing, rows]))
        rows, facing, nodes = (part[..., nodes[0] >= 0] for part in (rows, facing, nodes))
        yield Regulated(
            rows=rows,
            band=VOLTAGE,
            value=lambda chosen: ac.magnitude(names[rows[chosen]], nodes[:, chosen]),
            node=nodes[0],
            drop=self._step(rows).real * np.where(self.tap_side[rows] == facing, -1, 1),
        )

    def _controlled_buses(self, model: Model, rows: Array) -> tuple[Array, Array]:
        """Each one's bus, and the winding that faces it: the one on that bus, or else the nearest in rated voltage."""
        own, vn_kv = self.buses[:, rows], self.device.tables["bus"].vn_kv
        by_default = own[np.where(self.tap_side[rows] == 0, -1, self.tap_side[rows]), np.arange(len(rows))]
        buses = np.where(self.table.controlled_bus[rows] < 0, by_default, self.table.controlled_bus[rows])
        is_there = model.ac.nodes(own[:, None])[:, 0] == model.ac.nodes(buses)[0]
        distance = np.where(is_there, -1, abs(np.log(vn_kv[own] / vn_kv[buses])))
        return buses, len(own) - 1 - distance[::-1].argmin(axis=0)  # of equals, the last

    def _step(self, rows: Array) -> Array:
        """The mean change of ln n in one step, where n is the complex factor on the tap's winding."""
        if not len(rows):
            return np.zeros(0, dtype=complex)
        lowest, highest = self.lowest[rows], self.highest[rows]
        places = lowest, (lowest + highest) / 2, highest  # so that each part turns by less than half a turn
        factors = np.array([tap_factors(self.at(rows, at), self.sides) for at in places])
        return np.log(factors[1:] / factors[:-1]).sum(axis=(0, 1)) / (highest - lowest)

    def change(self, rows: Array, table: Table) -> Array:
        y = self.device.admittance_at(rows, table, self.device.findings) - self.transformer.branch.y[..., rows]
        return y.reshape(y.shape[0] * y.shape[1], -1, len(rows))

    def vary(self, model: Model, moved: Moved) -> None:
        self.transformer.branch.vary(model, moved)
