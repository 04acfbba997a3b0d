"""Tap changers, phase shifters and switched shunts: units that move a position, to keep a quantity V within a band.

A continuous one is a `Control`. With u its way from the start, counted so that more of it lowers V, it holds V at

    t = clip(t + u, lower, upper)

So it stays at its start while V is within the band, and else holds the nearer edge. A set point is a band of no width.

The stepped ones are one `DiscreteControl`. After each solution, those outside their band move toward it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from pp_acdc.arrays import Array, groups_of, sum_at
from pp_acdc.equations.choice import clip
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, value_of, where
from pp_acdc.equations.linear import SMOOTHING, ZERO, Linear
from pp_acdc.equations.point import Point
from pp_acdc.model import Check, DiscreteControl, Model, Stage
from pp_acdc.model.control_groups import Members
from pp_acdc.model.controls import AC_VOLTAGE, Control, Reading, concatenated, take
from pp_acdc.model.limit_equations import shortfall, unless_on_bound
from pp_acdc.names import Names

AT_MIN, AT_MAX, BETWEEN_STEPS, HELD, UNSETTLED = "min", "max", "between_steps", "held", "unsettled"
_SIZE = 0.1  # pu or rad; the range in which such a unit moves V
_ON_TARGET = 1e-7  # pu or rad
_AT_END = 1e-6  # steps
_CAUTION = 0.75  # the part of the estimated way to its band that a unit goes at once, so that it does not overshoot
_FREE_REVERSALS = 2  # others that move may turn a unit back; after these, it turns only to a position that was better
_MOST_REVERSALS = 6
_FIRST_STRIDE, _LONGEST_STRIDE, _GROWTH = (
    0.005,
    0.04,
    1.3,
)  # pu or rad; the growth must not undo a halving in two passes
_SETTLED = 1e-3  # pu or rad; a last stride below it
_TRAVELLING_PASSES = 40  # enough to cross a range of 60°, and to settle


class Units(NamedTuple):
    """V is in pu. A flow is in rad: the angle that it makes across the unit's own impedance."""

    names: Names
    column: Array  # where the band stands
    position: Linear  # an unknown, or a discrete state
    start: Array
    lowest: Array
    highest: Array
    value: Linear  # V
    lower: Linear
    upper: Linear
    first_lower: Linear  # the band of the first unit on its bus, which it follows if its own does not meet that
    first_upper: Linear
    node: Array  # whose voltage V is; -1 for a flow
    drop: Array  # about how much one step up lowers V
    is_tap: Array  # its `drop` is the most that it can be, and all on one bus move together

    @property
    def key(self) -> Array:
        """Equal for the units that regulate the same thing."""
        return np.where(self.node < 0, -1 - np.arange(len(self.node)), self.node)

    def is_apart(self, point: Point) -> Array:
        return np.maximum(point(self.lower - self.first_upper), point(self.first_lower - self.upper)) > _ON_TARGET

    def band(self, point: Point) -> tuple[Array, Array]:
        is_apart = self.is_apart(point)
        lower = np.where(is_apart, point(self.first_lower), point(self.lower))
        return lower, np.where(is_apart, point(self.first_upper), point(self.upper))

    def outside(self, point: Point) -> Array:
        """How far V is above its band; negative below it."""
        value = point(self.value)
        excess = value - np.clip(value, *self.band(point))
        return np.where(abs(excess) > _ON_TARGET, excess, 0)

    def ends(self, point: Point) -> Array:
        """The end of its range that keeps each from its band, or ""."""
        way, position = self.outside(point) * self.drop, point(self.position)
        at_min, at_max = (way < 0) & (position < self.lowest + _AT_END), (way > 0) & (position > self.highest - _AT_END)
        return np.where(at_min, AT_MIN, np.where(at_max, AT_MAX, "")).astype(object)


class Holders(NamedTuple):
    """What holds the voltage of a node, for as long as its error is 0."""

    names: Names
    node: Array
    error: Linear


Record = TypeVar("Record", Units, Holders)


