"""The loop of `net.controller`: they act on the tables and results, as in pandapower, until all are content."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError, NotConverged
from pp_acdc.studies.control.controls import NetController, Position, read_controls

_Control = TypeVar("_Control", bound=NetController)


class ControlNotSettled(NotConverged, ControllerNotConverged):
    """The controllers still acted after `max_iter` rounds. The message names them."""


class Actor(Protocol):
    """What the loop needs of a controller."""

    index: Any
    history: list[Position]

    def start_level(self) -> None: ...

    def act(self) -> bool: ...

    def why_unsettled(self, history: Sequence[Position]) -> str: ...


def settle(net: pandapowerNet, power_flow: Callable[[], None], max_iter: int, check_each_level: bool) -> list[Finding]:
    """Run the controllers, the lowest level first. Returns what the user is to be warned of."""
    controls = read_controls(net)
    levels = by_level(net, controls)
    for control in (control for level in levels for control in level):
        control.start()
    is_solved = any(net.controller.initial_run.at[control.index] for control in controls)
    if is_solved:
        power_flow()
    cautions = run_levels(levels, power_flow, is_solved, max_iter, check_each_level)
    return list(
        dict.fromkeys(cautions + [found for level in levels for control in level for found in control.finish()])
    )


def run_levels(
    levels: Sequence[Sequence[Actor]],
    power_flow: Callable[[], None],
    is_solved: bool,
    max_iter: int,
    check_each_level: bool,
) -> list[Finding]:
    """In each round, all the controllers of a level act on one power flow. Returns the levels that were let pass."""
    cautions = []
    for level in levels:
        for control in level:
            control.start_level()
        rounds = 0
        while rounds <= max_iter:
            acting = [control for control in level if control.act()]
            if is_solved and not acting:  # results from before this run prove nothing
                break
            power_flow()
            is_solved = True
            rounds += bool(acting)
        else:
            reasons = ". Also ".join(control.why_unsettled(control.history) for control in acting)
            message = f"The controllers have not settled in {max_iter:g} rounds (max_iter): {reasons}."
            if check_each_level or level is levels[-1]:
                raise ControlNotSettled(message)
            cautions.append(Finding("controller", tuple(control.index for control in acting), "", message))
    return cautions


def by_level(net: pandapowerNet, controls: list[_Control]) -> list[list[_Control]]:
    """The controls of each level, in their order. One may stand in several levels."""
    levels: dict[NetController, Array] = {}
    order: dict[NetController, Array] = {}
    for control in controls:
        for column, numbers in (("level", levels), ("order", order)):
            numbers[control] = pd.to_numeric(np.atleast_1d(net.controller.at[control.index, column]), errors="coerce")
            if pd.isna(numbers[control]).any() or not len(numbers[control]):
                raise NetworkError([Finding("controller", (control.index,), column, "must be a number")])
    ordered = sorted(controls, key=lambda control: order[control][0])
    distinct = sorted({level for own in levels.values() for level in own})
    return [[control for control in ordered if level in levels[control]] for level in distinct]


@contextmanager
def undone_on_failure(net: pandapowerNet) -> Iterator[None]:
    """If the block raises, the input tables and the controllers' own state are put back."""
    frames = {
        name: (frame, frame.copy())
        for name, frame in net.items()
        if isinstance(frame, pd.DataFrame) and len(frame.index) and not name.startswith(("res_", "_"))
    }
    states = [(own, copy.copy(vars(own))) for own in net.controller.object if hasattr(own, "__dict__")]
    try:
        yield
    except BaseException:
        for name, (frame, saved) in frames.items():
            net[name] = _restored(frame, saved)
        for controller, state in states:
            vars(controller).clear()
            vars(controller).update(state)
        raise


def _restored(frame: pd.DataFrame, saved: pd.DataFrame) -> pd.DataFrame:
    """The same object if it can be, since the user may hold it."""
    if not (frame.index.equals(saved.index) and frame.columns.equals(saved.columns) and saved.columns.is_unique):
        return saved
    for column in saved:
        frame[column] = saved[column]
    return frame
