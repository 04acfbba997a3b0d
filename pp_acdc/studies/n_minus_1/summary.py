"""What an outage study tells of each power flow besides its violations."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Device
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.model.limit_equations import BINDS, listed
from pp_acdc.results.columns import total

_AT_BOUND = 1e-6  # MW or Mvar


def dc_transfer_mw(model: Model, point: Point) -> Array:
    """The larger of what all converters draw from AC buses, and what they feed into them."""
    converters = [device for device in model.devices.values() if device.spec.is_converter]
    drawn = [total(power).real[:, 0] for device in converters for _, power in device.drawn(point, "bus")]
    mw = np.concatenate([np.zeros((len(point.x), 0)), *drawn], axis=1)
    return np.maximum(np.maximum(mw, 0).sum(axis=1), np.maximum(-mw, 0).sum(axis=1))


def voltage_steps(vm_pu: Array, before: Array) -> tuple[Array, Array]:
    """The change of the largest size among the (power flows, phases, buses) voltages, and its bus; -1 for none."""
    change = (vm_pu - before).reshape(len(vm_pu), -1)
    if not change.size:
        return np.full(len(change), np.nan), np.full(len(change), -1)
    place = np.fmax(abs(change), -1).argmax(axis=1)
    largest = change[np.arange(len(change)), place]
    return largest, np.where(np.isnan(largest), -1, place % vm_pu.shape[-1])


def binding_limits(model: Model, point: Point) -> Array:
    """For each power flow, a text such as "gen 3: max_q_mvar; vsc 1: current"."""
    can_bind = [names for names, _ in model.equations.shortfalls] + [own.names for own in model.discrete_controls]
    tables, texts = {table for names in can_bind for table in names.tables}, [""] * len(point.x)
    for device in (device for device in model.devices.values() if device.table.names.tables & tables):
        names, limited = device.table.names, _limited(model, device, point)
        for flow, row in np.argwhere(limited != "").tolist():
            texts[flow] += f"; {names.table[row]} {names.index[row]}: {limited[flow, row]}"
    return np.array([text[2:] for text in texts], dtype=object)


def _limited(model: Model, device: Device, point: Point) -> Array:
    """(power flows, rows): its result `limited`; where that says nothing, the column of a bound that holds it back."""
    shape = len(point.x), len(device.table)
    limited = next((group["limited"] for group in device.results(point) if "limited" in group), "")
    limited = np.array(np.broadcast_to(limited, shape), dtype=object)
    is_held_back = np.zeros((shape[0], shape[1] + 1), dtype=bool)
    for names, shortfall in model.equations.shortfalls:
        binds = (abs(point(shortfall)) > BINDS).reshape(shape[0], -1, len(names)).any(axis=1)
        is_held_back[:, device.table.names.rows_of(names)] |= binds
    if not (is_unnamed := is_held_back[:, :-1] & (limited == "")).any():
        return limited
    for limit in (limit for limit in device.limits(device.table) if not limit.is_magnitude):
        for column, bound in zip(limit.columns, limit.bounds, strict=True):
            at_bound = is_unnamed & (abs(limit.parts(point) - bound) < _AT_BOUND).any(axis=1)
            limited[at_bound] = listed(limited[at_bound], np.array(column, dtype=object))
    return limited
