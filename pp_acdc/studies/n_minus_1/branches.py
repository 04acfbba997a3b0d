"""Outages of AC branches in a balanced run, solved on the intact net's model and on its factors.

Losing a branch takes its power S_k = E_k conj(Σ y_kj E_j) out of the balances of its two ends. If that cuts off a part
of the grid, only the balance of the near end changes: the island stays in the equations as if it were still fed, and is
marked as de-energised afterwards.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeGuard

import numpy as np

from pp_acdc.arrays import Array, lookup, marked
from pp_acdc.devices.base import Device
from pp_acdc.devices.bus import Bus
from pp_acdc.devices.parts.branch import PassiveBranch
from pp_acdc.equations.point import Point
from pp_acdc.equations.system import LowRankUpdate
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.solver.base_case import BaseCase, block_size
from pp_acdc.solver.solve import Solver
from pp_acdc.studies.n_minus_1.bridges import Bridges
from pp_acdc.studies.n_minus_1.outages import Outage


class LostBranches(NamedTuple):
    """A contingency with equally many branches in each outage. In polar form, node k has θ at 2 k and V at 2 k + 1."""

    nodes: Array  # (outages, branches, end)
    y: Array  # (outages, branches, end, end); 0 in the row of an end that is cut off

    def take(self, steps: Array) -> "LostBranches":
        return LostBranches(self.nodes[steps], self.y[steps])

    def add_mismatch(self, f: Array, x: Array) -> None:
        """ΔF_k = −S_k = −E_k conj(I_k),  with I_k = Σ y_kj E_j."""
        each, nodes = np.arange(len(x))[:, None, None], self.nodes
        e = x[each, 2 * nodes + 1] * np.exp(1j * x[each, 2 * nodes])
        power = e * (self.y @ e[..., None])[..., 0].conj()
        np.subtract.at(f, (each, 2 * nodes), power.real)
        np.subtract.at(f, (each, 2 * nodes + 1), power.imag)

    def jacobian_update(self, x: Array) -> LowRankUpdate:
        """ΔJ = −∂S/∂u, a 4 × 4 block for each branch. For its ends k and j, and u either θ or V:

        ∂S_k/∂u_j = E_k conj(y_kj ∂E_j/∂u) + δ_kj conj(I_k) ∂E_k/∂u        ∂E/∂θ = j E        ∂E/∂V = E / V
        """
        vm = x[2 * self.nodes + 1]
        e = vm * np.exp(1j * x[2 * self.nodes])
        current = np.einsum("...kj,...j->...k", self.y, e)
        de = np.stack([1j * e, e / vm], axis=-1)
        ds = np.einsum("...k,...kj,...ju->...kju", e, self.y.conj(), de.conj())
        ds += np.einsum("kj,...k,...ku->...kju", np.eye(2), current.conj(), de)

        # A block's rows are P and Q of each end, and its columns θ and V. An outage's blocks lie along the diagonal.
        outages, branches = self.nodes.shape[:2]
        blocks = -np.stack([ds.real, ds.imag], axis=3).reshape(outages, branches, 4, 4)
        values = np.einsum("obrc,bd->obrdc", blocks, np.eye(branches)).reshape(outages, 4 * branches, 4 * branches)
        places = (2 * self.nodes[..., None] + [0, 1]).reshape(outages, -1)
        return LowRankUpdate(rows=places, columns=places, values=values)


class BranchOutages:
    def __init__(self, solver: Solver, s: Array, intact: list[Point]) -> None:
        """`intact` is the solver's solution for the set points `s`."""
        self.model, self.s, self.block = solver.model, s, block_size(solver)
        self.base = BaseCase(solver, intact)
        self.branches = {name: device.branch for name, device in self.model.devices.items() if _is_two_port(device)}
        names = Names.join(self.model.devices[name].table.names for name in self.branches)
        self._number = {name: k for k, name in enumerate(zip(names.table, names.index.tolist(), strict=True))}
        self._nodes = np.hstack([np.zeros((2, 0), dtype=int), *(part.nodes[:, 0] for part in self.branches.values())])
        self._y = np.dstack([np.zeros((2, 2, 0)), *(part.y[:, 0, :, 0] for part in self.branches.values())])
        self.bridges = Bridges(self.model.ac.size, self.model.ac.all_series_branches().ends, _source_nodes(self.model))
        self._far_end = self.bridges.far_end(self._nodes)
        self._far = np.where(self._far_end < 0, -1, np.choose(np.maximum(self._far_end, 0), self._nodes))
        self._conducts = (self._nodes >= 0).all(axis=0) & (self._y[0, 1] != 0)
        structural = Names.join(self.model.structural)
        for name in self._number.keys() & zip(structural.table, structural.index.tolist(), strict=True):
            self._conducts[self._number[name]] = False

    def solve(self, outages: dict[int, Outage]) -> Iterator[tuple[Array, Point]]:
        """The numbers of some outages, with their operating points. The others need a model of their own."""
        alone = (self._conducts & ((self._far < 0) | ~self.bridges.cuts_off_source(self._far))).tolist()
        by_count = defaultdict(list)
        for number, outage in outages.items():
            lost = [self._number.get(element, -1) for element in dict.fromkeys(outage.elements)]
            if min(lost) >= 0 and (alone[lost[0]] if len(lost) == 1 else self._leave_one_grid(lost)):
                by_count[len(lost)].append([number, *lost])
        for alike in map(np.array, by_count.values()):
            for part in np.array_split(alike, -(-len(alike) // self.block)):
                solved, point = self._solve(part[:, 1:])
                if len(solved):
                    yield part[solved, 0], point

    def _leave_one_grid(self, lost: list[int]) -> bool:
        return self._conducts[lost].all() and not self.bridges.splits(self._nodes[:, lost])

    def _solve(self, lost: Array) -> tuple[Array, Point]:
        """`lost` is (outages, branches)."""
        is_near = self._far_end[lost][..., None] != np.arange(2)
        contingency = LostBranches(self._nodes.T[lost], np.moveaxis(self._y, -1, 0)[lost] * is_near[..., None])
        solved, found = self.base.solve(np.broadcast_to(self.s, (len(lost), len(self.s))), contingency)
        x, lost = found.x, lost[solved]
        if len(splitting := np.flatnonzero(self._far[lost[:, 0]] >= 0)):
            outage, node = np.nonzero(self.bridges.cut_off(self._far[lost[splitting, 0]]))
            x[splitting[outage], 2 * node + 1] = np.nan
        point, first = Point(self.model.system, x, found.s), 0
        for branch in self.branches.values():
            outage, k = np.nonzero((lost >= first) & (lost < first + branch.y.shape[-1]))
            branch.currents(point)[outage, :, :, lost[outage, k] - first] = 0
            first += branch.y.shape[-1]
        return solved, point


def _is_two_port(device: Device) -> TypeGuard[PassiveBranch]:
    """Whether the outage of a row removes one admittance between two buses."""
    if not isinstance(device, PassiveBranch) or "in_service" not in device.spec.by_name:
        return False
    return device.branch.sites.shape == (2, len(device.table))


def _source_nodes(model: Model) -> Array:
    """Those that may feed an island, or whose loss changes more than the flows: slacks, and the terminals of links."""
    ac = model.ac
    nodes = [np.zeros(0, dtype=int)]
    for device in model.devices.values():
        shares_slack = model.options.distributed_slack and "slack_weight" in device.spec.by_name
        if shares_slack or (device.spec.role in ("link", "branch") and not isinstance(device, PassiveBranch)):
            buses = [device.table[column.name] for column in device.spec.terminals if column.target == "bus"]
            nodes += [lookup(model.device(Bus).nodes[0], rows[device.running], -1) for rows in buses]
    return marked(np.concatenate(nodes), ac.size) | ac.slack_nodes() | ac.is_watched[:-1]
