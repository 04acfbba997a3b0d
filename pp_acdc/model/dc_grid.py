"""The energised DC conductors. Each has a potential U, per unit of its `vn_kv`, and balances its currents.

A current of 1 pu carries 1 MW at 1 pu. A power balance would be singular on a neutral at 0 V.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from pp_acdc.arrays import Array, groups_of, lookup, marked, sum_at
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.linear import NOWHERE, ONE, Linear
from pp_acdc.equations.switching import Entries
from pp_acdc.errors import Finding
from pp_acdc.model.dc_supply import DcSupply
from pp_acdc.model.wiring import EARTHED, DcPorts
from pp_acdc.names import Names

IDEAL = 1e-14  # pu; a resistance below this drops less than rounding does
_IN_LOOP = 1e-8  # a smaller weight in a unit vector is rounding
_SMALL = 1e-7  # pu; below this, the current cannot be had from the difference of two potentials


class Terminals(NamedTuple):
    """The energised ones among some `DcPorts`."""

    voltage: Linear  # u = (U − U_return) / span, near +1 on either pole. Add P / u to it to draw the power P.
    key: Array  # equal for ports across the same two points
    area: Array  # equal for ports on the same pole of one grid
    vn_kv: Array  # the rated voltage across the port
    to_ka: Array  # P / u to the current drawn from the bus
    ends: Array  # (2, ports) buses; -1 for the ideal return
    span: Array


class _Fixed(NamedTuple):
    """Devices that fix the voltage of one port, or the ratio of two, with no resistance in between."""

    names: Names
    sides: list[tuple[Array, Array]]  # the `ends` and the `span` of each port
    shares: bool  # it may do so beside other such holders of the same port


class DcGrid:
    def __init__(self, supply: DcSupply, equations: Equations) -> None:
        self.supply, self.bus, self.equations = supply, supply.wiring.bus, equations
        self._energised = {id(ports): supply.energised(supply.rails(ports)) for ports in supply.wiring.ports}
        ends = [np.array([ports.bus, ports.back])[:, self.energised(ports)].ravel() for ports in supply.wiring.ports]
        terminals = np.concatenate([np.zeros(0, dtype=int), *ends])
        terminals = terminals[terminals != EARTHED]
        rail, rails = supply.rail[:-1], supply.buses + 1
        self.live = marked(rail[terminals], rails)[rail] & self.bus.in_service

        # Switches may join different levels, so a rail's rated potential is that of the terminals on it.
        levels, count = (
            sum_at(weight, rail[terminals], rails) for weight in (self.bus.level_pu[terminals], 0 * terminals + 1)
        )
        self.level = np.where(rail == supply.rail[-1], 0, (levels / np.maximum(count, 1))[rail])
        poles = [marked(rail[terminals[sign * self.bus.level_pu[terminals] > 0]], rails) for sign in (1, -1)]
        self._joins_poles = (poles[0] & poles[1])[rail]
        self._potential = equations.unknowns(self.bus.names, "current balance of", where=self.live)
        equations.start(self._potential, ONE * self.level)
        equations.warm_start(self._potential, self.bus.names, "vm_pu")

        self.port_voltages: list[tuple[Names, Linear]] = []
        self._fixed: list[_Fixed] = []
        self._leakage = np.zeros(len(self.bus))
        self._flow_potential = self._ideal_flows()

    def energised(self, ports: DcPorts) -> Array:
        return self._energised[id(ports)]

    def potential(self, buses: Array) -> Linear:
        """0 for the earth and for a dead bus."""
        return Linear.unknown(lookup(self._potential.position, np.maximum(buses, -1), NOWHERE))

    def terminals(self, ports: DcPorts, rows: Array, is_linear: Array | bool = False) -> Terminals:
        """The solver watches their voltages for a collapse, except where the device `is_linear`: that has none."""
        bus, back, span = ports.bus[rows], ports.back[rows], ports.span[rows]
        voltage = self.potential(bus) if (back == EARTHED).all() else self.potential(bus) - self.potential(back)
        voltage = voltage if (span == 1).all() else voltage / span
        watched = np.flatnonzero(~np.asarray(is_linear)) if np.any(is_linear) else slice(None)
        self.port_voltages.append((self.bus.names[bus[watched]], voltage[watched]))
        points = np.sort(self.supply.ideal_set[self.supply.vertex(np.array([bus, back]))], axis=0)
        key, vn_kv = points[0] * (self.supply.buses + 1) + points[1], self.bus.vn_kv[bus]
        area, ends = self.supply.rails(ports)[0, rows], np.array([bus, np.maximum(back, -1)])
        return Terminals(voltage, key, area, abs(span) * vn_kv, 1 / (span * vn_kv), ends, span)

    def buses_of(self, areas: Array) -> Names:
        return self.bus.names[np.isin(self.supply.rail[:-1], areas)]

    def carries(self, ends: Array) -> Array:
        """Which of these (2, conductors) are in a live grid."""
        return (ends != NOWHERE).all(axis=0) & lookup(self.live, ends[0], False)

    def conductor(self, names: Names, ends: Array, r: Array) -> Linear:
        """Add resistances between (2, conductors) buses, and return the current from the first end to the second."""
        on = self.carries(ends)
        ends = np.where(on, ends, NOWHERE)
        across = self.potential(ends[0]) - self.potential(ends[1])
        current = across * np.where(on & (r >= _SMALL), 1 / r, 0)
        if (small := on & (r < _SMALL) & (r >= IDEAL)).any():
            own = self.equations.unknowns(names, "voltage drop of", where=small)
            self.equations.add(own, across - own * np.where(small, r, 0))
            self.equations.in_per_unit(own[small])
            current = current + own
        if (ideal := on & (r < IDEAL)).any():
            start, end = (lookup(self._flow_potential, np.maximum(end, -1), NOWHERE) for end in ends)
            current = current + (Linear.unknown(start) - Linear.unknown(end)) * ideal
        self.equations.add(across, current)
        return current

    def entries(self, buses: Array, current: Linear) -> Entries:
        """By element, the terms of a `current` that leaves these buses, in their balances."""
        rows = self.potential(buses).position
        entries = Entries.of((np.arange(len(rows)), rows, at, factor) for at, factor in current.unknowns)
        return entries.where((entries.row != NOWHERE) & (entries.column != NOWHERE) & (entries.value != 0))

    def leak(self, buses: Array, g: Array) -> Linear:
        """Add conductances to earth, and return their currents."""
        self._leakage += sum_at(g, buses, len(self.bus))
        self.equations.add(self.potential(buses), self.potential(buses) * g)
        return self.potential(buses) * g

    def fix(self, names: Names, *sides: Terminals, rows: Array, shares: bool = True) -> None:
        if rows.any():
            self._fixed.append(_Fixed(names[rows], [(side.ends[:, rows], side.span[rows]) for side in sides], shares))

    def finish(self, findings: list[Finding]) -> None:
        self._pin_floating_grids()
        for names, ends, _ in self.supply.wiring.conductors if self._joins_poles.any() else ():
            start, end = lookup(self.bus.level_pu, np.maximum(ends, -1), 0)
            message = "its ends differ in level_pu, and it short-circuits a live positive and negative pole"
            findings += names.findings(self._joins_poles[ends[0]] & (start != end), "", message)
        if any(not shares or (sides[0][0][1] >= 0).any() for _, sides, shares in self._fixed):
            findings += self._loops()

    def covers(self, other: "DcGrid", loses_conductors: bool) -> bool:
        """Whether our equations hold for the `other`, which is this grid after an outage, once the dead are pinned."""
        if len(self.supply.divided) or len(other.supply.divided) or (other.live & ~self.live).any():
            return False
        if not len(floating := other.floating()):
            return True
        if not np.array_equal(floating, self.floating()) or (loses_conductors and self._leakage.any()):
            return False
        ours, theirs = (groups_of(grid.supply.circuit[grid.supply.rail[floating]]) for grid in (self, other))
        return np.array_equal(ours[0][ours[1]], theirs[0][theirs[1]]) and np.array_equal(self.level, other.level)

    def floating(self) -> Array:
        """The live buses that no circuit joins to the earth."""
        circuit = self.supply.circuit[self.supply.rail]
        return np.flatnonzero(self.live & (circuit[:-1] != circuit[-1]))

    def _ideal_flows(self) -> Array:
        """Buses that ideal conductors join have one potential. The currents split as between equal resistances.

        So each bus but the first of a set has an unknown φ, and an ideal conductor carries the difference of φ.
        """
        ideal_set = self.supply.ideal_set
        root = groups_of(ideal_set)[0][ideal_set[:-1]]
        root = np.where(ideal_set[:-1] == ideal_set[-1], EARTHED, root)
        follows = self.live & (root != np.arange(len(root)))
        if not follows.any():
            return np.full(len(root), NOWHERE)
        flow = self.equations.unknowns(self.bus.names, "ideal connection of", where=follows)
        self.equations.add(flow, self._potential - self.potential(root))
        self.equations.in_per_unit(flow[follows])
        return flow.position

    def _pin_floating_grids(self) -> None:
        """An unearthed grid's leakage adds up to zero. Without any, its mean offset from rated potential is zero."""
        if not len(floating := self.floating()):
            return
        first, grid = groups_of(self.supply.circuit[self.supply.rail[floating]])
        leaks = (sum_at(self._leakage[floating], grid, len(first)) > 0)[grid]
        weight = np.where(leaks, self._leakage[floating], 1)
        weight = weight / sum_at(weight, grid, len(first))[grid]
        pin = self.equations.unknowns(self.bus.names[floating[first]], "potential to earth of the grid of")
        self.equations.add(self.potential(floating[first]), pin)  # this current comes out as zero
        self.equations.add(pin[grid], (self.potential(floating) - self.level[floating] * ~leaks) * weight)
        self.equations.in_per_unit(pin)

    def _loops(self) -> list[Finding]:
        """Each fixed voltage is a linear equation a · U = c in the potentials U. If Σ w_k a_k = 0 for some weights w,
        the devices with w_k ≠ 0 form a loop, and a current that circles around it changes nothing: it is undefined.
        """
        names = Names.join(fixed.names for fixed in self._fixed)
        counts = [len(fixed.names) for fixed in self._fixed]
        is_ratio = np.repeat([len(fixed.sides) > 1 for fixed in self._fixed], counts)
        shares = np.repeat([fixed.shares for fixed in self._fixed], counts)
        a = np.concatenate([self._coefficients(fixed) for fixed in self._fixed])

        # Those that share one port count once, since their control group splits the current.
        identity = np.column_stack([a.round(12), np.where(shares, -1, np.arange(len(a)))])
        _, distinct, group = np.unique(identity, axis=0, return_index=True, return_inverse=True)
        w = null_space(a[distinct].T)
        looped = (abs(w).sum(axis=1) > _IN_LOOP)[group.ravel()]

        message = "its lv voltage is already fixed, by a parallel transformer or by holders on both sides"
        if (looped & is_ratio).any():
            return names.findings(looped & is_ratio, "r_ohm", f"{message}; give it a resistance")
        message = f"{names[looped]} form a loop of voltage holders, around which the current is undefined"
        return names.findings(looped, "", message)

    def _coefficients(self, fixed: _Fixed) -> Array:
        """(devices, potentials) of u = (U − U_return) / span, or of u₁ − u₂. The earth's potential is no unknown."""
        point = self.supply.ideal_set  # of each bus, and last of the earth
        a = np.zeros((len(fixed.names), len(point)))
        for sign, (ends, span) in zip((1, -1), fixed.sides, strict=False):
            np.add.at(a, (np.arange(len(a)), point[ends]), np.array([[sign], [-sign]]) / span)
        return np.delete(a, point[-1], axis=1)
