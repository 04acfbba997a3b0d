"""What controllers measure. pandapower's read the balanced result tables, so three-phase results are put in that form.

A voltage is the positive sequence, a power the sum over the conductors, and a current that of the most loaded phase.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.devices.bus import Bus
from pp_acdc.equations.sequences import POSITIVE, SEQUENCES
from pp_acdc.model import Model
from pp_acdc.tables.conductors import PHASES

Cell = tuple[str, str, Any]  # table, column and index
Read = Callable[[str, str, Any], Any]  # a cell of the inputs or results; in a batch it may have a value for each step

_OF_PHASE_A = re.compile(r"(pl?|ql?|i|vm)_a(_.+)")


def cells_of(net: pandapowerNet) -> Read:
    """A column that the table lacks is NaN."""
    return lambda table, column, row: net[table].at[row, column] if column in net[table] else np.nan


def bus_voltage_columns(phases: int) -> set[str]:
    """Those that `bus_voltage` reads."""
    columns = ("vm_{}_pu", "va_{}_degree", "vm_{}n_pu")
    return {"vm_pu"} if phases == 1 else {column.format(phase) for column in columns for phase in PHASES}


def bus_voltage(columns: Mapping[str, Any], model: Model, buses: int | slice = slice(None)) -> Array:
    """The size of each bus's voltage. With fewer than three supplied phases it is their mean, to the neutral."""
    columns = {name: columns[name][..., buses] for name in bus_voltage_columns(model.phases)}
    if model.phases == 1:
        return columns["vm_pu"]
    supplied = model.device(Bus).is_supplied[: model.phases, buses]
    total = sum(np.where(live, columns[f"vm_{phase}n_pu"], 0) for phase, live in zip(PHASES, supplied, strict=True))
    count = np.where(supplied.any(axis=0), supplied.sum(axis=0), np.nan)
    return np.where(supplied.all(axis=0), abs(_positive_sequence(columns, "")), total / count)


def write_balanced_form(net: pandapowerNet, model: Model) -> None:
    """Fill the balanced result tables from the three-phase ones, which a run on this model has just written."""
    for element in ELEMENTS:
        if len(frame := net.get(result_name(element, 3), ())):
            columns = {name: values.to_numpy() for name, values in frame.items()}
            voltage = {"vm_pu": bus_voltage(columns, model)} if element == "bus" else {}
            net[result_name(element, 1)] = pd.DataFrame(_over_phases(columns) | voltage, frame.index)


@contextmanager
def other_results_hidden(net: pandapowerNet, phases: int) -> Iterator[None]:
    """Within it the net lacks the results of the other kind of run, so that no controller can act on them."""
    names = [result_name(element, 3 if phases == 1 else 1) for element in ELEMENTS]
    earlier = {name: net.pop(name) for name in names if name in net}
    try:
        yield
    finally:
        for name in names:
            net.pop(name, None)
        net.update(earlier)


def _over_phases(columns: Mapping[str, Array]) -> dict[str, Array]:
    combined = {name: values for name, values in columns.items() if not re.search("_[abc]_", name)}
    for quantity, rest in (match.groups() for match in map(_OF_PHASE_A.fullmatch, columns) if match):
        name, end = quantity + rest, rest.rpartition("_")[0]
        if name in combined:
            continue
        phases = [columns[f"{quantity}_{phase}{rest}"] for phase in PHASES]
        if quantity == "i":
            combined[name] = np.fmax.reduce(phases)
        elif quantity != "vm":
            combined[name] = np.nansum([*phases, columns.get(f"{quantity}_n{rest}", 0 * phases[0])], axis=0)
        elif f"va_a{end}_degree" in columns:
            e = _positive_sequence(columns, end)
            combined |= {name: abs(e), f"va{end}_degree": np.angle(e, deg=True)}
        else:
            combined[name] = pd.DataFrame(phases).mean().to_numpy()
    return combined


def _positive_sequence(columns: Mapping[str, Any], end: str) -> Array:
    """E⁺ = (E_a + α E_b + α² E_c) / 3."""
    e = [columns[f"vm_{p}{end}_pu"] * np.exp(1j * np.deg2rad(columns[f"va_{p}{end}_degree"])) for p in PHASES]
    return np.tensordot(SEQUENCES[POSITIVE].conj(), np.array(e), 1) / 3
