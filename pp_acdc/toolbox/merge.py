"""Two nets in one."""

import copy
from contextlib import suppress
from itertools import count

import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.catalogue import FORMAT_KEY, OUR_SPECS
from pp_acdc.convert.read import SPECS_OF
from pp_acdc.convert.write import clear_results
from pp_acdc.create.rows import append_rows
from pp_acdc.errors import Finding, NetworkError, require_net, warn_of
from pp_acdc.tables.cells import is_blank
from pp_acdc.tables.runpp_guard import GUARD, guard_against_runpp
from pp_acdc.toolbox.edit import reindex
from pp_acdc.toolbox.groups import separate_groups
from pp_acdc.toolbox.references import index_of

# Columns in which equal values tie rows together, so that a value must not be in both nets: ours, and pandapower's.
_LABELS = ("station", "circuit")
_CHARACTERISTICS = [
    {
        "trafo_characteristic_table": "id_characteristic",
        **dict.fromkeys(["trafo", "trafo3w"], "id_characteristic_table"),
    },
    {"shunt_characteristic_table": "id_characteristic", "shunt": "id_characteristic_table"},
    {
        **dict.fromkeys(["q_capability_curve_table", "q_capability_characteristic"], "id_q_capability_curve"),
        **dict.fromkeys(["gen", "sgen"], "id_q_capability_characteristic"),
    },
]


def merge_nets(
    net1: pandapowerNet, net2: pandapowerNet, return_lookups: bool = False
) -> pandapowerNet | tuple[pandapowerNet, dict[str, dict[int, int]]]:
    """A new net with the elements of both, and no results. Where an index is in both, `net2`'s row gets a new one.

    Costs, groups, characteristics and the elements that controllers name follow. `sn_mva` and the stored options are
    `net1`'s. With `return_lookups`, also returns the changes: table -> old index -> new index.
    """
    require_net(net1)
    require_net(net2)
    if net1.f_hz != net2.f_hz:
        raise NetworkError([Finding("net", (), "f_hz", f"the nets differ: {net1.f_hz} and {net2.f_hz} Hz")])
    options = {name: value for name, value in net2.user_pf_options.items() if str(value) != GUARD}
    if lost := [name for name, value in options.items() if net1.user_pf_options.get(name) != value]:
        warn_of([Finding("net", (), "user_pf_options", f"the second net's {', '.join(lost)} is not kept")])
    merged, second = copy.deepcopy(net1), copy.deepcopy(net2)
    ours = [{name: label for name, spec in OUR_SPECS.items() if label in spec.by_name} for label in _LABELS]
    for columns in ours + _CHARACTERISTICS:
        _separate_labels(merged, second, columns)
    separate_groups(merged, second)
    separate_groups(second, merged)

    tables = [name for name in second if not name.startswith(("_", "res_")) and len(index_of(second, name))]
    numbered = [name for name in tables if not name.endswith("_geodata")]  # those follow their elements
    lookups = {name: new for name in numbered if (new := _free_indices(index_of(merged, name), second[name].index))}
    for name, lookup in lookups.items():
        reindex(second, name, lookup)
    for name in tables:
        merged[name] = _joined(name, merged[name], second[name]) if name in merged else second[name]
    if "q_capability_characteristic" in tables:  # pandapower looks a curve up by its index
        merged.q_capability_characteristic.index = merged.q_capability_characteristic.id_q_capability_curve.to_numpy()

    for kind, types in second.std_types.items():
        merged.std_types[kind] = types | merged.std_types.get(kind, {})
    if FORMAT_KEY in second:
        merged[FORMAT_KEY] = second[FORMAT_KEY]
    if len(options) < len(net2.user_pf_options):
        guard_against_runpp(merged)
    clear_results(merged)
    return (merged, lookups) if return_lookups else merged


def _separate_labels(first: pandapowerNet, second: pandapowerNet, columns: dict[str, str]) -> None:
    def present(net: pandapowerNet) -> list[tuple[pd.DataFrame, str]]:
        return [(net[table], column) for table, column in columns.items() if column in net.get(table, ())]

    in_first, in_second = (
        {label for frame, column in present(net) for label in frame[column].dropna() if not is_blank(label)}
        for net in (first, second)
    )
    taken = in_first | in_second
    renamed = {}
    for label in sorted(in_first & in_second, key=str):
        candidates = (f"{label} {number}" if isinstance(label, str) else label + number for number in count(2))
        renamed[label] = next(candidate for candidate in candidates if candidate not in taken)
        taken.add(renamed[label])
    for frame, column in present(second) if renamed else ():
        frame[column] = pd.Series(
            [renamed.get(label, label) for label in frame[column]], frame.index, frame[column].dtype
        )


def _joined(table: str, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Where one net lacks a column, its rows get what that meant. A column keeps its dtype if its values allow."""
    specs = SPECS_OF.get(table, [])
    for column in specs[0].columns if len(specs) == 1 else ():  # the two kinds of converter share no defaults
        meant = column.if_missing or (column.default if column.kind in ("number", "flag") else None)
        if meant is not None and (column.name in first) != (column.name in second):
            first, second = (x if column.name in x else x.assign(**{column.name: meant}) for x in (first, second))
    joined = append_rows(first, second)
    for name, dtype in {**second.dtypes, **first.dtypes}.items():
        with suppress(TypeError, ValueError):
            if pd.api.types.is_extension_array_dtype(dtype) and dtype != "category":
                joined[name] = joined[name].astype(dtype)
    return joined


def _free_indices(taken: pd.Index, wanted: pd.Index) -> dict[int, int]:
    if not (pd.api.types.is_numeric_dtype(taken) and pd.api.types.is_numeric_dtype(wanted)):
        return {}
    clashes = wanted[wanted.isin(taken)].unique()
    start = int(max(taken.max(), wanted.max())) + 1 if len(clashes) else 0
    return {int(old): start + number for number, old in enumerate(clashes)}
