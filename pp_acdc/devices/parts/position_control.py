"""What the controls of taps and of shunts' steps share: their columns, their bands and their results."""

from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.devices.base import Device
from pp_acdc.devices.parts.admittance_curve import Moved, Spline, Steps
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model import Model
from pp_acdc.model.positions import AT_MAX, AT_MIN, Positions, Units
from pp_acdc.results.columns import ResultColumns
from pp_acdc.tables.spec import BLANK, Column, Domain, choice, remote, setpoint
from pp_acdc.tables.table import Table, Tables

_MOST_POSITIONS = 10_000  # each that a unit can take has its admittance stored
_NO_EFFECT = 1e-9  # pu or rad in a step
_ROUNDING = 1e-8  # steps
_LOST = "that bus has no supply, lacks a phase or lies in another AC island, so the {} stays where it is"


class Band(NamedTuple):
    """The columns of a set point and of a band. A continuous control prefers the first, and a stepped one the other."""

    target: str
    lower: str
    upper: str
    kind: ParameterKind
    domain: Domain
    widest: tuple[float, float]  # stands in for a blank edge

    @property
    def names(self) -> tuple[str, str, str]:
        return self.target, self.lower, self.upper

    def given(self, table: Table) -> Array:
        """(its three columns, rows), after the leading axis of a batch."""
        return ~np.isnan(np.stack(np.broadcast_arrays(*(table[name] for name in self.names)), axis=-2))


VOLTAGE = Band("vm_set_pu", "vm_lower_pu", "vm_upper_pu", ParameterKind.VOLTAGE, "positive", (0, 10))
FLOW = Band("p_set_mw", "p_lower_mw", "p_upper_mw", ParameterKind.POWER, "", (-1e6, 1e6))


def control_columns(control: str, bands: tuple[Band, ...], end_stops: list[Column]) -> list[Column]:
    """Only the rows with a control read the others."""
    targets = [setpoint(name, BLANK, domain=band.domain) for band in bands for name in band.names]
    others = [remote("controlled_bus", "bus"), *targets, *end_stops]
    kinds = choice(control, ("fixed", "continuous", "stepped"), "fixed")
    return [kinds, *(column.only_if(lambda table: np.isin(table[control], kinds.choices[1:])) for column in others)]


class Regulated(NamedTuple):
    """Some rows of a table, and what they regulate. `value` and `drop` are as in `Units`."""

    rows: Array
    band: Band
    value: Callable[[Array], Linear]  # for those of the rows in a mask, once their admittances vary
    node: Array
    drop: Array
    scale: Array | float = 1.0  # from the unit of the band to that of the value


