"""Fixed and switched shunts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.records import Records

_STEPPED, _CONTINUOUS = 1, 2  # MODSW; 0 is locked, and the further modes follow the output of another device
_BLOCKS = range(1, 9)
_MOST_STEPS = 999  # in a block; PSS/E allows 9
_SAME_MVAR = 0.011  # BINIT and the blocks are each written with two decimals
_BY_TOTAL = 1  # ADJM: the blocks are combined freely, and not only in their order
_MOST_COMBINATIONS = 1000


def add_shunts(case: Case) -> None:
    fixed = case["fixshunt"]
    on, mva = fixed.is_on(), fixed.number("gl", 0.0) + 1j * fixed.number("bl", 0.0)
    fixed.note_twins(on)
    case.add_admittances(np.ones(len(fixed), dtype=bool), case.buses(fixed), mva, in_service=on, **fixed.labels())
    if len(case["swshunt"]):
        _add_switched(case, case["swshunt"])


class _Steps(NamedTuple):
    """A switched shunt's susceptance is  offset + step · size,  in Mvar, unless a table has that of each step."""

    offset: Array
    size: Array
    step: Array
    max_step: Array
    is_tabled: Array


def _steps(levels: list[Array], stored: Array, is_continuous: Array) -> _Steps:
    """A continuous one has a single step. If it spans both signs, that is a capacitor beside a fixed reactor."""
    lowest, highest = (np.array([own[end] for own in levels]) for end in (0, -1))
    offset = np.where(is_continuous & (lowest < 0) & (highest > 0), lowest, 0.0)
    count = np.where(is_continuous, 1, [max(len(own) - 1, 1) for own in levels])
    size = np.where(highest > 0, highest - offset, lowest) / count
    is_tabled = ~is_continuous & [not _is_even(own) for own in levels]
    fraction = np.where(size == 0, 0, (stored - offset) / size)
    in_table = [np.searchsorted(own, mvar) for own, mvar in zip(levels, stored, strict=True)]
    step = np.select([is_continuous, is_tabled], [fraction, in_table], fraction.round()) + 0.0
    size = np.where(is_continuous | is_tabled | (step == 0), size, stored / step)  # which keeps BINIT to the last digit
    return _Steps(offset=offset, size=size, step=step, max_step=count, is_tabled=is_tabled)


def _add_switched(case: Case, shunt: Records) -> None:
    at, on, mode = case.buses(shunt), shunt.is_on(), shunt.code("modsw", range(7), _STEPPED)
    stored, is_continuous = shunt.number("binit", 0.0), mode == _CONTINUOUS
    by_total = shunt.code("adjm", (0, 1), 0) == _BY_TOTAL
    levels = [_levels(*own) for own in zip(*_blocks(shunt), stored, by_total, strict=True)]
    offset, size, step, max_step, is_tabled = _steps(levels, stored, is_continuous)

    lower, upper = np.sort([shunt.number("vswlo", 1.0), shunt.number("vswhi", 1.0)], axis=0)
    regulates = np.isin(mode, (_STEPPED, _CONTINUOUS)) & (size != 0) & (lower > 0)
    if case.controls:
        shunt.note(on & (mode > _CONTINUOUS), "it stays as stored, since it follows another device (MODSW 3 to 6)")
        shunt.note(on & np.isin(mode, (_STEPPED, _CONTINUOUS)) & (lower <= 0), "it stays as stored, as it has no band")
    common = {"in_service": on, **shunt.labels()}
    case.add_admittances(
        np.ones(len(shunt), dtype=bool),
        at,
        1j * size,
        step=step,
        max_step=max_step,
        step_dependency_table=is_tabled,
        id_characteristic_table=np.where(is_tabled, np.arange(len(shunt)), np.nan),
        step_control=np.where(regulates & case.controls, np.where(is_continuous, "continuous", "stepped"), "fixed"),
        controlled_bus=case.remote(case.regulated(shunt, "swreg", at, on & regulates & case.controls), at),
        vm_lower_pu=np.where(regulates, lower, np.nan),
        vm_upper_pu=np.where(regulates, upper, np.nan),
        **common,
    )
    case.add_admittances(offset != 0, at, 1j * offset, **common)
    if is_tabled.any():
        entries = [(row, k, 0.0 - b, 0.0) for row in np.flatnonzero(is_tabled) for k, b in enumerate(levels[row])]
        columns = ["id_characteristic", "step", "q_mvar", "p_mw"]
        case.net["shunt_characteristic_table"] = pd.DataFrame(entries, columns=columns)


def _blocks(shunt: Records) -> tuple[Array, Array]:
    """The number of steps and the Mvar of one, as (shunts, blocks). The first empty block ends the list."""
    steps = np.array([shunt.whole(f"n{k}", 0) for k in _BLOCKS])
    mvar = np.array([shunt.number(f"b{k}", 0.0) for k in _BLOCKS])
    shunt.refuse(((steps < 0) | (steps > _MOST_STEPS)).any(axis=0), f"a block must have 0 to {_MOST_STEPS} steps")
    is_listed = np.logical_and.accumulate((steps != 0) & (mvar != 0))
    is_available = np.array([shunt.is_on(f"s{k}") for k in _BLOCKS])
    return (steps * is_listed * is_available).T, mvar.T


def _levels(steps: Array, mvar: Array, stored: float, by_total: bool) -> Array:
    """Each susceptance that a shunt can have, rising. The stored one is among them, though no blocks may give it."""
    each = np.repeat(mvar, steps)
    levels = np.concatenate([each[each < 0].cumsum(), [0.0], each[each > 0].cumsum()])
    if by_total and np.prod(steps + 1.0) <= _MOST_COMBINATIONS:
        levels = np.zeros(1)
        for count, size in zip(steps, mvar, strict=True):
            levels = np.add.outer(levels, size * np.arange(count + 1)).ravel()
    return np.unique([*levels[(abs(levels - stored) > _SAME_MVAR) | (levels == 0)].round(9), stored])


def _is_even(levels: Array) -> bool:
    """Whether they are equal steps from 0."""
    gaps = np.diff(levels)
    return len(levels) == 1 or (0 in (levels[0], levels[-1]) and gaps.max() - gaps.min() <= _SAME_MVAR)
