"""pandapower's discrete tap controllers over many steps, each step starting from the taps of the one before.

That rule makes the steps wait for each other, while the solver is fast only on many at once. So the controllers are
played through a window of steps on estimated voltages, and every power flow that they pass through is then solved,
all together. This is repeated until they pass through solved ones only; the outcome is that of one step after the
other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import DiscreteTapControl

from pp_acdc.arrays import Array
from pp_acdc.convert.write import result_name
from pp_acdc.studies.batch.grid import Grid
from pp_acdc.studies.batch.inputs import Inputs, Variation
from pp_acdc.studies.batch.outputs import Record
from pp_acdc.studies.control.controls import TapControl, read_controls
from pp_acdc.studies.control.loop import by_level, not_settled
from pp_acdc.studies.control.measured import bus_voltage
from pp_acdc.studies.prepare import Case

Taps = tuple[float, ...]  # the position of each tap changer

_FIRST_WINDOW, _LONGEST_WINDOW = 64, 16_384
_MOST_POSITIONS = 48  # combinations of taps in one window: each is a model of its own
_MOST_GUESSES = 12  # new ones that are tried on estimates alone


class TapChanger(NamedTuple):
    control: TapControl
    table: str
    row: int
    bus: int  # position of the controlled bus
    level: int  # controllers of a lower level settle first
    lower_pu: float
    upper_pu: float
    raising: int  # the move that raises the voltage
    tap_min: float
    tap_max: float
    step_pu: float
    in_service: Array  # of the transformer, in each step of the batch

    def move(self, steps: Array, vm: Array, tap: float) -> Array:
        """The move that the controller makes at the voltages of these steps. A bus without supply asks for none."""
        wanted = self.raising * ((vm < self.lower_pu) * 1 - (vm > self.upper_pu)) * self.in_service[steps]
        return wanted * ((wanted > 0) & (tap < self.tap_max) | (wanted < 0) & (tap > self.tap_min))

    def is_stuck(self, steps: Array, vm: Array, tap: float) -> Array:
        """Whether it is at an end stop, with the voltage outside its band."""
        outside = (vm < self.lower_pu) | (vm > self.upper_pu)
        return outside & self.in_service[steps] & (not self.tap_min < tap < self.tap_max)


def tap_changers(net: pandapowerNet, case: Case, inputs: Inputs) -> list[TapChanger] | None:
    """What the net's controllers do; None unless that is plain discrete tap control. It initialises them."""
    changers, indices, controls = [], case.reading.indices, read_controls(net)
    levels = by_level(net, controls)
    for own in controls:
        own.start()
    if sum(map(len, levels)) > len(controls):  # one stands in several levels
        return None
    for level, own in ((level, own) for level, members in enumerate(levels) for own in members):
        control = own.controller
        if type(control) is not DiscreteTapControl or not isinstance(own, TapControl) or own.defects:
            return None
        table, rows = control.element, indices[control.element].get_indexer(np.atleast_1d(control.element_index))
        columns = np.broadcast_arrays(
            rows, indices["bus"].get_indexer(np.atleast_1d(control.trafobus)), level,
            control.vm_lower_pu, control.vm_upper_pu, -control.tap_side_coeff * control.tap_sign,
            control.tap_min, control.tap_max, abs(control.tap_step_percent) / 100,
        )  # fmt: skip
        numbers = np.array([*columns, case.tables[table].tap_pos[rows]], dtype=float)
        if not np.all(control.controlled) or np.isnan(numbers).any() or (numbers[[6, 7, 9]] % 1).any():
            return None
        in_service = [_in_service(inputs, table, row) for row in rows]
        if len(rows) > 1 and not np.all(in_service):  # pandapower then waits for the one that is off too
            return None
        each = zip(*(column.tolist() for column in columns), in_service, strict=True)
        changers += [TapChanger(own, table, *fields) for fields in each]
    rivals = {("ext_grid", "in_service"), *((changer.table, "tap_pos") for changer in changers)}
    overruled = any((setting.table, setting.column) in rivals for setting in inputs.settings)
    shared = len({(changer.table, changer.row) for changer in changers}) < len(changers)
    return None if overruled or shared else changers


