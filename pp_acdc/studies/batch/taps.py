"""Tap and shunt controllers over many steps, each step starting from the positions of the one before.

That makes the steps wait for each other, while the solver is fast only on many at once. So the controllers are played
through the next steps on estimated voltages, and every power flow that they pass through is then solved, all together.
This is repeated until they pass through solved ones only; the outcome is that of one single run after the other.
"""

from collections.abc import Iterator, Sequence
from math import dist, nan
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NotConverged
from pp_acdc.studies.batch.cases import Cases
from pp_acdc.studies.batch.grouping import features_of
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.batch.outputs import Record
from pp_acdc.studies.batch.replicas import Replicas
from pp_acdc.studies.batch.trials import Positions, Trial, Trials

_SAME_POSITION = 1e-7  # taps; a continuous one never comes back exactly, and this moves a voltage by about 1e-9 pu
_LEAST_SECANT = 1e-4  # taps; over less, the solver's tolerance would spoil the slopes
# Trials times their size in one call. The fewest hide its fixed cost; more are lost if they follow a wrong guess.
_FEWEST_VALUES, _MOST_VALUES = 120_000, 1_200_000
_FEWEST_TRIALS = 8  # the kernel solves so many at the cost of one
_TRIALS_PER_STEP = 4  # in the next call, for each step that the last one made certain
_CALLS_AHEAD = 2  # the steps in play are at most those of so many full calls
_PRECEDENTS = 2000  # the latest steps, among which a similar one is sought


class _Flow(NamedTuple):
    """A step's power flow at some positions."""

    positions: Positions
    voltages: Sequence[float]
    slopes: Array  # ∂voltage/∂position, with a row for each position
    error: str
    cautions: Sequence[Finding]  # of the controllers, should they end here


class _Way(NamedTuple):
    """What the controllers do in one step."""

    end: Positions  # a step that fails leaves the positions where it found them
    error: str
    cautions: Sequence[Finding]
    trials: Sequence[Trial]  # the power flows that were only estimated; without any, the way is certain


