"""Held voltages and angles. Every node keeps its balance, and the power of each holder is one more unknown.

A holder that is alone has the equation  V − V_set − ν / K = 0,  where ν is its shortfall at a limit and K a stiffness
that affects no solution. Several holders of one quantity share an unknown λ, by their weights w:

    drawn − offset − w λ + ν = 0   for each        V − V_set − minmod(ν) / K = 0   for all

minmod is the ν nearest to 0, so the voltage is let go only when all of them are at a limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, groups_of, sum_at
from pp_acdc.equations.choice import larger, smaller
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, phase_min
from pp_acdc.equations.linear import NOWHERE, ONE, Linear, join
from pp_acdc.errors import Finding
from pp_acdc.names import Names

STIFFNESS = 10  # times a holder's size, per pu
_AGREEMENT = 1e-8  # set points this close are the same
NO_RULE = np.nan  # as a weight: the whole group shares by rating


class Holders(NamedTuple):
    """Some rows of one table that hold a quantity. All but the first two have an entry for each."""

    names: Names
    column: str  # that of the set point
    place: Names  # where the quantity is
    key: Array  # equal for those that hold the same quantity
    measured: Linear
    target: Linear
    row: Linear  # the equation that the device leaves to the hold
    drawn: Linear  # the power that it draws to hold the quantity
    shortfall: Linear  # positive at the upper limit of `drawn`
    size: Array
    rating: Array
    weight: Array | float = NO_RULE  # infinite ones take all; one of 0 takes only what the others cannot
    offset: Linear = ONE * 0.0  # what it draws at λ = 0, if it shares by its own weight
    insists: Array | bool = True  # its set point counts; else it follows that of the others
    free: Array | bool = False  # the optimal power flow chooses its power, so it holds nothing

    def take(self, rows: Array) -> "Holders":
        return Holders(*(field if isinstance(field, str | float | bool) else field[rows] for field in self))  # type: ignore[arg-type]


class Holds:
    """All holders of one kind of quantity."""

    def __init__(self, equations: Equations, quantity: str) -> None:
        self.equations, self.quantity = equations, quantity
        self._parts: list[Holders] = []
        self._rivals: tuple[Holders, Array, Linear] | None = None
        self.members: Holders | None = None  # all of them, the free ones too; there after `finish`

    def add(self, holders: Holders) -> None:
        if len(holders.names):
            self._parts.append(holders)

    def is_held(self, keys: Array) -> Array:
        """Whether a holder that is not free has been added for each of these keys."""
        return np.isin(keys, np.concatenate([keys[:0], *(np.where(part.free, -1, part.key) for part in self._parts)]))

    def finish(self) -> None:
        if not self._parts:
            return
        everyone, eq = _joined(self._parts), self.equations
        self.members = everyone
        if (free := np.asarray(everyone.free)).any():
            eq.release(everyone.row[free])
            if not len((everyone := everyone.take(~free)).names):
                return
        by_insistence = np.argsort(~np.asarray(everyone.insists), kind="stable")
        first, group = groups_of(everyone.key[by_insistence])
        leader = np.empty_like(by_insistence)
        leader[by_insistence] = by_insistence[first][group]
        error = everyone.measured - everyone.target
        stiffness = STIFFNESS * sum_at(everyone.size, leader, len(leader))

        alone = np.bincount(leader)[leader] == 1
        eq.add(everyone.row[alone], error[alone] - everyone.shortfall[alone] / stiffness[alone])
        eq.in_per_unit(everyone.row[alone])
        if not alone.all():
            members = np.flatnonzero(~alone)
            leaders, group = np.unique(leader[members], return_inverse=True)
            shared = eq.unknowns(everyone.place[leaders], f"{self.quantity} of")
            eq.add(shared, error[leaders])
            eq.in_per_unit(shared)
            self._share(everyone.take(members), group, shared, stiffness[leaders])
            self._rivals = everyone.take(members), group, everyone.target[leader[members]]

    def conflicts(self, s: Array) -> list[Finding]:
        """Holders of one quantity whose set points differ, in any step."""
        if self._rivals is None:
            return []
        members, group, agreed = self._rivals
        differs = (abs((members.target - agreed).at(s, s)) > _AGREEMENT) & members.insists
        found = []
        for number in np.unique(group[differs.reshape(-1, len(group)).any(axis=0)]):
            rivals = (group == number) & members.insists
            message = f"{members.names[rivals]} hold {members.place[rivals.argmax()]} at different set points"
            for column in dict.fromkeys(np.asarray(members.column)[rivals]):
                found += members.names.findings(rivals & (members.column == column), column, message)
        return list(dict.fromkeys(found))

    def far_from_rated(self, s: Array) -> Names:
        return Names.join(part.names[abs(part.target.at(s, s) - 1) > 0.5] for part in self._parts)

    def _share(self, members: Holders, group: Array, shared: Linear, stiffness: Array) -> None:
        eq, (weight, by_own_rule) = self.equations, share_weights(members, group)
        eq.add(members.row, members.drawn - members.offset * by_own_rule - shared[group] * weight + members.shortfall)

        limited = np.any([(at != NOWHERE) & (factor != 0) for at, factor in members.shortfall.unknowns], axis=0)
        can_run_out = np.bincount(group, (weight > 0) & ~limited) == 0
        if not can_run_out.any():
            return
        in_reserve = (weight == 0) & ~limited
        reserves = np.bincount(group, in_reserve)
        takes_rest = np.flatnonzero(in_reserve & can_run_out[group])
        lets_go = np.flatnonzero(can_run_out & (reserves == 0))
        for groups, rows, scale in (
            (lets_go, shared[lets_go], stiffness[lets_go]),
            (group[takes_rest], members.row[takes_rest], 1.0),
        ):
            if len(groups):
                table = _member_table([np.flatnonzero((group == number) & (weight > 0)) for number in groups])
                eq.block("shared limit", _least_shortfall(scale), [members.shortfall[table]], [rows])


def shares_by_rating(group: Array, rating: Array) -> Array:
    """Weights: the ratings in a group whose members all have one, and equal otherwise."""
    unrated = ~((rating > 0) & (rating < np.inf))
    return np.where(np.isin(group, group[unrated]), 1.0, rating)


def share_weights(members: Holders, group: Array) -> tuple[Array, Array]:
    """Each member's share of λ, and whether that is by the weights that the members brought."""

    def in_any(rows: Array) -> Array:
        return (np.bincount(group, rows) > 0)[group]

    own = np.asarray(members.weight)
    weight = np.where(in_any(np.isinf(own)), np.isinf(own), own)
    by_own_rule = ~in_any(np.isnan(own)) & in_any(own > 0)
    fallback = np.where(in_any(np.isnan(own)), shares_by_rating(group, members.rating), 1)
    weight = np.where(by_own_rule, weight, fallback)
    return weight / np.bincount(group, weight)[group], by_own_rule


def _least_shortfall(scale: Array | float) -> Callable[[Value], list[Value]]:
    def terms(nu: Value) -> list[Value]:
        return [-(larger(0.0, phase_min(nu), 0.0) + smaller(0.0, -phase_min(-nu), 0.0)) / scale]

    return terms


def _member_table(members: list[Array]) -> Array:
    """(most members, groups); a smaller group repeats its members."""
    return np.array([np.resize(own, max(map(len, members))) for own in members]).T


def _joined(parts: list[Holders]) -> Holders:
    lengths = [len(part.names) for part in parts]

    def joined(pieces: tuple[Value, ...]) -> Value:
        if isinstance(pieces[0], Names):
            return Names.join(pieces)
        if isinstance(pieces[0], Linear):
            return join(pieces, lengths)
        return np.concatenate([np.full(length, piece) for piece, length in zip(pieces, lengths, strict=True)])

    return Holders(*map(joined, zip(*parts, strict=True)))
