"""Inputs of sensitivities that have no place in s: a power at a bus, and the positions that shape an admittance.

Each adds a term to F and to the results that is linear in a traced change u, whose value is 0.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, any_of, lookup, marked
from pp_acdc.convert.catalogue import ELEMENTS, SPECS
from pp_acdc.devices import DEVICES
from pp_acdc.devices.base import Device
from pp_acdc.devices.bus import Bus
from pp_acdc.devices.parts.branch import MultiPort
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import Entries
from pp_acdc.model import Model
from pp_acdc.tables.conductors import NEUTRAL, PHASES

_STEP = 1e-3  # positions or degrees; a central difference of an admittance is then right to about 1e-10


class Perturbation(NamedTuple):
    """Per unit of the input in each of some rows."""

    mismatch: Entries  # ∂F/∂u; the owner counts along the rows
    owner: object  # the bus table's device, or the admittance, that reads `added` from `Point.added`
    added: Array  # (..., rows): the power drawn, or the change of y
    is_undefined: Array


def perturbable(element: str, phases: int) -> list[str]:
    """Its columns that can be such an input."""
    name = ELEMENTS.get(element)
    if name is None or SPECS[name].role != "bus":
        return [column for kind in DEVICES if kind.spec.name == element for column in kind.positions]
    if SPECS[name].is_dc:
        return ["p_mw"]
    labels = ["", *(f"_{phase}" for phase in PHASES if phases == 3)]
    return [column for label in labels for column in (f"p{label}_mw", f"q{label}_mvar")]


def perturbation(model: Model, point: Point, device: Device, column: str, rows: Array) -> Perturbation:
    if device.spec.role != "bus":
        return _of_position(model, point, device, column, rows)
    return _of_dc_power(model, point, device, rows) if device.spec.is_dc else _of_ac_power(model, point, column, rows)


def _of_ac_power(model: Model, point: Point, column: str, buses: Array) -> Perturbation:
    """As a load of constant power, from each supplied phase or from one to the neutral, or else to the earth.

    In an unearthed section, an even load is a delta in effect, and an uneven one has no return.
    """
    bus, phases, label = model.device(Bus), model.phases, column.split("_")[1]
    nodes, each = bus.nodes[:, buses], np.arange(phases)[:, None]
    is_on = bus.is_supplied[:phases, buses] & ((each == PHASES.index(label)) if label in tuple(PHASES) else True)
    back = np.broadcast_to(nodes[NEUTRAL] if len(nodes) > phases else -1, is_on.shape)
    is_on &= lookup(model.ac.is_supplied, back, True)
    floats = np.zeros(len(buses), dtype=bool)
    if phases == 3:
        floats = any_of(is_on & (back < 0) & model.zero_sequence.unearthed(nodes[:phases]))
    is_delta = floats & is_on.all(axis=0)
    back = np.where(is_delta, np.roll(nodes[:phases], -1, axis=0), back)

    power = (1 if column.startswith("p") else 1j) * phases / is_on.sum(axis=0)
    start, end = point.phasor(nodes[:phases]), point.phasor(back)
    current = np.where(is_on, power / (start - end), 0)  # conj(I)
    drawn = start * (current - is_delta * np.roll(current, 1, axis=0))
    if len(nodes) > phases:
        drawn = np.vstack([drawn, -(end * current).sum(axis=0) * ~is_delta])
    owner = np.arange(len(buses))
    terms = _balances(point, owner, nodes[:phases], current), _balances(point, owner, back, -current)
    return Perturbation(Entries.of(terms), bus, drawn, floats & ~is_delta)


def _of_dc_power(model: Model, point: Point, device: Device, buses: Array) -> Perturbation:
    """As a load with an ideal return. A neutral has no voltage against that, and an unearthed grid no circuit."""
    dc, potential = model.dc, model.dc.potential(buses)
    is_live, has_no_circuit = dc.live[buses], (dc.level == 0) | marked(dc.floating(), len(dc.live))
    draws = is_live & ~has_no_circuit[buses]
    mismatch = Entries.of([(np.flatnonzero(draws), potential.position[draws], 0, 1 / point(potential)[draws])])
    return Perturbation(mismatch, device, 1.0 * draws, is_live & ~draws)


def _of_position(model: Model, point: Point, device: Device, column: str, rows: Array) -> Perturbation:
    part, slope = device.admittances()[0][0], _admittance_slope(point, device, column, rows)
    owner, row, other, y = part.entries(rows, slope)
    in_balances = _balances(point, owner, row, (y * point.phasor(other)).conj())
    in_meters = part.in_meters(point, rows, slope) if isinstance(part, MultiPort) else ()
    mismatch = Entries.of([in_balances, *in_meters])
    return Perturbation(mismatch, part, slope, np.zeros(len(rows), dtype=bool))


def _admittance_slope(point: Point, device: Device, column: str, rows: Array) -> Array:
    """dy by that column, where the controls have left the positions. At the end of a table it is one-sided."""
    reached = {name: own for group in device.results(point) for name, own in group.items() if name in device.positions}
    table = device.table.with_columns(**reached).take(rows)

    def y_at(change: float) -> Array:
        moved = table.with_columns(**{column: table[column] + change})
        y = device.admittance_at(rows, device.at_present_steps(moved, device.characteristics, []), [])
        return np.zeros_like(device.admittances()[0][0].y[..., rows]) if y is None else y

    below, here, above = map(y_at, (-_STEP, 0, _STEP))
    sides = np.array([here - below, above - here]) / _STEP
    exists = np.isfinite(sides).all(axis=tuple(range(1, here.ndim)), keepdims=True)
    return np.where(exists, sides, 0).sum(axis=0) / np.maximum(exists.sum(axis=0), 1)


def _balances(point: Point, owner: Array, nodes: Array, current: Array) -> tuple[Array, Array, int, Array]:
    """The entries of F, if these nodes draw the currents conj(I). A node of -1 is the earth."""
    ac = point.system.ac
    term = np.where(nodes < 0, 0, current * (point.phasor(nodes) if ac.is_polar else 1))
    return owner, np.maximum([2 * nodes, 2 * nodes + 1], 0), 0, np.array([term.real, term.imag])