def run_tap_control(cases: Cases, inputs: Profiles, replicas: Replicas, record: Record) -> Iterator[int]:
    """Fill the record. Yields the number of steps that each call of the solver finishes."""
    trials = Trials(cases, inputs, replicas, record)
    play = _Play(inputs, replicas, trials)
    size = cases.own.model.system.size + len(replicas.cells) ** 2  # of a trial: its unknowns and its slopes
    fewest, most = (max(values // size, _FEWEST_TRIALS) for values in (_FEWEST_VALUES, _MOST_VALUES))
    first, positions, per_call = 0, tuple(replicas.state.positions), fewest
    while first < len(inputs.steps):
        steps, begun = range(first, min(first + _CALLS_AHEAD * per_call, len(inputs.steps))), first
        ends: dict[int, Positions] = {}
        wanted: list[Trial] = []
        for step, way in play.ways(steps, positions):
            wanted += way.trials
            if len(wanted) >= per_call:
                break
            if not wanted:  # this step is certain, and so are all before it
                if way.error:
                    record.write(np.array([step]), way.error)
                else:
                    ends[step] = way.end
                record.warn(way.cautions, step)
                play.finish(step, way.end)
                first, positions = step + 1, way.end
        trials.confirm(ends)
        if wanted:
            play.solve(wanted)
        per_call = min(max(_TRIALS_PER_STEP * (first - begun), per_call // 2, fewest), most)
        yield first - begun


class _Play:
    """The controllers' ways through the steps, by the power flows that are known so far.

    At positions t, the voltages are estimated from the step's nearest power flow, which is at t₀:

        V(t) = V(t₀) + (t − t₀) · S

    A step's first power flow is where a similar step ended. The slopes S come from moving each position by one, in the
    first step. Each new power flow corrects its own copy by Broyden's rule, so that they follow load and switching:

        S ← S + (t − t₀)ᵀ (V_solved − V(t)) / |t − t₀|²
    """

    def __init__(self, inputs: Profiles, replicas: Replicas, trials: Trials) -> None:
        self._replicas, self._state, self._trials = replicas, replicas.state, trials
        features = np.nan_to_num(features_of(inputs.variations, np.arange(len(inputs.steps))), posinf=0, neginf=0)
        self._features = np.hstack([features, np.roll(features, 1, axis=0)])  # the step before bears on the taps too
        self._ends: list[Positions] = []  # of the steps that are finished
        self._flows: dict[int, list[_Flow]] = {}  # by step, the latest first
        self._recorded: dict[int, Positions] = {}  # where the record's outputs of each step are from
        self._slopes: Array | None = None

    def ways(self, steps: range, positions: Positions) -> Iterator[tuple[int, _Way]]:
        played = range(steps.start, min(steps.start + len(self._flows), steps.stop))
        for step in played:
            way = self._way(step, positions)
            positions = way.end
            yield step, way
        new = range(played.stop, steps.stop)
        for step, end in zip(new, self._precedents(new) or [positions] * len(new), strict=True):
            yield step, _Way(end, "", (), [Trial(step, tuple(self._trials.scheduled(step, end)), True)])

    def finish(self, step: int, end: Positions) -> None:
        self._ends.append(end)
        del self._flows[step], self._recorded[step]

    def _precedents(self, steps: range) -> list[Positions]:
        """Where the most similar of the finished steps ended; none, before there are any."""
        if not (steps and self._ends):
            return []
        ends = self._ends[-_PRECEDENTS:]
        finished = KDTree(self._features[len(self._ends) - len(ends) : len(self._ends)])
        return [ends[place] for place in finished.query(self._features[steps.start : steps.stop], eps=1)[1].tolist()]

    def solve(self, wanted: list[Trial]) -> None:
        probes = self._probes(wanted[0]) if self._slopes is None else []
        voltages, errors, cautions = self._trials.solve(wanted + probes)
        if self._slopes is None:
            moves = np.sum([probe.positions for probe in probes] - np.array(wanted[0].positions), axis=1)
            probed = (voltages[len(wanted) :] - voltages[0]) / moves[:, None]
            self._slopes = np.where(np.isnan(probed), np.nan_to_num(self._replicas.nominal_slopes()), probed)
        slopes = self._corrected_slopes(wanted, voltages[: len(wanted)], self._slopes)
        for row, ((step, positions, is_end), measured) in enumerate(zip(wanted, voltages.tolist(), strict=False)):
            flow = _Flow(positions, tuple(measured), slopes[row], errors[row], cautions[row])
            self._flows.setdefault(step, []).insert(0, flow)
            if is_end:
                self._recorded[step] = positions

    def _way(self, step: int, start: Positions) -> _Way:
        state, flows = self._state, self._flows[step]
        state.positions = self._trials.scheduled(step, start)
        estimated: dict[Positions, None] = {}
        flow = flows[0]

        def power_flow() -> None:
            nonlocal flow
            positions = tuple(state.positions)
            flow = _nearest(flows, positions)
            if flow.positions == positions:
                state.voltages = flow.voltages
            else:
                state.voltages = (np.subtract(positions, flow.positions).dot(flow.slopes) + flow.voltages).tolist()
                if dist(positions, flow.positions) > _SAME_POSITION:
                    estimated[positions] = None
                    return
            if flow.error:
                raise NotConverged(flow.error)

        try:
            cautions = self._replicas.settle(power_flow)
        except NotConverged as error:
            return _Way(start, str(error), (), [Trial(step, positions, False) for positions in estimated])
        end = tuple(state.positions)
        if dist(end, self._recorded[step]) > _SAME_POSITION:
            estimated[end] = None
        trials = [Trial(step, positions, positions == end) for positions in estimated] if estimated else ()
        return _Way(end, "", (*cautions, *flow.cautions), trials)

    def _probes(self, trial: Trial) -> list[Trial]:
        """With each position in turn moved by one, away from an end stop."""
        moves = np.ones(len(trial.positions))
        for changer in self._replicas.changers:
            moves[changer.ganged] = 1 if trial.positions[changer.position] + 1 <= changer.law.max_position else -1
        return [Trial(trial.step, tuple(moved), False) for moved in (np.diag(moves) + trial.positions).tolist()]

    def _corrected_slopes(self, trials: list[Trial], voltages: Array, first_slopes: Array) -> Array:
        none = [_Flow(trials[0].positions, [nan] * voltages.shape[1], first_slopes, "", ())]
        nearest = [_nearest(self._flows.get(step, none), positions) for step, positions, _ in trials]
        slopes = np.array([flow.slopes for flow in nearest])
        moves = np.subtract([trial.positions for trial in trials], [flow.positions for flow in nearest])
        misses = voltages - [flow.voltages for flow in nearest] - np.einsum("tp,tpv->tv", moves, slopes)
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        corrections = np.nan_to_num(misses / np.where(lengths > _LEAST_SECANT, lengths**2, np.inf))
        return slopes + moves[:, :, None] * corrections[:, None, :]


def _nearest(flows: list[_Flow], positions: Positions) -> _Flow:
    if len(flows) == 1 or flows[0].positions == positions:
        return flows[0]
    return min(flows, key=lambda flow: dist(flow.positions, positions))
