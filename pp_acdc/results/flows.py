"""The powers and voltages that several result tables share."""

from functools import cached_property

import numpy as np

from pp_acdc.arrays import Array, join_rows, lookup, sum_at, times
from pp_acdc.equations.devices import delta_currents
from pp_acdc.equations.network import voltage_law
from pp_acdc.equations.point import Point
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

Columns = dict[str, Array]
SQRT3 = np.sqrt(3)


class Flows:
    """AC arrays are (phases, rows) after the leading axis of a batch, and a total is the mean over the phases.

    As in pandapower, an element that is off has no power, and a voltage that does not exist is NaN.
    """

    def __init__(self, point: Point, tables: Tables, options: Options) -> None:
        self.point, self.model, self.tables, self.options = point, point.model, tables, options

    @cached_property
    def _magnitudes(self) -> Array:
        return self.point.x[..., self.point.at.magnitude]

    @cached_property
    def _degrees(self) -> Array:
        angle = self.point.x[..., self.point.at.angle]
        return np.rad2deg(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))

    def vm(self, nodes: Array, missing: float = np.nan) -> Array:
        return lookup(self._magnitudes, nodes, missing)

    def va(self, nodes: Array, missing: float = np.nan) -> Array:
        return lookup(self._degrees, nodes, missing)

    @cached_property
    def _branch_currents(self) -> Array:
        e, branches = self.point.e, self.model.branches
        currents = times(branches.flow, e.reshape(*e.shape[:-2], e.shape[-2] * e.shape[-1]))
        return currents.reshape(*e.shape[:-2], 2, e.shape[-2], len(branches.live))

    def branch_end(self, rows: slice, end: int) -> tuple[Array, Array]:
        """The power and the complex current in kA into one end of some branches."""
        nodes, current = self.model.branches.ends[end, rows], self._branch_currents[..., end, :, rows]
        power = lookup(self.point.e, nodes, 0) * current.conj()
        return power, current * np.where(nodes >= 0, 1 / (SQRT3 * self.model.branches.vn_kv[end, rows]), np.nan)

    @cached_property
    def loads(self) -> tuple[Array, Array]:
        """What each load draws in its own branches, and from each phase. The two differ for a delta."""
        loads = self.model.loads
        parts = loads.by_voltage_law(self.point.setpoints.load)
        own = voltage_law(np.moveaxis(parts, -3, 0), self.vm(loads.node, 0))
        if not loads.delta.any():
            return own, own
        e = self.point.e[..., loads.node[loads.delta]]
        across = e - np.roll(e, -1, axis=-2)
        current = delta_currents(parts[..., loads.delta], across)
        own, at_phases = own.copy(), own.copy()
        own[..., loads.delta] = across * current
        at_phases[..., loads.delta] = e * (current - np.roll(current, 1, axis=-2))
        return np.where(loads.unearthed, at_phases, own), at_phases

    @cached_property
    def shunts(self) -> Array:
        return self.model.shunts.power * self.vm(self.model.shunts.node, 0) ** 2

    @cached_property
    def converters(self) -> Array:
        return self.point.converter_e * self.point.converter_i.conj()

    def ward(self, name: str) -> Array:
        model = self.model
        power = self.loads[1][..., model.loads.rows[name]] + self.shunts[..., model.shunts.rows[name]]
        return power + self.branch_end(model.branches.rows["xward"], 0)[0] if name == "xward" else power

    @cached_property
    def buses(self) -> Array:
        """The net draw of the elements on each bus. As in pandapower, a dcline counts as a branch."""
        model, tables = self.model, self.tables
        machines = slice(model.machines.rows["gen"].stop)
        parts = [
            (self.loads[1], model.loads.bus),
            (self.shunts, model.shunts.bus),
            (self.point.machine_power[..., machines], model.machines.bus[machines]),
            (self.converters, tables["vsc"].bus[model.converters.row]),
        ]
        if len(tables["xward"]):
            parts.append((self.branch_end(model.branches.rows["xward"], 0)[0], tables["xward"].bus))
        powers, buses = zip(*parts, strict=True)
        total = sum_at(join_rows(powers), np.concatenate(buses), len(tables["bus"]))
        return np.where(tables["bus"].in_service, total, complex(np.nan, np.nan))

    @cached_property
    def dc_lines(self) -> tuple[Array, Array]:
        """(end, lines): the voltage at each end, and the current into it. The sources' resistances come last."""
        dc = self.model.dc
        u = lookup(self.point.u, dc.line_ends, 0)
        return u, dc.line_series * (u - u[..., ::-1, :]) + dc.line_shunt * u

    @cached_property
    def dc_loads(self) -> Array:
        dc = self.model.dc
        return self.point.setpoints.dc_load * voltage_law(dc.load_shares, lookup(self.point.u, dc.load_node, 0))

    @cached_property
    def dc_sources(self) -> Array:
        """Supplied at the terminals."""
        count, first = len(self.tables["dc_source"]), len(self.tables["dc_line"])
        held = self.point.share_of(self.point.at.dc_voltages)[..., 0, :]
        u, current = self.dc_lines
        return -np.where(
            self.model.dc.line_series[first:] > 0, (u * current)[..., 1, first:], held[..., held.shape[-1] - count :]
        )
