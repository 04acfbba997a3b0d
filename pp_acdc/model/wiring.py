"""How the devices are connected, before any question of supply. Each device tells its part in `connect`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, all_of, components, lookup, marked
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.conductors import EARTH, NEUTRAL
from pp_acdc.tables.table import Table, Tables

EARTHED = -2  # in place of a wire or a DC bus; one that does not exist is NOWHERE


class OpenSwitches(NamedTuple):
    row: Array  # in the table of the branch
    bus: Array
    is_open: Array  # (wires of a site, switches)


class Units(NamedTuple):
    """Rows that are in service, and where they stand."""

    names: Names = Names.join([])
    sites: Array = np.zeros(0, dtype=int)

    def joined(self, names: Names, sites: Array) -> "Units":
        return Units(Names.join([self.names, names[sites >= 0]]), np.append(self.sites, sites[sites >= 0]))


class AcWiring:
    """A site is a bus, or a point inside a device. It has one wire in a balanced run, and else a, b, c and neutral."""

    def __init__(self, bus: Table, options: Options) -> None:
        self.bus, self.options = bus, options
        self.width = 1 if options.phases == 1 else NEUTRAL + 1
        self.site_names, self.sites = [bus.names], len(bus)
        self.fused: list[Array] = []  # (2, pairs) of wires that are one node
        self.joined: list[Array] = []  # a conductor leads from one to the other
        self.coupled: list[Array] = []  # either gives the other a voltage, but not by that a supply
        self.shunted: list[Array] = []  # wires with a capacitance, a coil or an impedance to another conductor
        self.transformed: list[tuple[Array, Array]] = []  # (terminals, devices) wires that together supply others
        self.neutral_legs: list[Array] = []  # (2, legs): a neutral, and the wire or the earth at the leg's other end
        self.sources: list[Array] = []
        # With a distributed slack: the loads and converters; the units that can be a reference, in the order of choice;
        # and the places of those among them that are one, since their island has no other source.
        self.consumers, self.reserves, self.new_references = Units(), Units(), np.zeros(0, dtype=int)
        self._neutral_sites: list[Array] = []  # those to which some branch leads a neutral
        self._switched_sites: list[Array] = []  # (2, pairs) of sites with a switch between them that is not all open
        self._laid: list[tuple[Array, Array | None]] = []  # buses and conductors of branches, in service or not
        self._bridged: list[Array] = []  # (2, pairs) of buses with a switch between them, closed or not
        self.open_switches: dict[str, OpenSwitches] = {}
        self.behind_switches: dict[str, tuple[Array, Array, Array]] = {}  # row and bus of a branch's end, and its site
        self.has_single_conductors = False  # some device does not treat the three phases as a set
        self.has_wide_angles = False  # generators hold voltages, as in a transmission grid

    def site_of(self, table: Table, column: str = "bus") -> Array:
        """NOWHERE where the row or its bus is out of service."""
        on = table.in_service & table.at(column, self.bus.in_service, False)
        return np.where(on, table[column], NOWHERE)

    def new_sites(self, names: Names, where: Array) -> Array:
        self.site_names.append(names[where])
        first, self.sites = self.sites, self.sites + int(where.sum())
        return np.where(where, first + np.cumsum(where) - 1, NOWHERE)

    def wires(self, sites: Array, conductor: Array | None = None) -> Array:
        """These conductors of the sites; by default the phases, as (phases, sites)."""
        conductor = np.arange(self.options.phases)[:, None] if conductor is None else conductor
        wires = np.where(conductor == EARTH, EARTHED, sites * self.width + conductor)
        return np.where((sites < 0) | (conductor < 0), NOWHERE, wires)

    def ends(self, table: Table, columns: Sequence[str], dangles: bool = False) -> tuple[Array, Array]:
        """The site at each end of these branches, and which ends are usable. Both are (ends, branches).

        An open end gets a site of its own, so that the branch is still charged from its other end. With `dangles`, so
        does an end on a bus that is out of service.
        """
        buses = np.array([table[column] for column in columns])
        sites = np.where(lookup(self.bus.in_service, buses, False), buses, NOWHERE)
        if table.names.table[0] in self.behind_switches:
            row, bus, site = self.behind_switches[table.names.table[0]]
            sites[(buses[:, row] == bus).argmax(axis=0), row] = site
        is_open = np.zeros((self.width, *sites.shape), dtype=bool)
        if switches := self.open_switches.get(table.names.table[0]):
            end = (buses[:, switches.row] == switches.bus).argmax(axis=0)
            np.logical_or.at(is_open, (np.arange(self.width)[:, None], end, switches.row), switches.is_open)
        neglected = is_open.all(axis=0) & self.options.neglect_open_switch_branches
        usable = table.in_service & ~neglected
        detached = is_open.any(axis=0) & ~neglected
        if dangles:
            detached |= (sites < 0) & (sites[::-1] >= 0) & usable.all(axis=0)
        if detached.any():
            own = self.new_sites(table.names[np.nonzero(detached)[1]], np.ones(detached.sum(), dtype=bool))
            closed = np.where(is_open[:, detached], NOWHERE, np.arange(self.width)[:, None])
            self.fuse(self.wires(sites[detached], closed), self.wires(own, closed))
            self.switch(np.array([sites[detached], own])[:, ~is_open[:, detached].all(axis=0)])
            sites[detached] = own
        return sites, usable & (sites >= 0)

    def fuse(self, first: Array, second: Array) -> None:
        self.fused.append(_pairs(first, second))

    def join(self, first: Array, second: Array) -> None:
        self.joined.append(_pairs(first, second))

    def couple(self, wires: Array, is_shunt: Array | bool = True) -> None:
        """The (terminals, devices) wires of each device act on each other, through its field or its impedance."""
        is_phase = (wires >= 0) & (wires % self.width != NEUTRAL)
        self.coupled.append(_pairs(np.where(is_phase, wires, NOWHERE).max(axis=0), wires))
        self.shunted.append(np.where(is_shunt, wires, NOWHERE))

    def transform(self, driving: Array, driven: Array) -> None:
        """A supply on all the (terminals, devices) wires `driving` reaches the wires `driven` of that device."""
        self.transformed.append((driving, driven))

    def add_legs(self, ends: Array) -> None:
        """Current can flow between these (2, legs) wires of one site. That matters for a neutral's supply."""
        for own, other in (ends, ends[::-1]):
            if (at_neutral := (own >= 0) & (own % self.width == NEUTRAL) & (other != NOWHERE)).any():
                self.neutral_legs.append(np.array([own[at_neutral], other[at_neutral]]))

    def bring_neutrals(self, wires: Array) -> None:
        """The neutrals among these wires of a branch are conductors of their sites."""
        if len(neutrals := wires[(wires >= 0) & (wires % self.width == NEUTRAL)]):
            self.has_single_conductors = True
            self._neutral_sites.append(neutrals // self.width)

    def switch(self, sites: Array) -> None:
        """These (2, pairs) of sites have the same conductors, though a pole of the switch between them may be open."""
        self._switched_sites.append(sites[:, (sites >= 0).all(axis=0)])

    def return_conductor(self, sites: Array) -> Array:
        """The neutral where a branch that is connected so far brings one, even a broken one. Else the earth."""
        if not self._neutral_sites:
            return np.full(len(sites), EARTH)
        group = components(self.sites, *all_pairs(self._switched_sites))
        has_neutral = marked(group[np.concatenate(self._neutral_sites)], self.sites)[group]
        return np.where(lookup(has_neutral, sites, False), NEUTRAL, EARTH)

    def connect_star(self, sites: Array, four_wire: Array | bool = True) -> Array:
        """A three-phase source or converter. Returns the conductor at its star point, as (1, devices)."""
        star = self.return_conductor(sites)[None]
        if self._neutral_sites:
            ends = np.broadcast_arrays(self.wires(np.where(four_wire, sites, NOWHERE)), self.wires(sites, star))
            self.add_legs(np.reshape(ends, (2, -1)))
        return star

    def lay(self, buses: Array, conductors: Array | None = None) -> None:
        """A branch has these conductors at these buses, whether or not it is in service. By default, the phases."""
        self._laid.append((buses, conductors))

    def bridge(self, buses: Array) -> None:
        """These (2, pairs) of buses can be switched together."""
        self._bridged.append(buses[:, (buses >= 0).all(axis=0)])

    def is_built_with(self, sites: Array, conductor: Array | None = None) -> Array:
        """Whether the buses have these conductors, by default the phases, though they may be switched off."""
        group = components(self.sites, *all_pairs(self._bridged))
        laid = [self.wires(lookup(group, buses, NOWHERE), conductors).ravel() for buses, conductors in self._laid]
        wanted = self.wires(lookup(group, sites, NOWHERE), conductor)
        return all_of(np.isin(wanted, np.concatenate([sites[:0], *laid])))


class DcPorts(NamedTuple):
    """Where the devices of one table meet a DC grid: between a bus and its return."""

    names: Names
    column: str  # that of the return
    bus: Array  # NOWHERE where the device is off
    back: Array  # the return: a bus, or EARTHED
    span: Array  # level_pu of the bus less that of the return


class Feed(NamedTuple):
    """Devices between two sides. One that `holds` the voltage of its DC port needs `supplier` to be live."""

    ports: DcPorts
    holds: Array
    supplier: Array | DcPorts | None  # AC sites, other DC ports, or nothing for a source
    forms_grid: Array | bool = False  # it supplies those AC sites from its DC port instead


class DcWiring:
    """A DC bus is one conductor."""

    def __init__(self, bus: Table) -> None:
        self.bus = bus
        self.conductors: list[tuple[Names, Array, Array]] = []  # names, (2, rows) buses, and which are ideal
        self.ports: list[DcPorts] = []
        self.feeds: list[Feed] = []
        self.resistive: list[tuple[DcPorts, Array]] = []  # the rows whose current rises with their voltage

    def bus_of(self, table: Table, column: str = "dc_bus") -> Array:
        on = table.in_service & table.at(column, self.bus.in_service, False)
        return np.where(on, table[column], NOWHERE)

    def conduct(self, names: Names, ends: Array, ideal: Array) -> None:
        """Lines, switches and earthings. An end may be EARTHED; one that is NOWHERE leaves the row out."""
        on = (ends != NOWHERE).all(axis=0)
        self.conductors.append((names[on], ends[:, on], ideal[on]))

    def without(self, lost: Names) -> "DcWiring":
        """As if these rows were out of service."""

        def stay(names: Names) -> Array:
            return lost.rows_of(names) < 0

        wiring = DcWiring(self.bus)
        ports = {id(own): own._replace(bus=np.where(stay(own.names), own.bus, NOWHERE)) for own in self.ports}
        for names, ends, ideal in self.conductors:
            wiring.conduct(names, np.where(stay(names), ends, NOWHERE), ideal)
        wiring.ports = list(ports.values())
        wiring.feeds = [
            feed._replace(ports=ports[id(feed.ports)], supplier=ports.get(id(feed.supplier), feed.supplier))
            for feed in self.feeds
        ]
        wiring.resistive = [(ports[id(own)], rows & stay(own.names)) for own, rows in self.resistive]
        return wiring

    def port(self, table: Table, column: str = "dc_bus", return_column: str = "return_dc_bus") -> DcPorts:
        blank = table[return_column] < 0
        back = np.where(blank, EARTHED, self.bus_of(table, return_column))
        span = table.at(column, self.bus.level_pu) - table.at(return_column, self.bus.level_pu, 0)
        bus = np.where(back == NOWHERE, NOWHERE, self.bus_of(table, column))
        self.ports.append(DcPorts(table.names, return_column, bus, back, span))
        return self.ports[-1]


class Wiring:
    def __init__(self, tables: Tables, options: Options) -> None:
        self.ac, self.dc = AcWiring(tables["bus"], options), DcWiring(tables["dc_bus"])


def all_pairs(parts: Sequence[Array]) -> Array:
    """One (2, pairs) array from several, or from none."""
    return np.concatenate([np.zeros((2, 0), dtype=int), *parts], axis=1)


def _pairs(first: Array, second: Array) -> Array:
    first, second = np.broadcast_arrays(first, second)
    both = (first >= 0) & (second >= 0)
    return np.array([first[both], second[both]])
