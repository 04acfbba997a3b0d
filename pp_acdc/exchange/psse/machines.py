"""Generators. Those on one bus are a plant, which has one set point, regulated bus and share."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.exchange.psse.case import GENERATOR_BUS, LOAD_BUS, SWING_BUS, Case
from pp_acdc.exchange.psse.records import Records

_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # WMOD
_NO_LIMIT = 9999.0
_LEAST_SHARE = 1e-6  # percent; the format asks for an RMPCT above 0


def add_machines(case: Case) -> None:
    gen = case["generator"]
    at, status, p_mw = case.buses(gen), gen.is_on(), gen.number("pg", 0.0)
    gen.note_twins(status)
    is_ignored = case.type[at] == LOAD_BUS
    gen.note(status & is_ignored, "it is out of service, as in PSS/E, since its bus is of type 1; make that 2")
    gen.note(status & (gen.text("droopname") != ""), "its voltage droop is not read, so it holds VS")
    on = status & ~is_ignored
    min_q, max_q = _reactive_limits(gen, p_mw, on)

    on_swing = np.flatnonzero(on & (case.type[at] == SWING_BUS))
    is_slack = np.isin(np.arange(len(gen)), on_swing[np.unique(at[on_swing], return_index=True)[1]])
    is_fixed = ~is_slack & ((min_q == max_q) | is_ignored)
    regulates = on & ~is_fixed
    regulated = np.where(case.type[at] == GENERATOR_BUS, case.regulated(gen, "ireg", at, regulates), at)
    regulated = pd.Series(regulated).where(regulates).groupby(at).transform("first").fillna(pd.Series(regulated))
    vm_pu, sn_mva = gen.positive("vs", 1.0, regulates), gen.number("mbase", case.sn_mva)
    sn_mva = np.where(sn_mva > 0, sn_mva, case.sn_mva)
    common = {
        "bus": case.number[at],
        **gen.labels(),
        "in_service": on,
        "min_p_mw": gen.limit("pb", -_NO_LIMIT),
        "max_p_mw": gen.limit("pt", _NO_LIMIT),
        "min_q_mvar": min_q,
        "max_q_mvar": max_q,
    }
    case.add("ext_grid", is_slack, vm_pu=vm_pu, va_degree=case.va[at], **common)
    case.add(
        "gen",
        ~is_slack & ~is_fixed,
        p_mw=p_mw,
        vm_pu=vm_pu,
        sn_mva=sn_mva,
        controlled_bus=case.remote(regulated.to_numpy(int), at),
        q_weight=reactive_share(gen, "rmpct") * _share_of_plant(at, regulates, p_mw, sn_mva),
        **common,
    )
    q_mvar = np.where(min_q == max_q, max_q, gen.number("qg", 0.0))
    case.add("sgen", is_fixed, p_mw=p_mw, q_mvar=q_mvar, sn_mva=sn_mva, **common)

    is_bare = (case.type == SWING_BUS) & ~np.isin(case.number, case.number[at[is_slack]])
    case["bus"].note(is_bare, "this swing bus has no generator in service; it is a slack at its stored voltage")
    case.add("ext_grid", is_bare, bus=case.number, vm_pu=case.vm, va_degree=case.va, **case["bus"].labels())


def reactive_share(records: Records, name: str) -> Array:
    return np.maximum(records.number(name, 100.0), _LEAST_SHARE)


def mvar_at(p_mw: Array, power_factor: Array) -> Array:
    """With a positive power factor, Q has the sign of P."""
    return p_mw * np.sqrt(1 - power_factor**2) / power_factor


def _reactive_limits(gen: Records, p_mw: Array, on: Array) -> tuple[Array, Array]:
    mode, power_factor = gen.code("wmod", range(5), 0), gen.number("wpf", 1.0)
    by_factor = np.isin(mode, (_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR))
    is_valid = (power_factor != 0) & (abs(power_factor) <= 1)
    gen.refuse(on & by_factor & ~is_valid, "its WPF must be a power factor, from -1 to 1 and not 0")
    q = mvar_at(p_mw, np.where(is_valid, power_factor, 1.0))
    limits = np.where(mode == _FIXED_POWER_FACTOR, q, [-abs(q), abs(q)])
    lower, upper = np.where(by_factor, limits, [gen.limit("qb", -_NO_LIMIT), gen.limit("qt", _NO_LIMIT)])
    gen.refuse(on & (lower > upper), "its QB exceeds its QT")
    return lower + 0.0, upper + 0.0


def _share_of_plant(at: Array, regulates: Array, p_mw: Array, sn_mva: Array) -> Array:
    """By active power, as in PSS/E; by rating in a plant where a machine has none. One that is off counts as alone."""

    def of_plant(values: Array) -> Array:
        return np.bincount(at, values * regulates)[at]

    size = np.where(of_plant(p_mw <= 0) > 0, sn_mva, p_mw)
    return np.where(regulates, size / of_plant(size), 1.0)
