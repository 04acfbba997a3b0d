"""The next regime of the outer loop: the controls' wishes, as far as they leave every voltage held and do not cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array, marked
from pp_acdc.equations.point import Point
from pp_acdc.equations.regime import CURRENT, FLAT, FREE, YIELDING, Regime
from pp_acdc.errors import NotConverged
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.solver.limits import Wishes, converter_limits, dc_voltage_error, overloaded, settled, wishes

_BACKTRACK = 20  # points


def next_regime(points: Sequence[Point], options: Options) -> Regime | None:
    """None if the last of the points solved so far needs no change. No regime is tried twice, so the loop ends."""
    point, c = points[-1], points[-1].model.converters
    if not point.regime.neg_power and c.neg_power.any():
        return replace(point.regime, neg_power=True)
    if settled(point, options):
        return None

    seen, unheld = {earlier.regime.key for earlier in points}, ""
    # Where every change leads back to a regime seen before, take a change that was passed over earlier.
    for earlier in points[: -_BACKTRACK - 1 : -1] if len(points) < 100 + 5 * len(c.node) else ():
        wish = wishes(earlier, options)
        for candidate in _candidates(replace(earlier.regime, neg_power=point.regime.neg_power), wish):
            candidate, problem = _keep_voltages_held(earlier, candidate, wish.excess)
            if not problem and candidate.key not in seen:
                return candidate
            unheld = unheld or (problem if earlier is point else "")
        if unheld:
            break

    regime, wish = point.regime, wishes(point, options)
    stuck = overloaded(point, options) & (abs(regime.limit) == CURRENT).any(axis=0)
    if stuck.any() and not unheld:
        cause = (
            f"the zero- and negative-sequence currents of {c.names[stuck]}, or the least power that its bounds "
            "allow, already exceed its rated current"
        )
    else:
        restless = Names.join(
            [c.names[_changed(regime, wish)], point.model.machines.names[wish.machine != regime.machine]]
        )
        cause = unheld or f"those of {restless} go on and off without settling"
    raise NotConverged(f"No solution within the limits: {cause}.")


def clip_set_powers(start: Point) -> Regime:
    """The limits that the set powers alone run into. Solving without them first could fail for no good reason."""
    c, limit = start.model.converters, converter_limits(start, margin=0, one_at_a_time=False)[0]
    p_is_set = ~c.holds_vdc & (c.droop == 0)
    return replace(start.regime, limit=np.where(~c.forms_grid & (p_is_set | (limit[0] == FREE)), limit, FREE))


def _changed(old: Regime, new: Regime | Wishes) -> Array:
    return (new.limit != old.limit).any(axis=0) | (new.band != old.band)


def _candidates(regime: Regime, wish: Wishes) -> Iterator[Regime]:
    """All the converters' changes, then each on its own; then the same for the machines."""
    limit, band, machine, changed = wish.limit, wish.band, wish.machine, _changed(regime, wish)
    singles = (np.arange(len(changed)) == one for one in np.flatnonzero(changed))
    if changed.any():
        yield replace(regime, limit=limit, band=band)
    for chosen in singles:
        yield replace(regime, limit=np.where(chosen, limit, regime.limit), band=np.where(chosen, band, regime.band))
    if (machine != regime.machine).any():
        yield replace(regime, machine=machine)
    for one in np.flatnonzero(machine != regime.machine):
        yield replace(regime, machine=np.where(np.arange(len(machine)) == one, machine, regime.machine))


def _keep_voltages_held(point: Point, regime: Regime, excess: Array) -> tuple[Regime, str]:
    """Where no holder would be left, free the converter that the drifting voltage would reach first.

    Returns the regime, and an error message if there is no such converter.
    """
    model, c, machines = point.model, point.model.converters, point.model.machines
    limit, band = regime.limit.copy(), regime.band.copy()
    changed = _changed(point.regime, regime)
    voltage_error = abs(point.converter_e_positive) - point.setpoints.vm[len(machines.node) :]
    # The axis; each node's area; the converters' nodes, which of them can hold, and their drive; the other holders.
    kinds = [
        ("DC voltage", 0, model.dc.grid, c.dc_node, c.holds_vdc | (c.droop != 0), -dc_voltage_error(point),
         model.dc_holders.node[len(c.node) :], model.dc.names),
        ("AC angle", 0, model.ac.island, c.node, c.forms_grid, np.zeros(len(c.node)),
         machines.node[machines.slack], model.ac.names),
        ("AC voltage", 1, model.ac.island, c.node, c.holds_vac, voltage_error,
         machines.node[regime.machine == 0], model.ac.names),
    ]  # fmt: skip
    for what, axis, area, node, able, drive, others, names in kinds:
        flat = (band == FLAT) & (what == "DC voltage")
        holding = np.append(node[able & (limit[axis] == FREE) & ~flat], others[others >= 0])
        for unheld in np.unique(area[~marked(area[holding], len(area))[area]]):
            here = area[node] == unheld
            direction = 1 if excess[axis, here & changed].sum() > 0 else -1  # in which more power is needed
            opposed = (np.sign(limit[axis]) == -direction) & (limit[axis] != YIELDING)
            helpers = np.flatnonzero(here & able & (opposed | (flat & (limit[axis] == FREE))))
            if not len(helpers):
                return regime, (
                    f"{c.names[here & able]} must hold the {what} of "
                    f"{names[area == unheld]}, but would be at a limit, and no other holder is left"
                )
            helper = helpers[(direction * drive + np.where(opposed, 1, -1) * c.deadband)[helpers].argmax()]
            limit[axis, helper] = FREE
            limit[1 - axis, helper] *= limit[1 - axis, helper] != YIELDING
            band[helper] = -direction if flat[helper] else band[helper]
    return replace(regime, limit=limit, band=band), ""
