"""pandapower's discrete tap controllers over many steps, each step starting from the taps of the one before.

That makes the steps wait for each other, while the solver is fast only on many at once. So the controllers are
played through a window of steps on estimated voltages, and every power flow that they pass through is then solved,
all together. This is repeated until they pass through solved ones only; the outcome is that of one step after the
other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import DiscreteTapControl

from pp_acdc.arrays import Array
from pp_acdc.convert.write import result_name
from pp_acdc.studies.batch.cases import Cases
from pp_acdc.studies.batch.inputs import Profiles, Variation
from pp_acdc.studies.batch.outputs import Record
from pp_acdc.studies.control.controls import Band, NetController, TapController, read_controls
from pp_acdc.studies.control.loop import by_level, not_settled
from pp_acdc.studies.control.measured import bus_voltage
from pp_acdc.studies.prepare import Case

Taps = tuple[float, ...]  # the position of each tap changer

_FIRST_WINDOW, _LONGEST_WINDOW = 64, 16_384
_MOST_POSITIONS = 48  # combinations of taps in one window: each is a model of its own
_MOST_GUESSES = 12  # new ones that are tried on estimates alone


class TapChangers(NamedTuple):
    """The settings of all the controllers, with an entry for each transformer that they move."""

    controls: list[TapController]
    rows: Array  # of the transformer in its table
    buses: Array  # rows of the controlled buses
    levels: Array  # a lower one settles first
    band: Band
    raising: Array  # the move that raises the voltage
    step_pu: Array
    first_taps: Array
    in_service: Array  # (steps, tap changers)

    def moves(self, steps: Array, vm: Array, taps: Array) -> Array:
        """One tap toward the band, unless an end stop is in the way."""
        moves = -self.band.side(vm) * self.raising * self.in_service[steps]
        return moves * np.where(moves > 0, taps < self.band.max_position, taps > self.band.min_position)


def tap_changers(net: pandapowerNet, case: Case, inputs: Profiles) -> TapChangers | None:
    """What the net's controllers do; None unless that is plain discrete tap control. It initialises them."""
    controls, indices = read_controls(net), case.reading.indices
    levels = by_level(net, controls)
    for own in controls:
        own.start()
    plain = [own for level in levels for own in level if _is_plain(own)]
    if not len(plain) == len(controls) == sum(map(len, levels)):  # one may stand in several levels
        return None

    def each(read: Callable[[TapController], Any]) -> Array:
        return np.concatenate([np.broadcast_to(read(own), len(own.rows)) for own in plain])

    owners = [own for own in plain for _ in own.rows]
    rows = each(lambda own: indices[own.table].get_indexer(own.rows))
    cells = [(own.table, row) for own, row in zip(owners, rows.tolist(), strict=True)]
    changers = TapChangers(
        controls=owners,
        rows=rows,
        buses=indices["bus"].get_indexer(each(lambda own: own.controller.trafobus)),
        levels=np.array([number for number, level in enumerate(levels) for own in owners if own in level]),
        band=Band(*np.hstack([np.broadcast_arrays(*own.band(), own.rows)[:-1] for own in plain]).astype(float)),
        raising=each(lambda own: -own.controller.tap_side_coeff * own.controller.tap_sign).astype(float),
        step_pu=abs(each(lambda own: own.controller.tap_step_percent).astype(float)) / 100,
        first_taps=np.array([case.tables[table].tap_pos[row] for table, row in cells]),
        in_service=np.transpose([_in_service(inputs, table, row) for table, row in cells]),
    )
    positions = np.array([changers.first_taps, changers.band.min_position, changers.band.max_position])
    is_stepped = not (positions % 1).any() and np.isfinite(changers.raising * changers.step_pu).all()
    rivals = {("ext_grid", "in_service"), *((table, "tap_pos") for table, _ in cells)}
    is_overruled = any((setting.table, setting.column) in rivals for setting in inputs.settings)
    waits = not changers.in_service[:, each(lambda own: len(own.rows) > 1)].all()  # for a transformer that is off
    is_shared = len(set(cells)) < len(cells)
    return changers if is_stepped and not (is_overruled or waits or is_shared) else None


