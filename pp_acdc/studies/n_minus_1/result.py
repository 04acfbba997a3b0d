"""The tables that an outage study returns."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, lookup, marked, scatter, sum_at
from pp_acdc.model.limits import LOADING, VOLTAGE
from pp_acdc.names import Names
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.batch.outputs import Record
from pp_acdc.studies.monitor import ABOVE, BELOW, Monitor
from pp_acdc.studies.n_minus_1.lost import served_names
from pp_acdc.studies.n_minus_1.outages import INTACT, Outage
from pp_acdc.studies.n_minus_1.violations import DROPPED, NO_SOLUTION, Summary, ViolationLog, Violations
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.text_columns import label, names_of

_FIRST_COLUMNS = 6  # of the summary, which stand before the name


class NMinus1Result(pd.DataFrame):
    """A DataFrame with a row for each violation, and four attributes.

    outages: for each outage `converged`, the count of `violations`, `lost_load_mw`, `lost_generation_mw`, `message`,
        the converters that it `tripped`, `lost_transfer_mw` of the DC grids, the limits that bind (`limited`), and the
        largest `voltage_step_pu` with its `voltage_step_bus`.
    worst_loading: for each rated element `intact_percent`, its highest `loading_percent`, the `outage` behind it,
        and the `limit_percent` that applies then.
    worst_voltage: for each bus `min_vm_pu` with its `min_outage`, and `max_vm_pu` with its `max_outage`.
    monitored: for each of the `outputs`, a frame with a row for the intact net, "none", and one for each outage.

    The first three have the element's `name` too. With `inputs`, all tell the `step` as well.
    """

    _metadata = ["outages", "worst_loading", "worst_voltage", "monitored"]  # noqa: RUF012 (pandas pickles these)
    outages: pd.DataFrame
    worst_loading: pd.DataFrame
    worst_voltage: pd.DataFrame
    monitored: dict[str, pd.DataFrame]


class Studied(NamedTuple):
    net: Mapping[str, Any]
    case: Case
    outages: list[Outage]
    inputs: Profiles
    has_steps: bool
    monitor: Monitor

    def names_of(self, elements: Names) -> Array:
        return names_of(self.net, self.case.reading.indices, elements)

    def rows(self, outage_names: Array) -> pd.Index:
        """The index of a frame with these in each step."""
        names = pd.Index(outage_names, name="outage")
        if not self.has_steps:
            return names
        steps = self.inputs.steps.to_flat_index()
        return pd.MultiIndex.from_product([steps, names], names=["step", "outage"])

    def steps(self, column: str, flows: Array) -> dict[str, Any]:
        return {column: self.inputs.steps.to_flat_index()[flows // (len(self.outages) + 1)]} if self.has_steps else {}


def build_result(studied: Studied, log: ViolationLog, record: Record) -> NMinus1Result:
    listed, monitor = [Outage(INTACT, INTACT, None, ()), *studied.outages], studied.monitor
    names = np.array([outage.name for outage in listed], dtype=object)
    tables = np.array([outage.table for outage in listed], dtype=object)
    labels = pd.array([outage.label for outage in listed], dtype="Int64")
    own_names, single = np.full(len(listed), "", dtype=object), ~np.asarray(labels.isna())
    own_names[single] = studied.names_of(Names(tables[single], labels[single].to_numpy(int)))
    found = log.ordered()
    summary, outage = _per_flow(studied, found, log), found.flow % len(listed)
    element_names = studied.names_of(monitor.names)
    elements = _element_columns(studied, found, element_names)

    result = NMinus1Result({
        "outage_table": tables[outage],
        "outage_index": labels[outage],
        **{name: elements[name] for name in ("violation", "table", "index")},
        "value": found.value,
        "limit": found.limit,
        "message": summary["message"][found.flow],
        "outage": names[outage],
        "intact_value": found.intact,
        "lost_load_mw": found.load_mw,
        "lost_generation_mw": found.generation_mw,
        "outage_name": own_names[outage],
        "name": elements["name"],
        **studied.steps("step", found.flow),
    }, copy=False)  # fmt: skip

    flows = np.flatnonzero(np.arange(len(summary["message"])) % len(listed))
    first = {name: summary.pop(name)[flows] for name in list(summary)[:_FIRST_COLUMNS]}
    columns = first | {"name": own_names[flows % len(listed)]} | {name: own[flows] for name, own in summary.items()}
    result.outages = pd.DataFrame(columns, studied.rows(names[1:]), copy=False)
    highest, lowest = (log.extreme(side, len(monitor.names)) for side in (ABOVE, BELOW))
    kept = np.flatnonzero((monitor.quantity == LOADING) & (highest.value > -np.inf))
    result.worst_loading = pd.DataFrame({
        "intact_percent": highest.intact[kept],
        "loading_percent": highest.value[kept],
        "outage": names[highest.flow[kept] % len(listed)],
        "limit_percent": highest.limit[kept],
        "name": element_names[kept],
        **studied.steps("step", highest.flow[kept]),
    }, _by_element(monitor.names[kept]), copy=False)  # fmt: skip
    kept = np.flatnonzero((monitor.quantity == VOLTAGE) & (highest.value > -np.inf))
    result.worst_voltage = pd.DataFrame({
        "min_vm_pu": -lowest.value[kept],
        "min_outage": names[lowest.flow[kept] % len(listed)],
        "max_vm_pu": highest.value[kept],
        "max_outage": names[highest.flow[kept] % len(listed)],
        "name": element_names[kept],
        **studied.steps("min_step", lowest.flow[kept]),
        **studied.steps("max_step", highest.flow[kept]),
    }, _by_element(monitor.names[kept]), copy=False)  # fmt: skip
    result.monitored = _monitored(studied, names, log, record)
    return result


def _per_flow(studied: Studied, found: Violations, log: ViolationLog) -> dict[str, Any]:
    count = len(studied.inputs.steps) * (len(studied.outages) + 1)
    lost = sum_at(np.nan_to_num([found.load_mw, found.generation_mw]), found.flow, count)
    converged = ~marked(np.array(list(log.failures), dtype=int), count)
    messages, tripped = np.full((2, count), "", dtype=object)
    texts: dict[int, tuple[str, str]] = {}  # the steps of one outage share their lists
    for flow, (own_mw, links, warnings) in log.aftermaths.items():
        lost[:, flow] += own_mw
        if (links or warnings) and id(warnings) not in texts:
            elements = Names(np.array([table for table, _ in links], dtype=object), np.array([row for _, row in links]))
            labels = map(label, (f"{table} {row}" for table, row in links), studied.names_of(elements))
            texts[id(warnings)] = "; ".join(map(str, warnings)), ", ".join(labels)
        messages[flow], tripped[flow] = texts.get(id(warnings), ("", ""))
    for flow, reason in log.failures.items():
        messages[flow] = reason
    none = Summary(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=object))
    summary = Summary(*map(np.concatenate, zip(none, *log.summaries, strict=True)))
    spread = partial(scatter, positions=summary.flow, length=count)
    bus = spread(summary.voltage_step_bus, missing=-1)
    return {
        "converged": converged,
        "violations": np.bincount(found.flow, minlength=count),
        "lost_load_mw": np.where(converged, lost[0], np.nan),
        "lost_generation_mw": np.where(converged, lost[1], np.nan),
        "message": messages,
        "tripped": tripped,
        "lost_transfer_mw": spread(summary.lost_transfer_mw, missing=np.nan),
        "limited": spread(summary.limited, missing=""),
        "voltage_step_pu": spread(summary.voltage_step_pu, missing=np.nan),
        "voltage_step_bus": pd.arrays.IntegerArray(lookup(studied.case.tables["bus"].names.index, bus, 0), bus < 0),
    }


def _element_columns(studied: Studied, found: Violations, monitored_names: Array) -> dict[str, Any]:
    """The columns that say what is violated."""
    monitor, served = studied.monitor, served_names(studied.case.model)
    elements = Names.join([monitor.names, served, Names.of("", np.zeros(1, dtype=int))])  # last, for "no solution"
    element = found.place + len(monitor.names) * (found.kind == DROPPED)
    violation = np.array(["unsupplied", "no solution"], dtype=object)[1 * (found.kind == NO_SOLUTION)]
    is_beyond = (found.kind == BELOW) | (found.kind == ABOVE)
    for side in (BELOW, ABOVE) if is_beyond.any() else ():
        violation[found.kind == side] = monitor.words(side, np.arange(len(monitor.names)))[element[found.kind == side]]
    served_as = studied.names_of(served) if (found.kind == DROPPED).any() else np.full(len(served), "", dtype=object)
    return {
        "violation": violation,
        "table": elements.table[element],
        "index": pd.arrays.IntegerArray(elements.index[element].astype(np.int64), found.kind == NO_SOLUTION),
        "name": np.concatenate([monitored_names, served_as, [""]])[element],
    }


def _monitored(studied: Studied, names: Array, log: ViolationLog, record: Record) -> dict[str, pd.DataFrame]:
    frames = {}
    for output, values in zip(record.outputs, record.values, strict=True):
        values[list(log.failures)] = np.nan
        frames[f"{output.table}.{output.column}"] = pd.DataFrame(
            values, studied.rows(names), output.index.copy(), copy=False
        )
    return frames


def _by_element(names: Names) -> pd.MultiIndex:
    codes, levels = zip(*(pd.factorize(part, sort=True) for part in (names.table, names.index)), strict=True)
    return pd.MultiIndex(levels, codes, names=["table", "index"], verify_integrity=False)
