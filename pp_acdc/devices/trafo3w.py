"""A three-winding transformer: three arms that meet at a star point, which is its fourth end.

The zero sequence has a circuit of its own between the three terminals, and does not reach the star point.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, all_of
from pp_acdc.devices.parts.branch import (
    MultiPort,
    PassiveBranch,
    PiSection,
    branch_limits,
    impedance_findings,
    in_phases,
)
from pp_acdc.devices.parts.tap_control import TapControl
from pp_acdc.devices.parts.transformer import (
    COMMON_COLUMNS,
    LEAST_MAGNETISING,
    as_section,
    check_transformer,
    idle_clock,
    trace_limbs,
    winding_loading,
    with_tap_table,
)
from pp_acdc.devices.physics.taps import idle_taps
from pp_acdc.devices.physics.windings import THREE_SIDES, loss_sides, no_load_admittance, three_winding
from pp_acdc.devices.physics.zero_sequence import ZeroSequence, three_winding_zero, vector_groups
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import ResultColumns, loading
from pp_acdc.tables.spec import IN_SERVICE, Spec, choice, flag, number, optional, positive, reference
from pp_acdc.tables.table import Table

_ENDS = [f"_{side}" for side in THREE_SIDES]
_STAR = 3
_ARMS = ([0, _STAR], [_STAR, 1], [_STAR, 2])
_SHIFTS = ["shift_mv_degree", "shift_lv_degree"]


class Trafo3w(PassiveBranch):
    spec = Spec("trafo3w", role="branch", columns=[
        *(reference(f"{side}_bus", "bus") for side in THREE_SIDES),
        *positive(*(name for side in THREE_SIDES for name in (f"sn_{side}_mva", f"vn_{side}_kv"))),
        *(number(f"{name}_{side}_percent") for name in ("vk", "vkr") for side in THREE_SIDES),
        *optional(*(f"{name}_{side}_percent" for name in ("vk0", "vkr0") for side in THREE_SIDES)),
        number("shift_mv_degree", 0.0), number("shift_lv_degree", 0.0), *COMMON_COLUMNS,
        flag("tap_at_star_point", False), choice("loss_side", (*THREE_SIDES, "star"), ""), IN_SERVICE,
    ])  # fmt: skip
    positions = ("tap_pos", *_SHIFTS)
    at_present_steps = staticmethod(with_tap_table)
    control: TapControl | None = None

    def ignored(self, trafo: Table, net: Mapping[str, Any]) -> list[Finding]:
        return idle_taps(trafo, THREE_SIDES) + idle_clock(trafo, _SHIFTS, self.options)

    def check(self) -> list[Finding]:
        found = check_transformer(self.table, _ENDS, _SHIFTS, self.options)
        if TapControl.is_in(trafo := self.table):
            self.control = TapControl(self, THREE_SIDES, abs(trafo.vk_hv_percent) / 100 / trafo.sn_hv_mva)
            found += self.control.check()
        return found + self.needs_zero_sequence(True, "vector_group")

    def connect(self, wiring: Wiring) -> None:
        sites, self.usable = wiring.ac.ends(self.table, [f"{side}_bus" for side in THREE_SIDES])
        star = wiring.ac.new_sites(self.table.names, self.table.in_service)
        self.sites = np.vstack([sites, star])
        ac, trafo, sites = wiring.ac, self.table, np.vstack([np.where(self.usable, sites, -1), star])
        ac.couple(np.concatenate(ac.wires(sites[:, None])))
        if self.options.phases == 3:
            ac.lay(np.array([trafo[f"{side}_bus"] for side in THREE_SIDES])[:, None])
            shifts = np.nan_to_num([trafo.shift_mv_degree, trafo.shift_lv_degree])
            shifts = np.pad(shifts, ((1, 1), (0, 0))) * bool(self.options.calculate_voltage_angles)
            windings = np.vstack([vector_groups(trafo, 3).winding, np.full(len(trafo), "y")])
            trace_limbs(ac, sites, shifts, windings)

    def add_equations(self, model: Model) -> None:
        trafo = self.table
        self.has_voltage = model.ac.has_voltage(self.sites[_STAR])[0]
        self.lacks_a_phase = ~all_of(model.ac.is_live(self.sites[_STAR]))
        on = self.usable & self.has_voltage
        y, arms, zero = self._circuit(self.usable, self.has_voltage, self.lacks_a_phase)
        vn_kv = np.array([trafo.at(f"{side}_bus", self.tables["bus"].vn_kv) for side in (*THREE_SIDES, "hv")])
        self.branch = MultiPort(model, self.sites, vn_kv, y)
        for ends, arm, arm_on in zip(_ARMS, arms, on, strict=True):
            self.branch.add_series_path(model, trafo.names, ends, arm, arm_on)
        if zero is not None:
            self.branch.tie(model, zero, on)
            model.zero_sequence.earth(self.branch.nodes[_STAR])
        if self.control:
            self.control.add_equations(model)

    def admittance_at(self, rows: Array, table: Table, findings: list[Finding]) -> Array:
        moved = self.with_table(table, findings)
        return moved._circuit(self.usable[:, rows], self.has_voltage[rows], self.lacks_a_phase[rows])[0]

    def _circuit(
        self, usable: Array, has_voltage: Array, lacks_a_phase: Array
    ) -> tuple[Array, list[PiSection], ZeroSequence | None]:
        """The y of its `MultiPort`, and the sequences that this is made of."""
        trafo, bus_kv, on = self.table, self.tables["bus"].vn_kv, usable & has_voltage
        arms = [as_section(trafo, arm, self.findings) for arm in three_winding(trafo, bus_kv, self.options)]
        for arm, is_used in zip(arms, usable, strict=True):
            self.findings += impedance_findings(trafo.names, arm.z, is_used, "vk_percent")
        no_load = no_load_admittance(trafo, trafo.sn_hv_mva) * (trafo.at("hv_bus", bus_kv) / trafo.vn_hv_kv) ** 2
        at_star = np.where(has_voltage & (loss_sides(trafo, self.options) == "star"), no_load, 0)
        if self.options.phases == 1:
            return _star_circuit(arms, on, at_star)[:, None, :, None], arms, None

        at_star = at_star + np.where(has_voltage & lacks_a_phase, LEAST_MAGNETISING / arms[0].z[0], 0)
        positive = _star_circuit(arms, on, at_star)
        between_terminals = three_winding_zero(trafo, bus_kv, self.options, on)
        zero = np.zeros_like(positive)
        zero[:_STAR, :_STAR] = np.where(has_voltage, between_terminals.admittance, 0)
        zero[_STAR, _STAR] = abs(positive[_STAR, _STAR])  # keeps the star point's E⁰ at 0
        negative = _star_circuit([arm.negative() for arm in arms], on, at_star)
        return in_phases(zero, positive, negative), arms, between_terminals

    def limits(self, trafo: Table) -> Iterator[Limit]:
        percent = partial(self._loading, by_power="power" in (self.options.trafo_loading, self.options.flow_limit))
        return branch_limits(trafo, lambda: self.branch, percent, trafo.sn_hv_mva)

    def _loading(self, point: Point, by_power: bool) -> Value:
        kv, mva = (np.array([self.table[name.format(end)] for end in _ENDS]) for name in ("vn{}_kv", "sn{}_mva"))
        return winding_loading(self.branch, point, kv, mva, by_power)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield loading(abs(self._loading(point, self.options.trafo_loading == "power")).max(axis=-3))
        yield self.branch.power_columns(point, _ENDS)
        yield self.branch.current_columns(point, _ENDS)
        yield self.branch.voltage_columns(point, [*_ENDS, "_internal"])
        if self.control:
            yield self.control.results(point)


def _star_circuit(arms: list[PiSection], on: Array, at_star: Array) -> Array:
    y = np.zeros((4, 4, len(at_star)), dtype=complex)
    y[_STAR, _STAR] = at_star
    for ends, arm, arm_on in zip(_ARMS, arms, on, strict=True):
        y[np.ix_(ends, ends)] += np.where(arm_on, arm.two_port(), 0)
    return y
