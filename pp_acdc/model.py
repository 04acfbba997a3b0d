"""The grid as arrays: what `convert` builds, and all that the equations and the solver know.

Voltages are per unit of their bus, on a power base of 1 MVA. So a per-unit power is in MW, whatever `net.sn_mva` is.
A phase's power is three times its true value, so that the total is the mean over the phases, for one phase or three.
Nodes are the energised ones; a node of -1 means out of service or unsupplied.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array
from pp_acdc.names import Names

ZERO, POSITIVE, NEGATIVE = 0, 1, 2
# SEQUENCES[s, k]: phase k of a unit phasor of sequence s (Fortescue).
SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))


@dataclass(frozen=True, eq=False)
class AcGrid:
    names: Names  # per node
    island: Array
    bus_node: Array  # per row of net.bus
    # Acts on [E of each phase and node, I of each port]: first the currents that leave the nodes, then port equations.
    matrix: sparse.csr_array
    port_names: Names
    positive_held: Array  # three-phase: where voltage set points mean the positive sequence, and not each phase


@dataclass(frozen=True, eq=False)
class Branches:
    rows: dict[str, slice]  # by table
    ends: Array  # (2, branches) nodes
    vn_kv: Array  # (2, branches)
    live: Array
    flow: sparse.csr_array  # E -> the current into each branch, as (end, phase, branch)
    susceptance: Array  # with `shift`, for the linear power flow that gives the start angles
    shift: Array


@dataclass(frozen=True, eq=False)
class Loads:
    """Everything that draws a set power: loads, static generators, motors, storage and the like."""

    rows: dict[str, slice]
    bus: Array
    node: Array
    delta: Array
    delta_nodes: Array
    unearthed: Array  # wye-connected, where no current can return through earth
    shares: Array  # (1 or 3, 2, loads): the parts of P and of Q that go with V⁰, V¹ and V²

    def by_voltage_law(self, load: Array) -> Array:
        """(phases, loads) powers, split into (1 or 3, phases, loads) by `shares`."""
        load = load[..., None, :, :]
        return load if len(self.shares) == 1 else load.real * self.shares[:, :1] + 1j * load.imag * self.shares[:, 1:]


@dataclass(frozen=True, eq=False)
class Shunts:
    rows: dict[str, slice]
    bus: Array
    node: Array
    power: Array  # drawn at 1 pu


@dataclass(frozen=True, eq=False)
class Machines:
    """Everything of pandapower's that holds an AC voltage: external grids, generators, dcline ends, xwards."""

    rows: dict[str, slice]
    names: Names
    bus: Array
    node: Array
    slack: Array
    scheduled: Array  # whether its P set point counts; a slack's may not
    min_q: Array  # supplied
    max_q: Array
    mid_q: Array  # machines on one node share what is needed beyond the sum of these
    ports: Array  # (2, machines): its zero- and negative-sequence port, or -1


@dataclass(frozen=True, eq=False)
class Converters:
    """The converters that run."""

    names: Names
    row: Array  # in the vsc table
    node: Array
    dc_node: Array
    holds_vdc: Array
    holds_vac: Array
    forms_grid: Array
    dc_side: Array  # P is set at the DC terminal
    droop: Array  # 0 without droop
    deadband: Array
    chain: Array  # (2, 2, converters): [E, I] at the AC bus -> [E, I] at the bridge
    r_dc: Array
    g_bridge: Array
    g_bus: Array
    loss_a: Array
    loss_b: Array
    loss_c_rec: Array
    loss_c_inv: Array
    r_eq: Array
    curve: Array  # (3, converters, segments): where each segment starts, and its a and b in loss = a I + b I²
    switching: Array  # loss per unit of DC voltage and of mean leg current
    rating: Array  # NaN without one
    bounds: Array  # (P or Q, lower or upper, converters); infinite without one
    q_first: Array
    ports: Array  # (2, converters): its zero- and negative-sequence port
    neg_power: Array


@dataclass(frozen=True, eq=False)
class DcTrafos:
    """The DC transformers that run."""

    names: Names
    row: Array
    ends: Array  # (2, trafos): hv and lv node
    mode: Array
    r: Array
    loss_a: Array


@dataclass(frozen=True, eq=False)
class DcGrid:
    names: Names  # per node
    grid: Array  # nodes that lines and fixed ratios tie together
    bus_node: Array
    conductance: sparse.csr_array
    line_ends: Array  # (2, lines): the dc_line rows, then the internal resistance of each dc_source
    line_series: Array  # 0 where the line is off
    line_shunt: Array
    load_node: Array  # dc_load, then dc_sgen
    load_shares: Array  # (1 or 3, loads)


@dataclass(frozen=True, eq=False)
class Holders:
    """Devices that may hold one quantity at a node. Those on one node share the power that this takes, by weight."""

    names: Names
    node: Array  # -1 where the device does not hold it
    weight: Array


@dataclass(frozen=True, eq=False)
class Model:
    phases: int
    ac: AcGrid
    branches: Branches
    loads: Loads
    shunts: Shunts
    machines: Machines
    dc: DcGrid
    converters: Converters
    dc_trafos: DcTrafos
    magnitude_holders: Holders  # machines, then converters
    angle_holders: Holders  # machines, then converters
    dc_holders: Holders  # converters, DC transformers, then DC sources


@dataclass(frozen=True, eq=False)
class Setpoints:
    """All that can change without changing the model. In a batch each array has a leading axis for the steps."""

    load: Array  # (phases, loads), drawn at 1 pu
    wye: Array  # (1 or 3, phases, nodes): the loads of each node, by the power of V that they go with
    delta: Array  # the same for the delta nodes; phase a is the branch from a to b
    machine_p: Array  # supplied
    p: Array  # per converter, drawn from AC
    q: Array
    s_neg: Array
    dc_trafo_p: Array
    dc_load: Array  # per DC load, drawn at 1 pu
    dc_demand: Array  # (1 or 3, DC nodes)
    vm: Array  # per magnitude holder
    va: Array  # per angle holder
    vm_dc: Array  # per DC holder; for a converter also the centre of its droop
    dc_trafo_ratio: Array

    def map(self, change: Callable[[Array], Array]) -> "Setpoints":
        return Setpoints(*(change(getattr(self, field.name)) for field in fields(self)))

    def with_powers_times(self, factor: float) -> "Setpoints":
        voltages = ("vm", "va", "vm_dc", "dc_trafo_ratio")
        return Setpoints(*(getattr(self, f.name) * (1 if f.name in voltages else factor) for f in fields(self)))