def _in_service(inputs: Inputs, table: str, row: int) -> Array:
    for setting in inputs.settings:
        if (setting.table, setting.column) == (table, "in_service") and row in setting.rows:
            return setting.values[:, setting.rows.tolist().index(row)].astype(bool)
    return np.ones(len(inputs.steps), dtype=bool)


def run_tap_control(grid: Grid, inputs: Inputs, changers: list[TapChanger], record: Record) -> Iterator[int]:
    """Fill the record. Yields the number of steps that each window finishes."""
    taps = tuple(float(grid.case.tables[changer.table].tap_pos[changer.row]) for changer in changers)
    response, start, size = _Response(changers), 0, _FIRST_WINDOW
    while start < len(inputs.steps):
        window = _Window(changers, response, np.arange(start, min(start + size, len(inputs.steps))))
        while True:
            play = _Play(window, taps, int(grid.options.max_iter))
            if not (wanted := play.unsolved()):
                break
            for position, steps in wanted.items():
                window.solve(grid, inputs, position, steps, play.positions[position].ending, record)
        for step, reason in play.failures.items():
            record.write(window.steps[[step]], reason)
        for position, here in play.positions.items():
            window.warn_of_end_stops(grid, position, here.ending, record)
        start, taps = start + len(window.steps), play.final_taps
        size = min(16 * size, _LONGEST_WINDOW) if len(window.solved) < _MOST_POSITIONS else max(size // 2, 1)
        yield len(window.steps)


class _Response:
    """How the controlled voltages follow the taps: a least-squares fit to the power flows so far."""

    def __init__(self, changers: list[TapChanger]) -> None:
        weight = 0.01  # of the first guess, that each tap moves its own bus by its step
        self._normal = weight * np.eye(len(changers))
        self._right = weight * np.diag([changer.raising * changer.step_pu for changer in changers])

    def learn(self, tap_changes: Array, vm_changes: Array) -> None:
        known = np.isfinite(vm_changes).all(axis=1)
        self._normal += tap_changes[known].T @ tap_changes[known]
        self._right += tap_changes[known].T @ vm_changes[known]

    def slopes(self) -> Array:
        return np.linalg.solve(self._normal, self._right)


@dataclass
class _Solved:
    """The power flows of a window at one position of the taps."""

    done: Array  # per step
    vm: Array  # (steps, tap changers)
    errors: dict[int, str] = field(default_factory=dict)


class _Window:
    """What is known of some consecutive steps, which are counted from the first."""

    def __init__(self, changers: list[TapChanger], response: _Response, steps: Array) -> None:
        self.changers, self.steps, self._response = changers, steps, response
        shape = len(steps), len(changers)
        self.solved: dict[Taps, _Solved] = {}
        self.recorded_taps = np.full(shape, np.nan)  # those for which the record holds each step's outputs
        self._latest_vm, self._latest_taps = np.full(shape, np.nan), np.zeros(shape)

    def at(self, taps: Taps) -> _Solved:
        return self.solved.get(taps) or _Solved(np.zeros(len(self.steps), bool), np.zeros(self._latest_vm.shape))

    def voltages(self, taps: Taps) -> Array:
        """Solved, or else estimated from the step's latest power flow; NaN before its first."""
        solved, estimate = self.at(taps), self._latest_vm + (taps - self._latest_taps) @ self._response.slopes()
        return np.where(solved.done[:, None], solved.vm, estimate)

    def solve(self, grid: Grid, inputs: Inputs, taps: Taps, steps: Array, ending: Array, record: Record) -> None:
        """Solve some steps at these taps, and record those that the mask `ending` expects to end there."""
        solved = self.solved[taps] = self.at(taps)
        settings = [
            Variation(changer.table, "tap_pos", np.array([changer.row]), np.broadcast_to(tap, (len(inputs.steps), 1)))
            for changer, tap in zip(self.changers, taps, strict=True)
        ]
        groups = grid.groups(inputs, self.steps[steps])
        for done, outcome, model in grid.solve(inputs._replace(settings=inputs.settings + settings), groups, record):
            own = done - self.steps[0]
            solved.done[own] = True
            if isinstance(outcome, str):
                solved.vm[own] = np.nan
                solved.errors.update(dict.fromkeys(own.tolist(), outcome))
                continue
            record.write(done, outcome, ending[own])
            self.recorded_taps[own[ending[own]]] = taps
            voltages = bus_voltage(outcome(result_name("bus", model.phases)), model)
            solved.vm[own] = vm = voltages[..., [changer.bus for changer in self.changers]]
            self._response.learn(taps - self._latest_taps[own], vm - self._latest_vm[own])
            self._latest_vm[own], self._latest_taps[own] = vm, taps

    def warn_of_end_stops(self, grid: Grid, taps: Taps, ending: Array, record: Record) -> None:
        """For the steps that end at these taps."""
        for changer, vm, tap in zip(self.changers, self.at(taps).vm.T, taps, strict=True):
            if (stuck := ending & changer.is_stuck(self.steps, vm, tap)).any():
                label = grid.case.reading.indices[changer.table].tolist()[changer.row]
                record.warn([changer.control.at_end_stop(label)], self.steps[stuck.argmax()])


class _Position:
    """What the controllers do in each step of a window if they find the taps at one position."""

    def __init__(self, window: _Window, taps: Taps) -> None:
        vm, self.errors = window.voltages(taps), window.at(taps).errors
        moves = [changer.move(window.steps, vm[:, k], taps[k]) for k, changer in enumerate(window.changers)]
        self.moves = np.stack(moves, axis=1)
        busy = np.append(self.moves.any(axis=1), True)
        busy[list(self.errors)] = True
        self.events = np.flatnonzero(busy)  # the steps in which they do not stay, and the window's end
        self.passing, self.ending = np.zeros((2, len(vm)), dtype=bool)  # the steps that come by here, or end here


class _Play:
    """The controllers' way through a window, by what is known so far. A step that fails leaves the taps alone."""

    def __init__(self, window: _Window, taps: Taps, max_iter: int) -> None:
        self._window, self._levels = window, [changer.level for changer in window.changers]
        self._max_iter = max_iter
        self.positions: dict[Taps, _Position] = {}
        self.failures: dict[int, str] = {}
        step, self._guesses = 0, 0
        while step < len(window.steps) and self._guesses <= _MOST_GUESSES:
            here = self._at(taps)
            event = int(here.events[here.events.searchsorted(step)])
            here.ending[step:event] = True
            if event < len(window.steps):
                taps = self._settle(event, taps) or taps
            step = event + 1
        self.final_taps = taps

    def unsolved(self) -> dict[Taps, Array]:
        """For each position, the steps that need a power flow there."""
        window, wanted = self._window, {}
        for taps, here in self.positions.items():
            unrecorded = here.ending & (window.recorded_taps != taps).any(axis=1)
            wanted[taps] = np.flatnonzero(unrecorded | (here.passing & ~window.at(taps).done))
        return {taps: steps for taps, steps in wanted.items() if len(steps)}

    def _at(self, taps: Taps) -> _Position:
        if taps not in self.positions:
            self.positions[taps] = _Position(self._window, taps)
            self._guesses += taps not in self._window.solved
        return self.positions[taps]

    def _settle(self, step: int, taps: Taps) -> Taps | None:
        for level in sorted(set(self._levels)):
            way = []
            for _ in range(self._max_iter + 1):
                here = self._at(taps)
                here.passing[step] = True
                if step in here.errors:
                    self.failures[step] = here.errors[step]
                    return None
                moves = [
                    move * (own == level) for move, own in zip(here.moves[step].tolist(), self._levels, strict=True)
                ]
                if not any(moves):
                    break
                way.append(taps)
                taps = tuple(tap + move for tap, move in zip(taps, moves, strict=True))
            else:
                self.failures[step] = not_settled(self._max_iter, self._reasons(np.array([*way, taps])))
                return None
        here.ending[step] = True
        return taps

    def _reasons(self, way: Array) -> Iterator[str]:
        """Why each controller that moved in the last round has not settled. `way` is (rounds + 1, tap changers)."""
        controls = [changer.control for changer in self._window.changers]
        for control in dict.fromkeys(controls):
            own = way[:, [control is other for other in controls]]
            acted = np.count_nonzero(np.diff(own, axis=0), axis=1) > 0
            if acted[-1]:
                yield control.why_unsettled(own[:-1][acted].tolist())
