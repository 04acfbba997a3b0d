"""One transformer core with two or three coils, each between two conductors of its bus.

With v the voltage of each coil over its rated voltage, and i its current over the rated one:

    v_hv − v_k = −Σ Z_km i_m    for k, m in lv and tv,    Σ i = 0

Z_kk is the short-circuit impedance between hv and k, and Z_km = (Z_kk + Z_mm − z_lv,tv) / 2. The magnetising branch
lies across the lv coil, as in OpenDSS.
"""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array, all_of, lookup
from pp_acdc.devices.parts.branch import MultiPort, PassiveBranch, branch_limits
from pp_acdc.devices.parts.legs import parse_each
from pp_acdc.devices.parts.transformer import LEAST_MAGNETISING, check_short_circuit_voltages
from pp_acdc.devices.physics.windings import no_load_admittance, short_circuit_impedance
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.limits import Limit
from pp_acdc.model.wiring import Wiring
from pp_acdc.results.columns import SQRT3, ResultColumns, largest, powers, total
from pp_acdc.tables.conductors import CONDUCTORS, parse_conductors
from pp_acdc.tables.spec import BLANK, IN_SERVICE, MAX_LOADING, Column, Spec, choice, number, reference, text
from pp_acdc.tables.table import Table

COILS = ("hv", "lv", "tv")
_COIL_DOC = "the conductors at the start and the end of the {} coil, such as `ag`, `an` or `ab`"


