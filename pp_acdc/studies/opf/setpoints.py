"""The set points with which a power flow gives the optimal state."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, marked
from pp_acdc.devices.vsc.table import DROOP_MODES
from pp_acdc.equations.sequences import NEGATIVE, sequence_of
from pp_acdc.errors import Finding, raise_if_any, require_net
from pp_acdc.model import AC_ANGLE, AC_VOLTAGE, DC_VOLTAGE
from pp_acdc.studies.edits import Edit, apply_edits
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.power_flow import validate
from pp_acdc.tables.read import read_tables

Cells = tuple[str, str, Array, Array]  # table, column, which rows, and a value for every row
_NO_CURRENT = 1e-12  # pu
_MODAL = ("vsc", "dc_trafo")
# A held quantity, a table, and how the name of its mode changes when it no longer holds that.
_RELEASES = [
    (AC_ANGLE, "vsc", "grid_forming", "p_q"),
    (AC_VOLTAGE, "vsc", "_vac$", "_q"),
    (DC_VOLTAGE, "vsc", "^vdc_", "p_"),
    (DC_VOLTAGE, "dc_trafo", "vm_.v", "p"),
]


@dataclass(frozen=True)
class Optimum:
    """The outcome of an optimal power flow, whose results are in the net."""

    objective: float  # as `net.res_cost`
    iterations: int  # IPOPT's, in its last solve
    setpoints: dict[str, pd.Series]  # "table.column" -> the optimal value for each free element

    def apply(self, net: pandapowerNet) -> None:
        """Write the set points into the net's tables. A power flow then gives the optimal state."""
        require_net(net)
        edits, findings = [], []
        for key, values in self.setpoints.items():
            table, _, column = key.partition(".")
            rows = pd.to_numeric(net.get(table, pd.DataFrame()).index).get_indexer(values.index)
            findings += [Finding(table, tuple(values.index[rows < 0]), "", "is not in this net")] * bool(
                (rows < 0).any()
            )
            edits.append(Edit(table, column, rows, values.to_numpy()))
        raise_if_any(list(dict.fromkeys(findings)))
        apply_edits(net, edits)

    def __repr__(self) -> str:
        return f"Optimum(objective={self.objective:.8g}, iterations={self.iterations}; {', '.join(self.setpoints)})"


def optimal_setpoints(net: pandapowerNet, grid: Grid, state: State) -> dict[str, pd.Series]:
    cells = [*_powers(grid, state), *_machine_voltages(grid, state), *_dc_devices(grid, state)]
    cells += _converters(grid, state) if grid.present("vsc") else []
    setpoints = {
        f"{table}.{column}": pd.Series(values, grid.index(table), name=column)[rows]
        for table, column, rows, values in cells
        if rows.any()
    }
    return setpoints | _modes(net, grid, setpoints)


def _powers(grid: Grid, state: State) -> Iterator[Cells]:
    u, start = (state.z * grid.scale)[grid.system.size :], 0
    for (table, column), rows in grid.chosen.items():
        values = np.zeros(len(grid.index(table)))
        values[rows] = u[start : (start := start + len(rows))]
        yield table, column, marked(rows, len(values)), values


def _machine_voltages(grid: Grid, state: State) -> Iterator[Cells]:
    for table, end in (("ext_grid", ""), ("gen", ""), ("dcline", "from"), ("dcline", "to")):
        if grid.present(table):
            device = grid.model.devices[table]
            machines = device.machines[end] if end else device.machines
            yield table, machines.vm_column, grid.free(table), device.for_all_rows(machines.held_voltage(state.point))


def _dc_devices(grid: Grid, state: State) -> Iterator[Cells]:
    point = state.point
    for table in grid.present("dc_source"):
        source = grid.model.devices[table]
        yield table, "vm_pu", grid.free(table), source.for_all_rows(source.open_circuit_voltage(point))
    for table in grid.present("dc_trafo"):
        trafo, free = grid.model.devices[table], grid.free(table)
        hv, lv = (trafo.for_all_rows(point(port.voltage)) for port in trafo.terminals)
        yield table, "p_mw", free, state.results(table)["p_hv_mw"]
        yield table, "ratio", free, trafo.for_all_rows(trafo.no_load_ratio(point))
        yield table, "vm_pu", free, np.where(trafo.table.mode == "vm_hv", hv, lv)


