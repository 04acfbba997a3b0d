"""The vsc table to per-unit converters."""

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.convert.supply import Supply, at_dc_bus
from pp_acdc.convert.topology import Topology
from pp_acdc.model import Converters
from pp_acdc.tables.ours import DROOP_MODES, VAC_MODES, VDC_MODES
from pp_acdc.tables.table import Table, Tables


def build_converters(tables: Tables, topology: Topology, supply: Supply, f_hz: float, first_port: int) -> Converters:
    node, dc_node = supply.live(topology.node_of(tables["vsc"])), at_dc_bus(supply.dc_node, tables["vsc"])
    row = np.flatnonzero((node >= 0) & (dc_node >= 0))
    vsc = tables["vsc"].take(row)
    vn_kv, vn_dc_kv = tables["bus"].vn_kv[vsc.bus], tables["dc_bus"].vn_kv[vsc.dc_bus]
    ka = 1 / (np.sqrt(3) * vn_kv)  # the base current
    droops, holds_vdc = np.isin(vsc.mode, DROOP_MODES), np.isin(vsc.mode, VDC_MODES)
    forms_grid = vsc.mode == "grid_forming"
    bounds = np.array([[vsc.min_p_mw, vsc.max_p_mw], [vsc.min_q_mvar, vsc.max_q_mvar]])
    return Converters(
        names=vsc.names,
        row=row,
        node=node[row],
        dc_node=dc_node[row],
        holds_vdc=holds_vdc,
        holds_vac=np.isin(vsc.mode, VAC_MODES),
        forms_grid=forms_grid,
        dc_side=((vsc.p_side == "dc") | holds_vdc) & ~forms_grid,
        droop=np.where(droops, vsc.droop_mw_per_pu, 0) * np.where(vsc.reverse_droop, -1, 1),
        deadband=np.where(droops, vsc.deadband_pu, 0),
        chain=_chain(vsc, vn_kv**2),
        r_dc=vsc.r_dc_ohm / vn_dc_kv**2,
        g_bridge=np.where(vsc.pl_dc_side == "bridge", vsc.pl_dc_mw, 0),
        g_bus=np.where(vsc.pl_dc_side == "bus", vsc.pl_dc_mw, 0),
        loss_a=vsc.loss_a_mw,
        loss_b=vsc.loss_b_kv * ka,
        loss_c_rec=vsc.loss_c_rec_ohm * ka**2,
        loss_c_inv=vsc.loss_c_inv_ohm * ka**2,
        r_eq=3 * vsc.r_eq_ohm * ka**2,
        curve=_curve_segments(vsc.v_ce_curve, ka),
        switching=3 * _switched_fraction(vsc, f_hz) * np.sqrt(2) * ka * vn_dc_kv,
        rating=np.where(np.isfinite(vsc.sn_mva), vsc.sn_mva, np.nan),
        bounds=filled(bounds, np.array([[-np.inf], [np.inf]])),
        q_first=vsc.priority == "q",
        ports=first_port + np.arange(2 * len(row)).reshape(-1, 2).T,
        neg_power=vsc.neg_seq_mode == "power",
    )


def _chain(vsc: Table, z_base: Array) -> Array:
    """The transmission matrix of ratio, transformer, filter and reactor, in this order from the bus."""
    one, zero = np.ones(len(vsc)), np.zeros(len(vsc))
    stages = [
        [[1 / vsc.trafo_ratio, zero], [zero, vsc.trafo_ratio]],
        [[one, -(vsc.r_trafo_ohm + 1j * vsc.x_trafo_ohm) / z_base], [zero, one]],
        [[one, zero], [-1j * vsc.b_filter_us * 1e-6 * z_base, one]],
        [[one, -(vsc.r_ohm + 1j * vsc.x_ohm) / z_base], [zero, one]],
    ]
    chain = np.array(stages[0])
    for stage in stages[1:]:
        chain = np.einsum("ijn,jkn->ikn", np.array(stage), chain)
    return chain


def _switched_fraction(vsc: Table, f_hz: float) -> Array:
    """A leg's switching current over its peak current: 2 (T_on + T_off + T_rec) f_sw cot(π/N) / N."""
    seconds = (vsc.t_on_us + vsc.t_off_us + vsc.t_rec_us) * 1e-6
    pulses = np.where(seconds > 0, vsc.f_sw_khz * 1e3 / f_hz, 4)
    return 2 * seconds * vsc.f_sw_khz * 1e3 / np.tan(np.pi / pulses) / pulses


def _curve_segments(curves: Array, ka: Array) -> Array:
    """Three legs lose 3 (4/π) V_ce(Î) I² / Î = (6/π) V_ce(Î) Î. Where V_ce is linear that is a I + b I².

    V_ce is constant below the first point, and follows the last segment beyond the last point.
    """
    segments = np.zeros((3, len(curves), max((len(curve) for curve in curves if curve is not None), default=0)))
    segments[0, :, 1:] = np.inf
    for row, curve in enumerate(curves):
        if curve is not None:
            peak_ka, kv = curve.T / 1e3
            slope = np.append(0, np.diff(kv) / np.diff(peak_ka))
            peak = np.sqrt(2) * ka[row]  # at 1 pu
            start, offset = np.append(0, peak_ka[:-1]) / peak, kv - slope * peak_ka
            segments[:, row, : len(curve)] = start, 6 / np.pi * offset * peak, 6 / np.pi * slope * peak**2
    return segments
