"""A net's controllers, acting on lists of numbers instead of its tables."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isnan
from operator import lt
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, any_of
from pp_acdc.errors import Finding
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.control.controls import VoltageController, read_controls
from pp_acdc.studies.control.laws import Law
from pp_acdc.studies.control.loop import by_level, run_levels
from pp_acdc.studies.control.measured import Cell, Read, cells_of
from pp_acdc.studies.edits import edited
from pp_acdc.studies.prepare import Case


@dataclass
class State:
    positions: list[float]  # of each tap and shunt that the controllers move
    voltages: Sequence[float]  # what they measure, in the last power flow


class Changer(NamedTuple):
    """One measured voltage, and what moves with it."""

    law: Law
    voltage: int  # its place in the state
    position: int
    ganged: list[int]  # all the positions that take its move


class Replica:
    """Does to the state what its controller would do to the net."""

    def __init__(self, control: VoltageController, changers: list[Changer], state: State) -> None:
        self.control, self.changers, self._state = control, changers, state
        self.index, self.why_unsettled = control.index, control.why_unsettled
        self.awaited: list[Replica] = []
        self.history: list[tuple[float, ...]] = []

    def start_level(self) -> None:
        self.history = []

    def is_content(self) -> bool:
        state = self._state
        for law, voltage, position, _ in self.changers:
            if not law.is_content(state.voltages[voltage], state.positions[position]):
                return False
        return True

    def act(self) -> bool:
        if self.is_content():
            return False
        voltages, positions = self._state.voltages, self._state.positions
        self.history.append(tuple([positions[changer.position] for changer in self.changers]))
        if all(map(Replica.is_content, self.awaited)):
            for law, voltage, position, ganged in self.changers:
                if not isnan(voltages[voltage]):
                    moved = law.moved(voltages[voltage], positions[position])
                    for place in ganged:
                        positions[place] = moved
        return True


class Replicas:
    """All the controllers of a net."""

    def __init__(
        self, net: pandapowerNet, controls: list[VoltageController], max_iter: int, checks_levels: bool
    ) -> None:
        self.net, self._max_iter, self._checks_levels = net, max_iter, checks_levels
        self.cells = [cell for control in controls for gang in control.gangs() for cell in gang]
        self.state = State(
            positions=[float(net[table].at[row, column]) for table, column, row in self.cells], voltages=[]
        )
        self.changers: list[Changer] = []
        replicas = {control: self._replica(control) for control in controls}
        for control, replica in replicas.items():
            replica.awaited = [replicas[other] for other in controls if control.waits_for(other)]
        self._controls = controls
        self._lower = [changer.law.lower for changer in self.changers]
        self._upper = [changer.law.upper for changer in self.changers]
        self._levels = [[replicas[control] for control in level] for level in by_level(net, controls)]

    def settle(self, power_flow: Callable[[], None]) -> list[Finding]:
        """As in a single run. `power_flow` gives the state the voltages at its positions."""
        power_flow()
        voltages = self.state.voltages
        if all(map(lt, self._lower, voltages)) and all(map(lt, voltages, self._upper)):  # as in most steps
            return []
        return run_levels(self._levels, power_flow, True, self._max_iter, self._checks_levels)

    def measure(self, read: Read, steps: int) -> tuple[Array, list[tuple[Finding, Array]]]:
        """The voltages (steps, changers) in some power flows, and each warning with the steps that it applies to."""
        voltages: list[Array] = []
        cautions: list[tuple[Finding, Array]] = []
        for control in self._controls:
            own = control.measure(read)
            voltages += own
            cautions += control.cautions(read, own)
        return np.transpose([np.broadcast_to(voltage, steps) for voltage in voltages]), cautions

    def cells_read(self) -> set[Cell]:
        cells: set[Cell] = set()

        def note(table: str, column: str, row: Any) -> Any:
            cells.add((table, column, row))
            return (
                np.ones(1)
                if table.startswith("res_") or column == "in_service"
                else cells_of(self.net)(table, column, row)
            )

        self.measure(note, 1)
        return cells

    def nominal_slopes(self) -> Array:
        """∂voltage/∂position as the controllers take it, with a row for each position."""
        slopes = np.zeros((len(self.cells), len(self.changers)))
        for changer in self.changers:
            slopes[changer.position, changer.voltage] = changer.law.slope
        return slopes

    def _replica(self, control: VoltageController) -> Replica:
        first = len(self.changers)
        for law, gang in zip(control.laws, control.gangs(), strict=True):
            places = [self.cells.index(cell) for cell in gang]
            self.changers.append(Changer(law=law, voltage=len(self.changers), position=places[0], ganged=places))
        return Replica(control, self.changers[first:], self.state)


def replicate(net: pandapowerNet, case: Case, inputs: Profiles, checks_levels: bool) -> Replicas | None:
    """None unless we know all that each controller does. The net and its controllers stay as they are."""
    # A controller is set up, and its data are checked, only while its element is in service.
    switched = (setting for setting in inputs.settings if setting.column == "in_service")
    net = edited(net, [setting.edit(case, any_of(setting.values)) for setting in switched])
    controls = read_controls(net)
    known = [control for control in controls if isinstance(control, VoltageController) and control.is_standard()]
    if len(known) < len(controls) or not any(net.controller.initial_run.at[control.index] for control in known):
        return None
    for control in known:
        control.controller = copy.copy(control.controller)
        control.start()
    varied = {(variation.table, variation.column) for variation in inputs.variations}
    if any(control.defects or varied & control.law_columns for control in known):
        return None
    replicas = Replicas(net, known, int(case.options.max_iter), checks_levels)
    is_shared = len(set(replicas.cells)) < len(replicas.cells)
    return None if is_shared or np.isnan(replicas.state.positions).any() else replicas
