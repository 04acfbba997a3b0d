"""Each AC branch as a two-port in the positive sequence, and the matrices that the branches make up."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, Triplets, assemble
from pp_acdc.convert import pandapower_adapter
from pp_acdc.convert.supply import Supply
from pp_acdc.convert.topology import Topology, impedance_switches
from pp_acdc.errors import Finding
from pp_acdc.model import Branches
from pp_acdc.options import Options
from pp_acdc.tables.table import Table, Tables

_SMALLEST_OHM = 1e-9  # below this, rounding swamps the power balance
_IMPEDANCE_COLUMN = {"line": "x_ohm_per_km", "impedance": "xft_pu", "xward": "x_ohm", "switch": "z_ohm"}


class PiSections(NamedTuple):
    """Per branch: the series impedance seen from each end, the shunt at each end, and an ideal ratio at end 0."""

    z: Array  # (2, branches)
    y: Array  # (2, branches)
    ratio: Array  # complex

    def two_ports(self) -> Array:
        """(2, 2, branches): the end voltages to the currents into the ends."""
        series, ratio = 1 / self.z, self.ratio
        return np.array([
            [(series[0] + self.y[0]) / abs(ratio) ** 2, -series[0] / ratio.conj()],
            [-series[1] / ratio, series[1] + self.y[1]],
        ])  # fmt: skip


def pi_sections(
    tables: Tables, topology: Topology, net: Mapping[str, Any], options: Options, findings: list[Finding]
) -> PiSections:
    rows, z_base = topology.rows, topology.vn_kv[0] ** 2
    z = np.ones(topology.ends.shape, dtype=complex)
    y, ratio = np.zeros_like(z), np.ones_like(z[0])

    line, xward = tables["line"], tables["xward"]
    z[:, rows["line"]], y[:, rows["line"]] = line_section(
        line, line.r_ohm_per_km, line.x_ohm_per_km, line.g_us_per_km, line.c_nf_per_km, topology, net["f_hz"], options
    )
    z[:, rows["impedance"]], y[:, rows["impedance"]] = impedance_section(tables["impedance"], "")
    z[:, rows["xward"]] = (xward.r_ohm + 1j * xward.x_ohm) / z_base[rows["xward"]]
    direction = (options.switch_rx_ratio + 1j) / abs(options.switch_rx_ratio + 1j)
    z[:, rows["switch"]] = tables["switch"].z_ohm[impedance_switches(tables)] * direction / z_base[rows["switch"]]

    for name, model in (("trafo", pandapower_adapter.two_winding), ("trafo3w", pandapower_adapter.three_winding)):
        on = np.flatnonzero(tables[name].in_service)
        if len(on):
            at = np.arange(rows[name].start, rows[name].stop).reshape(-1, len(tables[name]))[:, on].ravel()
            try:
                windings = model(tables[name].take(on), tables["bus"].vn_kv, net, options)
            except (UserWarning, FloatingPointError) as error:
                findings += tables[name].findings(True, "", f"pandapower cannot model one of these: {error}")
                continue
            z[:, at], y[:, at] = windings.z, (windings.y_hv, windings.y_lv)
            ratio[at] = windings.ratio * np.exp(1j * np.deg2rad(windings.shift_degree))

    findings += impedance_findings(topology, z, _IMPEDANCE_COLUMN)
    message = "its ratio cannot be computed; check the tap columns"
    findings += topology.branch_names.findings(topology.closed & ~(abs(ratio) > 0), "tap_pos", message)
    return PiSections(z, y, ratio)


def line_section(
    line: Table, r: Array, x: Array, g_us: Array, c_nf: Array, topology: Topology, f_hz: float, options: Options
) -> tuple[Array, Array]:
    """The series impedance and half the shunt admittance, from values per km."""
    if options.consider_line_temperature:
        r = r * temperature_factor(line)
    z_base = topology.vn_kv[0, topology.rows["line"]] ** 2
    shunt = (g_us * 1e-6 + 2j * np.pi * f_hz * c_nf * 1e-9) * line.length_km * line.parallel * z_base
    return (r + 1j * x) * line.length_km / line.parallel / z_base, shunt / 2


def temperature_factor(line: Table) -> Array:
    """On the resistance. As in pandapower, alpha is 0.004/K if no line has one, and else 0 where it is blank."""
    alpha = np.nan_to_num(line.alpha, nan=0.004 if np.isnan(line.alpha).all() else 0)
    return 1 + alpha * (line.temperature_degree_celsius - 20)


def impedance_section(table: Table, sequence: str) -> tuple[Array, Array]:
    z = [table[f"r{way}{sequence}_pu"] + 1j * table[f"x{way}{sequence}_pu"] for way in ("ft", "tf")]
    y = [table[f"g{end}{sequence}_pu"] + 1j * table[f"b{end}{sequence}_pu"] for end in "ft"]
    return np.array(z) / table.sn_mva, np.array(y) * table.sn_mva


def impedance_findings(topology: Topology, z: Array, columns: dict[str, str]) -> list[Finding]:
    faulty = topology.closed & ~(abs(z) * topology.vn_kv[1] ** 2 >= _SMALLEST_OHM).all(axis=0)
    message = "its impedance is zero or undefined; for an ideal connection use a closed bus-bus switch"
    found = topology.branch_names.findings(faulty, "", message)
    return [Finding(f.table, f.index, columns.get(f.table, "vk_percent"), f.message) for f in found]


def build_branches(
    topology: Topology, supply: Supply, sections: PiSections, primitive: Array
) -> tuple[Branches, Triplets]:
    """The branches, and their entries in the admittance matrix. `primitive` is (end, phase, end, phase, branch)."""
    phases, count, nodes = primitive.shape[1], primitive.shape[-1], len(supply.island)
    ends = supply.live(topology.ends)
    live = topology.closed & (ends[0] >= 0)
    terminal = ends[:, None, live] + nodes * np.arange(phases)[:, None]  # (end, phase, branch)
    current = np.arange(2 * phases * count).reshape(2, phases, count)[..., live]
    values = primitive[..., live]
    flow = assemble([(current[:, :, None, None], terminal, values)], (2 * phases * count, phases * nodes))

    # 1/|z| in place of 1/x, which a purely resistive line does not have.
    susceptance = np.where(sections.z[0].imag < 0, -1, 1) / abs(sections.z[0] * sections.ratio)
    branches = Branches(topology.rows, ends, topology.vn_kv, live, flow, susceptance, np.angle(sections.ratio))
    return branches, (terminal[:, :, None, None], terminal, values)
