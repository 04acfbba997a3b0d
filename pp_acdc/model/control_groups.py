"""Held voltages and angles. Every node keeps its balance, and the actuator y of each unit is one more unknown.

A unit that is alone has the equation below, where ν is its shortfall at a limit and K a stiffness that affects no
solution:

    V − V_set − ν / K = 0

The units that hold one quantity form a group. The master's V_set counts, and they share an unknown λ by weights w:

    y − offset − w λ + ν = 0   for each        V − V_set − minmod(ν) / K = 0   for the group

minmod is the ν nearest to 0, so the voltage is let go only when all of them are at a limit. A group with an overflow m
keeps V even then. Its last unit reaches a limit at λ_min or λ_max, and W are its weights as they were given:

    m − (λ − clip(λ, λ_min, λ_max)) / ΣW = 0
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, groups_of, marked, sum_at
from pp_acdc.equations.choice import clip, larger, smaller
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, phase_min
from pp_acdc.equations.linear import NOWHERE, SMOOTHING, Linear
from pp_acdc.errors import Finding
from pp_acdc.model.controls import Control, Measurement, concatenated, take
from pp_acdc.names import Names

STIFFNESS = 10  # K, as a multiple of the actuator's size per pu
_AGREEMENT = 1e-8  # set points this close are the same
_FAR_FROM_RATED = 0.5  # pu; such a set point is likely in another unit


class Members(NamedTuple):
    """The units of several controls along one axis, with the fields of `Control` and `Measurement`."""

    units: Names
    column: Array
    target: Linear
    actuator: Linear
    rows: Linear
    shortfall: Linear
    size: Array
    share: Array
    rating: Array
    weight: Array
    added_weight: Linear
    offset: Linear
    overflow: Linear
    lowest: Array
    highest: Array
    is_master: Array
    is_free: Array
    value: Linear
    place: Names
    key: Array
    site: Array

    @staticmethod
    def of(controls: Sequence[tuple[Control, Measurement]]) -> "Members":
        lengths = [len(control.units) for control, _ in controls]

        def joined(name: str) -> Any:
            parts = [getattr(at if name in at._fields else control, name) for control, at in controls]
            return concatenated(parts, lengths)

        return Members(*map(joined, Members._fields))

    def where(self, units: Array) -> "Members":
        return take(self, units)

    def weights(self, group: Array) -> tuple[Array, Array]:
        """Each one's share w of λ, and whether that is by the weights that its group brought, with their offsets."""

        def in_any(rows: Array) -> Array:
            return (np.bincount(group, rows) > 0)[group]

        by_rating, takes_all = in_any(np.isnan(self.weight)), np.isinf(self.weight)
        by_share = ~in_any(np.isnan(self.share))
        by_own_weight = ~by_share & ~by_rating & in_any(self.weight > 0)
        own = np.where(in_any(takes_all), takes_all, self.weight)
        choices = [self.share, own, shares_by_rating(group, self.rating)]
        weight = np.select([by_share, by_own_weight, by_rating], choices, 1.0)
        return weight / np.bincount(group, weight)[group], by_own_weight


