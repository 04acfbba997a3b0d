"""The set points with which a power flow gives the optimal state."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, marked
from pp_acdc.convert.read import read_tables
from pp_acdc.devices.vsc.table import DROOP_MODES
from pp_acdc.equations.sequences import NEGATIVE, sequence_of
from pp_acdc.errors import Finding, raise_if_any, require_net, warn_of
from pp_acdc.studies.edits import Edit, apply_edits, edited
from pp_acdc.studies.opf.controls import Controls
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.power_flow import validate

Cells = tuple[str, str, Array, Array]  # table, column, which rows, and a value for every row
_NO_CURRENT = 1e-12  # pu
_LEAST_FLOW_MW = 1e-12  # keeps the direction of a dcline, which decides the end that bears its loss_mw
_CONTROLS = ("mode", "neg_seq_mode", "slack_weight")


@dataclass(frozen=True)
class Optimum:
    """The outcome of an optimal power flow, whose results are in the net."""

    objective: float  # as `net.res_cost`
    iterations: int  # IPOPT's, in its last solve
    setpoints: dict[str, pd.Series]  # "table.column" -> the optimal value for each free element
    cautions: tuple[Finding, ...] = ()  # what no set point can carry over to a power flow

    def apply(self, net: pandapowerNet) -> None:
        """Write the set points into the net's tables. A power flow then gives the optimal state.

        A `NetworkWarning` names each mode that has to change for that.
        """
        require_net(net)
        edits = _edits(net, self.setpoints)
        changes = [change for edit in edits if edit.column in _CONTROLS for change in _changes(net, edit)]
        apply_edits(net, edits)
        warn_of([*changes, *self.cautions])

    def __repr__(self) -> str:
        return f"Optimum(objective={self.objective:.8g}, iterations={self.iterations}; {', '.join(self.setpoints)})"


def _edits(net: pandapowerNet, setpoints: dict[str, pd.Series]) -> list[Edit]:
    edits, findings = [], []
    for key, values in setpoints.items():
        table, _, column = key.partition(".")
        rows = pd.to_numeric(net.get(table, pd.DataFrame()).index).get_indexer(values.index)
        if (rows < 0).any():
            findings.append(Finding(table, tuple(values.index[rows < 0]), "", "is not in this net"))
        edits.append(Edit(table, column, rows, values.to_numpy()))
    raise_if_any(list(dict.fromkeys(findings)))
    return edits


def _changes(net: pandapowerNet, edit: Edit) -> Iterator[Finding]:
    table = read_tables(net).tables[edit.table].take(edit.rows)
    for old, new in dict.fromkeys(zip(table[edit.column], edit.values, strict=True)):
        if old != new:
            message = f"changed from {old} to {new}, so that a power flow gives the optimum"
            yield from table.findings((table[edit.column] == old) & (edit.values == new), edit.column, message)


def optimum_of(net: pandapowerNet, grid: Grid, state: State, iterations: int) -> Optimum:
    controls, given = Controls(grid, state), read_tables(net).tables
    written = {table: grid.free(table) | controls.is_released(table) for table in controls.modes}
    cells = [*_powers(grid, state), *_machine_voltages(grid, state), *_dc_sources(grid, state)]
    cells += _dc_trafos(grid, state, written["dc_trafo"]) if "dc_trafo" in written else []
    cells += _converters(grid, state, written["vsc"]) if "vsc" in written else []
    values = {
        f"{table}.{column}": pd.Series(values, grid.index(table), name=column)[rows]
        for table, column, rows, values in cells
    }
    for table, weights in controls.slack_weights.items():
        values[f"{table}.slack_weight"] = pd.Series(weights, name="slack_weight")

    def setpoints() -> dict[str, pd.Series]:
        modes = {f"{table}.mode": own[own != given[table].mode] for table, own in controls.modes.items()}
        return {key: own for key, own in (values | modes).items() if len(own)}

    def faults() -> list[Finding]:
        trial = edited(net, _edits(net, setpoints()))
        return validate(trial, grid.phases == 3, uncontrolled_dc="raise", zero_sequence="positive")

    controls.hold_dc_grids(faults)
    return Optimum(net["res_cost"], iterations, setpoints(), tuple(controls.cautions))


def _powers(grid: Grid, state: State) -> Iterator[Cells]:
    u, start = (state.z * grid.scale)[grid.system.size :], 0
    for (table, column), rows in grid.chosen.items():
        values = np.zeros(len(grid.index(table)))
        values[rows] = u[start : (start := start + len(rows))]
        written, given = marked(rows, len(values)), grid.case.merged[table]
        if table == "dcline":
            direction = np.where(given.p_mw < 0, -1, 1)
            values = direction * np.maximum(direction * values, _LEAST_FLOW_MW)
        if table == "gen":  # a distributed slack starts from the p_mw of the slacks too
            gen, slack = grid.model.devices[table], grid.is_slack(table) & (given.scaling != 0)
            values = np.where(slack, gen.for_all_rows(-state.point(gen.machines.p)) / given.scaling, values)
            written |= slack
        yield table, column, written, values


def _machine_voltages(grid: Grid, state: State) -> Iterator[Cells]:
    for table, end in (("ext_grid", ""), ("gen", ""), ("dcline", "from"), ("dcline", "to")):
        if grid.present(table):
            device = grid.model.devices[table]
            machines = device.machines[end] if end else device.machines
            yield table, machines.vm_column, grid.free(table), device.for_all_rows(machines.held_voltage(state.point))


def _dc_sources(grid: Grid, state: State) -> Iterator[Cells]:
    for table in grid.present("dc_source"):
        source = grid.model.devices[table]
        yield table, "vm_pu", grid.free(table), source.for_all_rows(source.open_circuit_voltage(state.point))


def _dc_trafos(grid: Grid, state: State, rows: Array) -> Iterator[Cells]:
    trafo, point = grid.model.devices["dc_trafo"], state.point
    hv, lv = (trafo.for_all_rows(point(port.voltage)) for port in trafo.terminals)
    yield "dc_trafo", "p_mw", rows, state.results("dc_trafo")["p_hv_mw"]
    yield "dc_trafo", "ratio", rows, trafo.for_all_rows(trafo.no_load_ratio(point))
    yield "dc_trafo", "vm_pu", rows, np.where(trafo.table.mode == "vm_hv", hv, lv)


def _converters(grid: Grid, state: State, rows: Array) -> Iterator[Cells]:
    """A droop line is laid so that the optimum is beyond its dead band, where the line holds the voltage."""
    device, results, free = grid.model.devices["vsc"], state.results("vsc"), grid.free("vsc")
    vsc, at = device.table, device.operating(state.point)
    p, q, at_bridge = (device.for_all_rows(part[0]) for part in (at.p, at.q, device.bridge(state.point).p_ac))
    band = vsc.deadband_pu * np.isin(vsc.mode, DROOP_MODES)
    slope = np.nan_to_num(vsc.droop_mw_per_pu) * np.where(vsc.reverse_droop, -1, 1)
    measured = np.select([vsc.p_side == "dc", vsc.p_side == "bridge"], [-results["p_dc_mw"], at_bridge], p)
    yield "vsc", "p_mw", rows, measured + slope * band
    yield "vsc", "vm_dc_pu", rows, results["vm_dc_pu"] - 2 * band
    yield "vsc", "q_mvar", rows, q
    yield "vsc", "vm_pu", rows, results["vm_pu"]
    yield "vsc", "va_degree", rows & (vsc.mode == "grid_forming"), results["va_degree"]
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