def _converters(grid: Grid, state: State) -> Iterator[Cells]:
    """A droop line is laid so that the optimum is beyond its dead band, where the line holds the voltage."""
    device, results, free = grid.model.devices["vsc"], state.results("vsc"), grid.free("vsc")
    vsc, at = device.table, device.operating(state.point)
    p, q, at_bridge = (device.for_all_rows(part[0]) for part in (at.p, at.q, device.bridge(state.point).p_ac))
    band = vsc.deadband_pu * np.isin(vsc.mode, DROOP_MODES)
    slope = np.nan_to_num(vsc.droop_mw_per_pu) * np.where(vsc.reverse_droop, -1, 1)
    measured = np.select([vsc.p_side == "dc", vsc.p_side == "bridge"], [-results["p_dc_mw"], at_bridge], p)
    yield "vsc", "p_mw", free, measured + slope * band
    yield "vsc", "vm_dc_pu", free, results["vm_dc_pu"] - 2 * band
    yield "vsc", "q_mvar", free, q
    yield "vsc", "vm_pu", free, results["vm_pu"]
    yield "vsc", "va_degree", free & (vsc.mode == "grid_forming"), results["va_degree"]
    if grid.case.options.balancing:  # as an impedance, since a negative-sequence power says nothing where E⁻ = 0
        current = state.point.phasor(device.sequence_ports[1])
        flows = device.for_all_rows(abs(current) > _NO_CURRENT, False)
        ohm = (
            device.for_all_rows(sequence_of(at.e, NEGATIVE)[0] / current)
            * vsc.at("bus", device.tables["bus"].vn_kv) ** 2
        )
        yield "vsc", "neg_seq_mode", free, np.where(flows, "voltage", "current").astype(object)
        yield "vsc", "r2_ohm", free & flows, ohm.real
        yield "vsc", "x2_ohm", free & flows, ohm.imag


def _modes(net: pandapowerNet, grid: Grid, setpoints: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The modes that must change. Holders of one voltage would share their power by a fixed rule, so they get set
    powers instead; and each DC grid that is then without a holder gets one.
    """
    given = read_tables(net).tables
    modes = {name: pd.Series(grid.case.merged[name].mode, grid.index(name), name="mode", copy=True) for name in _MODAL}

    def changed() -> dict[str, pd.Series]:
        differing = {f"{name}.mode": own[own != given[name].mode] for name, own in modes.items()}
        return {key: own for key, own in differing.items() if len(own)}

    for quantity, table, holding, setting in _RELEASES:
        rivals = grid.model.holds[quantity].free_rivals
        if len(rows := rivals.index[rivals.table == table]):
            modes[table].loc[rows] = modes[table].loc[rows].str.replace(holding, setting, regex=True)
    while grid.present("dc_bus"):
        Optimum(0, 0, setpoints | changed()).apply(trial := copy.copy(net))
        found = validate(trial, grid.phases == 3, uncontrolled_dc="raise", zero_sequence="positive")
        unheld = next((finding.index for finding in found if finding.table == "dc_bus"), ())
        if (holder := next(_possible_holders(grid, modes, unheld), None)) is None:
            break
        modes[holder.table].loc[holder.row] = holder.mode
    return changed()


class _Holder(NamedTuple):
    table: str
    row: int
    mode: str


def _possible_holders(grid: Grid, modes: dict[str, pd.Series], buses: tuple[int, ...]) -> Iterator[_Holder]:
    """Free devices with a set power on these DC buses, each with the mode in which it would hold their voltage."""
    for table in grid.present(*_MODAL):
        device = grid.model.devices[table]
        ends = [device.table[end.name] for end in device.spec.terminals if end.target == "dc_bus"]
        there = np.isin(grid.index("dc_bus").to_numpy()[ends], buses).any(axis=0)
        for row, mode in modes[table][grid.free(table) & there].items():
            if mode.startswith("p"):
                yield _Holder(table, row, "ratio" if mode == "p" else mode.replace("p_", "vdc_"))
