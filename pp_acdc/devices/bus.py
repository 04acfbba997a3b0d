"""An AC bus. Its conductors are those that the branches bring to it."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import lookup, sum_at
from pp_acdc.devices.base import Device
from pp_acdc.equations.point import Point
from pp_acdc.equations.sequences import NEGATIVE, POSITIVE, sequence_of
from pp_acdc.model import Model
from pp_acdc.results.columns import NO_POWER, SQRT3, ResultColumns, per_phase, powers
from pp_acdc.tables.conductors import DELTA, NEUTRAL
from pp_acdc.tables.spec import IN_SERVICE, Spec, optional, positive


class Bus(Device):
    spec = Spec(
        "bus", [*positive("vn_kv"), *optional("min_vm_pu", "max_vm_pu", "max_unbalance_percent"), IN_SERVICE], "bus"
    )

    def add_equations(self, model: Model) -> None:
        self.devices, sites = model.devices, np.where(self.table.in_service, np.arange(len(self.table)), -1)
        self.nodes = model.ac.nodes(sites, np.arange(NEUTRAL + 1)[:, None] if model.ac.has_neutrals else None)
        self.is_supplied = lookup(model.ac.is_supplied, self.nodes, False)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        to_earth, is_balanced = point.vm(self.nodes), len(self.nodes) == 1
        yield per_phase("vm{}_pu", to_earth)
        if not is_balanced:
            yield per_phase("vm{}n_pu", to_earth if len(self.nodes) == NEUTRAL else self._to_neutral(point))
        yield per_phase("va{}_degree", point.va_degree(self.nodes))
        yield powers(self._net_draw(point))
        if not is_balanced:
            e = point.phasor(self.nodes[:NEUTRAL], np.nan)
            yield {"unbalance_percent": 100 * abs(sequence_of(e, NEGATIVE) / sequence_of(e, POSITIVE))[..., 0, :]}
            between = abs(e - e[..., [1, 2, 0], :]) / SQRT3
            yield {f"vm_{pair}_pu": between[..., k, :] for k, pair in enumerate(DELTA)}

    def _to_neutral(self, point: Point) -> np.ndarray:
        """What a customer gets. Where a bus has no neutral, the earth stands for it."""
        return abs(point.phasor(self.nodes[:NEUTRAL], np.nan) - point.phasor(self.nodes[NEUTRAL:]))

    def _net_draw(self, point: Point) -> np.ndarray:
        total = np.zeros(self.nodes.shape, dtype=complex) * point.x[..., None, -1:]
        for device in self.devices.values():
            for buses, power in device.drawn(point, "bus"):
                at_buses = sum_at(power, buses, len(self.table))
                padding = np.zeros((*at_buses.shape[:-2], len(self.nodes) - at_buses.shape[-2], len(self.table)))
                total = total + (np.concatenate([at_buses, padding], axis=-2) if padding.size else at_buses)
        if len(self.nodes) == 1:
            return np.where(self.table.in_service, total, NO_POWER)
        return np.where((self.nodes < 0) & (self.nodes >= 0).any(axis=0), NO_POWER, total)
