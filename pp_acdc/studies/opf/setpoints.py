"""The set points with which a power flow gives the optimal state."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.read import read_tables
from pp_acdc.errors import Finding, NetworkError, raise_if_any, require_net, warn_of
from pp_acdc.studies.edits import Edit, apply_edits, edited
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.modes import Modes
from pp_acdc.studies.power_flow import validate

_CONTROLS = ("mode", "neg_seq_mode", "slack_weight")

Actions = dict[str, dict[str, dict[int, float]]]


@dataclass(frozen=True)
class Optimum:
    """The outcome of an optimal power flow, whose results are in the net."""

    objective: float  # as `net.res_cost`
    iterations: int  # IPOPT's, in its last solve
    setpoints: dict[str, pd.Series]  # "table.column" -> the optimal value for each free element
    cautions: tuple[Finding, ...] = ()  # what no set point can carry over to a power flow
    # By outage, the corrective set points as "table.column" -> {index: value}, which is what `run_n_minus_1` takes.
    actions: Actions = field(default_factory=dict)
    # For each outage: whether it is `secure`, its `lost_load_mw`, `lost_generation_mw` and `message` as in N-1, and
    # whether it had to join the problem, as `in_problem`.
    outages: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)

    def apply(self, net: pandapowerNet, outage: str | None = None) -> None:
        """Write the set points into the net's tables. A power flow then gives the optimal state.

        A `NetworkWarning` names each control that has to change for that.

        outage: the name of one, such as "line 1", for its corrective set points too. Nothing is switched off.
        """
        require_net(net)
        edits = _edits(net, self.setpoints) + _edits(net, self._action(outage))
        changes = [change for edit in edits if edit.column in _CONTROLS for change in _changes(net, edit)]
        message = "it is blank now, since the units that held that bus cannot share as the optimum does"
        for edit in (edit for edit in edits if edit.column == "controlled_bus"):
            changes.append(Finding(edit.table, tuple(net[edit.table].index[edit.rows]), edit.column, message))
        apply_edits(net, edits)
        warn_of([*changes, *self.cautions])

    def _action(self, outage: str | None) -> dict[str, pd.Series]:
        if outage is not None and not (isinstance(outage, str) and outage in self.outages.index):
            message = f"this optimum was not secured against it; its outages are {list(self.outages.index)!r:.200}"
            raise NetworkError([Finding("outage", (outage,), "", message)])
        return {key: pd.Series(cells) for key, cells in self.actions.get(outage or "", {}).items()}

    def __repr__(self) -> str:
        return f"Optimum(objective={self.objective:.8g}, iterations={self.iterations}; {', '.join(self.setpoints)})"


def with_cells(net: pandapowerNet, cells: dict[str, pd.Series]) -> pandapowerNet:
    """A net with these values, which shares all other tables with this one."""
    return edited(net, _edits(net, cells))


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


def optimum_of(net: pandapowerNet, state: State, objective: float, iterations: int) -> Optimum:
    controls = Modes(state.grid, state)
    return Optimum(objective, iterations, _setpoints(net, state, controls), tuple(controls.cautions))


def dc_holders(grid: Grid) -> dict[str, pd.Series]:
    """The modes that must change in the grid's net for every DC voltage to be held, whatever the optimum is."""
    state = grid.state(grid.start)
    setpoints = _setpoints(grid.net, state, Modes(grid, state, is_optimal=False))
    return {key: cells for key, cells in setpoints.items() if key.endswith(".mode")}


def _setpoints(net: pandapowerNet, state: State, controls: Modes) -> dict[str, pd.Series]:
    grid, optimal = state.grid, state.tables()
    given, values = read_tables(net).tables, {}
    for table in dict.fromkeys(controls.made_local.table):
        is_local = grid.index(table).isin(controls.made_local.index[controls.made_local.table == table])
        optimal[table] = optimal[table].with_columns(
            controlled_bus=np.where(is_local, -1, optimal[table].controlled_bus)
        )
        values[f"{table}.controlled_bus"] = pd.Series(np.nan, grid.index(table)[is_local], name="controlled_bus")
    for table in grid.dispatch:
        written = grid.free(table) | controls.is_released(table)
        for column, rows, cells in grid.model.devices[table].optimum(state.point, optimal[table], written):
            values[f"{table}.{column}"] = pd.Series(cells, grid.index(table), name=column)[rows]
    for table, weights in controls.slack_weights.items():
        values[f"{table}.slack_weight"] = pd.Series(weights, name="slack_weight")

    def setpoints() -> dict[str, pd.Series]:
        modes = {f"{table}.mode": own[own != given[table].mode] for table, own in controls.modes.items()}
        return {key: own for key, own in (values | modes).items() if len(own)}

    def faults() -> list[Finding]:
        return validate(
            with_cells(net, setpoints()), grid.phases == 3, uncontrolled_dc="raise", zero_sequence="positive"
        )

    controls.hold_dc_grids(faults)
    return setpoints()
