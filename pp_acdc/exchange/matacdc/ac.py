"""MATPOWER's bus and branch matrices to pandapower elements."""

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_acdc.arrays import Array
from pp_acdc.exchange.bulk import UNRATED_MVA
from pp_acdc.exchange.matacdc.case import CaseFile
from pp_acdc.exchange.matacdc.generators import ISOLATED, PQ, PV, SLACK, add_generators

_BUS = "bus_i type pd qd gs bs area vm va basekv zone vmax vmin"
_BRANCH = "fbus tbus r x b ratea rateb ratec ratio angle status angmin angmax"
_UNSUPPORTED = ("storage", "switch", "pst", "sssc", "im", "pfc", "bus3p")


def add_ac_grid(net: pandapowerNet, case: CaseFile, is_powermodels: bool) -> pd.DataFrame:
    """Returns the bus table, with `held`: the voltage at which a generator or a dcline holds a bus, if one does."""
    for name in _UNSUPPORTED:
        table = case.table([name], ["first"], "", optional=True)
        case.refuse(table, np.ones(len(table), dtype=bool), f"the table {name} is not supported")
    bus = case.table(["bus"], [_BUS], "bus_i type pd qd gs bs vm va basekv")
    if bus.empty:
        raise case.error(0, "the bus table is empty")
    case.require_numbering(bus, "bus_i")
    case.refuse(bus, ~bus.type.isin([PQ, PV, SLACK, ISOLATED]), "the bus type must be 1, 2, 3 or 4")
    bus.index = bus.bus_i.astype(int).to_numpy()
    vn_kv = bus.basekv.where(bus.basekv > 0, 1.0)  # per-unit cases leave it 0
    names, in_service = case.labels("bus_name", len(bus)), (bus.type != ISOLATED).to_numpy()
    pp.create_buses(net, len(bus), vn_kv.to_numpy(), index=bus.index, name=names, in_service=in_service)
    for ours, theirs in (("zone", "zone"), ("min_vm_pu", "vmin"), ("max_vm_pu", "vmax")):
        if theirs in bus:
            net.bus[ours] = bus[theirs]
    loads, shunts = bus[(bus.pd != 0) | (bus.qd != 0)], bus[(bus.gs != 0) | (bus.bs != 0)]
    if len(loads):
        pp.create_loads(net, loads.index, loads.pd.to_numpy(), loads.qd.to_numpy())
    _add_shunts(net, shunts.index, -shunts.bs, shunts.gs)
    branch = _read_branches(net, case)
    _add_branches(net, branch)
    bus["island"] = _islands(bus.index, branch[branch.on])
    return bus.assign(held=add_generators(net, case, bus, is_powermodels))


def _read_branches(net: pandapowerNet, case: CaseFile) -> pd.DataFrame:
    branch = case.table(["branch"], [_BRANCH], "fbus tbus r x b ratio angle status")
    for end in ("fbus", "tbus"):
        case.require_known(branch, end, net.bus.index, "bus")
    branch = branch.astype({"fbus": int, "tbus": int}).reindex(columns=_BRANCH.split())
    live = net.bus.index[net.bus.in_service]
    no_angle_limit = (branch.angmin == 0) & (branch.angmax == 0)
    return branch.assign(
        on=(branch.status > 0) & branch.fbus.isin(live) & branch.tbus.isin(live),
        tap=branch.ratio.replace(0, 1),
        from_kv=net.bus.vn_kv[branch.fbus].to_numpy(),
        to_kv=net.bus.vn_kv[branch.tbus].to_numpy(),
        rating=branch.ratea.where((branch.ratea > 0) & (branch.ratea < np.inf)),
        angmin=branch.angmin.mask(no_angle_limit | (branch.angmin <= -360)),
        angmax=branch.angmax.mask(no_angle_limit | (branch.angmax >= 360)),
    )


def _islands(buses: pd.Index, branch: pd.DataFrame) -> Array:
    ends = buses.get_indexer(branch.fbus), buses.get_indexer(branch.tbus)
    return connected_components(coo_array((np.ones(len(branch)), ends), (len(buses), len(buses))), directed=False)[1]


def _add_branches(net: pandapowerNet, branch: pd.DataFrame) -> None:
    is_line = (branch.tap == 1) & (branch.angle == 0) & (branch.from_kv == branch.to_kv)

    line, trafo = branch[is_line].reset_index(), branch[~is_line].reset_index()
    if len(line):
        ohm = line.from_kv**2 / net.sn_mva
        c_nf, max_i_ka = line.b / ohm / (2 * np.pi * net.f_hz) * 1e9, line.rating / (np.sqrt(3) * line.from_kv)
        pp.create_lines_from_parameters(
            net, line.fbus, line.tbus, 1.0, line.r * ohm, line.x * ohm, c_nf, max_i_ka, in_service=line.on
        )
        _add_limits(net.line, line.rating, line.angmin, line.angmax)
    if len(trafo):
        # MATPOWER's tap is at the from end, whichever side that is; here it goes into that winding's rated voltage.
        down, tapped_kv = trafo.from_kv >= trafo.to_kv, trafo.from_kv * trafo.tap
        sn_mva = trafo.rating.fillna(UNRATED_MVA)
        percent = 100 * sn_mva / net.sn_mva
        pp.create_transformers_from_parameters(
            net,
            hv_buses=trafo.fbus.where(down, trafo.tbus),
            lv_buses=trafo.tbus.where(down, trafo.fbus),
            sn_mva=sn_mva,
            vn_hv_kv=tapped_kv.where(down, trafo.to_kv),
            vn_lv_kv=trafo.to_kv.where(down, tapped_kv),
            vkr_percent=trafo.r * percent,
            vk_percent=np.copysign(np.hypot(trafo.r, trafo.x), trafo.x) * percent,
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=trafo.angle.where(down, -trafo.angle),
            in_service=trafo.on,
        )
        low, high = trafo.angmin.where(down, -trafo.angmax), trafo.angmax.where(down, -trafo.angmin)
        _add_limits(net.trafo, trafo.rating, low, high)
        _add_charging(net, trafo)


def _add_charging(net: pandapowerNet, trafo: pd.DataFrame) -> None:
    """A pandapower transformer has no charging, so it gets a shunt at each end. Its rating covers those too."""
    mvar = (trafo.b * net.sn_mva).where(trafo.on & (trafo.b != 0))
    if mvar.notna().any():
        net.trafo["charging_mvar"] = mvar
        charged, half = trafo[mvar.notna()], mvar.dropna() / 2
        _add_shunts(net, [*charged.fbus, *charged.tbus], [*(-half / charged.tap**2), *-half], 0.0)


def _add_limits(table: pd.DataFrame, rating: pd.Series, low: pd.Series, high: pd.Series) -> None:
    """`low` and `high` bound the angle of the from or hv bus, less that of the other."""
    table["max_loading_percent"] = np.where(rating.notna(), 100.0, np.nan)
    if low.notna().any() or high.notna().any():
        table["min_angle_degree"], table["max_angle_degree"] = low, high


def _add_shunts(net: pandapowerNet, buses: ArrayLike, q_mvar: ArrayLike, p_mw: ArrayLike) -> None:
    buses = np.asarray(buses)
    if len(buses):
        vn_kv = net.bus.vn_kv[buses].to_numpy()
        pp.create_shunts(net, buses, np.asarray(q_mvar), np.broadcast_to(p_mw, len(buses)), vn_kv=vn_kv)