class Positions:
    """All such units of a model. On one bus the machines go first, then continuous units, and taps before shunts."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._parts: dict[bool, list[Units]] = {False: [], True: []}  # by whether they are stepped
        self._limited: dict[bool, Callable[[Point], Array]] = {}
        model.defer(Stage.LOADS, self._add_equations)

    @staticmethod
    def add(model: Model, units: Units, is_stepped: bool) -> Callable[[Point], Array]:
        """Returns the function that tells why each is outside its band."""
        self = model.positions = model.positions or Positions(model)
        first = sum(len(part.names) for part in self._parts[is_stepped])
        self._parts[is_stepped].append(units)
        return lambda point: self._limited[is_stepped](point)[..., first : first + len(units.names)]

    def _add_equations(self) -> None:
        model, machines = self.model, Members.of(self.model.control_groups[AC_VOLTAGE].controls)
        holders, leading = Holders(machines.units, machines.key, machines.value - machines.target), []
        if self._parts[False]:
            leading.append(units := self._hold(_joined(self._parts[False]), holders))
            edges = units.first_lower, units.first_upper
            holders = _joined([holders, *(Holders(units.names, units.node, units.value - edge) for edge in edges)])
        if self._parts[True]:
            stepper = Stepper(model.equations, self._with_first_bands(_joined(self._parts[True]), leading), holders)
            model.discrete_controls.append(stepper.control)
            self._limited[True] = stepper.limited

    def _with_first_bands(self, units: Units, leading: list[Units]) -> Units:
        everyone = _joined([*leading, take(units, np.argsort(~units.is_tap, kind="stable"))])
        first = groups_of(everyone.node)[0]
        leader = first[everyone.node[first].searchsorted(units.node)]
        lower, upper = (
            of_all[leader] * (units.node >= 0) + own * (units.node < 0)
            for of_all, own in ((everyone.lower, units.lower), (everyone.upper, units.upper))
        )
        units = units._replace(first_lower=lower, first_upper=upper)
        message = "it has nothing in common with that of the unit that goes first on its bus, so that one's counts"
        for column in dict.fromkeys(units.column.tolist()):
            own = take(units, units.column == column)
            self.model.checks.append(Check(own.names, column, message, own.is_apart))
        return units

    def _hold(self, units: Units, holders: Holders) -> Units:
        """Returns those that are not overruled."""
        model, eq = self.model, self.model.equations
        by_taps = ~units.is_tap & np.isin(units.node, units.node[units.is_tap])
        is_idle = (units.node >= 0) & (np.isin(units.node, holders.node) | by_taps)
        message = "it stays where it is, since a generator, a converter or a continuous tap changer holds that bus"
        model.warnings += units.names.findings(is_idle, "controlled_bus", message)
        model.structural.append(holders.names[np.isin(holders.node, units.node)])
        eq.add(units.position[is_idle], (units.position - units.start)[is_idle])
        eq.start(units.position, ZERO + units.start)
        own = take(units, ~is_idle)

        def limited(point: Point) -> Array:
            reasons = np.where(units.outside(point) != 0, HELD, "").astype(object)
            if len(own.names):
                reasons[..., ~is_idle] = np.where(end_stops.is_unsettled(point), UNSETTLED, own.ends(point))
            return reasons

        self._limited[False] = limited
        if not len(own.names):
            return own
        own = self._with_first_bands(own, [])
        own = own._replace(lower=own.first_lower, upper=own.first_upper)  # they move together, so they have one band
        way = (own.position - own.start) * own.drop
        end_stops = EndStops(model, own, way)
        nu = end_stops.shortfall
        first, group = groups_of(own.key)
        target = eq.unknowns(own.names[first], "band of")

        def terms(target: Value, way: Value, lower: Value, upper: Value, smoothing: Value) -> list[Value]:
            return [target - clip(target + way, lower, upper, smoothing * _SIZE)]

        eq.block("band", terms, [target, (way + nu)[first], own.lower[first], own.upper[first], SMOOTHING], [target])
        eq.in_per_unit(target)
        eq.start(target, lambda x, s: np.clip(own.node >= 0, own.lower.at(x, s), own.upper.at(x, s))[first])
        model.add_control(
            Control(
                units=own.names,
                regulated=Reading("position", own.value - target[group], own.names, own.key),
                target=ZERO,
                column="",
                actuator=way,
                equation=own.position,
                shortfall=nu,
                size=_SIZE,
            )
        )
        return own


class EndStops:
    """The limits of continuous units, which the solver never widens.

    Newton's method can circle where units have a weak or a reverse effect, since it cannot tell at which end they
    belong. The fallback is then to let them travel as their relays would: each pass pins them, a stride nearer to their
    bands. A stride grows while its direction stays, and else shrinks. In the end they are let go from there, but for
    those that still swing against each other. These stay pinned, which `passes` of −1 says.
    """

    def __init__(self, model: Model, units: Units, way: Linear) -> None:
        eq, count = model.equations, len(units.names)
        self.units, self.shortfall = units, shortfall(eq, units.names, np.ones(count, dtype=bool))
        self.room = np.sort((np.array([units.lowest, units.highest]) - units.start) * units.drop, axis=0)
        self.passes, self.pin, self.stride = states = [eq.discrete_state(np.zeros(count)) for _ in range(3)]
        eq.block("end stop", self._terms, [way, self.shortfall, self.passes, self.pin, SMOOTHING], [self.shortfall])
        if not model.options.optimising:
            state, first_pass = np.concatenate([own.position for own in states]), np.repeat([1.0, 0, 0], count)
            names = Names.join([units.names] * 3)
            model.discrete_controls.append(DiscreteControl(names, state, self._next_state, fallback=first_pass))
            message = "it swings against other controls and does not settle, so it is left outside its band"
            model.checks.append(Check(units.names, "", message, self.is_unsettled))

    def _terms(self, way: Value, nu: Value, passes: Value, pin: Value, smoothing: Value) -> list[Value]:
        lower, upper = self.room
        free = unless_on_bound(way + nu, clip(way + nu, lower, upper, smoothing * _SIZE), np.array(_SIZE))
        return [way - where(value_of(passes) != 0, pin, free)]

    def _next_state(self, point: Point) -> Array:
        passes, pin, stride = map(point, (self.passes, self.pin, self.stride))
        if (travels := passes > 0).any():
            direction = np.sign(self.units.outside(point))
            size = np.where(stride == 0, _FIRST_STRIDE, abs(stride) * np.where(direction * stride > 0, _GROWTH, 0.5))
            new_stride = direction * np.minimum(size, _LONGEST_STRIDE)
            new_pin = np.clip(pin + new_stride, *self.room)
            at_last = np.where(abs(new_pin - pin) > _SETTLED, -1, 0), pin, 0 * stride
            moved = np.where(passes < _TRAVELLING_PASSES, (passes + 1, new_pin, new_stride), at_last)
            passes, pin, stride = np.where(travels, moved, (passes, pin, stride))
        return np.concatenate([passes, pin, stride], axis=-1)

    def is_unsettled(self, point: Point) -> Array:
        return (point(self.passes) < 0) & (self.units.outside(point) != 0)


class Stepper:
    """Each unit remembers its last move, so that it stops at the better side of a band that it cannot hit."""

    def __init__(self, equations: Equations, units: Units, holders: Holders) -> None:
        self.units, count = units, len(units.names)
        self.turns = equations.discrete_state(np.zeros(count))  # the sign of its last move, times 1 + its reversals
        self.last_distance = equations.discrete_state(np.zeros(count))  # from the band, before that move
        nodes, self._place = np.unique(units.key, return_inverse=True)
        self._holders = take(holders, np.isin(holders.node, nodes[nodes >= 0]))
        self._held_place = nodes.searchsorted(self._holders.node)
        # A shunt waits while a tap or an earlier shunt moves for its bus.
        first, second = _pairs(units.key)
        self._waits_for = np.array([first, second])[:, ~units.is_tap[first] & (units.is_tap[second] | (second < first))]
        state = np.concatenate([units.position.position, self.turns.position, self.last_distance.position])
        self.control = DiscreteControl(Names.join([units.names] * 3), state, self._next_state)

    def _is_held(self, point: Point) -> Array:
        if not len(self._held_place):
            return np.zeros(len(self._place), dtype=bool)
        holds = 1.0 * (abs(point(self._holders.error)) < _ON_TARGET)
        return sum_at(holds, self._held_place, len(self._place))[..., self._place] > 0

    def _next_state(self, point: Point) -> Array:
        units, position, turns = self.units, point(self.units.position), point(self.turns)
        outside, last_distance = units.outside(point), point(self.last_distance)
        direction, distance = np.sign(outside * units.drop), abs(outside)
        steps = np.where(units.is_tap, np.maximum(np.floor(_CAUTION * distance / abs(units.drop)), 1), 1)
        goal = np.where(direction > 0, np.floor(position), np.ceil(position)) + direction * steps
        goal = np.clip(goal, units.lowest, units.highest)

        reverses, reversals = direction * turns < 0, abs(turns) - 1
        is_settled = (reversals >= _MOST_REVERSALS) | ((reversals >= _FREE_REVERSALS) & (distance <= last_distance))
        moves = (direction * (goal - position) > 0) & ~(reverses & is_settled) & ~self._is_held(point)
        waiting, other = self._waits_for
        if len(waiting):
            moves &= sum_at(1.0 * moves[..., other], waiting, len(units.names)) == 0
        moved = goal, direction * (np.maximum(abs(turns), 1) + reverses), distance
        return np.concatenate(np.where(moves, moved, (position, turns, last_distance)), axis=-1)

    def limited(self, point: Point) -> Array:
        units = self.units
        is_outside, ends = units.outside(point) != 0, units.ends(point)
        # With a set point, the nearest position is all that can be asked.
        stuck = np.where(is_outside & np.less(*units.band(point)), BETWEEN_STEPS, "")
        return np.where(is_outside & self._is_held(point), HELD, np.where(ends != "", ends, stuck))


def _joined(parts: Sequence[Record]) -> Record:
    lengths = [len(part.names) for part in parts]
    return type(parts[0])(*(concatenated(field, lengths) for field in zip(*parts, strict=True)))


def _pairs(keys: Array) -> Array:
    """(2, pairs): each element with each that has its key, itself included."""
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return (
        np.array([(first, second) for group in groups for first in group for second in group], dtype=int)
        .reshape(-1, 2)
        .T
    )
