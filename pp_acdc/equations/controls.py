"""The linear terms A x − b: what devices draw from the nodes, and the control equation of every mode.

A holder's control equation reads: its power is its share of the hold's unknown. The hold's own equation fixes the
voltage. So any number of devices can hold one grid, or one node.
"""

import numpy as np

from pp_acdc.arrays import Array, Triplets, sum_at
from pp_acdc.equations.layout import Layout
from pp_acdc.equations.regime import BOUND, FREE, YIELDING, Regime, resting_power
from pp_acdc.model import Model, Setpoints


def linear_terms(model: Model, regime: Regime, at: Layout) -> list[Triplets]:
    return _machine_terms(model, at) + _converter_terms(model, regime, at) + _dc_terms(model, at)


def power_targets(model: Model, regime: Regime, at: Layout, setpoints: Setpoints) -> Array:
    """b, without the part that `voltage_targets` gives."""
    c, machines, trafos = model.converters, model.machines, model.dc_trafos
    b = np.zeros((*setpoints.p.shape[:-1], at.size))
    for rows, supplied in ((at.angle, setpoints.machine_p), (at.magnitude, regime.machine_limit(machines))):
        total = sum_at(supplied, machines.node, rows.shape[1])[..., machines.node[machines.node >= 0]]
        b[..., rows[:, machines.node[machines.node >= 0]]] = total[..., None, :]

    slope, offset = regime.droop_line(c)
    p = np.where(c.holds_vdc | c.forms_grid, 0, setpoints.p + slope * offset)
    q = np.where(c.holds_vac, 0, setpoints.q)
    if regime.limit.any():
        cases = [regime.limit == -BOUND, regime.limit == BOUND, regime.limit == YIELDING]
        limited = np.select(cases, [c.bounds[:, 0], c.bounds[:, 1], resting_power(c)], 0)
        p, q = np.where(regime.limit[0] == FREE, p, limited[0]), np.where(regime.limit[1] == FREE, q, limited[1])
    b[..., at.p], b[..., at.q] = p, q
    b[..., at.p_hv] = np.where(trafos.mode == "p", setpoints.dc_trafo_p, 0)
    b[..., at.angles.unknown[0]] = setpoints.va[..., at.angles.leader]
    return b


def voltage_targets(model: Model, regime: Regime, at: Layout, setpoints: Setpoints) -> tuple[Array, Array]:
    """The rows and values of the part of b that is proportional to the voltage set points."""
    slope = regime.droop_line(model.converters)[0] * (regime.limit[0] == FREE)
    vm = setpoints.vm[..., at.magnitudes.leader]
    values = [
        *[vm] * model.phases,
        setpoints.vm_dc[..., at.dc_voltages.leader],
        slope * setpoints.vm_dc[..., : len(slope)],
    ]
    return np.concatenate([*at.magnitudes.unknown, at.dc_voltages.unknown[0], at.p]), np.concatenate(values, axis=-1)


def _machine_terms(model: Model, at: Layout) -> list[Triplets]:
    """Holds on single phases. Those on the positive sequence are not linear, and are in `devices`."""
    terms: list[Triplets] = []
    node, direct = model.machines.node, ~model.ac.positive_held
    for holds, voltage in ((at.magnitudes, at.magnitude), (at.angles, at.angle)):
        machines = np.flatnonzero(holds.free[: len(node)])
        machines = machines[direct[node[machines]]]
        terms.append((voltage[:, node[machines]], holds.unknown_of(machines), holds.share[machines]))
        held = direct[holds.node]
        terms.append((holds.unknown[:, held], voltage[:, holds.node[held]], 1.0))
    return terms


def _converter_terms(model: Model, regime: Regime, at: Layout) -> list[Triplets]:
    c, count = model.converters, len(model.converters.node)
    p_free, after_machines = regime.limit[0] == FREE, slice(len(model.machines.node), None)
    on_dc = c.dc_side & p_free
    terms: list[Triplets] = [
        (at.u[c.dc_node], at.p_dc, 1.0),
        (at.p, np.where(on_dc, at.p_dc, at.p), np.where(on_dc, -1.0, 1.0)),  # the AC-to-DC power at either terminal
        (at.p, at.u[c.dc_node], regime.droop_line(c)[0] * p_free),
        (at.q, at.q, 1.0),
    ]
    for rows, holds, holders, sign in (
        (at.p, at.dc_voltages, slice(count), 1),
        (at.p, at.angles, after_machines, -1),
        (at.q, at.magnitudes, after_machines, -1),
    ):
        terms.append((rows, holds.unknown_of(holders)[0], sign * (holds.share * holds.free)[holders]))
    if model.phases == 1:
        terms += [(at.angle[0, c.node], at.p, 1.0), (at.magnitude[0, c.node], at.q, 1.0)]
    return terms


def _dc_terms(model: Model, at: Layout) -> list[Triplets]:
    trafos, holds = model.dc_trafos, at.dc_voltages
    first = len(model.converters.node)
    of_trafos = slice(first, first + len(trafos.row))
    sources = of_trafos.stop + np.flatnonzero(holds.free[of_trafos.stop :])
    return [
        (holds.unknown[0], at.u[holds.node], 1.0),
        (at.u[model.dc_holders.node[sources]], holds.unknown_of(sources)[0], holds.share[sources]),
        (at.u[trafos.ends], np.array([at.p_hv, at.p_lv]), 1.0),
        (at.p_hv, np.where(trafos.mode == "vm_lv", at.p_lv, at.p_hv), 1.0 * (trafos.mode != "ratio")),
        (at.p_hv, holds.unknown_of(of_trafos)[0], -holds.share[of_trafos]),
    ]
