"""Outages of AC branches in a balanced run, solved on the intact net's model and on its factors.

Losing a branch takes its power S_k = E_k conj(Σ y_kj E_j) out of the balances of its two ends. If that cuts off a part
of the grid, only the balance of the near end changes: the part runs on as a shadow, whose results are then blanked.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, lookup, marked
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.solver.chord import Change
from pp_acdc.solver.solve import Solver
from pp_acdc.solver.steps import Anchor, block_size
from pp_acdc.studies.n_minus_1.cuts import Cuts
from pp_acdc.studies.n_minus_1.outages import Outage

_TABLES = ("line", "trafo", "impedance")


class Losses(NamedTuple):
    """Outages of equally many branches."""

    nodes: Array  # (outages, branches, end)
    y: Array  # (outages, branches, end, end); 0 in the row of an end that is cut off

    def change(self, x: Array, steps: Array) -> Change:
        """dS_k = dE_k conj(I_k) + E_k Σ conj(y_kj dE_j),  with dE = j E dθ + E / V dV."""
        nodes, y = self.nodes[steps], self.y[steps]
        size = x[2 * nodes + 1]
        e = size * np.exp(1j * x[2 * nodes])
        de = np.stack([1j * e, e / size], axis=-1)
        own = de * (y @ e[..., None]).conj()
        slopes = e[..., None, None] * (y[..., None] * de[:, :, None]).conj() + np.eye(2)[..., None] * own[..., None, :]
        count, branches = nodes.shape[:2]
        blocks = -np.stack([slopes.real, slopes.imag], axis=3).reshape(count, branches, 4, 4)
        values = np.einsum("sbij,bc->sbicj", blocks, np.eye(branches)).reshape(count, 4 * branches, 4 * branches)
        places = (2 * nodes[..., None] + [0, 1]).reshape(count, -1)
        return Change(places, places, values)

    def adjust(self, f: Array, x: Array, steps: Array) -> None:
        each, nodes = np.arange(len(steps))[:, None, None], self.nodes[steps]
        e = x[each, 2 * nodes + 1] * np.exp(1j * x[each, 2 * nodes])
        power = e * (self.y[steps] @ e[..., None])[..., 0].conj()
        np.subtract.at(f, (each, 2 * nodes), power.real)
        np.subtract.at(f, (each, 2 * nodes + 1), power.imag)


class BranchOutages:
    def __init__(self, solver: Solver, s: Array) -> None:
        """`solver` has just solved the intact net for the set points `s`."""
        self.model, self.s, self.block = solver.model, s, block_size(solver)
        self.anchor = Anchor(solver, solver.passes)
        self.branches = {name: device.branch for name, device in self.model.devices.items() if name in _TABLES}
        names = Names.join(self.model.devices[name].table.names for name in self.branches)
        self._number = {name: k for k, name in enumerate(zip(names.table, names.index.tolist(), strict=True))}
        self._nodes = np.hstack([np.zeros((2, 0), dtype=int), *(part.nodes[:, 0] for part in self.branches.values())])
        self._y = np.dstack([np.zeros((2, 2, 0)), *(part.y[:, 0, :, 0] for part in self.branches.values())])
        self.cuts = Cuts(self.model.ac.size, self.model.ac.all_series_branches().ends, _vital_nodes(self.model))
        self._far_end = self.cuts.far_end(self._nodes)
        self._far = np.where(self._far_end < 0, -1, np.choose(np.maximum(self._far_end, 0), self._nodes))
        self._conducts = (self._nodes >= 0).all(axis=0) & (self._y[0, 1] != 0)

    def solve(self, outages: dict[int, Outage]) -> Iterator[tuple[Array, Point]]:
        """The numbers of some outages, with their operating points. The others need a model of their own."""
        alone = (self._conducts & ((self._far < 0) | ~self.cuts.has_vital(self._far))).tolist()
        by_count = defaultdict(list)
        for number, outage in outages.items():
            lost = [self._number.get(element, -1) for element in dict.fromkeys(outage.elements)]
            if min(lost) >= 0 and (alone[lost[0]] if len(lost) == 1 else self._leave_one_grid(lost)):
                by_count[len(lost)].append([number, *lost])
        for alike in map(np.array, by_count.values()):
            for part in np.array_split(alike, -(-len(alike) // self.block)):
                solved, point = self._solve(part[:, 1:])
                if solved.any():
                    yield part[solved, 0], point

    def _leave_one_grid(self, lost: list[int]) -> bool:
        return self._conducts[lost].all() and not self.cuts.splits(self._nodes[:, lost])

    def _solve(self, lost: Array) -> tuple[Array, Point]:
        """`lost` is (outages, branches)."""
        is_near = self._far_end[lost][..., None] != np.arange(2)
        losses = Losses(self._nodes.T[lost], np.moveaxis(self._y, -1, 0)[lost] * is_near[..., None])
        x, s, solved = self.anchor.solve(np.broadcast_to(self.s, (len(lost), len(self.s))), losses)
        x, lost = x[solved], lost[solved]
        if len(splitting := np.flatnonzero(self._far[lost[:, 0]] >= 0)):
            outage, node = np.nonzero(self.cuts.cut_off(self._far[lost[splitting, 0]]))
            x[splitting[outage], 2 * node + 1] = np.nan
        point, first = Point(self.model.system, x, s[solved]), 0
        for branch in self.branches.values():
            outage, k = np.nonzero((lost >= first) & (lost < first + branch.y.shape[-1]))
            branch.currents(point)[outage, :, :, lost[outage, k] - first] = 0
            first += branch.y.shape[-1]
        return solved, point


def _vital_nodes(model: Model) -> Array:
    """Those whose loss changes more than the flows: slacks, and the terminals of converters and other links."""
    ac = model.ac
    nodes = [np.zeros(0, dtype=int)]
    for device in model.devices.values():
        is_passive = hasattr(device, "branch") and device.spec.role == "branch"
        shares_slack = model.options.distributed_slack and "slack_weight" in device.spec.by_name
        if shares_slack or (device.spec.role in ("link", "branch") and not is_passive):
            buses = [device.table[column.name] for column in device.spec.terminals if column.target == "bus"]
            nodes += [lookup(model.devices["bus"].nodes[0], rows[device.running], -1) for rows in buses]
    return marked(np.concatenate(nodes), ac.size) | ac.slack_nodes()
