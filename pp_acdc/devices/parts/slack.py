"""The active power of the units that hold an island's angle. They share an unknown λ by their `slack_weight` w:

    P = clip(P_scheduled + w λ, min_p_mw, max_p_mw) + w m

Slacks on one bus share so. With `distributed_slack` the first slack of each island is its reference, and all in the
island that have a weight share with it. Only then, and with `enforce_p_lims`, do the limits count. The overflow m is 0
unless all units are at a limit. It keeps the equations solvable, so that the run can tell how much power is missing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, groups_of, lookup, marked
from pp_acdc.equations.linear import NOWHERE, ZERO, Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Check, Model, Stage
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.controls import AC_ANGLE, AcAngle, Control
from pp_acdc.model.limit_equations import finite, limit, plant_size
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.table import Table

_NOTICEABLE_MW = 1e-6
_BEYOND = "its share of the distributed slack takes it beyond this limit; enforce_p_lims=True leaves the rest to others"


class Slacks(NamedTuple):
    """Which machines are slacks, and what goes with that."""

    is_slack: Array
    weight: Array  # `slack_weight`
    va: Linear | None = None  # in rad. Without it they hold 0, or the angle of another slack on their bus.
    z: Array | None = None  # (zero or negative, machines) impedances; ideal if not given
    p_limits: Array | None = None  # (lower or upper, machines) on the power supplied
    added_weight: Linear = ZERO  # from `Device.tuning`


def check_p_limits(table: Table, options: Options) -> list[Finding]:
    if not (options.distributed_slack and options.enforce_p_lims):
        return []
    return table.findings((table.min_p_mw > table.max_p_mw) & (table.slack_weight > 0), "min_p_mw", "exceeds max_p_mw")


def share_slack(
    model: Model, names: Names, nodes: Array, scheduled: Linear, slacks: Slacks, rating: Array | float = np.nan
) -> Linear:
    """The active power that these devices draw: as `scheduled`, unless they share in holding an angle."""
    ac, options, reference, shares = model.ac, model.options, nodes[0], slacks.is_slack
    is_master, island = np.full(len(names), slacks.va is not None), ac.island[nodes[0]]
    if options.distributed_slack:
        is_master = _become_references(ac, nodes[0], slacks.is_slack)
        reference = ac.reference[island]
        shares = slacks.is_slack | ((slacks.weight > 0) & (reference >= 0))
    p = model.equations.unknowns(names, "active power of", where=shares)
    if not shares.any():
        return scheduled * ~shares
    angle = Control(
        units=names,
        regulated=AcAngle(ac, nodes, reference),
        target=ZERO if slacks.va is None else slacks.va,
        column="va_degree",
        actuator=p,
        rating=rating,
        weight=slacks.weight,
        added_weight=slacks.added_weight,
        offset=scheduled,
        is_master=is_master,
    )
    drawn, bounds = p + scheduled * ~shares, _bounds(model, slacks, island, shares)
    if options.distributed_slack and options.enforce_p_lims:
        overflow, size = _overflow(model, names, island, is_master), plant_size(bounds)
        nu = limit(model.equations, names, p, np.where(slacks.weight > 0, bounds, np.nan), size)
        lowest, highest = finite(bounds[0], bounds[1], size)
        angle = replace(angle, shortfall=nu, size=size, overflow=overflow, lowest=lowest, highest=highest)
        drawn = drawn + overflow * (slacks.weight * shares)
        bounds = np.where(slacks.weight > 0, np.nan, bounds)
    _warn_beyond(model, names, p, scheduled, bounds)
    angle = angle.where(shares)
    if options.optimising:  # one slack on each bus holds the angle, and the others' power is free
        angle = replace(angle, is_free=_have_a_rival(model, reference[shares]))
    model.add_control(angle)
    model.equations.start(p[shares], scheduled[shares])
    return drawn


def _become_references(ac: AcGrid, nodes: Array, is_slack: Array) -> Array:
    """The first slack of each island that has no reference yet becomes that. Returns which have."""
    slacks = np.flatnonzero(is_slack)
    first = slacks[groups_of(ac.island[nodes[slacks]])[0]]
    first = first[ac.reference[ac.island[nodes[first]]] < 0]
    ac.reference[ac.island[nodes[first]]] = nodes[first]
    return marked(first, len(nodes))


def _have_a_rival(model: Model, nodes: Array) -> Array:
    """Whether an earlier slack is on the same node."""
    return model.control_groups[AC_ANGLE].is_held(nodes) | ~marked(groups_of(nodes)[0], len(nodes))


def _bounds(model: Model, slacks: Slacks, island: Array, shares: Array) -> Array:
    """(lower or upper, units) on the power drawn in a distributed slack. Where nothing consumes, a unit may idle."""
    if slacks.p_limits is None or not model.options.distributed_slack:
        return np.full((2, len(island)), np.nan)
    least, most = np.where(shares, slacks.p_limits, np.nan)
    if model.options.enforce_p_lims:
        rely_on_consumers(model, island[least > 0])
    has_consumer = np.isin(island, _islands_of_consumers(model.ac))
    return -np.array([most, np.where(has_consumer, least, np.minimum(least, 0))])


def rely_on_consumers(model: Model, islands: Array) -> None:
    """The equations of these islands depend on their having a consumer. So a study keeps one, or builds a new model."""
    ac, island = model.ac, _islands_of_consumers(model.ac)
    first = groups_of(island)[0]
    kept = first[np.isin(island[first], islands)]
    model.structural.append(ac.wiring.consumers.names[kept])
    ac.is_watched[ac.nodes(ac.wiring.consumers.sites[kept])] = True


def _islands_of_consumers(ac: AcGrid) -> Array:
    return lookup(ac.island, ac.nodes(ac.wiring.consumers.sites).max(axis=0), NOWHERE)


def _warn_beyond(model: Model, names: Names, p: Linear, scheduled: Linear, bounds: Array) -> None:
    """Of a unit that takes a share, and ends beyond one of these bounds."""

    def add(column: str, sign: int, bound: Array) -> None:
        def is_beyond(point: Point) -> Array:
            return (sign * (point(p) - bound) > _NOTICEABLE_MW) & (abs(point(p - scheduled)) > _NOTICEABLE_MW)

        if np.isfinite(bound).any():
            model.checks.append(Check(names, column, _BEYOND, is_beyond))

    add("max_p_mw", -1, bounds[0])
    add("min_p_mw", 1, bounds[1])


def _overflow(model: Model, names: Names, island: Array, is_reference: Array) -> Linear:
    """The m of each unit's island. It is made with the island's reference."""
    if is_reference.any():
        own = model.equations.unknowns(names[is_reference], "missing power in the island of")
        model.equations.add(own, own)
        model.ac.overflow[island[is_reference]] = own.position
        model.defer(Stage.CHECKS, lambda: _refuse_overflow(model, names[is_reference], island[is_reference], own))
    return Linear.unknown(model.ac.overflow[island])


def _refuse_overflow(model: Model, references: Names, islands: Array, overflow: Linear) -> None:
    ac = model.ac
    controls = [own for own, _ in model.control_groups[AC_ANGLE].controls]
    units = Names.join(control.units for control in controls)
    position = np.concatenate([np.broadcast_to(own.overflow.position, len(own.units)) for own in controls])
    weight = np.concatenate([np.broadcast_to(own.weight, len(own.units)) for own in controls])
    is_in = (position == overflow.position[:, None]) & (weight > 0)  # (islands, units)
    surplus = overflow * np.nansum(is_in * weight, axis=1)

    def is_unbalanced(point: Point) -> Array:
        return abs(point(surplus)) > _NOTICEABLE_MW

    def explain(point: Point) -> str:
        sentences = []
        for number in np.flatnonzero(is_unbalanced(point)):
            mw, buses = point(surplus)[number], ac.names[(ac.island == islands[number]) & (ac.names.table == "bus")]
            trouble, column = (f"has {mw:.4g} MW too much", "min") if mw > 0 else (f"lacks {-mw:.4g} MW", "max")
            sentences.append(
                f"the island of {buses} {trouble}, with all that share its slack at their {column}_p_mw: "
                f"{units[is_in[number]]}"
            )
        return f"No solution within the limits: {'; '.join(sentences)}."

    message = "All that share the slack with {} are at their limits."
    model.checks.append(Check(references, "", message, is_unbalanced, fatal=True, explain=explain))
