"""The optimum that is secure: optimise, run N-1, add the worst outage of each broken limit, and so on until none is.

Few outages and few limits bind, so the problem stays far smaller than one with all of them. What the last N-1 finds is
the proof, by power flows that owe nothing to the optimiser but their set points.
"""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError, NotConverged
from pp_acdc.options import Options, read_options
from pp_acdc.studies.edits import edited
from pp_acdc.studies.n_minus_1.outages import INTACT, Outage
from pp_acdc.studies.opf.after_outages import AfterOutages, Settings, switched_off
from pp_acdc.studies.opf.conflicts import NoOptimum
from pp_acdc.studies.opf.constraints import Constraints
from pp_acdc.studies.opf.corrections import least_corrections
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.objectives import Objective
from pp_acdc.studies.opf.problem import Part, Problem
from pp_acdc.studies.opf.proof import Proof, listed
from pp_acdc.studies.opf.search import find_optimum
from pp_acdc.studies.opf.setpoints import Optimum, optimum_of, with_cells
from pp_acdc.studies.opf.sharing import sharing_ties
from pp_acdc.studies.prepare import build_case

# Of a corrective move, beside a scaled objective whose slopes are at most 100. It picks the least among the optima.
_MOVE_WEIGHT = 1e-4
_log = logging.getLogger(__name__)


class Found(NamedTuple):
    optimum: Optimum
    states: list[State]  # of the problem's parts; the first is the intact net
    marginal_costs: list[Array]
    cautions: list[Finding]


def optimise(
    net: pandapowerNet, problem: Problem, objective: Objective, ipopt: dict[str, Any], near: Array | None = None
) -> tuple[Found, Array]:
    """The optimum of one problem, and its y."""
    solution = find_optimum(problem, objective, ipopt, near)
    states = problem.states(solution.z)
    optimum = optimum_of(net, states[0], objective.value(states[0]), solution.outcome.iterations)
    return Found(optimum, states, solution.marginal_costs, []), problem.y(solution.z)