class Trafo1ph(PassiveBranch):
    spec = Spec("trafo1ph", role="branch", doc="one transformer core", columns=[
        reference("hv_bus", "bus", "bus of the first coil"),
        reference("lv_bus", "bus", "bus of the second coil"),
        Column("hv_phases", "text", None, _COIL_DOC.format("first")),
        Column("lv_phases", "text", None, _COIL_DOC.format("second")),
        number("sn_mva", None, "rating of the core", "positive"),
        number("vn_hv_kv", None, "rated voltage across the first coil", "positive"),
        number("vn_lv_kv", None, "rated voltage across the second coil", "positive"),
        number("vk_percent", None, "short-circuit voltage between these two"),
        number("vkr_percent", 0.0, "its real part"),
        number("pfe_kw", 0.0, "iron loss", "non-negative"),
        number("i0_percent", 0.0, "no-load current", "non-negative"),
        reference("tv_bus", "bus", "bus of a third coil, such as the other half of a centre tap", required=False),
        text("tv_phases", _COIL_DOC.format("third")),
        number("vn_tv_kv", BLANK, "rated voltage across the third coil", "positive"),
        number("vk_hv_tv_percent", BLANK, "short-circuit voltage between the first and the third coil"),
        number("vkr_hv_tv_percent", 0.0, "its real part"),
        number("vk_lv_tv_percent", BLANK, "short-circuit voltage between the second and the third coil"),
        number("vkr_lv_tv_percent", 0.0, "its real part"),
        choice("tap_side", COILS, "hv", "the coil with the tap changer"),
        number("tap_pos", 0.0, "tap position"),
        number("tap_neutral", 0.0, "the position of the rated voltage"),
        number("tap_min", BLANK, "lowest position, for a `Regulator`"),
        number("tap_max", BLANK, "highest position, for a `Regulator`"),
        number("tap_step_percent", 0.0, "change of that coil's turns for each position"),
        number("antifloat_ppm", 0.0, "inductive susceptance from each coil to earth, in millionths of its rating"),
        MAX_LOADING,
        IN_SERVICE,
    ])  # fmt: skip
    positions = ("tap_pos",)

    def check(self) -> list[Finding]:
        trafo, found = self.table, self.only_in_three_phases(True, "")
        third = trafo.tv_bus >= 0
        self.conductors = np.full((len(COILS), 2, len(trafo)), -1)
        for coil, conductors in zip(COILS, self.conductors, strict=True):
            pairs, codes = parse_each(trafo, f"{coil}_phases", _parse_coil, found)
            conductors[...] = np.array([[CONDUCTORS.find(letter) for letter in pair or "--"] for pair in pairs]).T[
                :, codes
            ]
        found += trafo.findings(third != (trafo.tv_phases != ""), "tv_phases", "a third coil needs this and tv_bus")
        for column in ("vn_tv_kv", "vk_hv_tv_percent", "vk_lv_tv_percent"):
            found += trafo.findings(third & np.isnan(trafo[column]), column, "a third coil needs it")
        found += trafo.findings(~third & (trafo.tap_side == "tv"), "tap_side", "there is no third coil")
        found += trafo.findings(self._tap() <= 0, "tap_pos", "it leaves the coil without turns")
        found += check_short_circuit_voltages(trafo, ["_hv_tv", "_lv_tv"], third)
        return found + check_short_circuit_voltages(trafo, [""])

    def connect(self, wiring: Wiring) -> None:
        self.sites = np.array([wiring.ac.site_of(self.table, f"{coil}_bus") for coil in COILS])
        self.closed = (self.sites[:2] >= 0).all(axis=0) & ((self.sites[2] >= 0) | (self.table.tv_bus < 0))
        if self.options.phases == 1:  # none is in service
            return
        ac = wiring.ac
        coils = ac.wires(self.sites[:, None], self.conductors)[..., self.closed]
        terminals = np.concatenate(coils)
        ac.lay(np.array([self.table[f"{coil}_bus"] for coil in COILS])[:, None], self.conductors)
        ac.couple(terminals)
        ac.bring_neutrals(terminals)
        for ends in coils:
            ac.transform(ends, terminals)
            ac.add_legs(ends)
        ac.has_single_conductors |= bool(self.closed.any())

    def add_equations(self, model: Model) -> None:
        trafo = self.table
        buses = np.array([trafo[f"{coil}_bus"] for coil in COILS])
        vn_kv = lookup(self.tables["bus"].vn_kv, buses)
        if model.phases == 1:  # none is in service
            self.conductors = np.full((len(COILS), 1, len(trafo)), -1)
            self.branch = MultiPort(model, self.sites, vn_kv, np.zeros((3, 1, 3, 1, len(trafo))), self.conductors)
            return
        self.on = self.closed & model.ac.has_voltage(self.sites[:2, None], self.conductors[:2]).all(axis=(0, 1))
        self.is_driven = all_of(model.ac.is_live(self.sites[:2, None], self.conductors[:2]), axis=(0, 1))
        self.branch = MultiPort(
            model, self.sites, vn_kv, self._circuit(vn_kv, self.on, self.is_driven), self.conductors
        )
        start, end = self.branch.nodes.swapaxes(0, 1)
        exists = self.on & (buses >= 0)
        model.zero_sequence.tie(start[exists], end[exists])
        model.zero_sequence.earth(start[exists & (trafo.antifloat_ppm != 0)])

    def admittance_at(self, rows: Array, table: Table, findings: list[Finding]) -> Array | None:
        if self.options.phases == 1:
            return None
        return self.with_table(table, findings)._circuit(
            self.branch.vn_kv[:, rows], self.on[rows], self.is_driven[rows]
        )

    def _circuit(self, vn_kv: Array, on: Array, is_driven: Array) -> Array:
        """The y of its `MultiPort`. `vn_kv` is that of each coil's bus, and NaN where there is no such coil."""
        trafo = self.table
        rated = np.where(on & ~np.isnan(vn_kv), vn_kv / SQRT3 / self._coil_kv(), 0)  # v for 1 pu across the coil
        tapped = rated / np.where(np.array(COILS)[:, None] == trafo.tap_side, self._tap(), 1)
        incidence = tapped[:, None] * np.array([[1], [-1]])
        y = incidence[:, :, None, None] * self._coil_admittances(is_driven)[:, None, :, None] * incidence
        antifloat = -0.5e-6j * trafo.antifloat_ppm * rated**2
        y = y + np.eye(6).reshape(3, 2, 3, 2, 1) * antifloat[:, None]
        return np.where(on, 3 * trafo.sn_mva * y, 0)

    def _tap(self) -> Array:
        return 1 + (self.table.tap_pos - self.table.tap_neutral) * self.table.tap_step_percent / 100

    def _coil_kv(self) -> Array:
        return np.array([self.table[f"vn_{coil}_kv"] for coil in COILS])

    def _coil_admittances(self, is_driven: Array) -> Array:
        """(coil, coil, core), per unit of the rating."""
        trafo, third = self.table, self.table.tv_bus >= 0
        lv, tv, between = (
            short_circuit_impedance(trafo[f"vk{pair}_percent"], trafo[f"vkr{pair}_percent"])
            for pair in ("", "_hv_tv", "_lv_tv")
        )
        mutual = (lv + tv - between) / 2
        inverse = np.array([[tv, -mutual], [-mutual, lv]]) / (lv * tv - mutual**2)
        inverse = np.where(third, inverse, np.array([[1, 0], [0, 0]])[..., None] / lv)
        self.findings += trafo.findings(
            ~np.isfinite(inverse).all(axis=(0, 1)), "vk_lv_tv_percent", "with the other two it describes no transformer"
        )
        from_hv = np.array([[1, -1, 0], [1, 0, -1]])
        y = np.einsum("ka,kmn,mb->abn", from_hv, inverse, from_hv)
        y[1, 1] += no_load_admittance(trafo, trafo.sn_mva) / trafo.sn_mva + LEAST_MAGNETISING / lv * ~is_driven
        return y

    def limits(self, trafo: Table) -> Iterator[Limit]:
        return branch_limits(trafo, lambda: self.branch, self._loading, trafo.sn_mva)

    def _loading(self, point: Point) -> Value:
        """The rated current of a coil is sn_mva over its own rated voltage."""
        return self.branch.loading(point, SQRT3 * self.branch.vn_kv * self.table.sn_mva / self._coil_kv(), False)

    def results(self, point: Point) -> Iterator[ResultColumns]:
        power, ka = self.branch.power(point), largest(self.branch.ka(point))
        power = total(np.where(np.isnan(power), 0, power))
        yield {"loading_percent": largest(largest(abs(self._loading(point))))}
        yield powers(power.sum(axis=-3), loss="l")
        e = point.phasor(self.branch.nodes)
        across = abs(e[..., 0, :] - e[..., -1, :]) * (self.branch.vn_kv / SQRT3)
        for side, coil in enumerate(COILS):
            yield powers(power[..., side, :, :], f"_{coil}") | {f"i_{coil}_ka": ka[..., side, :]}
            yield {f"u_{coil}_kv": np.where(np.isnan(ka[..., side, :]), np.nan, across[..., side, :])}


def _parse_coil(cell: str) -> str:
    pair = parse_conductors(cell)
    if pair and (len(pair) != 2 or pair[0] == pair[1]):
        raise ValueError(f"{cell!r} is not a pair of conductors such as 'ag', 'an' or 'ab'")
    return pair
