"""A control: some units regulate a quantity toward a target, by an actuator, within a limit.

A device states each of its controls once, with `Model.add_control`. Its equation, the start voltages, the sharing among
units that hold one quantity, and the checks on each island follow from that record.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.choice import clip
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import NO_UNKNOWN, SMOOTHING, ZERO, Linear, join
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.dc_grid import DcGrid, Terminals
from pp_acdc.names import Names

AC_VOLTAGE, AC_ANGLE, DC_VOLTAGE = "AC voltage", "AC angle", "DC voltage"
BY_RATING = np.nan  # as a weight: the whole group shares by rating
_ROUNDING_OF_BAND = 5  # times the dead band and the solver's smoothing

Record = TypeVar("Record")


class Measurement(NamedTuple):
    """A regulated quantity, for each unit."""

    quantity: str
    value: Linear
    place: Names
    key: Array  # equal for the units that regulate the same thing
    site: Array  # the key of the unit's own place
    area: Array | None = None  # the AC island or DC rail whose voltage or angle the unit keeps up, if it does
    other_area: Array | None = None  # the same, unless the unit keeps one area in step with another


class Regulated(Protocol):
    """What a control regulates, and where. That need not be at the unit's own bus."""

    def measure(self, control: "Control") -> Measurement:
        """Add what unknowns the measurement needs, and tell the grid that it is regulated there."""


class Law(Protocol):
    """How a unit answers the error V − V_set, if it does not hold that at 0."""

    def add_to(self, equations: Equations, rows: Linear, error: Linear) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Control:
    """Every array and `Linear` in it has an entry for each unit, or one for all."""

    units: Names
    regulated: Regulated
    target: Linear
    column: str  # where the target stands
    actuator: Linear  # what a unit varies, such as the power that it draws; more of it lowers the regulated quantity
    equation: Linear | None = None  # the row that the control takes, if not the actuator's own
    law: Law | None = None  # None holds the quantity at the target
    shortfall: Linear = NO_UNKNOWN  # the ν of the actuator's limit, positive at the upper one
    size: Array | float = 1.0  # a typical value of the actuator
    # How the units that hold one quantity share:
    share: Array | float = np.nan  # a weight that the user gives; if all have one, these count, without an offset
    rating: Array | float = np.nan
    weight: Array | float = BY_RATING  # infinite ones take all; one of 0 takes only what the others cannot
    added_weight: Linear = ZERO  # by which a study tunes a weight above 0
    offset: Linear = ZERO  # the actuator's value at a share of 0, if it goes by its own weight
    overflow: Linear = NO_UNKNOWN  # one for the group, which then keeps its quantity even with all units at a limit
    lowest: Array | float = np.nan  # with an overflow: the actuator's bounds, which are finite if it has a limit
    highest: Array | float = np.nan
    is_master: Array | bool = True  # its target counts; else it follows that of the others
    is_free: Array | bool = False  # the optimal power flow chooses the actuator, so it holds nothing

    @property
    def rows(self) -> Linear:
        return self.actuator if self.equation is None else self.equation

    def where(self, units: Array) -> "Control":
        return take(self, units)


@dataclass(frozen=True)
class Droop:
    """Adds  slope · deadzone(V − V_set)  to the equation of a set power, with  deadzone(x) = x − clip(x, −b, b)."""

    slope: Array
    deadband: Array
    added_slope: Linear = ZERO  # by which a study tunes it

    def add_to(self, equations: Equations, rows: Linear, error: Linear) -> None:
        equations.add(rows, error * self.slope)
        banded = self.deadband > 0
        slope, deadband = self.slope[banded], self.deadband[banded]

        def flat_part(error: Value, smoothing: Value) -> list[Value]:
            return [-slope * clip(error, -deadband, deadband, smoothing * _ROUNDING_OF_BAND * deadband)]

        equations.block("dead band", flat_part, [error[banded], SMOOTHING], [rows[banded]])
        equations.has_corners |= bool(banded.any())

        def tuned_part(error: Value, added: Value, smoothing: Value) -> list[Value]:
            flat = clip(error, -self.deadband, self.deadband, smoothing * _ROUNDING_OF_BAND * self.deadband)
            return [added * (error - flat * banded)]

        if not self.added_slope.is_zero:
            equations.block("tuned droop", tuned_part, [error, self.added_slope, SMOOTHING], [rows])