class SecureSearch:
    def __init__(
        self,
        net: pandapowerNet,
        grid: Grid,
        objective: Objective,
        ipopt: dict[str, Any],
        outages: list[Outage],
        power_flow: dict[str, Any],
    ) -> None:
        """`power_flow` has the options for the state after an outage."""
        self._net, self._grid, self._objective, self._ipopt = net, grid, objective, ipopt
        self._outages, self._power_flow = {outage.name: outage for outage in outages}, power_flow
        self._options: Options = read_options(net, power_flow, grid.phases)
        self._intact, self._ties = Part(grid, Constraints.of(grid)), sharing_ties(grid)
        self._moves: dict[str, Array] = {}  # for each outage in the problem, that of each cell of the settings
        self._watched: set[tuple[str, str, int]] = set()  # an outage in the problem, and an element that it has broken

    def run(self) -> Found:
        found = self._optimise_intact()
        applied = with_cells(self._net, found.optimum.setpoints)
        settings = Settings(applied, found.states[0])
        while True:
            optimum, proof = self._prove(applied, found, settings, self._moves)
            # The first optimum is about to change, so corrections for it would be in vain.
            if self._moves and (corrections := self._corrections(applied, settings, found.states[0], proof)):
                optimum, proof = self._prove(applied, found, settings, self._moves | corrections)
            if proof.holds:
                break
            self._take_in(proof, applied, settings)
            found = self._optimise_again(applied, settings, found.states[0], proof)
            applied = with_cells(self._net, found.optimum.setpoints)
        summary = proof.summary().assign(in_problem=proof.outages.index.isin(list(self._moves)))
        return found._replace(optimum=replace(optimum, outages=summary), cautions=settings.cautions + proof.cautions())

    def _optimise_intact(self) -> Found:
        try:
            return optimise(self._net, Problem([self._intact], self._ties), self._objective, self._ipopt)[0]
        except NoOptimum as error:
            sharing = ", in which units that hold one voltage or angle must share as their modes say"
            message = f"The intact net has no optimum{sharing if self._ties.ties else ''}. {error}"
            raise NoOptimum(message, error.conflicts) from None

    def _prove(
        self, applied: pandapowerNet, found: Found, settings: Settings, moves: dict[str, Array]
    ) -> tuple[Optimum, Proof]:
        optimum = _with_actions(found, settings, {name: moves[name] for name in self._outages if name in moves})
        try:
            proof = Proof(applied, self._grid, list(self._outages.values()), optimum.actions, self._power_flow)
        except NotConverged as error:
            raise NoOptimum(f"The optimum cannot be proved secure by power flows. {error}") from error
        message = "Objective %.8g with %d outages in the problem and %d actions; %d violations are left."
        _log.debug(message, optimum.objective, len(self._moves), len(optimum.actions), len(proof.broken))
        return optimum, proof

    def _corrections(self, applied: pandapowerNet, settings: Settings, intact: State, proof: Proof) -> dict[str, Array]:
        """Also for the outages in the problem, if that gives smaller moves: IPOPT's stay clear of the limits."""
        size = {name: abs(move).sum() for name, move in self._moves.items()}
        names = dict.fromkeys([*proof.broken.outage, *filter(size.get, size)])
        names.pop(INTACT, None)
        if not names or not settings.reach.any():
            return {}
        found = least_corrections(self._after(applied, settings, names), intact)
        return {name: move for name, move in found.items() if abs(move).sum() < size.get(name, np.inf)}

    def _after(self, applied: pandapowerNet, settings: Settings, names: Iterable[str]) -> AfterOutages:
        return AfterOutages(applied, settings, [self._outages[name] for name in names], self._options)

    def _take_in(self, proof: Proof, applied: pandapowerNet, settings: Settings) -> None:
        """Add outages and limits to the problem. Raises `NoOptimum` if it has all that the proof objects to."""
        missed = proof.broken[proof.broken.outage.isin(list(self._moves))]
        elements = set(zip(missed.outage, missed.table, missed["index"], strict=True))
        new = [name for name in proof.worst() if name not in self._moves]
        if not new and elements <= self._watched:
            raise _unproved(proof)
        self._watched |= elements
        for name in new:
            self._moves[name] = np.zeros(len(settings.reach))
            if name in proof.unsolved:
                self._refuse_if_invalid(applied, name)

    def _refuse_if_invalid(self, applied: pandapowerNet, name: str) -> None:
        try:
            build_case(edited(applied, switched_off(self._grid, self._outages[name])), self._options)
        except NetworkError as error:
            message = f"No set points secure the net against the outage {name!r}, which leaves no power flow: {error}"
            raise NoOptimum(message, tuple(error.findings), (name,)) from None

    def _optimise_again(self, applied: pandapowerNet, settings: Settings, intact: State, proof: Proof) -> Found:
        after = self._after(applied, settings, self._moves)
        y = after.y_for(np.array(list(self._moves.values())))
        is_solved = not proof.unsolved and after.start_from(intact, y)
        part = after.part(intact if is_solved else None, self._watched)
        links = self._ties._replace(y_range=after.move_range, y_weights=np.full(len(y), _MOVE_WEIGHT))
        near = np.concatenate([intact.z, part.grid.start[part.unknowns], y])
        try:
            found, y = optimise(self._net, Problem([self._intact, part], links), self._objective, self._ipopt, near)
        except NoOptimum as error:
            names = error.outages or tuple(proof.unsolved or proof.worst())
            message = f"No secure optimum was found; in the way: {listed(names)}. {error}"
            raise NoOptimum(message, error.conflicts, names) from None
        self._moves = dict(zip(self._moves, after.moves(y), strict=True))
        return found


def _with_actions(found: Found, settings: Settings, moves: dict[str, Array]) -> Optimum:
    """A set point that the optimum does not choose is listed too if it moves, so that `apply` moves it back."""
    intact, setpoints = settings.at(found.states[0]), dict(found.optimum.setpoints)
    actions = {name: settings.cells(intact + move, move != 0) for name, move in moves.items() if move.any()}
    for key, cells in settings.cells(intact, np.any(list(moves.values()), axis=0)).items():
        moving = pd.Series(cells, name=key.partition(".")[2])
        setpoints[key] = setpoints[key].combine_first(moving) if key in setpoints else moving
    return replace(found.optimum, setpoints=setpoints, actions=actions)


def _unproved(proof: Proof) -> NoOptimum:
    """The optimiser's state and the power flow's differ, as where the equations have several solutions."""
    lines = [f"{name!r}: {proof.outages.message[name]}" for name in proof.unsolved]
    for row in proof.broken.head().itertuples():
        lines.append(
            f"{row.outage!r}: {row.table} {row.index}, {row.violation} {row.value:.8g} against {row.limit:.8g}"
        )
    names = tuple(proof.worst())
    headline = "The optimum cannot be proved secure, since the power flows of these outages do not confirm it:"
    return NoOptimum("\n  - ".join([headline, *lines]), outages=names)
