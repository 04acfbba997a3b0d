"""Whether the AC grid that an outage leaves is still the one that the model describes, and what it cuts off."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, any_of, groups_of, marked, sum_at
from pp_acdc.devices.base import Device
from pp_acdc.equations.switching import Entries
from pp_acdc.model import Model
from pp_acdc.studies.switching.graph import ROOT, Graph
from pp_acdc.tables.conductors import NEUTRAL


class Lost(NamedTuple):
    """Elements that are off, each in one step."""

    step: Array
    terminals: Array  # (terminals, elements) nodes
    couples: bool = False  # they are admittances
    joins_conductors: bool = False
    may_earth: bool = True
    may_bring_neutral: bool = False


class AcTrace:
    """A node is cut off if nothing couples it to its island's first slack any more. It then has no voltage.

    In three phases the rest must also keep the supply of each conductor, its earthing and its neutrals, since the
    model of a load or a transformer depends on these.
    """

    def __init__(self, model: Model) -> None:
        self.ac = ac = model.ac
        slacks = np.flatnonzero(ac.slack_nodes())
        roots = slacks[groups_of(ac.island[slacks])[0]]
        parts = [(device, part) for device in model.devices.values() for part, _ in device.admittances()]
        stars = [part.terminals for _, part in parts]
        stars += [nodes for device in model.devices.values() for nodes in _acting_together(model, device)]
        self._coupled = Graph(ac.size, [*(_star(nodes)[1:] for nodes in stars), np.array([roots, 0 * roots + ROOT])])

        # These cannot be cut off without a change beyond their own island.
        self._is_vital = ac.slack_nodes() | ac.is_watched[:-1]
        for device in model.devices.values():
            if device.spec.role == "link" or (device.spec.role == "branch" and not device.admittances()):
                self._is_vital |= marked(nodes_of(model, device.terminal_buses()[:, device.running]), ac.size)

        # An island with both a reserve and a consumer lives on, with a reference of its own.
        reserves, consumers = (ac.nodes(units.sites).max(axis=0) for units in (ac.wiring.reserves, ac.wiring.consumers))
        self._reserves, self._consumers = np.unique(reserves[reserves >= 0]), np.unique(consumers[consumers >= 0])

        self._to_keep: list[Graph] = []
        if ac.phases == 3:
            self._to_keep.append(Graph(ac.size, model.zero_sequence.ties_without_loads))
        if ac.phases == 3 and ac.wiring.has_single_conductors:
            self._to_keep.append(Graph(ac.size, [ac.supply_paths(), model.zero_sequence.return_paths]))
        brought = [part.terminals.ravel() for device, part in parts if brings_neutrals(device)]
        self._branches_at = np.bincount(np.concatenate([roots[:0], *brought]) + 1, minlength=ac.size + 1)[1:]

    def after(self, steps: int, lost: Sequence[Lost]) -> tuple[Array, Array]:
        """The steps that the model still describes, and the (steps, nodes) that they cut off."""
        stars = ((own.step, _star(own.terminals)) for own in lost if own.couples)
        cut_off = self._coupled.cut_off(steps, Entries.of((step[k], *ends, 1.0) for step, (k, *ends) in stars))
        fits = ~any_of(cut_off[:, self._is_vital], axis=1)
        if len(self._reserves):
            fits &= ~(any_of(cut_off[:, self._reserves], axis=1) & any_of(cut_off[:, self._consumers], axis=1))
        if not self._to_keep:
            return fits, cut_off

        step, node = Entries.of((own.step, own.terminals, 0, 0.0) for own in lost)[:2]
        stays = (node >= 0) & ~cut_off[step, node]
        paths = Entries.of(_paths(own) for own in lost if own.may_earth)
        for graph in self._to_keep:
            fits &= ~(graph.cut_off(steps, paths) & ~cut_off).any(axis=1)
            fits[step[stays & ~graph.is_reached[node]]] = False
        if self.ac.has_neutrals:
            fits &= self._keep_neutrals(steps, lost, cut_off)
        return fits, cut_off

    def _keep_neutrals(self, steps: int, lost: Sequence[Lost], cut_off: Array) -> Array:
        """A bus to which no branch brings a neutral returns by earth."""
        branches = (own for own in lost if own.couples)
        step, node, _, count = Entries.of((own.step, own.terminals, 0, 1.0 * own.may_bring_neutral) for own in branches)
        pairs, place = np.unique(np.array([step, node]), axis=1, return_inverse=True)
        (step, node), count = pairs, sum_at(count, place.ravel(), pairs.shape[1])
        stays = (node >= 0) & (self.ac.conductor[node] == NEUTRAL) & ~cut_off[step, node]
        return ~marked(step[stays & (self._branches_at[node] <= count)], steps)


def nodes_of(model: Model, buses: Array) -> Array:
    """(conductors, *buses.shape)."""
    return model.ac.nodes(buses, np.arange(model.ac.wiring.width).reshape(-1, *[1] * buses.ndim))


def brings_neutrals(device: Device) -> bool:
    """A switch only passes on those that other branches bring."""
    return device.spec.role == "branch" and "in_service" in device.spec.by_name


def _acting_together(model: Model, device: Device) -> Iterator[Array]:
    """(nodes, rows). A load or a source is taken to couple all conductors of its bus, so these are cut off together."""
    buses = device.terminal_buses()[:, device.running]
    if device.spec.role != "branch":
        yield from nodes_of(model, buses).swapaxes(0, 1) if model.phases == 3 else ()
    elif buses.size and not device.admittances():
        yield np.concatenate(nodes_of(model, buses))


def _star(terminals: Array) -> Array:
    """(element, hub, terminal) of the edges from one terminal of each element to its others."""
    hub = terminals.max(axis=0)
    terminal, element = np.nonzero((terminals >= 0) & (terminals != hub))
    return np.array([element, hub[element], terminals[terminal, element]])


def _paths(lost: Lost) -> tuple[Array, Array, Array, float]:
    """A line takes away its own conductors, and anything else all ways among its terminals and the earth."""
    if lost.joins_conductors:
        start, end = np.split(lost.terminals, 2)
        return lost.step, start, end, 1.0
    vertices = np.vstack([lost.terminals, np.full(len(lost.step), ROOT)])
    first, second = np.triu_indices(len(vertices), 1)
    return lost.step, vertices[first], vertices[second], np.inf
