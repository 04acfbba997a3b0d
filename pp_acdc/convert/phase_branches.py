"""AC branches in the phase domain: from their three sequence two-ports, or from a line's own matrices."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.convert import pandapower_adapter
from pp_acdc.convert.branches import PiSections, impedance_findings, impedance_section, line_section
from pp_acdc.convert.topology import Topology
from pp_acdc.errors import Finding
from pp_acdc.model import SEQUENCES
from pp_acdc.options import Options
from pp_acdc.tables.table import Table, Tables
from pp_acdc.tables.theirs import LINE_MATRICES

_VECTOR_GROUP = re.compile(r"(yn|y|d|zn|z)(yn|y|d|zn|z)(\d{1,2})?")
_TRAFO_COLUMNS = ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial")
# _PROJECTORS[s]: the phase matrix of an element that passes sequence s unchanged, and nothing else.
_PROJECTORS = SEQUENCES[:, :, None] * SEQUENCES[:, None, :].conj() / 3


class PhaseBranches(NamedTuple):
    primitive: Array  # (end, phase, end, phase, branch)
    passes_zero: Array  # zero-sequence current can flow from end to end
    earths: Array  # (2, branches): it can flow from this end to earth, other than through line charging
    charging: Array  # (phase, branch): the current to earth at each end, per unit of that phase's voltage


def check_three_phase(tables: Tables, options: Options) -> list[Finding]:
    """What a three-phase run needs of the tables beyond what a balanced run does."""
    line, trafo, grid = tables["line"], tables["trafo"], tables["ext_grid"]
    message = "three-winding transformers are not supported in three-phase runs; use two-winding ones"
    found = tables["trafo3w"].findings(True, "", message)

    given = np.array([line.has(name) for name in LINE_MATRICES])
    for name, has in zip(LINE_MATRICES, given, strict=True):
        misshapen = [matrix is not None and matrix.shape != (3, 3) for matrix in line[name]]
        found += line.findings(misshapen, name, "must be 3x3")
        if name != LINE_MATRICES[2]:
            found += line.findings(given.any(axis=0) & ~has, name, "a line with matrices needs this one too")

    hv, lv, clock = _vector_groups(trafo)
    unknown = (hv == "") & (trafo.vector_group != "")
    found += trafo.findings(unknown, "vector_group", "is not a vector group such as Dyn, YNyn0, Yzn5 or YNd11")
    # A small difference is a phase shifter's; half an hour or more is another clock number.
    off_clock = abs((trafo.shift_degree - 30 * clock + 180) % 360 - 180) >= 15
    message = "its clock number, at 30 degrees an hour, contradicts shift_degree"
    found += trafo.findings(off_clock, "vector_group", message)
    found += trafo.findings(abs(trafo.vkr0_percent) > abs(_vk0(trafo)), "vkr0_percent", "exceeds vk0_percent")
    found += grid.findings(grid.s_sc_max_mva <= 0, "s_sc_max_mva", "must be greater than 0")
    finite_grid = np.isfinite(grid.s_sc_max_mva)
    found += grid.findings(finite_grid & np.isnan(grid.rx_max), "rx_max", "s_sc_max_mva needs it")

    if options.zero_sequence == "required":
        message = "a three-phase run needs it; zero_sequence='positive' takes positive-sequence values instead"
        found += trafo.findings(trafo.vector_group == "", "vector_group", message)
        needs = [
            (line, ~given.any(axis=0), ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km")),
            (trafo, np.isin(hv, ("yn", "zn", "")) | np.isin(lv, ("yn", "zn")), _TRAFO_COLUMNS),
            (tables["impedance"], True, ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu")),
            (grid, finite_grid, ("x0x_max", "r0x0_max")),
        ]
        for table, rows, columns in needs:
            for column in columns:
                found += table.findings(rows & np.isnan(table[column]), column, message)
    return found


def phase_branches(
    tables: Tables,
    topology: Topology,
    positive: PiSections,
    net: Mapping[str, Any],
    options: Options,
    findings: list[Finding],
) -> PhaseBranches:
    rows, line, impedance = topology.rows, tables["line"], tables["impedance"]
    z, y = positive.z.copy(), positive.y.copy()
    z[:, rows["line"]], y[:, rows["line"]] = line_section(
        line,
        filled(line.r0_ohm_per_km, line.r_ohm_per_km),
        filled(line.x0_ohm_per_km, line.x_ohm_per_km),
        line.g0_us_per_km,
        filled(line.c0_nf_per_km, line.c_nf_per_km),
        topology,
        net["f_hz"],
        options,
    )
    z0, y0 = impedance_section(impedance, "0")
    z[:, rows["impedance"]] = filled(z0, z[:, rows["impedance"]])
    y[:, rows["impedance"]] = np.where(np.isnan(z0), y[:, rows["impedance"]], y0)
    with_matrices = np.flatnonzero(line.has(LINE_MATRICES[0]) & line.in_service)
    z[:, with_matrices] = positive.z[:, with_matrices]
    findings += impedance_findings(topology, z, {"line": "x0_ohm_per_km", "impedance": "xft0_pu"})

    # Windings in antiphase (clock 2, 6, 10) reverse the zero sequence; no winding can turn it.
    polarity = np.ones(len(positive.ratio))
    if options.calculate_voltage_angles:
        polarity[rows["trafo"]] = np.where(np.round(tables["trafo"].shift_degree / 30) % 4 == 2, -1, 1)
    zero = PiSections(z, y, abs(positive.ratio) * polarity).two_ports()
    earths = y != 0
    earths[:, rows["line"]] = False
    on = np.flatnonzero(tables["trafo"].in_service & (tables["trafo"].vector_group != ""))
    if len(on):
        at, trafo = rows["trafo"].start + on, tables["trafo"].take(on)
        base = (pandapower_adapter.tapped_lv_kv(trafo, net, options) / topology.vn_kv[1, at]) ** 2
        ratio = abs(positive.ratio[at]) * polarity[at]
        zero[..., at], earths[:, at] = _trafo_zero_sequence(trafo, base, ratio, topology.vn_kv[:, at])

    negative = PiSections(positive.z, positive.y, positive.ratio.conj()).two_ports()
    primitive = np.einsum("sij,sabn->aibjn", _PROJECTORS, [zero, positive.two_ports(), negative], optimize=True)
    charging = np.zeros((3, len(polarity)), dtype=complex)
    charging[:, rows["line"]] = y[0, rows["line"]]
    if len(with_matrices):
        series, shunt = _matrix_lines(line, with_matrices, topology, net["f_hz"], options, findings)
        primitive[..., with_matrices] = np.array([[series + shunt, -series], [-series, series + shunt]]).swapaxes(1, 2)
        charging[:, with_matrices] = shunt.sum(axis=0)
    return PhaseBranches(primitive, zero[0, 1] != 0, earths, charging)


def _trafo_zero_sequence(trafo: Table, base: Array, ratio: Array, vn_kv: Array) -> tuple[Array, Array]:
    """Two-ports of the T circuit: a leakage arm for each winding, and the magnetising impedance at the centre.

    An earthed star joins its arm to the terminal, a delta closes its arm on itself, and any other winding leaves it
    open. An earthed zigzag cancels its own flux, so its arm leads from the terminal straight to earth.
    """
    windings = np.array(_vector_groups(trafo)[:2])
    vk0, vkr0 = _vk0(trafo), np.where(trafo.vkr0_percent > 0, trafo.vkr0_percent, trafo.vkr_percent)
    percent = base / 100 / trafo.sn_mva / trafo.parallel
    hv_part = filled(trafo.si0_hv_partial, 0.9).clip(1e-9, 1 - 1e-9)
    arms = (vkr0 + 1j * np.sqrt(np.maximum(vk0**2 - vkr0**2, 0))) * percent * np.array([hv_part, 1 - hv_part])
    rx = np.nan_to_num(trafo.mag0_rx)
    size = vk0 * percent * filled(trafo.mag0_percent, np.inf).clip(1e-9) / 100
    magnetising = (rx - 1j) / abs(rx + 1j) / size

    # pandapower has one neutral impedance: the hv winding's if that is earthed, else the lv winding's.
    star, zigzag = windings == "yn", windings == "zn"
    hv_earthed = star[0] | zigzag[0]
    neutral = 3 * (trafo.rn_ohm + 1j * trafo.xn_ohm) / vn_kv**2
    arms = arms + np.array([hv_earthed * neutral[0] / ratio**2, ~hv_earthed * neutral[1]])

    joined = star / arms
    to_earth = magnetising + ((windings == "d") / arms).sum(axis=0)
    total = joined.sum(axis=0) + to_earth
    total = np.where(total == 0, 1, total)
    own = joined * (joined[::-1] + to_earth) / total + zigzag / arms
    mutual = -joined[0] * joined[1] / total / ratio
    return np.array([[own[0] / ratio**2, mutual], [mutual, own[1]]]), (star & (to_earth != 0)) | zigzag


def _matrix_lines(
    line: Table, rows: Array, topology: Topology, f_hz: float, options: Options, findings: list[Finding]
) -> tuple[Array, Array]:
    """The series admittance and half the shunt admittance of these lines, each (3, 3, lines)."""
    r, x, c = (
        np.stack([matrix if np.shape(matrix) == (3, 3) else np.zeros((3, 3)) for matrix in line[name]], axis=-1)
        for name in LINE_MATRICES
    )
    z, shunt = line_section(line, r, x, np.eye(3)[..., None] * line.g_us_per_km, c, topology, f_hz, options)
    z = np.moveaxis(z[..., rows], -1, 0)
    singular = np.linalg.matrix_rank(z) < 3
    findings += line.names.findings(rows[singular], LINE_MATRICES[1], "the impedance matrix is singular")
    z[singular] = np.eye(3)
    return np.moveaxis(np.linalg.inv(z), 0, -1), shunt[..., rows]


def _vector_groups(trafo: Table) -> tuple[Array, Array, Array]:
    """The hv winding, the lv winding and the clock number; "" and NaN where they are not given."""
    matches = [_VECTOR_GROUP.fullmatch(re.sub(r"\s", "", group).lower()) for group in trafo.vector_group]
    hv, lv = (np.array([match[k] if match else "" for match in matches], dtype=object) for k in (1, 2))
    return hv, lv, np.array([float(match[3] or "nan") if match else np.nan for match in matches])


def _vk0(trafo: Table) -> Array:
    return np.where(trafo.vk0_percent > 0, trafo.vk0_percent, trafo.vk_percent)  # as in pandapower, 0 means vk
