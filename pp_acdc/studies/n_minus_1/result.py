"""The tables that an outage study returns."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, sum_at
from pp_acdc.names import Names
from pp_acdc.studies.n_minus_1.lost import Served
from pp_acdc.studies.n_minus_1.outages import INTACT, Outage
from pp_acdc.studies.n_minus_1.tally import ABOVE, BELOW, DROPPED, NO_SOLUTION, OVERLOAD, Tally, Violations
from pp_acdc.studies.n_minus_1.watch import Watch
from pp_acdc.studies.text_columns import label, texts

NamesIn = Callable[[str], pd.Series]  # a table -> the `name` of each row

# By the kind of violation and the sign of the level: a negative pole below its lower limit has too much voltage.
_WORDS = np.array([
    ["unsupplied"] * 3,
    ["unsupplied"] * 3,
    ["overvoltage", "neutral shift", "undervoltage"],
    ["undervoltage", "neutral shift", "overvoltage"],
    ["overload"] * 3,
    ["no solution"] * 3,
], dtype=object)  # fmt: skip


class NMinus1Result(pd.DataFrame):
    """A DataFrame with a row for each violation, and three more frames as attributes.

    outages: for each outage `converged`, the count of `violations`, `lost_load_mw`, `lost_generation_mw`, `message`,
        and the converters that it `tripped`.
    worst_loading: for each rated element `intact_percent`, its highest `loading_percent`, and the `outage` behind it.
    worst_voltage: for each bus `min_vm_pu` with its `min_outage`, and `max_vm_pu` with its `max_outage`.

    Each frame ends with the element's `name`.
    """

    _metadata = ["outages", "worst_loading", "worst_voltage"]  # noqa: RUF012 (pandas pickles what this lists)
    outages: pd.DataFrame
    worst_loading: pd.DataFrame
    worst_voltage: pd.DataFrame


def build_result(
    net: Mapping[str, Any], outages: list[Outage], watch: Watch, served: Served, tally: Tally
) -> NMinus1Result:
    names_in = cache(lambda table: texts(net[table]))
    listed = [*outages, Outage(INTACT, INTACT, None, ())]  # last, so that its number −1 finds it
    names = np.array([outage.name for outage in listed], dtype=object)
    tables = np.array([outage.table for outage in listed], dtype=object)
    labels = pd.array([outage.label for outage in listed], dtype="Int64")
    own_names = np.full(len(listed), "", dtype=object)
    single = ~np.asarray(labels.isna())
    own_names[single] = _names_of(Names(tables[single], labels[single].to_numpy(int)), names_in)
    found = tally.ordered()
    summary = _per_outage(len(outages), found, tally, names_in)
    elements, intact, element_names = _element_columns(found, watch, served, names_in)

    result = NMinus1Result({
        "outage_table": tables[found.outage],
        "outage_index": labels[found.outage],
        **elements,
        "message": np.append(summary["message"], "")[found.outage],
        "outage": names[found.outage],
        "intact_value": intact,
        "lost_load_mw": found.load_mw,
        "lost_generation_mw": found.generation_mw,
        "outage_name": own_names[found.outage],
        "name": element_names,
    }, copy=False)  # fmt: skip

    result.outages = pd.DataFrame(summary | {"name": own_names[:-1]}, pd.Index(names[:-1], name="outage"))
    result.worst_loading = _per_element(
        watch.rated,
        np.isfinite(tally.loading.value) | (tally.loading.value > 0),
        intact_percent=watch.intact.loading[0],
        loading_percent=tally.loading.value,
        outage=names[tally.loading.outage],
        name=_names_of(watch.rated, names_in),
    )
    result.worst_voltage = _per_element(
        watch.buses,
        np.isfinite(tally.highest.value),
        min_vm_pu=-tally.negated_lowest.value,
        min_outage=names[tally.negated_lowest.outage],
        max_vm_pu=tally.highest.value,
        max_outage=names[tally.highest.outage],
        name=_names_of(watch.buses, names_in),
    )
    return result


def _per_outage(count: int, found: Violations, tally: Tally, names_in: NamesIn) -> dict[str, Array]:
    lost = sum_at(np.nan_to_num([found.load_mw, found.generation_mw]), found.outage, count)
    converged = np.ones(count, dtype=bool)
    messages, tripped = np.full((2, count), "", dtype=object)
    for number, aftermath in tally.aftermaths.items():
        lost[:, number] += aftermath.own_mw
        messages[number] = "; ".join(map(str, aftermath.warnings))
        tripped[number] = ", ".join(
            label(f"{table} {row}", names_in(table).get(row, "")) for table, row in aftermath.tripped
        )
    for number, reason in tally.failures.items():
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


def _names_of(elements: Names, names_in: NamesIn) -> Array:
    names = np.full(len(elements), "", dtype=object)
    for table in set(elements.table.tolist()):
        rows = elements.table == table
        names[rows] = names_in(table).reindex(elements.index[rows], fill_value="").to_numpy()
    return names


def _element_columns(
    found: Violations, watch: Watch, served: Served, names_in: NamesIn
) -> tuple[dict[str, Any], Array, Array]:
    """The columns that say what is violated, the same quantities in the intact net, and the elements' names."""
    known = Names.join([watch.buses, watch.rated, served.names])
    elements = Names.join([known, Names.of("", np.zeros(1, dtype=int))])  # last, for the place −1 of "no solution"
    first = [len(watch.buses), len(watch.buses) + len(watch.rated)]
    element = found.place + np.select([found.kind == OVERLOAD, found.kind == DROPPED], first)
    side = 1 + np.sign(np.append(watch.level, np.ones(len(elements) - len(watch.buses)))).astype(int)
    limit, intact = np.full((2, len(element)), np.nan)
    for kind, limits, values in (
        (BELOW, watch.min_vm, watch.intact.lowest),
        (ABOVE, watch.max_vm, watch.intact.highest),
        (OVERLOAD, watch.max_loading, watch.intact.loading),
    ):
        rows = found.kind == kind
        limit[rows], intact[rows] = limits[found.place[rows]], values[0, found.place[rows]]
    columns = {
        "violation": _WORDS[found.kind, side[element]],
        "table": elements.table[element],
        "index": pd.arrays.IntegerArray(elements.index[element].astype(np.int64), found.kind == NO_SOLUTION),
        "value": found.value,
        "limit": limit,
    }
    return columns, intact, np.append(_names_of(known, names_in), "")[element]


def _per_element(names: Names, kept: Array, **columns: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_arrays([names.table[kept], names.index[kept]], names=["table", "index"])
    return pd.DataFrame({name: values[kept] for name, values in columns.items()}, index)
