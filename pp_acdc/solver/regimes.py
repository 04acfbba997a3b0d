"""The next regime of the outer loop: the controls' wishes, as far as they leave every voltage held and do not cycle."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array, marked
from pp_acdc.equations.point import Point
from pp_acdc.equations.regime import FLAT, FREE, YIELDING, Regime
from pp_acdc.errors import NotConverged
from pp_acdc.options import Options
from pp_acdc.solver.limits import dc_voltage_error, overloaded, wishes


def next_regime(point: Point, options: Options, seen: Container[bytes]) -> Regime | None:
    """None if the point needs no change. No regime is tried twice, so the loop ends."""
    regime, c, wish = point.regime, point.model.converters, wishes(point, options)
    if not regime.neg_power and c.neg_power.any():
        return replace(regime, neg_power=True)

    changed = (wish.limit != regime.limit).any(axis=0) | (wish.band != regime.band)
    if not changed.any() and (wish.machine == regime.machine).all():
        if (over := overloaded(point, options)).any():
            raise NotConverged(
                f"No solution within the limits: the zero- and negative-sequence currents of {c.names[over]}, or "
                "the least power that its bounds allow, already exceed its rated current."
            )
        return None

    unheld = ""
    for candidate in _candidates(regime, wish.limit, wish.band, wish.machine, changed):
        candidate, problem = _keep_voltages_held(point, candidate, wish.excess)
        unheld = unheld or problem
        if not problem and candidate.key not in seen:
            return candidate
    restless = " and ".join(
        filter(None, map(str, (c.names[changed], point.model.machines.names[wish.machine != regime.machine])))
    )
    raise NotConverged(unheld or f"No solution within the limits: those of {restless} go on and off without settling.")


def clip_set_powers(start: Point, options: Options) -> Regime:
    """The limits that the set powers alone run into. Solving without them first could fail for no good reason."""
    c = start.model.converters
    set_power = np.array([~(c.holds_vdc | c.forms_grid | (c.droop != 0)), ~c.holds_vac])
    limit = wishes(start, options).limit
    allowed = set_power & (set_power[::-1] | (limit[::-1] != YIELDING)) & (limit != YIELDING) | set_power.all(axis=0)
    return replace(start.regime, limit=np.where(allowed, limit, FREE))


def _candidates(regime: Regime, limit: Array, band: Array, machine: Array, changed: Array) -> Iterator[Regime]:
    """All the converters' changes, then each on its own; then the same for the machines."""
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
    changed = (limit != point.regime.limit).any(axis=0) | (band != point.regime.band)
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
                    f"No solution within the limits: {c.names[here & able]} must hold the {what} of "
                    f"{names[area == unheld]}, but would be at a limit, and no other holder is left."
                )
            helper = helpers[(direction * drive + np.where(opposed, 1, -1) * c.deadband)[helpers].argmax()]
            limit[axis, helper] = FREE
            limit[1 - axis, helper] *= limit[1 - axis, helper] != YIELDING
            band[helper] = -direction if flat[helper] else band[helper]
    return replace(regime, limit=limit, band=band), ""
