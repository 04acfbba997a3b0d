"""The nonlinear terms of the devices. Each kind is a block: some unknowns in, additions to some equations out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.converter import bridge, current_limit, phase_currents, sequence_of, unbalance_currents
from pp_acdc.equations.dual import Value, angle_of, polar
from pp_acdc.equations.layout import Layout
from pp_acdc.equations.network import voltage_law
from pp_acdc.equations.regime import CURRENT, Regime
from pp_acdc.model import NEGATIVE, POSITIVE, Model, Setpoints


class Block(NamedTuple):
    """`terms(setpoints, *values of the unknowns)` returns one value for each array in `rows`."""

    unknowns: list[Array]  # positions in x, each (devices,) or (phases, devices)
    rows: list[Array]
    terms: Callable[..., list[Value]]


def device_blocks(model: Model, regime: Regime, at: Layout) -> list[Block]:
    blocks = [_converters(model, at), _current_limits(model, regime, at), _dc_trafos(model, at)]
    if model.phases == 3:
        blocks += [_positive_machines(model, at), *_positive_holds(model, at), _delta_loads(model, at)]
        blocks += [_negative_power(model, at)] if regime.neg_power else []
    return [
        Block([*map(np.atleast_2d, block.unknowns)], [*map(np.atleast_2d, block.rows)], block.terms)
        for block in blocks
        if block.rows[0].size
    ]


def _voltage(at: Layout, nodes: Array) -> list[Array]:
    return [at.angle[:, nodes], at.magnitude[:, nodes]]


def _port_unknowns(model: Model, at: Layout, converters: Array | slice) -> list[Array]:
    ports = model.converters.ports[:, converters]
    return [*at.port[:, ports[0]], *at.port[:, ports[1]]] if model.phases == 3 else []


def _unbalance(*parts: Value) -> Value:
    return unbalance_currents(parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]) if parts else None


def _converters(model: Model, at: Layout) -> Block:
    """P_ac + P_dc = losses; in three phases also what the positive sequence draws from each phase."""
    c, three_phase = model.converters, model.phases == 3

    def terms(
        _: Setpoints, angle: Value, size: Value, p: Value, q: Value, u: Value, p_dc: Value, *ports: Value
    ) -> list[Value]:
        e = polar(angle, size)
        i = phase_currents(e, p + 1j * q)
        if not three_phase:
            return [bridge(c, e, i, u, p_dc).imbalance()]
        drawn = e * i.conj()
        return [bridge(c, e, i + _unbalance(*ports), u, p_dc).imbalance(), drawn.real, drawn.imag]

    unknowns = [*_voltage(at, c.node), at.p, at.q, at.u[c.dc_node], at.p_dc, *_port_unknowns(model, at, slice(None))]
    return Block(unknowns, [at.p_dc, *_voltage(at, c.node)] if three_phase else [at.p_dc], terms)


def _current_limits(model: Model, regime: Regime, at: Layout) -> Block:
    """The limited power equals the edge of the current limit."""
    axis, limited = np.nonzero(abs(regime.limit) == CURRENT)
    c, powers, side = model.converters, np.array([at.p, at.q]), np.sign(regime.limit[axis, limited])

    def terms(_: Setpoints, angle: Value, size: Value, other: Value, *ports: Value) -> list[Value]:
        return [-current_limit(c.rating[limited], axis == 1, side, polar(angle, size), other, _unbalance(*ports))]

    unknowns = [*_voltage(at, c.node[limited]), powers[1 - axis, limited], *_port_unknowns(model, at, limited)]
    return Block(unknowns, [powers[axis, limited]], terms)


def _dc_trafos(model: Model, at: Layout) -> Block:
    """P_hv + P_lv = losses, and at a fixed ratio U_lv − r I_lv = U_hv / ratio."""
    trafos = model.dc_trafos
    fixed = 1.0 * (trafos.mode == "ratio")

    def terms(setpoints: Setpoints, u_hv: Value, u_lv: Value, p_hv: Value, p_lv: Value) -> list[Value]:
        i = p_lv / u_lv
        ratio_error = u_lv - trafos.r * i - u_hv / setpoints.dc_trafo_ratio[..., None, :]
        return [p_hv + p_lv - trafos.loss_a - trafos.r * i * i, fixed * ratio_error]

    return Block([*at.u[trafos.ends], at.p_hv, at.p_lv], [at.p_lv, at.p_hv], terms)


def _positive_machines(model: Model, at: Layout) -> Block:
    """Machines draw their shares of a positive-sequence hold as positive-sequence current."""
    node = model.machines.node
    machines = np.flatnonzero(at.magnitudes.free[: len(node)])
    machines = machines[model.ac.positive_held[node[machines]]]
    p_share, q_share = (at.angles.share * at.angles.free)[machines], at.magnitudes.share[machines]
    q_unknown = at.magnitudes.unknown_of(machines)[0]
    p_unknown = np.where(p_share != 0, at.angles.unknown_of(machines)[0], q_unknown)

    def terms(_: Setpoints, angle: Value, size: Value, p: Value, q: Value) -> list[Value]:
        e = polar(angle, size)
        drawn = e * phase_currents(e, p_share * p + 1j * q_share * q).conj()
        return [drawn.real, drawn.imag]

    return Block([*_voltage(at, node[machines]), p_unknown, q_unknown], _voltage(at, node[machines]), terms)


def _positive_holds(model: Model, at: Layout) -> list[Block]:
    """|E⁺| and the angle of E⁺."""

    def magnitude(_: Setpoints, angle: Value, size: Value) -> list[Value]:
        return [abs(sequence_of(polar(angle, size), POSITIVE))]

    def direction(_: Setpoints, angle: Value, size: Value, phase_a: Value) -> list[Value]:
        return [phase_a + angle_of(sequence_of(polar(angle - phase_a, size), POSITIVE))]  # never wraps at ±π

    held, slack = model.ac.positive_held[at.magnitudes.node], at.angles.node
    return [
        Block(_voltage(at, at.magnitudes.node[held]), [at.magnitudes.unknown[0, held]], magnitude),
        Block([*_voltage(at, slack), at.angle[0, slack]], [at.angles.unknown[0]], direction),
    ]


def delta_currents(parts: Array, across: Value) -> Value:
    """The conjugate current of each delta branch, from the voltage `across` it. `parts` is (..., 1 or 3, 3, loads)."""
    return voltage_law(np.moveaxis(parts, -3, 0), abs(across) / np.sqrt(3)) / across


def _delta_loads(model: Model, at: Layout) -> Block:
    start = _voltage(at, model.loads.delta_nodes)
    end = [np.roll(rows, -1, axis=0) for rows in start]

    def terms(setpoints: Setpoints, *voltages: Value) -> list[Value]:
        e_start, e_end = polar(*voltages[:2]), polar(*voltages[2:])
        current = delta_currents(setpoints.delta, e_start - e_end)
        drawn, returned = e_start * current, -e_end * current
        return [drawn.real, drawn.imag, returned.real, returned.imag]

    return Block(start + end, start + end, terms)


def _negative_power(model: Model, at: Layout) -> Block:
    """conj(I⁻) = S⁻ / E⁻. Started from I⁻ = 0, this form leads to the root with the lower current."""
    c = model.converters
    chosen = np.flatnonzero(c.neg_power)

    def terms(setpoints: Setpoints, angle: Value, size: Value) -> list[Value]:
        s = setpoints.s_neg[..., None, chosen]
        current = -s / (sequence_of(polar(angle, size), NEGATIVE) + (s == 0))  # no power is no current, even at E⁻ = 0
        return [current.real, current.imag]

    return Block(_voltage(at, c.node[chosen]), list(at.port[:, c.ports[1, chosen]]), terms)
