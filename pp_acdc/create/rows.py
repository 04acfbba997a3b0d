"""Adding rows to our tables: what the `create_*` functions do."""

import json
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, lookup
from pp_acdc.convert.catalogue import FORMAT_KEY, FORMAT_VERSION, OUR_SPECS
from pp_acdc.create.std_types import dc_line_columns
from pp_acdc.errors import Finding, NetworkError, raise_if_any, require_net
from pp_acdc.names import Names
from pp_acdc.tables.columns import read_column
from pp_acdc.tables.runpp_guard import guard_against_runpp
from pp_acdc.tables.spec import Column, Spec

# What pandapower's own columns hold in our rows of `net.vsc`. Without control modes `pp.runpp` raises, as it must;
# `bus_dc` stays small, because pandapower indexes with it before it checks it.
_NATIVE_VSC_CELLS = {"bus_dc": 0, "ref_bus": 0}


def create_one(table: str, arguments: Mapping[str, Any]) -> int:
    """`arguments` are those of the `create_*` function."""
    given = {**arguments["extra"], **arguments}
    net, _ = given.pop("net"), given.pop("extra")
    return int(add_rows(net, OUR_SPECS[table], 1, {name: None if v is None else [v] for name, v in given.items()})[0])


def create_many(table: str, arguments: Mapping[str, Any]) -> Array:
    spec, given = OUR_SPECS[table], dict(arguments)
    plurals = {f"{column.name}es": column.name for column in spec.columns if column.target}  # as pandapower's `buses`
    given |= {plurals.get(name, name): value for name, value in given.pop("extra").items()}
    net, count = given.pop("net"), given.pop("nr_buses", None)
    if _depth(count):
        given["vn_kv"], count = count, None
    if count is None:
        flat = [value for name, value in given.items() if name not in ("v_ce_curve", "geodata")]
        count = next((len(value) for value in flat if _depth(value)), 1)
    return add_rows(net, spec, count, given)


def add_rows(net: pandapowerNet, spec: Spec, count: int, given: Mapping[str, Any]) -> Array:
    """Append `count` rows. A value in `given` is one for all rows, or a sequence with one for each."""
    require_net(net)
    given = {name: value for name, value in given.items() if value is not None}
    old = net.get(spec.name)
    old = old if isinstance(old, pd.DataFrame) else pd.DataFrame(index=pd.Index([], dtype=np.int64))
    index = _new_index(spec.name, old.index, given.pop("index", None), count)
    if spec.name == "dc_bus":
        points = _spread(spec, "geodata", given.pop("geodata", None), count, item_ndim=1)
        given.setdefault("geo", [_geojson(point) for point in points])
    if spec.name == "dc_line" and "std_type" in given:
        given |= _from_std_types(net, spec, given, count)

    cells = {"name": _spread(spec, "name", given.pop("name", None), count)}
    findings: list[Finding] = []
    for column in spec.columns:
        raw = _spread(spec, column.name, given.pop(column.name, None), count, item_ndim=2 * (column.kind == "matrix"))
        cells[column.name] = _stored(net, column, raw, Names.of(spec.name, index), findings)
    raise_if_any(findings)
    _warn_of_typos(spec, [name for name in given if name not in old and name != "std_type"])
    if spec.name == "vsc":
        given = {**{name: value for name, value in _NATIVE_VSC_CELLS.items() if name in old}, **given}
    for name, value in given.items():
        cells[name] = pd.Series(_spread(spec, name, value, count)).infer_objects().to_numpy()

    net[spec.name] = append_rows(old, pd.DataFrame(cells, index=index))
    net[FORMAT_KEY] = net.get(FORMAT_KEY, FORMAT_VERSION)
    if spec.hidden_from_runpp:
        guard_against_runpp(net)
    return index


