"""pandapower's elements with a set power."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, marked
from pp_acdc.devices.base import Dispatch
from pp_acdc.devices.parts.demand import Demand
from pp_acdc.devices.parts.dispatch import LIMIT_COLUMNS, POWER_FACTOR, power_limits
from pp_acdc.devices.parts.load_law import FEEDER_COLUMNS, ZIP_COLUMNS
from pp_acdc.devices.parts.machine import CAPABILITY_COLUMNS, clipped
from pp_acdc.devices.physics.capability import idle_curves
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model.limits import Limit
from pp_acdc.results.columns import NO_POWER, ResultColumns, powers, total
from pp_acdc.tables.conductors import PHASES
from pp_acdc.tables.spec import BUS, IN_SERVICE, SCALING, Spec, controllable, number, positive, setpoint, text
from pp_acdc.tables.table import Table

_POWER = [BUS, setpoint("p_mw"), setpoint("q_mvar"), SCALING, *ZIP_COLUMNS, *FEEDER_COLUMNS, *LIMIT_COLUMNS, IN_SERVICE]
_FOR_DISPATCH = [controllable(False), *POWER_FACTOR]
_ZIP_FOR_BOTH = [number("const_z_percent", 0.0), number("const_i_percent", 0.0)]
_ASYMMETRIC = [
    BUS, *(setpoint(name, 0.0) for phase in PHASES for name in (f"p_{phase}_mw", f"q_{phase}_mvar")), SCALING,
    *ZIP_COLUMNS, *_ZIP_FOR_BOTH, text("type"), IN_SERVICE,
]  # fmt: skip


class Dispatchable(Demand):
    dispatch = Dispatch(priced=("p_mw", "q_mvar"), setpoints=("p_mw", "q_mvar"), is_priced_when_fixed=False)

    def limits(self, table: Table) -> Iterator[Limit]:
        def power(point: Point) -> Value:
            is_connected = marked(self.legs.row, len(table))
            return np.where(is_connected, self.sign * total(self.powers(point)[0]), NO_POWER)

        return power_limits(table, power, self.varied(table), self.varied(table))


class Load(Dispatchable):
    spec = Spec("load", [*_POWER, text("type")], "load", study_columns=_FOR_DISPATCH)

    def active(self, table: Table) -> Array:
        return table.p_mw * table.scaling

    def reactive(self, table: Table) -> Array:
        return table.q_mvar * table.scaling


class Storage(Load):
    spec = Spec("storage", [*_POWER, text("type")], "load", study_columns=_FOR_DISPATCH)


class Sgen(Dispatchable):
    spec = Spec(
        "sgen", [*_POWER, *_ZIP_FOR_BOTH, text("type"), *CAPABILITY_COLUMNS], "generation", study_columns=_FOR_DISPATCH
    )

    def ignored(self, table: Table, net: Mapping[str, Any]) -> list[Finding]:
        return idle_curves(self.spec.name, table, net) if self.options.enforce_q_lims else []

    def active(self, table: Table) -> Array:
        return clipped(table, "p_mw", self.options.enforce_p_lims) * table.scaling

    def reactive(self, table: Table) -> Array:
        return clipped(table, "q_mvar", self.options.enforce_q_lims) * table.scaling


class AsymmetricLoad(Demand):
    spec = Spec("asymmetric_load", _ASYMMETRIC, "load")
    per_phase = True

    def active(self, table: Table) -> Array:
        return _stacked(table, "p_{}_mw")

    def reactive(self, table: Table) -> Array:
        return _stacked(table, "q_{}_mvar")

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield powers(self.sign * self.powers(point)[0])


class AsymmetricSgen(AsymmetricLoad):
    spec = Spec("asymmetric_sgen", _ASYMMETRIC, "generation")


class Motor(Demand):
    spec = Spec("motor", role="load", columns=[
        BUS, setpoint("pn_mech_mw"), setpoint("loading_percent", 100.0), SCALING, *positive("cos_phi"),
        number("efficiency_percent", 100.0, domain="positive"), text("phases"), text("type"), IN_SERVICE,
    ])  # fmt: skip

    def check(self) -> list[Finding]:
        return super().check() + self.table.findings(self.table.cos_phi > 1, "cos_phi", "must not exceed 1")

    def active(self, table: Table) -> Array:
        return table.pn_mech_mw * table.loading_percent / table.efficiency_percent * table.scaling

    def reactive(self, table: Table) -> Array:
        return abs(self.active(table)) * np.sqrt(1 / table.cos_phi**2 - 1)


def _stacked(table: Table, template: str) -> Array:
    phases = [table[template.format(phase)] * table.scaling for phase in PHASES]
    shape = max((power.shape for power in phases), key=len)  # in a batch, only some may have steps
    return np.stack([np.broadcast_to(power, shape) for power in phases], axis=-2)
