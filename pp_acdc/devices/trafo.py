"""A two-winding transformer. `devices.physics.windings` and `devices.physics.zero_sequence` have its circuits."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, any_of
from pp_acdc.devices.parts.branch import ANGLE_COLUMNS, PiSection, SequenceBranch, branch_limits
from pp_acdc.devices.parts.tap_control import TapControl
from pp_acdc.devices.parts.transformer import (
    COMMON_COLUMNS,
    LEAST_MAGNETISING,
    as_section,
    check_transformer,
    idle_clock,
    tap_changer,
    trace_limbs,
    winding_loading,
    with_tap_table,
)
from pp_acdc.devices.physics.taps import idle_taps
from pp_acdc.devices.physics.windings import TWO_SIDES, two_winding
from pp_acdc.devices.physics.zero_sequence import ZeroSequence, two_winding_zero, vector_groups
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import AcWiring
from pp_acdc.results.columns import ResultColumns, loading
from pp_acdc.tables.spec import CIRCUITS, IN_SERVICE, Spec, number, optional, positive, reference
from pp_acdc.tables.table import Table

_ZERO_SEQUENCE = ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial")


class Trafo(SequenceBranch):
    spec = Spec("trafo", role="branch", columns=[
        reference("hv_bus", "bus"), reference("lv_bus", "bus"), *positive("sn_mva", "vn_hv_kv", "vn_lv_kv"),
        number("vk_percent"), number("vkr_percent"), number("shift_degree", 0.0), *CIRCUITS, *COMMON_COLUMNS,
        *tap_changer("tap2"), number("leakage_resistance_ratio_hv", 0.5), number("leakage_reactance_ratio_hv", 0.5),
        number("rn_ohm", 0.0), number("xn_ohm", 0.0), *optional(*_ZERO_SEQUENCE), number("charging_mvar", 0.0),
        IN_SERVICE,
    ], study_columns=ANGLE_COLUMNS)  # fmt: skip
    ends, impedance_column = TWO_SIDES, "vk_percent"
    positions = ("tap_pos", "tap2_pos", "shift_degree")
    at_present_steps = staticmethod(with_tap_table)
    control: TapControl | None = None

    def ignored(self, trafo: Table, net: Mapping[str, Any]) -> list[Finding]:
        return idle_taps(trafo, TWO_SIDES) + idle_clock(trafo, ["shift_degree"], self.options)

    def check(self) -> list[Finding]:
        found = check_transformer(self.table, [""], ["shift_degree"], self.options)
        if TapControl.is_in(trafo := self.table):
            self.control = TapControl(self, TWO_SIDES, abs(trafo.vk_percent) / 100 / trafo.sn_mva / trafo.parallel)
            found += self.control.check()
        if self.options.phases == 3:
            earthed = any_of(np.isin(vector_groups(self.table, 2).winding, ("yn", "zn", "")))
            found += self.needs_zero_sequence(True, "vector_group") + self.needs_zero_sequence(earthed, *_ZERO_SEQUENCE)
        return found

    def add_equations(self, model: Model) -> None:
        super().add_equations(model)
        if self.control:
            self.control.add_equations(model)

    def positive_sequence(self) -> PiSection:
        return as_section(self.table, two_winding(self.table, self.tables["bus"].vn_kv, self.options), self.findings)

    def trace_phases(self, ac: AcWiring) -> None:
        shift = self.table.shift_degree[self.closed] * bool(self.options.calculate_voltage_angles)
        windings = vector_groups(self.table, 2).winding[:, self.closed]
        trace_limbs(ac, self.sites[:, self.closed], np.array([0 * shift, shift]), windings)

    def lacking_a_phase(self, positive: PiSection, rows: Array) -> PiSection:
        return positive._replace(y=positive.y + LEAST_MAGNETISING / positive.z * rows)

    def zero_sequence(self, positive: PiSection) -> ZeroSequence:
        """Without a vector group it is the positive sequence, unturned. Windings in antiphase reverse it."""
        by_group = two_winding_zero(self.table, self.tables["bus"].vn_kv, self.options)
        blank = self.table.vector_group == ""
        reverses = (np.round(self.table.shift_degree / 30) % 4 == 2) & bool(self.options.calculate_voltage_angles)
        plain = positive._replace(ratio=abs(positive.ratio) * np.where(reverses, -1, 1))
        return ZeroSequence(
            np.where(blank, plain.two_port(), by_group.admittance), np.where(blank, plain.y != 0, by_group.earths)
        )

    def limits(self, trafo: Table) -> Iterator[Limit]:
        percent = partial(self._loading, by_power="power" in (self.options.trafo_loading, self.options.flow_limit))
        return branch_limits(trafo, lambda: self.branch, percent, trafo.sn_mva * trafo.df)

    def _loading(self, point: Point, by_power: bool) -> Value:
        trafo = self.table
        rated_kv, rating = np.array([trafo.vn_hv_kv, trafo.vn_lv_kv]), trafo.sn_mva * trafo.parallel * trafo.df
        return winding_loading(self.branch, point, rated_kv, rating, by_power, trafo.charging_mvar)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        yield loading(abs(self._loading(point, self.options.trafo_loading == "power")).max(axis=-3))
        yield from super().results(point)
        yield self.branch.voltage_columns(point, ["_hv", "_lv"])
        if self.control:
            yield self.control.results(point)
