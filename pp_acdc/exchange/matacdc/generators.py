"""MATPOWER's gen and dcline matrices: everything that holds an AC voltage, and which bus is the slack."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.exchange.matacdc.case import CaseFile
from pp_acdc.exchange.matacdc.costs import add_costs

PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4

_GEN = "bus pg qg qmax qmin vg mbase status pmax pmin pc1 pc2"
_DCLINE = "fbus tbus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
_LIMITS = {"min_p_mw": "pmin", "max_p_mw": "pmax", "min_q_mvar": "qmin", "max_q_mvar": "qmax"}


def add_generators(net: pandapowerNet, case: CaseFile, bus: pd.DataFrame, is_powermodels: bool) -> pd.Series:
    """Returns the voltage of each bus that is held. `bus` has the `island` of each bus.

    PowerModels takes the set points from the bus table, and knows no dispatchable loads.
    """
    gen = case.table(["gen"], [_GEN], "bus pg qg vg status")
    case.require_known(gen, "bus", bus.index, "bus")
    gen = gen.astype({"bus": int}).reindex(columns=[*_GEN.split(), "line"])
    gen["on"] = (gen.status > 0) & gen.bus.map(net.bus.in_service).astype(bool)
    case.note(gen, gen.on & (abs(gen.pc2 - gen.pc1) > 0), "the capability curve (Pc1 to Qc2max) is not read")
    gen["q_per_p"] = np.nan if is_powermodels else _dispatchable_loads(case, gen)
    link = _read_dclines(net, case)

    # MATPOWER writes the set points in this order, so the last one on a bus holds. A dcline makes its ends PV buses.
    running = link[link.on]
    kind = bus.type.mask((bus.type == PQ) & bus.index.isin([*running.fbus, *running.tbus]), PV)
    holds = gen.bus.map(kind) != PQ
    wishes = pd.DataFrame(
        np.vstack([
            gen.loc[gen.on & holds, ["bus", "vg", "line"]],
            running[["fbus", "vf", "line"]],
            running[["tbus", "vt", "line"]],
        ]),
        columns=["bus", "vm", "line"],
    ).astype({"bus": int})  # fmt: skip
    held = bus.vm[wishes.bus.unique()] if is_powermodels else wishes.groupby("bus").vm.last()
    rule = "PowerModelsACDC holds Vm of the bus table" if is_powermodels else "the last one on a bus holds"
    case.note(wishes, abs(wishes.vm - wishes.bus.map(held)) > 1e-6, f"this voltage set point has no effect: {rule}")

    gen["vg"] = gen.bus.map(held).fillna(gen.bus.map(bus.vm) if is_powermodels else gen.vg)
    gen["et"] = np.where(holds, "gen", "sgen")
    slack_buses = _slack_buses(case, bus[bus.index.isin(gen.bus[gen.on & holds])], bus)
    gen.loc[gen[gen.on & gen.bus.isin(slack_buses)].drop_duplicates("bus").index, "et"] = "ext_grid"
    _add_units(net, gen, bus.va)
    add_costs(net, case, "gencost", gen[["et"]].assign(element=gen.groupby("et").cumcount()))
    _add_dclines(net, case, link.assign(vf=link.fbus.map(held).fillna(link.vf), vt=link.tbus.map(held).fillna(link.vt)))
    return held


def _dispatchable_loads(case: CaseFile, gen: pd.DataFrame) -> pd.Series:
    """Q / P of each. A row with Pmin < Pmax = 0 is a load, and its one Q limit that is not 0 is its Q at Pmin."""
    is_load = (gen.pmin < 0) & (gen.pmax == 0)
    ratio = ((gen.qmin + gen.qmax) / gen.pmin).where((gen.qmin == 0) | (gen.qmax == 0))
    message = "this dispatchable load keeps no power factor, since that needs finite limits, and Qmin or Qmax at 0"
    is_tied = np.isfinite(ratio) & np.isfinite(gen.pmin)
    case.note(gen, gen.on & is_load & ~is_tied, message)
    return ratio.where(is_load & is_tied & (ratio != 0))  # with both at 0, the limits hold Q


def _slack_buses(case: CaseFile, generating: pd.DataFrame, bus: pd.DataFrame) -> list[int]:
    """Where a slack bus has no generator, or the file has no slack bus, the island's first PV bus stands in."""
    slack = generating[generating.type == SLACK]
    idle = bus[(bus.type == SLACK) & ~bus.index.isin(slack.index)]
    spare = generating[~generating.island.isin(slack.island)].drop_duplicates("island")
    stand_in = spare[spare.island.isin(idle.island)] if (bus.type == SLACK).any() else spare[:1]
    unsupplied = ~idle.island.isin(generating.island)
    case.refuse(idle, unsupplied, "no generator in service is at this slack bus, nor at a PV bus connected to it")
    case.note(idle, ~unsupplied, "this slack bus has no generator in service, and is read as a PQ bus")
    case.note(stand_in, stand_in.type != SLACK, "this PV bus is the slack, for want of a slack bus with a generator")
    return [*slack.index, *stand_in.index]


