"""What the controls ask for at an operating point: limits to apply or release, and the part of each droop line."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, lookup
from pp_acdc.equations.converter import current_limit, sequence_of
from pp_acdc.equations.layout import Holds
from pp_acdc.equations.point import Point
from pp_acdc.equations.regime import BOUND, CENTRED, CURRENT, FREE, YIELDING, resting_power
from pp_acdc.model import POSITIVE
from pp_acdc.options import Options

_STIFF = 1e3  # MW or Mvar per pu: how hard a limited holder is taken to push against a voltage error


class Wishes(NamedTuple):
    """The arrays of a regime, for each step of the point."""

    limit: Array
    band: Array
    machine: Array
    excess: Array  # (P or Q, converters): the power that these changes would take off each converter


def wishes(point: Point, options: Options) -> Wishes:
    margin = 10 * options.tolerance_mva
    band, off_line = _bands(point, margin)
    if options.enforce_vsc_limits:
        limit, excess = converter_limits(point, margin)
    else:
        excess = np.zeros((*band.shape[:-1], *point.regime.limit.shape))
        limit = np.full(excess.shape, FREE)
    excess[..., 0, :] = np.where(limit[..., 0, :] == FREE, off_line, excess[..., 0, :])
    return Wishes(limit, band, _machine_limits(point, options, margin), excess)


def settled(point: Point, options: Options) -> Array:
    """For each step, whether the regime that it was solved in is the right one."""
    if not (options.enforce_vsc_limits or options.enforce_q_lims or point.model.converters.deadband.any()):
        return np.ones(point.x.shape[:-1], dtype=bool)
    wish, regime = wishes(point, options), point.regime
    same = (wish.limit == regime.limit).all(axis=(-2, -1)) & (wish.band == regime.band).all(axis=-1)
    return same & (wish.machine == regime.machine).all(axis=-1) & ~overloaded(point, options).any(axis=-1)


def overloaded(point: Point, options: Options) -> Array:
    """The converters whose current exceeds a rating that is enforced."""
    rating = point.model.converters.rating if options.enforce_vsc_limits else np.inf
    return abs(point.converter_i).max(axis=-2) > rating * (1 + 1e-6) + 100 * options.tolerance_mva


def _releases_machines(point: Point, options: Options) -> bool:
    """pandapower never frees a generator from its limit. We do if converter limits may have pushed it there."""
    return options.enforce_vsc_limits and len(point.model.converters.node) > 0


def dc_voltage_error(point: Point) -> Array:
    c = point.model.converters
    return point.u[..., c.dc_node] - point.setpoints.vm_dc[..., : len(c.node)]


def _droop_response(point: Point) -> Array:
    """By how much the whole droop line, with its dead band, lowers the set power."""
    c, error = point.model.converters, dc_voltage_error(point)
    return c.droop * (error - np.clip(error, -c.deadband, c.deadband))


def _bands(point: Point, margin: float) -> tuple[Array, Array]:
    """Move one part toward the one that the voltage lies on; a jump across the dead band could repeat for ever."""
    c, band, error = point.model.converters, point.regime.band, dc_voltage_error(point)
    slope, offset = point.regime.droop_line(c)
    off_line = _droop_response(point) - slope * (error - offset)
    part = (np.sign(error) * (abs(error) > c.deadband)).astype(int)
    moved = np.where(band == CENTRED, part, band + np.sign(part - band))
    return np.where(abs(off_line) > margin, moved, band), off_line


def converter_limits(point: Point, margin: float, one_at_a_time: bool = True) -> tuple[Array, Array]:
    """The limits that the converters should be at, and by how much they exceed those that are new."""
    c, state = point.model.converters, point.regime.limit
    value = point.x[..., np.array([point.at.p, point.at.q])]
    first = np.array([~c.q_first, c.q_first])
    other = np.where(first, resting_power(c)[::-1], value[..., ::-1, :])

    unbalance, push = point.unbalance(c.ports), _pushes(point)
    new = np.where((state == YIELDING) | (np.sign(state) * push < -margin), FREE, state)
    excess = np.zeros(value.shape)
    for side, bound in ((-1, c.bounds[:, 0]), (1, c.bounds[:, 1])):
        edges = [
            current_limit(c.rating, q, side, point.converter_e, other[..., None, int(q), :], unbalance)
            for q in (False, True)
        ]
        edge = np.concatenate(edges, axis=-2)
        by_current = side * edge < side * bound
        beyond = value - np.where(by_current, edge, bound)
        new = np.where(side * beyond > margin, side * np.where(by_current, CURRENT, BOUND), new)
        excess = np.where(side * beyond > margin, beyond, excess)

    # The second power gives way first: it may be what pulls the voltage, and so the limit, down.
    giving_way = (~first & (state == FREE) & (new != FREE))[..., ::-1, :] & one_at_a_time
    new = np.where(giving_way & (abs(new) == CURRENT), state, new)
    takes_all = (first & (abs(new) == CURRENT))[..., ::-1, :]
    return np.where(takes_all, YIELDING, new), np.where(takes_all, value - resting_power(c), excess)


def _pushes(point: Point) -> Array:
    """(P or Q, converters): how much more each controller would draw from the AC bus, if it were free."""
    c, at, x, setpoints = point.model.converters, point.at, point.x, point.setpoints
    first, after = slice(len(c.node)), slice(len(point.model.machines.node), None)
    e, p, q = point.converter_e_positive, np.where(c.dc_side, -x[..., at.p_dc], x[..., at.p]), x[..., at.q]

    def as_holder(holds: Holds, holders: slice, sign: int, value: Array, error: Array) -> Array:
        share = sign * point.share_of(holds)[..., 0, holders]
        return np.where(holds.hold[holders] >= 0, share - value, _STIFF * error)

    vdc = as_holder(at.dc_voltages, first, -1, p, -dc_voltage_error(point))
    angle = as_holder(at.angles, after, 1, p, np.angle(e * np.exp(-1j * setpoints.va[..., after])))
    vac = as_holder(at.magnitudes, after, 1, q, abs(e) - setpoints.vm[..., after])
    p_push = np.where(c.holds_vdc, vdc, np.where(c.forms_grid, angle, setpoints.p - _droop_response(point) - p))
    return np.stack([p_push, np.where(c.holds_vac, vac, setpoints.q - q)], axis=-2)


def _machine_limits(point: Point, options: Options, margin: float) -> Array:
    machines, state = point.model.machines, point.regime.machine
    if not options.enforce_q_lims:
        return np.broadcast_to(state, (*point.x.shape[:-1], len(state)))
    q, own = point.machine_q.mean(axis=-2), slice(len(state))
    beyond = (q > machines.max_q + margin).astype(int) - (q < machines.min_q - margin)
    new = np.where((state == 0) & ~machines.slack & (machines.node >= 0), beyond, state)
    if not _releases_machines(point, options):
        return new
    e = lookup(point.e, machines.node)
    size = np.where(lookup(point.model.ac.positive_held, machines.node, False), abs(sequence_of(e, POSITIVE)), abs(e))
    push = np.where(
        point.at.magnitudes.hold[own] >= 0,
        q - point.regime.machine_limit(machines),
        _STIFF * (point.setpoints.vm[..., own] - size.mean(axis=-2)),
    )
    return np.where(state * push < -margin, 0, new)
