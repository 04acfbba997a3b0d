"""The tables that an outage study returns."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, marked, sum_at
from pp_acdc.model.limits import LOADING, VOLTAGE
from pp_acdc.names import Names
from pp_acdc.studies.n_minus_1.lost import Served
from pp_acdc.studies.n_minus_1.monitor import Monitor
from pp_acdc.studies.n_minus_1.outages import INTACT, Outage
from pp_acdc.studies.n_minus_1.violations import ABOVE, BELOW, DROPPED, NO_OUTAGE, NO_SOLUTION, ViolationLog, Violations
from pp_acdc.studies.text_columns import label, texts_at

NamesOf = Callable[[Names], Array]  # the `name` of each element


class NMinus1Result(pd.DataFrame):
    """A DataFrame with a row for each violation, and three more frames as attributes.

    outages: for each outage `converged`, the count of `violations`, `lost_load_mw`, `lost_generation_mw`, `message`,
        and the converters that it `tripped`.
    worst_loading: for each rated element `intact_percent`, its highest `loading_percent`, the `outage` behind it,
        and the `limit_percent` that applies then.
    worst_voltage: for each bus `min_vm_pu` with its `min_outage`, and `max_vm_pu` with its `max_outage`.

    Each frame ends with the element's `name`.
    """

    _metadata = ["outages", "worst_loading", "worst_voltage"]  # noqa: RUF012 (pandas pickles what this lists)
    outages: pd.DataFrame
    worst_loading: pd.DataFrame
    worst_voltage: pd.DataFrame


def build_result(
    net: Mapping[str, Any],
    indices: Mapping[str, pd.Index],
    outages: list[Outage],
    monitor: Monitor,
    served: Served,
    log: ViolationLog,
) -> NMinus1Result:
    names_in = cache(lambda table: texts_at(net[table], slice(None)))

    def names_of(elements: Names) -> Array:
        found = np.full(len(elements), "", dtype=object)
        for table in elements.tables:
            rows = elements.table == table
            found[rows] = names_in(table)[indices[table].get_indexer(elements.index[rows])]
        return found

    listed = [*outages, Outage(INTACT, INTACT, None, ())]  # last, so that its number −1 finds it
    names = np.array([outage.name for outage in listed], dtype=object)
    tables = np.array([outage.table for outage in listed], dtype=object)
    labels = pd.array([outage.label for outage in listed], dtype="Int64")
    own_names = np.full(len(listed), "", dtype=object)
    single = ~np.asarray(labels.isna())
    own_names[single] = names_of(Names(tables[single], labels[single].to_numpy(int)))
    found = log.ordered()
    summary = _per_outage(len(outages), found, log, names_of)
    elements = _element_columns(found, monitor, served, names_of)

    result = NMinus1Result({
        "outage_table": tables[found.outage],
        "outage_index": labels[found.outage],
        **{name: elements[name] for name in ("violation", "table", "index", "value", "limit")},
        "message": np.append(summary["message"], "")[found.outage],
        "outage": names[found.outage],
        "intact_value": elements["intact_value"],
        "lost_load_mw": found.load_mw,
        "lost_generation_mw": found.generation_mw,
        "outage_name": own_names[found.outage],
        "name": elements["name"],
    }, copy=False)  # fmt: skip

    result.outages = pd.DataFrame(summary | {"name": own_names[:-1]}, pd.Index(names[:-1], name="outage"))
    highest, lowest, element_names = log.highest, log.negated_lowest, names_of(monitor.names)
    result.worst_loading = _per_element(
        monitor.names,
        np.flatnonzero((monitor.quantity == LOADING) & (highest.value > -np.inf)),
        intact_percent=monitor.intact.highest[0],
        loading_percent=highest.value,
        outage=names[highest.outage],
        limit_percent=np.where(highest.outage == NO_OUTAGE, monitor.upper, monitor.upper_after_outage),
        name=element_names,
    )
    result.worst_voltage = _per_element(
        monitor.names,
        np.flatnonzero((monitor.quantity == VOLTAGE) & (highest.value > -np.inf)),
        min_vm_pu=-lowest.value,
        min_outage=names[lowest.outage],
        max_vm_pu=highest.value,
        max_outage=names[highest.outage],
        name=element_names,
    )
    return result


def _per_outage(count: int, found: Violations, log: ViolationLog, names_of: NamesOf) -> dict[str, Array]:
    lost = sum_at(np.nan_to_num([found.load_mw, found.generation_mw]), found.outage, count)
    converged = np.ones(count, dtype=bool)
    messages, tripped = np.full((2, count), "", dtype=object)
    for number, aftermath in log.aftermaths.items():
        lost[:, number] += aftermath.own_mw
        messages[number] = "; ".join(map(str, aftermath.warnings))
        if aftermath.tripped:
            tables, rows = zip(*aftermath.tripped, strict=True)
            names = names_of(Names(np.array(tables, dtype=object), np.array(rows)))
            tripped[number] = ", ".join(map(label, map("{} {}".format, tables, rows), names))
    for number, reason in log.failures.items():
        converged[number] = False
        messages[number] = reason
    return {
        "converged": converged,
        "violations": sum_at(np.ones(len(found.kind)), found.outage, count).astype(int),
        "lost_load_mw": np.where(converged, lost[0], np.nan),
        "lost_generation_mw": np.where(converged, lost[1], np.nan),
        "message": messages,
        "tripped": tripped,
    }


def violation_words(monitor: Monitor) -> Array:
    """(below or above, monitored entries). A negative pole below its lower limit has too much voltage."""
    of_voltage = np.array(
        [["overvoltage", "neutral shift", "undervoltage"], ["undervoltage", "neutral shift", "overvoltage"]],
        dtype=object,
    )
    words = np.where(monitor.quantity == LOADING, "overload", monitor.quantity)
    return np.where(monitor.quantity == VOLTAGE, of_voltage[:, 1 + np.sign(monitor.rated).astype(int)], words)


def _element_columns(found: Violations, monitor: Monitor, served: Served, names_of: NamesOf) -> dict[str, Any]:
    """The columns that say what is violated."""
    known = Names.join([monitor.names, served.names])
    elements = Names.join([known, Names.of("", np.zeros(1, dtype=int))])  # last, for the place −1 of "no solution"
    element = found.place + len(monitor.names) * (found.kind == DROPPED)
    violation = np.array(["unsupplied", "no solution"], dtype=object)[1 * (found.kind == NO_SOLUTION)]
    limit, intact = np.full((2, len(element)), np.nan)
    for side, kind in enumerate((BELOW, ABOVE)):
        rows = found.kind == kind
        place, is_intact = found.place[rows], found.outage[rows] == NO_OUTAGE
        upper = np.where(is_intact, monitor.upper[place], monitor.upper_after_outage[place])
        violation[rows] = violation_words(monitor)[side, place]
        limit[rows] = upper if kind == ABOVE else monitor.lower[place]
        intact[rows] = (monitor.intact.highest if kind == ABOVE else monitor.intact.lowest)[0, place]
    names = np.full(len(elements), "", dtype=object)
    is_named = marked(element, len(known))
    names[:-1][is_named] = names_of(known[is_named])
    return {
        "violation": violation,
        "table": elements.table[element],
        "index": pd.arrays.IntegerArray(elements.index[element].astype(np.int64), found.kind == NO_SOLUTION),
        "value": found.value,
        "limit": limit,
        "intact_value": intact,
        "name": names[element],
    }


def _per_element(names: Names, kept: Array, **columns: Array) -> pd.DataFrame:
    codes, levels = zip(*(pd.factorize(part[kept], sort=True) for part in (names.table, names.index)), strict=True)
    index = pd.MultiIndex(levels, codes, names=["table", "index"], verify_integrity=False)
    return pd.DataFrame({name: values[kept] for name, values in columns.items()}, index, copy=False)