def _add_units(net: pandapowerNet, gen: pd.DataFrame, va_degree: pd.Series) -> None:
    for et, rows in gen.groupby("et"):
        buses, p_mw, on = rows.bus.to_numpy(), rows.pg.to_numpy(), rows.on.to_numpy()
        if et == "gen":
            pp.create_gens(net, buses, p_mw, rows.vg.to_numpy(), in_service=on)
        elif et == "sgen":
            pp.create_sgens(net, buses, p_mw, rows.qg.to_numpy(), in_service=on)
        else:
            for row in rows.itertuples():
                pp.create_ext_grid(net, row.bus, row.vg, va_degree[row.bus])
        limits = {ours: rows[theirs].to_numpy() for ours, theirs in _LIMITS.items()}
        net[et] = net[et].assign(controllable=True, **limits)
        if rows.q_per_p.notna().any():
            net[et]["q_per_p"] = rows.q_per_p.to_numpy()


def _read_dclines(net: pandapowerNet, case: CaseFile) -> pd.DataFrame:
    link = case.table(["dcline"], [_DCLINE], "fbus tbus status pf vf vt loss0 loss1", optional=True)
    for end in ("fbus", "tbus"):
        case.require_known(link, end, net.bus.index, "bus")
    case.refuse(link, link.loss1 >= 1, "loss1 is a share of the power, and must be less than 1")
    link = link.astype({"fbus": int, "tbus": int}).reindex(columns=[*_DCLINE.split(), "line"])
    live = net.bus.index[net.bus.in_service]
    return link.assign(on=(link.status > 0) & link.fbus.isin(live) & link.tbus.isin(live))


def _add_dclines(net: pandapowerNet, case: CaseFile, link: pd.DataFrame) -> None:
    """MATPOWER delivers Pt = (1 − loss1) · Pf − loss0 whatever the sign of Pf; pandapower takes its losses from the
    sending end. So a line that runs backwards is turned round, and sends −Pt."""
    units = []
    for row in link.itertuples():
        share = 1 - row.loss1
        ends = [(row.fbus, row.vf, row.qminf, row.qmaxf), (row.tbus, row.vt, row.qmint, row.qmaxt)]
        gain, offset, delivered, loss_mw = 1.0, 0.0, share, row.loss0  # Pf = gain · p_mw + offset
        if row.pf < 0 or (row.pf == 0 and row.loss0 > 0):
            ends.reverse()
            gain, offset, delivered, loss_mw = -1 / share, row.loss0 / share, 1 / share, row.loss0 / share
        (start, vm_from, min_from, max_from), (end, vm_to, min_to, max_to) = ends
        low, high = ((pf - offset) / gain for pf in (row.pmin, row.pmax)[:: int(np.sign(gain))])
        index = pp.create_dcline(
            net, start, end, (row.pf - offset) / gain, 100 * (1 - delivered), loss_mw, vm_from, vm_to,
            min_p_mw=low, max_p_mw=high, min_q_from_mvar=min_from, max_q_from_mvar=max_from,
            min_q_to_mvar=min_to, max_q_to_mvar=max_to, in_service=row.on,
        )  # fmt: skip
        units.append({"et": "dcline", "element": index, "gain": gain, "offset": offset})
    add_costs(net, case, "dclinecost", pd.DataFrame(units))
