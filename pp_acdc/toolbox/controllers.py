"""The indices that controllers, protection devices and characteristics keep in their attributes.

pandapower declares none of them, but names them by habit: `element_index` points into the table named by `element`,
`shunt_index` and `controller_idx` into the table in their name, and `bus` or `controlled_bus` to a bus.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.toolbox.references import Lookup, mapped

_ELEMENT = re.compile(r"(\w*element)_index")
_NAMED_TABLE = re.compile(r"(\w+)_(?:index|idx)|\w*?(dc_bus|bus_dc|bus)")
_RESULTS = re.compile(r"^res_|_(3ph|sc|est)$")


class Pointer(NamedTuple):
    table: str  # that holds the object, such as "controller"
    row: int
    owner: Any
    attribute: str

    @property
    def indices(self) -> Any:
        return np.atleast_1d(getattr(self.owner, self.attribute))

    @property
    def is_actuator(self) -> bool:
        """Whether the object acts on these rows; it only reads the others."""
        return self.attribute in ("element_index", "output_element_index", "shunt_index", "switch_index")


def pointers(net: pandapowerNet, target: str) -> Iterator[Pointer]:
    """Each attribute that holds indices of `target`."""
    for table, frame in list(net.items()):
        if isinstance(frame, pd.DataFrame) and "object" in frame and not table.startswith("_"):
            for row, owner in frame["object"].items():
                for attribute, value in list(getattr(owner, "__dict__", {}).items()):
                    own_index = attribute == "index" and table == target
                    if (own_index or _target(owner, attribute) == target) and _holds_indices(value):
                        yield Pointer(table, row, owner, attribute)


def repoint_controllers(net: pandapowerNet, table: str, lookup: Lookup) -> None:
    for pointer in list(pointers(net, table)):
        state, old = vars(pointer.owner), pointer.indices
        if _ELEMENT.fullmatch(pointer.attribute):  # values that it has copied from those rows
            copies = {name: x for name, x in state.items() if isinstance(x, pd.Series) and np.array_equal(x.index, old)}
            state |= {name: series.set_axis(mapped(old, lookup)) for name, series in copies.items()}
        _store(pointer, _mapped_like(state[pointer.attribute], lookup))


def release_controllers(net: pandapowerNet, table: str, indices: Collection[int]) -> list[Pointer]:
    """Before these rows are dropped. A controller of several elements keeps the others; returns those that cannot."""
    lost = []
    for pointer in list(pointers(net, table)):
        stays = ~np.isin(pointer.indices, list(indices))
        if stays.all() or pointer.attribute == "index":
            continue
        if pointer.attribute != "element_index" or not stays.any():
            lost.append(pointer)
            continue
        state = vars(pointer.owner)
        cut = {name: _taken(value, stays) for name, value in state.items() if _has_length(value, len(stays))}
        _store(pointer, cut["element_index"])
        state |= cut
    return lost


def _target(owner: Any, attribute: str) -> str:
    if match := _ELEMENT.fullmatch(attribute):
        return _RESULTS.sub("", str(getattr(owner, match[1], "")))
    match = _NAMED_TABLE.fullmatch(attribute)
    return match[1] or match[2] if match else ""


def _store(pointer: Pointer, indices: Any) -> None:
    """Also in `matching_params`, by which pandapower tells whether a new controller is a second one of its kind."""
    matching = getattr(pointer.owner, "matching_params", None) or {}
    for key in matching.keys() & {pointer.attribute, _target(pointer.owner, pointer.attribute)}:
        matching[key] = indices
    setattr(pointer.owner, pointer.attribute, indices)


def _holds_indices(value: Any) -> bool:
    items = list(value) if pd.api.types.is_list_like(value) else [value]
    return all(pd.api.types.is_integer(item) or (pd.api.types.is_float(item) and item % 1 == 0) for item in items)


def _has_length(value: Any, length: int) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index) and np.size(value) == length


def _taken(values: Any, rows: Any) -> Any:
    if isinstance(values, list | tuple | range):
        return [value for value, stays in zip(values, rows, strict=True) if stays]
    return values[rows]


def _mapped_like(indices: Any, lookup: Lookup) -> Any:
    new = mapped(np.atleast_1d(indices), lookup)
    if isinstance(indices, pd.Series):
        return pd.Series(new, indices.index)
    if not np.ndim(indices):
        return int(new[0])
    return new if isinstance(indices, np.ndarray | pd.Index) else new.tolist()