def append_rows(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Both frames' rows, with blanks where one lacks a column. A column keeps its dtype where the values allow."""

    def cells(frame: pd.DataFrame, other: pd.DataFrame, name: str) -> Array:
        if name in frame:
            return frame[name].to_numpy()
        like = other[name].to_numpy()
        return like[:0] if not len(frame) else np.full(len(frame), np.nan if like.dtype.kind in "fiu" else None)

    columns = {}
    for name in dict.fromkeys([*old.columns, *new.columns]):
        values = np.concatenate([cells(old, new, name), cells(new, old, name)])
        if name in old and old[name].dtype == np.uint32 and values.dtype.kind == "i":
            values = values.astype(np.uint32)
        columns[name] = values
    return pd.DataFrame(columns, index=old.index.append(new.index) if len(old) else new.index)


def _from_std_types(net: pandapowerNet, spec: Spec, given: Mapping[str, Any], count: int) -> dict[str, list[Any]]:
    """A value that is given goes before that of the type."""
    types = [
        {} if name is None else dc_line_columns(net, name)
        for name in _spread(spec, "std_type", given["std_type"], count)
    ]
    columns = {}
    for name in {name for data in types for name in data}:
        own = _spread(spec, name, given.get(name), count)
        is_open = [cell is None or cell != cell or cell == spec.by_name[name].default for cell in own]
        columns[name] = [
            data.get(name, cell) if free else cell for cell, data, free in zip(own, types, is_open, strict=True)
        ]
    return columns


def _warn_of_typos(spec: Spec, extra: list[str]) -> None:
    """An extra column is not read, so a misspelt set point would silently keep its default."""
    for name in extra:
        without_unit = [column for column in spec.by_name if column.startswith(f"{name}_")]
        for meant in without_unit[:1] or get_close_matches(name.lower(), spec.by_name, n=1, cutoff=0.75):
            message = f"{name} becomes an extra column of net.{spec.name}, which no run reads; did you mean {meant}?"
            warnings.warn(message, stacklevel=5)


def _stored(net: pandapowerNet, column: Column, raw: Array, names: Names, findings: list[Finding]) -> Array:
    """The cells as they are kept. Ranges are left to the run, so that a row can be completed later."""
    indices = {name: net[name].index if name in net else pd.Index([]) for name in ("bus", "dc_bus")}
    values, problems = read_column(raw, len(raw), column, indices)
    for message, rows in problems.items():
        if not message.startswith("must"):
            findings += names.findings(rows, column.name, message)
    if column.kind == "reference":
        labels = indices[column.target].to_numpy()
        return lookup(labels, values, 0).astype(np.int64) if column.required else lookup(labels.astype(float), values)
    if column.kind == "text":
        return _objects([text or None for text in values])
    if column.kind == "matrix":  # plain lists survive JSON and Excel
        return _objects([None if matrix is None else matrix.tolist() for matrix in values])
    return values


def _spread(spec: Spec, name: str, value: Any, count: int, item_ndim: int = 0) -> Array:
    by_row = _depth(value) > item_ndim or (_depth(value) and any(v is None or isinstance(v, str) for v in value))
    if not by_row:
        return _objects([value] * count)
    if len(value) != count:
        raise NetworkError([Finding(spec.name, (), name, f"{len(value)} values are given for {count} rows")])
    return _objects(list(value))


def _depth(value: Any) -> int:
    if not pd.api.types.is_list_like(value) or isinstance(value, dict):
        return 0
    return 1 + max((_depth(item) for item in value), default=0)


def _objects(items: list[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items))


def _geojson(point: Any) -> str | None:
    """pandapower's format for `geo`."""
    return None if point is None else json.dumps({"coordinates": [float(x) for x in point], "type": "Point"})


def _new_index(table: str, used: pd.Index, index: Any, count: int) -> Array:
    if index is None:
        return np.arange(count) + (int(used.max()) + 1 if len(used) else 0)
    labels = np.atleast_1d(index)
    if len(labels) != count or labels.dtype.kind not in "iuf" or (labels != labels.astype(np.int64)).any():
        raise NetworkError([Finding(table, (), "index", f"needs {count} whole number(s), not {index!r}")])
    taken = np.isin(labels, used) | pd.Index(labels).duplicated()
    raise_if_any(Names.of(table, labels).findings(taken, "", "this index is already in use"))
    return labels.astype(np.int64)
