"""VSC DC lines, and STATCOMs."""

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.create import functions as create
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.lcc import rated_kv, resistance
from pp_acdc.exchange.psse.machines import mvar_at, reactive_share
from pp_acdc.exchange.psse.records import Records

_OFF, _DC_VOLTAGE, _POWER = 0, 1, 2  # TYPE
_AC_VOLTAGE, _POWER_FACTOR = 1, 2  # MODE
_NO_LIMIT = 9999.0
_DC_PER_AC_KV = 2.0  # for a DC bus whose voltage the file does not give; it affects no power
_STATCOM_DC_PU = (0.9, 1.1)  # nothing else bounds that voltage in an optimal power flow
_PASSES = 20  # each shrinks the error of the current by the share of the losses


def add_vsc_lines(case: Case) -> None:
    """DCSET is the power into the AC bus, and MAXQ and MINQ are supplied. The tables count both as drawn."""
    line = case["vscdc"]
    if not len(line):
        return

    def both(name: str, default: float) -> Array:
        return np.array([line.number(f"{name}{end}", default) for end in "12"])

    names, at = line.ids(), np.array([case.buses(line, f"ibus{end}") for end in "12"])
    kind = np.array([line.code(f"type{end}", (_OFF, _DC_VOLTAGE, _POWER)) for end in "12"])
    on = line.is_on("mdc") & (kind != _OFF) & case.is_live[at]
    transmits, sets_voltage = on.all(axis=0), kind == _DC_VOLTAGE
    line.refuse(transmits & (sets_voltage.sum(axis=0) != 1), "exactly one of its converters must be of TYPE 1")
    order = np.array([line.number(f"dcset{end}", needed=transmits) for end in "12"])
    dc_kv = np.fmax(*(order * sets_voltage))
    line.refuse(transmits & (dc_kv <= 0), "the DCSET of its converter of TYPE 1 must be greater than 0")
    dc_kv = rated_kv(np.where(dc_kv > 0, dc_kv, _DC_PER_AC_KV * case.kv[at[0]]))
    holds = sets_voltage | (on & ~transmits)  # a converter that is left alone is a STATCOM
    r_ohm = resistance(line, transmits)
    losses = np.array([both("aloss", 0.0) / 1e3, both("bloss", 0.0), both("minloss", 0.0) / 1e3])  # from kW and kW/A
    line.refuse((on & (losses < 0)).any(axis=(0, 1)), "its losses must not be negative")
    p_mw = np.where(holds, 0.0, 0.0 - filled(order, 0.0))
    drawn = np.where(holds, _drawn_by_holder(p_mw, holds, losses, dc_kv, r_ohm), p_mw)

    dc_buses = []
    for k, end in enumerate("12"):
        by_voltage = line.code(f"mode{end}", (_AC_VOLTAGE, _POWER_FACTOR), _AC_VOLTAGE) == _AC_VOLTAGE
        target = line.positive(f"acset{end}", 1.0, on[k] & by_voltage)
        is_factor = ~by_voltage & (target != 0) & (abs(target) <= 1)
        line.refuse(on[k] & ~by_voltage & ~is_factor, f"its ACSET{end} must be a power factor, from -1 to 1 and not 0")
        lower, upper = line.limit(f"minq{end}", -_NO_LIMIT), line.limit(f"maxq{end}", _NO_LIMIT)
        line.refuse(on[k] & by_voltage & (lower > upper), f"its MINQ{end} exceeds its MAXQ{end}")
        by_current = np.sqrt(3) * case.kv[at[k]] * case.has_kv[at[k]] * line.limit(f"imax{end}", 0.0) / 1e3
        ratings = np.array([line.limit(f"smax{end}", 0.0), by_current])
        labels = {"name": names + f" {end}", "in_service": on[k]}
        dc_buses.append(create.create_dc_buses(case.net, len(line), dc_kv, **labels))
        create.create_vscs(
            case.net,
            case.number[at[k]],
            dc_buses[-1],
            np.char.add(np.where(holds[k], "vdc", "p"), np.where(by_voltage, "_vac", "_q")),
            p_mw=p_mw[k],
            q_mvar=filled(mvar_at(drawn[k], np.where(is_factor, target, 1.0)), 0.0) + 0.0,
            vm_pu=np.where(by_voltage, target, 1.0),
            controlled_bus=case.remote(case.regulated(line, f"vsreg{end}", at[k], on[k] & by_voltage), at[k]),
            q_weight=reactive_share(line, f"rmpct{end}"),
            loss_a_mw=losses[0, k],
            loss_dc_kv=losses[1, k],
            min_loss_mw=losses[2, k],
            sn_mva=np.fmin(*np.where(ratings > 0, ratings, np.nan)),
            min_q_mvar=np.where(by_voltage, 0.0 - upper, np.nan),
            max_q_mvar=np.where(by_voltage, 0.0 - lower, np.nan),
            priority=np.where(line.number(f"pwf{end}", 1.0) < 0.5, "q", "p"),
            origin_id=names,
            **labels,
        )
    start, finish = dc_buses
    create.create_dc_lines(case.net, start, finish, 1.0, r_ohm, name=names, origin_id=names, in_service=transmits)


def _drawn_by_holder(p_mw: Array, holds: Array, losses: Array, dc_kv: Array, r_ohm: Array) -> Array:
    """The MW that the converter which holds the DC voltage U draws. Its power factor needs them.

    With the current I towards it, the other converter's P − loss = (U + R I) I, and its own P − loss = −U I.
    """

    def loss_mw(i_ka: Array, ends: Array) -> Array:
        return (np.maximum(losses[0] + losses[1] * abs(i_ka), losses[2]) * ends).sum(axis=0)

    i_ka, is_ordered = np.zeros(len(dc_kv)), p_mw != 0
    for _ in range(_PASSES):
        i_ka = (p_mw.sum(axis=0) - loss_mw(i_ka, is_ordered)) / (dc_kv + r_ohm * i_ka)
    return loss_mw(i_ka, holds) - dc_kv * i_ka


def is_in_series(facts: Records) -> Array:
    return facts.whole("jbus", 0) != 0


def add_statcoms(case: Case) -> None:
    """Each is a converter alone on its DC bus. SHMX limits its current, as `sn_mva` does."""
    facts = case["facts"].take(~is_in_series(case["facts"]))
    if not len(facts):
        return
    at, sn_mva = case.buses(facts), facts.limit("shmx", _NO_LIMIT)
    on = (facts.code("mode", range(9), 1) != 0) & case.is_live[at] & ~(sn_mva <= 0)
    labels = {**facts.labels(), "in_service": on}
    create.create_vscs(
        case.net,
        case.number[at],
        create.create_dc_buses(case.net, len(facts), _DC_PER_AC_KV * case.kv[at], *_STATCOM_DC_PU, **labels),
        "vdc_vac",
        vm_pu=facts.positive("vset", 1.0, on),
        controlled_bus=case.remote(case.regulated(facts, "fcreg", at, on), at),
        q_weight=reactive_share(facts, "rmpct"),
        sn_mva=np.where(sn_mva > 0, sn_mva, np.nan),
        **labels,
    )