class ControlGroups:
    """All units that hold one kind of quantity."""

    def __init__(self, equations: Equations, quantity: str) -> None:
        self.equations, self.quantity = equations, quantity
        self.controls: list[tuple[Control, Measurement]] = []
        self.members: Members | None = None  # there after `add_equations`, if there are any
        self.warnings: list[Finding] = []
        self._shared: tuple[Members, Array, Linear] | None = None  # those in groups, their group, its master's target
        self.sharing_units = Names.join([])

    def is_held(self, keys: Array) -> Array:
        """Whether a unit that is not free has been added for each of these keys."""
        held = [np.where(control.is_free, NOWHERE, at.key) for control, at in self.controls]
        return np.isin(keys, np.concatenate([keys[:0], *held]))

    def add_equations(self) -> None:
        if not self.controls:
            return
        self.members = members = Members.of(self.controls)
        if members.is_free.any():
            self.equations.release(members.rows[members.is_free])
            members = members.where(~members.is_free)
        is_alone = np.isin(members.key, _occurring_once(members.key)) & (members.overflow.position == NOWHERE)
        self._hold_alone(members if is_alone.all() else members.where(is_alone))
        if not is_alone.all():
            self._hold_together(members.where(~is_alone))

    def _hold_alone(self, own: Members) -> None:
        """V − V_set − ν / K = 0."""
        self.equations.add(own.rows, own.value - own.target - own.shortfall / (STIFFNESS * own.size))
        self.equations.in_per_unit(own.rows)

    def _hold_together(self, members: Members) -> None:
        """y − offset − w λ + ν = 0 for each, and V − V_set = 0 in the row of λ."""
        eq = self.equations
        members = members.where(np.argsort(~members.is_master, kind="stable"))
        master, group = groups_of(members.key)
        weight, by_own_weight = members.weights(group)
        share = eq.unknowns(members.place[master], f"{self.quantity} of")
        eq.add(members.rows, members.actuator - members.offset * by_own_weight - share[group] * weight)
        eq.add(members.rows, members.shortfall)
        if not members.added_weight.is_zero:
            tuned = by_own_weight & (weight > 0)
            added = members.added_weight[tuned] * (weight / members.weight)[tuned]
            eq.block("tuned weight", lambda share, w: [-share * w], [share[group[tuned]], added], [members.rows[tuned]])
        eq.add(share, (members.value - members.target)[master])
        eq.in_per_unit(share)
        self._run_out(members, group, weight, share, members.overflow[master])
        is_unheard = ~np.isnan(members.share) & np.isin(group, group[np.isnan(members.share)])
        message = "it has no effect, since another unit that holds the same bus has none"
        self.warnings += members.units.findings(is_unheard, "q_weight", message)
        self._shared = members, group, members.target[master[group]]
        self.sharing_units, self._share = members.units, share

    def _run_out(self, members: Members, group: Array, weight: Array, share: Linear, overflow: Linear) -> None:
        """The term minmod(ν). Where a group has units of weight 0 and without a limit, they take it, and V stays."""
        has_limit = np.any([(at != NOWHERE) & (factor != 0) for at, factor in members.shortfall.unknowns], axis=0)
        can_run_out = np.bincount(group, (weight > 0) & ~has_limit) == 0
        overflows = can_run_out & (overflow.position != NOWHERE)
        in_reserve = (weight == 0) & ~has_limit & (can_run_out & ~overflows)[group]
        lets_go = np.flatnonzero(can_run_out & ~overflows & (np.bincount(group, in_reserve) == 0))
        stiffness = STIFFNESS * sum_at(members.size, group, len(can_run_out))

        def sharing(groups: Array) -> Array:
            return _side_by_side([np.flatnonzero((group == number) & (weight > 0)) for number in groups])

        for groups, rows, scale in (
            (lets_go, share[lets_go], stiffness[lets_go]),
            (group[in_reserve], members.rows[in_reserve], 1.0),
        ):
            if len(groups):
                nu = members.shortfall[sharing(groups)]
                self.equations.block("shared limit", _minus_minmod(scale), [nu, SMOOTHING], [rows])
        if overflows.any():
            units = sharing(np.flatnonzero(overflows))
            self._overflow(members, units, weight[units], share[overflows], overflow[overflows])

    def _overflow(self, members: Members, units: Array, weight: Array, share: Linear, rows: Linear) -> None:
        """`units` and their weights are (most members, groups)."""
        bounds, part = (members.lowest[units], members.highest[units]), weight / members.weight[units]  # 1 / ΣW

        def terms(share: Value, offset: Value, added_weight: Value) -> list[Value]:
            down, up = ((bound - offset) / (weight + added_weight * part) for bound in bounds)
            return [(clip(share, phase_min(down), -phase_min(-up), 0.0) - share) * part[0]]

        offset = Linear(parameters=members.offset.parameters)  # these units have set powers
        self.equations.block("overflow", terms, [share, offset[units], members.added_weight[units]], [rows])

    def spare_shares(self, is_lost: Array) -> Array | None:
        """The λ of the groups that lose all their units, among the `sharing_units`.

        None if the equations do not hold for the others, since they would get another master or other proportions.
        """
        assert self._shared is not None
        members, group, _ = self._shared
        left, (weight, by_own_weight) = members.where(~is_lost), members.weights(group)
        staying, anew = np.unique(group[~is_lost], return_inverse=True)
        new_weight, by_own_weight_now = left.weights(anew) if len(anew) else (weight[:0], by_own_weight[:0])
        weight = weight[~is_lost] / np.bincount(anew, weight[~is_lost])[anew]
        is_alike = np.isclose(weight, new_weight, rtol=1e-12, atol=0) & (by_own_weight_now == by_own_weight[~is_lost])
        loses_master = marked(group[groups_of(group)[0]][is_lost[groups_of(group)[0]]], len(group))[staying]
        if not is_alike.all() or (loses_master & (np.bincount(anew, left.is_master) == 0)).any():
            return None
        return np.delete(self._share.position, staying)

    def conflicts(self, s: Array) -> list[Finding]:
        """Units that hold one quantity at different set points, in any step."""
        if self._shared is None:
            return []
        members, group, agreed = self._shared
        differs = (abs((members.target - agreed).at(s, s)) > _AGREEMENT) & members.is_master
        found = []
        for number in np.unique(group[differs.reshape(-1, len(group)).any(axis=0)]):
            masters = members.where((group == number) & members.is_master)
            message = f"{masters.units} hold {masters.place[0]} at different set points"
            for column in dict.fromkeys(masters.column.tolist()):
                found += masters.units.findings(masters.column == column, column, message)
        return list(dict.fromkeys(found))

    def far_from_rated(self, s: Array) -> Names:
        return Names.join(own.units[abs(own.target.at(s, s) - 1) > _FAR_FROM_RATED] for own, _ in self.controls)


def shares_by_rating(group: Array, rating: Array) -> Array:
    """Weights: the ratings in a group whose members all have one, and equal otherwise."""
    unrated = ~((rating > 0) & (rating < np.inf))
    return np.where(np.isin(group, group[unrated]), 1.0, rating)


def _occurring_once(keys: Array) -> Array:
    distinct, counts = np.unique(keys, return_counts=True)
    return distinct[counts == 1]


def _minus_minmod(scale: Array | float) -> Callable[[Value, Value], list[Value]]:
    """It stays sharp. It takes the smoothing since a batch knows by that which blocks have corners."""

    def terms(nu: Value, _: Value) -> list[Value]:
        return [-(larger(0.0, phase_min(nu), 0.0) + smaller(0.0, -phase_min(-nu), 0.0)) / scale]

    return terms


def _side_by_side(members: list[Array]) -> Array:
    """(most members, groups); a smaller group repeats its members."""
    return np.array([np.resize(own, max(map(len, members))) for own in members]).T