def _is_plain(own: NetController) -> TypeGuard[TapController]:
    is_discrete = isinstance(own, TapController) and type(own.controller) is DiscreteTapControl
    return is_discrete and not own.defects and bool(np.all(own.controller.controlled))


def _in_service(inputs: Profiles, table: str, row: int) -> Array:
    for setting in inputs.settings:
        if (setting.table, setting.column) == (table, "in_service") and row in setting.rows:
            return setting.values[:, setting.rows.tolist().index(row)].astype(bool)
    return np.ones(len(inputs.steps), dtype=bool)


def run_tap_control(cases: Cases, inputs: Profiles, changers: TapChangers, record: Record) -> Iterator[int]:
    """Fill the record. Yields the number of steps that each window finishes."""
    taps = tuple(changers.first_taps.tolist())
    response, start, size = _Response(changers), 0, _FIRST_WINDOW
    while start < len(inputs.steps):
        window = _Window(changers, response, np.arange(start, min(start + size, len(inputs.steps))))
        while True:
            schedule = _Schedule(window, taps, int(cases.options.max_iter))
            if not (unsolved := schedule.unsolved()):
                break
            for position, steps in unsolved.items():
                window.solve(cases, inputs, position, steps, schedule.positions[position].ending, record)
        for step, reason in schedule.failures.items():
            record.write(window.steps[[step]], reason)
        for position, here in schedule.positions.items():
            window.warn_of_end_stops(cases, position, here.ending, record)
        start, taps = start + len(window.steps), schedule.final_taps
        size = min(16 * size, _LONGEST_WINDOW) if len(window.solved) < _MOST_POSITIONS else max(size // 2, 1)
        yield len(window.steps)


class _Response:
    """How the controlled voltages follow the taps: a least-squares fit to the power flows so far."""

    def __init__(self, changers: TapChangers) -> None:
        weight = 0.01  # of the first guess, that each tap moves its own bus by its step
        self._normal = weight * np.eye(len(changers.rows))
        self._right = weight * np.diag(changers.raising * changers.step_pu)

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

    def __init__(self, changers: TapChangers, response: _Response, steps: Array) -> None:
        self.changers, self.steps, self._response = changers, steps, response
        shape = len(steps), len(changers.rows)
        self.solved: dict[Taps, _Solved] = {}
        self.recorded_taps = np.full(shape, np.nan)  # those for which the record holds each step's outputs
        self._latest_vm, self._latest_taps = np.full(shape, np.nan), np.zeros(shape)

    def at(self, taps: Taps) -> _Solved:
        return self.solved.get(taps) or _Solved(np.zeros(len(self.steps), bool), np.zeros(self._latest_vm.shape))

    def voltages(self, taps: Taps) -> Array:
        """Solved, or else estimated from the step's latest power flow; NaN before its first."""
        solved, estimate = self.at(taps), self._latest_vm + (taps - self._latest_taps) @ self._response.slopes()
        return np.where(solved.done[:, None], solved.vm, estimate)

    def solve(self, cases: Cases, inputs: Profiles, taps: Taps, steps: Array, ending: Array, record: Record) -> None:
        """Solve some steps at these taps, and record those that the mask `ending` expects to end there."""
        solved = self.solved[taps] = self.at(taps)
        settings = [
            Variation(control.table, "tap_pos", np.array([row]), np.broadcast_to(tap, (len(inputs.steps), 1)))
            for control, row, tap in zip(self.changers.controls, self.changers.rows, taps, strict=True)
        ]
        groups = cases.groups(inputs, self.steps[steps])
        for done, outcome, model in cases.solve(inputs._replace(settings=inputs.settings + settings), groups, record):
            own = done - self.steps[0]
            solved.done[own] = True
            if isinstance(outcome, str):
                solved.vm[own] = np.nan
                solved.errors.update(dict.fromkeys(own.tolist(), outcome))
                continue
            record.write(done, outcome, ending[own])
            self.recorded_taps[own[ending[own]]] = taps
            voltages = bus_voltage(outcome(result_name("bus", model.phases)), model)
            solved.vm[own] = vm = voltages[..., self.changers.buses]
            self._response.learn(taps - self._latest_taps[own], vm - self._latest_vm[own])
            self._latest_vm[own], self._latest_taps[own] = vm, taps

    def warn_of_end_stops(self, cases: Cases, taps: Taps, ending: Array, record: Record) -> None:
        """For the steps that end at these taps."""
        changers = self.changers
        is_outside = (changers.band.side(self.at(taps).vm) != 0) & changers.in_service[self.steps]
        stuck = ending[:, None] & is_outside & changers.band.is_at_end(np.array(taps))
        for k in np.flatnonzero(stuck.any(axis=0)):
            control = changers.controls[k]
            label = cases.own.reading.indices[control.table].tolist()[changers.rows[k]]
            record.warn([control.at_end_stop(label)], self.steps[stuck[:, k].argmax()])


class _Position:
    """What the controllers do in each step of a window if they find the taps at one position."""

    def __init__(self, window: _Window, taps: Taps) -> None:
        vm, self.errors = window.voltages(taps), window.at(taps).errors
        self.moves = window.changers.moves(window.steps, vm, np.array(taps))
        busy = np.append(self.moves.any(axis=1), True)
        busy[list(self.errors)] = True
        self.events = np.flatnonzero(busy)  # the steps in which they do not stay, and the window's end
        self.passing, self.ending = np.zeros((2, len(vm)), dtype=bool)  # the steps that come by here, or end here


class _Schedule:
    """The positions t that the taps pass through in a window, by what is known so far.

    Step k starts where step k − 1 ended. With its voltages V_k(t), solved or else estimated, the controllers of each
    level, the lowest first, repeat

        t ← t + move(V_k(t))        until no move is left

    A step fails if its power flow does, or after `max_iter` rounds. It then leaves the taps where it found them.
    """

    def __init__(self, window: _Window, taps: Taps, max_iter: int) -> None:
        self._window, self._max_iter = window, max_iter
        self._levels = [window.changers.levels == level for level in np.unique(window.changers.levels)]
        self.positions: dict[Taps, _Position] = {}
        self.failures: dict[int, str] = {}
        self._guesses = 0  # positions without any power flow; a way through many of them is unlikely to be right
        step = 0
        while step < len(window.steps) and self._guesses <= _MOST_GUESSES:
            here = self._at(taps)
            event = int(here.events[here.events.searchsorted(step)])
            here.ending[step:event] = True  # until the next event, every step ends where it starts
            if event < len(window.steps):
                taps = self._settle(event, taps) or taps
            step = event + 1
        self.final_taps = taps

    def unsolved(self) -> dict[Taps, Array]:
        """For each position, the steps that need a power flow there."""
        window, unsolved = self._window, {}
        for taps, here in self.positions.items():
            unrecorded = here.ending & (window.recorded_taps != taps).any(axis=1)
            unsolved[taps] = np.flatnonzero(unrecorded | (here.passing & ~window.at(taps).done))
        return {taps: steps for taps, steps in unsolved.items() if len(steps)}

    def _at(self, taps: Taps) -> _Position:
        if taps not in self.positions:
            self.positions[taps] = _Position(self._window, taps)
            self._guesses += taps not in self._window.solved
        return self.positions[taps]

    def _settle(self, step: int, taps: Taps) -> Taps | None:
        """Where this step ends; None if it fails."""
        for in_level in self._levels:
            way = [taps]
            while len(way) <= self._max_iter + 1:
                here = self._at(taps)
                here.passing[step] = True
                if step in here.errors:
                    self.failures[step] = here.errors[step]
                    return None
                moves = (here.moves[step] * in_level).tolist()
                if not any(moves):
                    break
                taps = tuple(tap + move for tap, move in zip(taps, moves, strict=True))
                way.append(taps)
            else:
                self.failures[step] = not_settled(self._max_iter, self._reasons(np.array(way)))
                return None
        here.ending[step] = True
        return taps

    def _reasons(self, way: Array) -> Iterator[str]:
        """Why each controller that moved in the last round has not settled. `way` is (rounds + 1, tap changers)."""
        controls = self._window.changers.controls
        for control in dict.fromkeys(controls):
            own = way[:, [control is other for other in controls]]
            acted = np.count_nonzero(np.diff(own, axis=0), axis=1) > 0
            if acted[-1]:
                yield control.why_unsettled(own[:-1][acted].tolist())