@dataclass(frozen=True)
class OwnLaw:
    """The device writes the equation itself. One that `is_rigid` fixes the quantity, and can share with no other."""

    is_rigid: Array | bool = False

    def add_to(self, equations: Equations, rows: Linear, error: Linear) -> None:
        pass


@dataclass(frozen=True)
class AcVoltage:
    """|E⁺| of (phases, units) nodes; of a single row of nodes, |E|."""

    ac: AcGrid
    nodes: Array
    value: Linear | None = None  # if the device has this magnitude already
    start: Linear | None = None  # the magnitude to start from, if not the target
    is_balanced: Array | bool = False  # the machines on its bus act on the positive sequence, even if the unit is free
    own: Array | None = None  # the units' own nodes, if they may be others

    def measure(self, control: Control) -> Measurement:
        ac, node = self.ac, self.nodes[0]
        own = self.nodes if self.own is None else self.own
        if control.law is None:
            ac.start_magnitudes.add(own, self.start or control.target, control.is_master & (own[0] == node))
        if control.law is None and len(self.nodes) > 1:
            ac.positive_held[self.nodes] |= self.is_balanced | ~np.asarray(control.is_free)
        value = ac.magnitude(control.units, self.nodes) if self.value is None else self.value
        return Measurement(AC_VOLTAGE, value, ac.names[node], node, own[0], ac.island[node], ac.island[node])


@dataclass(frozen=True)
class AcAngle:
    """The angle of E⁺ at (phases, units) nodes. With a `reference` node, the units help the one there to hold it."""

    ac: AcGrid
    nodes: Array
    reference: Array | None = None

    def measure(self, control: Control) -> Measurement:
        ac, node = self.ac, self.nodes[0]
        key = node if self.reference is None else self.reference
        own = key == node
        ac.start_angles.add(self.nodes[:, own], control.target[own], take(control.is_master, own))
        value = ac.angle(control.units, self.nodes, control.target)
        return Measurement(AC_ANGLE, value, ac.names[node], key, node, ac.island[node], ac.island[node])


@dataclass(frozen=True)
class Reading:
    """A quantity that the device has made an unknown, and that keeps up no voltage, such as a flow."""

    quantity: str
    value: Linear
    place: Names
    key: Array

    def measure(self, control: Control) -> Measurement:
        return Measurement(self.quantity, self.value, self.place, self.key, self.key)


@dataclass(frozen=True)
class DcVoltage:
    """The voltage across DC ports; or that in step with the voltage of the ports `against`."""

    dc: DcGrid
    ports: Terminals
    against: Terminals | None = None

    def measure(self, control: Control) -> Measurement:
        ports, holds = self.ports, control.law is None
        is_rigid = np.full(len(control.units), holds or (isinstance(control.law, OwnLaw) and control.law.is_rigid))
        sides = [ports] if self.against is None else [self.against, ports]
        self.dc.fix(control.units, *sides, rows=is_rigid & ~np.asarray(control.is_free), shares=holds)
        place = self.dc.bus.names[ports.ends[0]]
        return Measurement(DC_VOLTAGE, ports.voltage, place, ports.key, ports.key, ports.area, sides[0].area)


def take(record: Record, units: Array) -> Record:
    """These units of a record, and of the records within it."""
    own: Any = record
    if isinstance(own, Linear | Names):
        return own[units]  # type: ignore[return-value]
    if isinstance(own, np.ndarray):
        return own[..., units]  # type: ignore[return-value]
    if isinstance(own, tuple):
        return type(own)(*(take(part, units) for part in own))  # type: ignore[return-value]
    if is_dataclass(own):
        return replace(own, **{part.name: take(getattr(own, part.name), units) for part in fields(own)})  # type: ignore
    return record


def concatenated(parts: Sequence[Any], lengths: Sequence[int]) -> Any:
    """One field of several records, for all their units."""
    if isinstance(parts[0], Names):
        return Names.join(parts)
    if isinstance(parts[0], Linear):
        return join(parts, lengths)
    return np.concatenate([np.full(length, part) for part, length in zip(parts, lengths, strict=True)])