class PositionControl:
    """For one device. It exists only if some row of its table has a control."""

    noun: ClassVar[str]  # as in the column "tap_control", and in the result "max_tap"
    position: ClassVar[str]  # the column
    tabled: ClassVar[str]  # the flag of the rows that follow a characteristic table
    bands: ClassVar[tuple[Band, ...]]
    segments: ClassVar[int]  # of the `Spline` of a row without such a table
    degree: ClassVar[int]

    def __init__(self, device: Device, lowest: Array, highest: Array) -> None:
        self.device, self.table = device, device.table
        self.start, kind = self.table[self.position], self.table[f"{self.noun}_control"]
        self.is_stepped, self.is_controlled = kind == "stepped", (kind != "fixed") & self.table.in_service
        # A start beyond an end stop is left only toward the range.
        self.lowest = np.where(self.is_stepped, np.ceil(lowest), np.fmin(lowest, self.start))
        self.highest = np.where(self.is_stepped, np.floor(highest), np.fmax(highest, self.start))
        self.given = {band: band.given(self.table) for band in self.bands}
        self._moving: list[tuple[Array, Linear, Callable[[Point], Array]]] = []

    @classmethod
    def is_in(cls, table: Table) -> bool:
        return bool((table[f"{cls.noun}_control"] != "fixed").any())

    def check(self) -> list[Finding]:
        table, own, control = self.table, self.is_controlled, f"{self.noun}_control"
        count = np.sum([given.any(axis=0) for given in self.given.values()], axis=0)
        wanted = " or ".join(f"{band.target}, or {band.lower} and {band.upper};" for band in self.bands)[:-1]
        is_long = (self.is_stepped | table[self.tabled]) & (self.highest - self.lowest > _MOST_POSITIONS)
        rules = [
            (np.isnan(self.start), self.position, f"{control} needs it"),
            (count == 0, control, f"it needs {wanted}"),
            (count > 1, control, "it holds a voltage or a flow, and has set points for both"),
            (is_long, control, f"its range has more than {_MOST_POSITIONS} positions"),
        ]
        found = [finding for rows, *rule in rules for finding in table.findings(rows & own, *rule)]
        return found + self._unfit_bands(self.device.tables)

    def regulated(self, model: Model, rows: Array) -> Iterator[Regulated]:
        """Those of these rows that can act."""
        raise NotImplementedError

    def vary(self, model: Model, moved: Moved) -> None:
        """Let the device's admittance follow these positions."""
        raise NotImplementedError

    def change(self, rows: Array, table: Table) -> Array:
        """ΔY of these rows at the positions in `table`, as (terminals, terminals, rows)."""
        raise NotImplementedError

    def at(self, rows: Array, positions: Array) -> Table:
        """These rows of the table, at these positions."""
        table = self.table.take(rows).with_columns(**{self.position: positions})
        return self.device.at_present_steps(table, self.device.characteristics, self.device.findings)

    def watch(self, model: Model, rows: Array, buses: Array, own: Array, conductors: Array | None = None) -> Array:
        """The nodes of the controlled buses of these rows, whose `own` nodes are these; -1 for a bus that is lost."""
        nodes, is_lost = model.ac.remote_nodes(buses, own, conductors)
        model.ac.is_watched[nodes] = True
        model.warnings += self.table.names.findings(rows[is_lost], "controlled_bus", _LOST.format(self.noun))
        return np.where(is_lost, -1, nodes)

    def add_equations(self, model: Model) -> None:
        model.structural.append(self.table.names[self.is_controlled])
        model.assumptions.append(self._unfit_bands)
        self._given_position = self.device.parameter(
            model, lambda table: np.nan_to_num(table[self.position]), ParameterKind.OTHER, np.arange(len(self.table))
        )
        for regulated in self.regulated(model, np.flatnonzero(self.is_controlled & (self.highest > self.lowest))):
            message = f"its {self.noun} does not move what it is to hold; check the columns that describe a step"
            is_idle = abs(regulated.drop) < _NO_EFFECT
            self.device.findings += self.table.names.findings(regulated.rows[is_idle], f"{self.noun}_control", message)
            for is_stepped in (False, True):
                if (
                    chosen := (self.is_stepped[regulated.rows] == is_stepped) & (abs(regulated.drop) >= _NO_EFFECT)
                ).any():
                    self._add_units(model, regulated, chosen, is_stepped)

    def _add_units(self, model: Model, regulated: Regulated, chosen: Array, is_stepped: bool) -> None:
        rows, band, eq = regulated.rows[chosen], regulated.band, model.equations
        names, start, lowest, highest = self.table.names[rows], self.start[rows], self.lowest[rows], self.highest[rows]

        def sample(units: Array, positions: Array) -> Array:
            return self.change(rows[units], self.at(rows[units], positions))

        if is_stepped:
            moved = Moved(rows, eq.discrete_state(start), Steps.of(sample, start, lowest, highest))
        else:  # a table has its corners at the whole positions
            is_tabled = self.table[self.tabled][rows]
            ends = np.where(is_tabled, (np.floor(lowest), np.ceil(highest)), (lowest, highest))
            count = np.where(is_tabled, ends[1] - ends[0], self.segments).astype(int)
            spline = Spline.of(sample, ends[0], ends[1], count, self.degree)
            moved = Moved(rows, eq.unknowns(names, f"{self.noun} control of"), spline)
            eq.warm_start(moved.position, names, self.position)
        self.vary(model, moved)

        scale = np.broadcast_to(regulated.scale, len(chosen))[chosen]
        lower, upper = (self._edge(model, band, side, rows) * scale for side in (0, 1))
        units = Units(
            names=names,
            column=np.where(self._by_target(band)[rows], band.target, band.lower),
            position=moved.position,
            start=start,
            lowest=lowest,
            highest=highest,
            value=regulated.value(chosen) * scale,
            lower=lower,
            upper=upper,
            first_lower=lower,
            first_upper=upper,
            node=regulated.node[chosen],
            drop=regulated.drop[chosen],
            is_tap=np.full(len(rows), self.noun == "tap"),
        )
        self._moving.append((rows, moved.position, Positions.add(model, units, is_stepped)))

    def _by_target(self, band: Band) -> Array:
        has_target, *has_edges = self.given[band]
        return has_target & ~(self.is_stepped & np.any(has_edges, axis=0))

    def _edge(self, model: Model, band: Band, side: int, rows: Array) -> Linear:
        by_target = self._by_target(band)

        def edge(table: Table) -> Array:
            return np.where(by_target, table[band.target], filled(table[band.names[1 + side]], band.widest[side]))

        return self.device.parameter(model, edge, band.kind, rows)

    def _unfit_bands(self, tables: Tables) -> list[Finding]:
        """In the set points of any run or step on this model."""
        table, own, found = tables[self.device.spec.name], self.is_controlled, []
        for band, given in self.given.items():
            found += table.findings(own & (table[band.lower] > table[band.upper]), band.lower, f"exceeds {band.upper}")
            for name, was_given in zip(band.names, given, strict=True):
                message = "it must be given in all steps and in the net, or in none of them"
                found += table.findings(own & (np.isnan(table[name]) == was_given), name, message)
        return found

    def results(self, point: Point) -> ResultColumns:
        position = point(self._given_position) + np.where(np.isnan(self.start), np.nan, 0) + 0 * point.x[..., -1:]
        limited = np.full(position.shape, "", dtype=object)
        for rows, moved, why_outside in self._moving:
            reached = point(moved)
            for end in (self.lowest[rows], self.highest[rows]):  # exactly, so that it can be written back
                reached = np.where(abs(reached - end) < _ROUNDING, end, reached)
            position[..., rows], limited[..., rows] = reached, why_outside(point)
        for stop in (AT_MIN, AT_MAX):
            limited[limited == stop] = f"{stop}_{self.noun}"
        return {self.position: position, "limited": limited}
