"""The one equation set of a model in one regime: F(x) = network(x) + devices(x) + A x − b, and its Jacobian."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, assemble, flatten, times
from pp_acdc.equations.controls import linear_terms, power_targets, voltage_targets
from pp_acdc.equations.devices import Block, device_blocks
from pp_acdc.equations.dual import Dual
from pp_acdc.equations.layout import Layout
from pp_acdc.equations.network import AcNetwork, DcNetwork
from pp_acdc.equations.regime import Regime
from pp_acdc.model import Model, Setpoints

_ROUNDING = 8 * np.finfo(float).eps
_VOLTAGE_TOLERANCE = 1e-10  # pu or rad


class Targets(NamedTuple):
    """Set points, as the equations of one system use them."""

    setpoints: Setpoints
    b: Array

    def steps(self, chosen: Array) -> "Targets":
        return Targets(self.setpoints.map(lambda values: values[chosen]), self.b[chosen])


class System:
    def __init__(self, model: Model, regime: Regime, tolerance_mva: float) -> None:
        self.model, self.regime = model, regime
        self.at = at = Layout(model, regime)
        self.ac = AcNetwork(model.ac.matrix, at.angle.size)
        self.dc = DcNetwork(model.dc.conductance, at.dc_nodes)
        self.blocks = device_blocks(model, regime, at)
        self._seeds = [_seeds(block) for block in self.blocks]
        linear = flatten(linear_terms(model, regime, at))
        rows, columns, self._linear_slopes = (part[linear[2] != 0] for part in linear)
        self._prepare_sums(rows, columns, self._linear_slopes)
        self._prepare_pattern([self.ac.pattern(), self.dc.pattern(), (rows, columns), *map(_pattern, self.blocks)])
        self.tolerance = self._tolerances(tolerance_mva)

    def targets(self, setpoints: Setpoints) -> Targets:
        b = power_targets(self.model, self.regime, self.at, setpoints)
        rows, values = voltage_targets(self.model, self.regime, self.at, setpoints)
        b[..., rows] += values
        return Targets(setpoints, b)

    def voltage_direction(self, setpoints: Setpoints) -> Array:
        """How b changes when all voltage set points rise in proportion."""
        rows, values = voltage_targets(self.model, self.regime, self.at, setpoints)
        direction = np.zeros(self.at.size)
        direction[rows] = values
        return direction

    def mismatch(self, x: Array, targets: Targets) -> Array:
        """F(x). In a batch, `x` and the targets have a leading axis for the steps."""
        f = np.zeros(x.shape)
        ac_load, dc_load = _loads(targets.setpoints)
        self.ac.mismatch(x, ac_load, f)
        self.dc.mismatch(x, dc_load, f)
        terms = [x[..., self._summed_columns]]
        for block in self.blocks:
            values = block.terms(targets.setpoints, *(x[..., unknown] for unknown in block.unknowns))
            terms += [value.reshape(*x.shape[:-1], -1) for value in values]
        f[..., self._summed_rows] += times(self._sums, np.concatenate(terms, axis=-1))
        f -= targets.b
        return f

    def jacobian(self, x: Array, targets: Targets) -> Array:
        """The values of dF/dx, in the order of `pattern`."""
        ac_load, dc_load = _loads(targets.setpoints)
        slopes = [self.ac.slopes(x, ac_load), self.dc.slopes(x, dc_load), self._linear_slopes]
        for block, seeds in zip(self.blocks, self._seeds, strict=True):
            duals = [Dual(x[unknown], seed) for unknown, seed in zip(block.unknowns, seeds, strict=True)]
            for term, rows in zip(block.terms(targets.setpoints, *duals), block.rows, strict=True):
                slopes.append(np.broadcast_to(term.slope, (len(term.slope), *rows.shape)).ravel())
        return np.bincount(self._slots, np.concatenate(slopes), self.pattern.nnz)

    def _prepare_sums(self, rows: Array, columns: Array, values: Array) -> None:
        """One matrix that adds A x and the devices' terms to their equations; it spans only those that they touch."""
        self._summed_columns, columns = np.unique(columns, return_inverse=True)
        device_rows = [part.ravel() for block in self.blocks for part in block.rows]
        self._summed_rows, rows = np.unique(np.concatenate([rows, *device_rows]), return_inverse=True)
        devices = len(self._summed_columns) + np.arange(len(rows) - len(columns))
        triplets = [(rows[: len(columns)], columns, values), (rows[len(columns) :], devices, 1.0)]
        self._sums = assemble(triplets, (len(self._summed_rows), len(self._summed_columns) + len(devices)))

    def _prepare_pattern(self, parts: list[tuple[Array, Array]]) -> None:
        """The Jacobian's pattern, and the slot in it to which each slope is added."""
        size = self.at.size
        rows, columns = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        places, self._slots = np.unique(columns * size + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(size + 1) * size)
        structure = (np.zeros(len(places)), (places % size).astype(np.int32), starts.astype(np.int32))
        self.pattern = sparse.csc_array(structure, shape=(size, size))

    def _tolerances(self, tolerance_mva: float) -> Array:
        """`tolerance_mva`, except where rounding in a row of large admittances is more than that."""
        at, model = self.at, self.model
        tolerance, rounding = np.full(at.size, tolerance_mva), np.full(at.size, _ROUNDING)
        voltages = [holds.unknown.ravel() for holds in (at.magnitudes, at.angles, at.dc_voltages)]
        tolerance[np.concatenate([*voltages, at.p_hv[model.dc_trafos.mode == "ratio"]])] = _VOLTAGE_TOLERANCE
        rounding[: at.dc_nodes.start] *= 1 + np.repeat(abs(model.ac.matrix).sum(axis=1), 2)
        rounding[at.u] *= 1 + abs(model.dc.conductance).sum(axis=1)
        rounding[at.p] *= 1 + abs(model.converters.droop)
        return np.maximum(tolerance, rounding)


def _loads(setpoints: Setpoints) -> tuple[Array, Array]:
    """The AC and the DC loads, with the power of the voltage as the first axis."""
    *lead, phases, nodes = setpoints.wye.shape
    return setpoints.wye.reshape(*lead, phases * nodes).swapaxes(0, -2), setpoints.dc_demand.swapaxes(0, -2)


def _seeds(block: Block) -> list[Array]:
    """The slopes of a block's unknowns by themselves."""
    ends = np.cumsum([len(unknown) for unknown in block.unknowns])
    return np.split(np.eye(ends[-1])[:, :, None], ends[:-1], axis=1)


def _pattern(block: Block) -> tuple[Array, Array]:
    columns = np.concatenate(block.unknowns)[:, None]
    return flatten([(rows, columns, 0) for rows in block.rows])[:2]
