"""What two- and three-winding transformers share: their tap columns, their checks and their loading."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.parts.branch import MultiPort, PiSection
from pp_acdc.devices.parts.tap_control import TAP_CONTROL_COLUMNS
from pp_acdc.devices.physics.windings import Windings
from pp_acdc.devices.physics.zero_sequence import contradicts_clock, vector_groups
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model.wiring import AcWiring
from pp_acdc.options import Options
from pp_acdc.tables.conductors import NEUTRAL
from pp_acdc.tables.side_tables import at_steps
from pp_acdc.tables.spec import BLANK, MAX_LOADING, Column, choice, flag, number, optional, text
from pp_acdc.tables.table import Table

# Of the leakage admittance. A limb that nothing drives gets this much, since its voltage is else undefined.
LEAST_MAGNETISING = 1e-9


def tap_changer(tap: str) -> list[Column]:
    numbers = optional(*(f"{tap}_{name}" for name in ("pos", "neutral", "step_percent", "step_degree")))
    kinds = choice(f"{tap}_changer_type", ("Ratio", "Symmetrical", "Ideal", "Tabular"), "")
    return [choice(f"{tap}_side", ("hv", "mv", "lv"), ""), kinds, *numbers]


COMMON_COLUMNS = [
    number("pfe_kw"), number("i0_percent"), *tap_changer("tap"), flag("tap_dependency_table", False),
    flag("tap_dependent_impedance", False), *optional("id_characteristic_table"), text("vector_group"), MAX_LOADING,
    *TAP_CONTROL_COLUMNS,
]  # fmt: skip


def check_short_circuit_voltages(trafo: Table, pairs: list[str], rows: Array | bool = True) -> list[Finding]:
    found = []
    for pair in pairs:
        vk, vkr = f"vk{pair}_percent", f"vkr{pair}_percent"
        found += trafo.findings(rows & (trafo[vk] == 0), vk, "must not be 0")
        found += trafo.findings(rows & (abs(trafo[vkr]) > abs(trafo[vk])) & (trafo[vk] != 0), vkr, f"exceeds {vk}")
    return found


def check_transformer(trafo: Table, pairs: list[str], shifts: list[str], options: Options) -> list[Finding]:
    """`pairs` are the infixes of the columns `vk*_percent`."""
    found = check_short_circuit_voltages(trafo, pairs)
    message = "spline characteristics are not supported; use tap_dependency_table"
    found += trafo.findings(
        trafo.tap_dependent_impedance & ~trafo.tap_dependency_table, "tap_dependent_impedance", message
    )
    both = (trafo.tap_changer_type == "Ideal") & (abs(trafo.tap_step_degree * trafo.tap_step_percent) > 0)
    found += trafo.findings(both, "tap_step_percent", "an ideal phase shifter takes this or tap_step_degree")
    if options.phases == 3:
        unknown = (vector_groups(trafo, len(shifts) + 1).winding[0] == "") & (trafo.vector_group != "")
        examples = "Dyn, YNyn0, Yzn5 or YNd11" if len(shifts) == 1 else "YNynd, YNyn0d11 or Dynyn"
        found += trafo.findings(unknown, "vector_group", f"is not a vector group such as {examples}")
        message = f"its clock number, at 30 degrees an hour, contradicts {' or '.join(shifts)}"
        found += trafo.findings(contradicts_clock(trafo, shifts), "vector_group", message)
        for pair in pairs:
            vk0, vkr0 = f"vk0{pair}_percent", f"vkr0{pair}_percent"
            in_force = np.where(trafo[vk0] > 0, trafo[vk0], trafo[f"vk{pair}_percent"])
            found += trafo.findings(abs(trafo[vkr0]) > abs(in_force), vkr0, f"exceeds {vk0}")
    return found


def with_tap_table(trafo: Table, net: Mapping[str, Any], findings: list[Finding]) -> Table:
    """The ratio and the angle of an entry become the column `tabled_tap_factor`."""
    used, name = trafo.tap_dependency_table, "trafo_characteristic_table"
    if not (used & trafo.in_service).any():
        return trafo
    impedances = [column for column in trafo.columns if column.startswith("vk") and "0" not in column]
    columns = [number("voltage_ratio", BLANK, domain="positive"), number("angle_deg", 0.0), *optional(*impedances)]
    own = {vk: trafo.columns.get(f"own_{vk}", trafo[vk]) for vk in impedances}  # kept for its other positions
    entry = at_steps(trafo, used, "tap_pos", net, name, columns, findings, if_blank=own)
    factor = np.where(used, entry["voltage_ratio"] * np.exp(1j * np.deg2rad(entry["angle_deg"])), 1)
    in_force = {vk: entry[vk] for vk in impedances} | {f"own_{vk}": own[vk] for vk in impedances}
    trafo = trafo.with_columns(tabled_tap_factor=factor, **in_force)
    for vk in (column for column in impedances if column.startswith("vk_")):
        too_large = used & (abs(trafo[vk.replace("vk", "vkr")]) > abs(trafo[vk]))
        findings += trafo.findings(too_large, "id_characteristic_table", f"in net.{name}, vkr exceeds {vk}")
    return trafo


def idle_clock(trafo: Table, shifts: list[str], options: Options) -> list[Finding]:
    """A three-phase run refuses this."""
    if options.phases == 3 or not options.calculate_voltage_angles:
        return []
    message = f"its clock number is not applied: the phase shift is {' and '.join(shifts)}, which differs"
    return trafo.findings(contradicts_clock(trafo, shifts), "vector_group", message)


def as_section(trafo: Table, windings: Windings, findings: list[Finding]) -> PiSection:
    message = "its ratio cannot be computed; check the tap columns"
    findings += trafo.findings(~(abs(windings.ratio) > 0), "tap_pos", message)
    return PiSection.of(windings.z, np.array([windings.y_hv, windings.y_lv]), windings.ratio)


def trace_limbs(ac: AcWiring, sites: Array, shifts_degree: Array, windings: Array) -> None:
    """Tell how supply passes the limbs of three-phase transformers. Each argument is (windings, transformers).

    Across an even clock number a phase follows from one phase of the other winding, and across an odd one from two.
    An earthed star draws zero-sequence current, and so restores its third phase from the other two.
    """
    wires, phase = ac.wires(sites[:, None]), np.arange(3)[:, None]
    each, hours = np.arange(sites.shape[1]), np.round(shifts_degree / 30).astype(int)
    for source, target in permutations(range(len(sites)), 2):
        lag = 4 * phase + hours[target] - hours[source]  # of each phase of the target, in hours after the source's a
        # Those of the source's phases, or of their opposites, that are within one hour of it.
        driving = [wires[source][(2 * ((lag + side) // 2)) % 3, each] for side in (0, 1)]
        ac.transform(np.reshape(driving, (2, -1)), wires[target].reshape(1, -1))
    for own, winding in zip(wires, windings, strict=True):
        star = own[:, np.isin(winding, ("yn", "zn"))]
        ac.transform(np.array([star[[1, 2, 0]].ravel(), star[[2, 0, 1]].ravel()]), star.reshape(1, -1))


def winding_loading(
    branch: MultiPort, point: Point, vn_kv: Array, sn_mva: Array, by_power: bool, charging_mvar: Array | float = 0.0
) -> Value:
    """As (windings, phases, transformers) complex percentages. The ratings are (windings, transformers).

    `charging_mvar` is MATPOWER's charging, which stands beside the transformer as shunts, and counts half at each end.
    """
    turns = branch.vn_kv[: len(vn_kv)] / vn_kv
    percent = branch.loading(point, sn_mva * np.where(by_power, 1, turns), by_power, charging_mvar * turns**2 / 2)
    return percent[..., :NEUTRAL, :]
