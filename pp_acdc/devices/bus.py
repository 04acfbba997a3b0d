"""An AC bus. Its conductors are those that the branches bring to it."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import lookup, sum_at
from pp_acdc.devices.base import Device
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.equations.sequences import NEGATIVE, POSITIVE, sequence_of
from pp_acdc.model import Model
from pp_acdc.model.limits import VOLTAGE, VOLTAGE_SIZE, Limit
from pp_acdc.results.columns import NO_POWER, SQRT3, ResultColumns, magnitudes, per_phase, powers
from pp_acdc.tables.conductors import DELTA, NEUTRAL
from pp_acdc.tables.spec import IN_SERVICE, Spec, optional, positive, remote
from pp_acdc.tables.table import Table


class Bus(Device):
    spec = Spec("bus", role="bus", columns=[
        *positive("vn_kv"), *optional("min_vm_pu", "max_vm_pu", "max_unbalance_percent"), remote("area", "area"),
        IN_SERVICE,
    ])  # fmt: skip

    def add_equations(self, model: Model) -> None:
        self.devices, sites = model.devices, np.where(self.table.in_service, np.arange(len(self.table)), -1)
        self.nodes = model.ac.nodes(sites, np.arange(NEUTRAL + 1)[:, None] if model.ac.has_neutrals else None)
        self.is_supplied = lookup(model.ac.is_supplied, self.nodes, False)
        self.running = np.flatnonzero(self.is_supplied[: model.phases].any(axis=0))

    def limits(self, table: Table) -> Iterator[Limit]:
        def voltage(point: Point) -> Value:
            """A dead conductor may have an induced voltage, which no limit bounds."""
            phases = self.options.phases
            vm = magnitudes(point, self.nodes[:phases], self.nodes[NEUTRAL:])
            return vm if self.is_supplied[:phases].all() else np.where(self.is_supplied[:phases], vm, np.nan)

        def unbalance(point: Point) -> Value:
            return np.where(self.is_supplied[:NEUTRAL].all(axis=0), self._unbalance_percent(point), np.nan)

        yield Limit.between(table, "vm_pu", VOLTAGE, voltage, size=VOLTAGE_SIZE)
        if self.options.phases == 3:
            yield Limit.between(table, "unbalance_percent", "unbalance", unbalance, is_magnitude=True)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        is_balanced = len(self.nodes) == 1
        yield per_phase("vm{}_pu", point.vm(self.nodes))
        if not is_balanced:
            yield per_phase("vm{}n_pu", magnitudes(point, self.nodes[:NEUTRAL], self.nodes[NEUTRAL:]))
        yield per_phase("va{}_degree", point.va_degree(self.nodes))
        yield powers(self._net_draw(point))
        if not is_balanced:
            yield {"unbalance_percent": abs(self._unbalance_percent(point))[..., 0, :]}
            e = point.phasor(self.nodes[:NEUTRAL], np.nan)
            between = abs(e - e[..., [1, 2, 0], :]) / SQRT3
            yield {f"vm_{pair}_pu": between[..., k, :] for k, pair in enumerate(DELTA)}

    def _unbalance_percent(self, point: Point) -> Value:
        """100 E⁻ / E⁺."""
        e = point.phasor(self.nodes[:NEUTRAL], np.nan)
        return 100 * sequence_of(e, NEGATIVE) / sequence_of(e, POSITIVE)

    def _net_draw(self, point: Point) -> np.ndarray:
        total = np.zeros(self.nodes.shape, dtype=complex) * point.x[..., None, -1:]
        draws = [draw for device in self.devices.values() for draw in device.drawn(point, "bus")]
        for buses, power in (*draws, *point.added.get(self, ())):
            at_buses = sum_at(power, buses, len(self.table))
            padding = np.zeros((*at_buses.shape[:-2], len(self.nodes) - at_buses.shape[-2], len(self.table)))
            total = total + (np.concatenate([at_buses, padding], axis=-2) if padding.size else at_buses)
        if len(self.nodes) == 1:
            return np.where(self.table.in_service, total, NO_POWER)
        exists = point.if_live(self.nodes, self.nodes >= 0, False)
        return np.where(exists, total, np.where(exists.any(axis=-2, keepdims=True), NO_POWER, 0))
