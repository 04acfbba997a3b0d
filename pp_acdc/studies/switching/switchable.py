"""A device's rows as the equations know them, so that a step can take one out."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, lookup, marked, scatter
from pp_acdc.devices.base import Admittance, Device
from pp_acdc.equations.switching import Entries
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.studies.switching.ac import nodes_of


class Switchable(NamedTuple):
    """The owner of each entry is a row of the table."""

    can_switch: Array
    can_move: Array  # to another tap or step
    parts: list[tuple[Admittance, Array]]  # each with the place of every row in it, or -1
    linear: Entries  # ΔA if the row is off
    unknowns: Entries  # its own, as pins at 0
    powers: Entries  # its set powers in s

    @staticmethod
    def of(model: Model, device: Device) -> "Switchable":
        table, size, name = device.table, model.system.size, device.spec.name
        can_move = ~marked(table.names.rows_of(Names.join(model.structural)), len(table))
        can_switch, unknowns = can_move & device.can_switch(model), _own_unknowns(model, device)
        if len(unknowns.row) and (buses := device.terminal_buses()).size:
            # In three phases, the sources on one bus shape each other's sequence behaviour.
            is_shared = model.ac.is_watched[:-1] | (model.phases == 3 and crowded_nodes(model))
            can_switch &= ~lookup(is_shared, nodes_of(model, buses), False).any(axis=(0, 1))
        owner, row, column, value = device.conductances()
        return Switchable(
            can_switch=can_switch,
            can_move=can_move,
            parts=[(part, scatter(np.arange(len(rows)), rows, len(table), -1)) for part, rows in device.admittances()],
            linear=Entries(owner, row % size, column % size, -value),
            unknowns=unknowns,
            powers=Entries.of((rows, at, 0, 0.0) for own, rows, at in model.equations.set_powers if own == name),
        )


def crowded_nodes(model: Model) -> Array:
    """Those with several sources, converters or other units that regulate."""
    units = Names.join(control.units for control, _ in model.controls)
    count = np.zeros(model.ac.size)
    for device in model.devices.values():
        regulates = marked(device.table.names.rows_of(units), len(device.table)) | (device.spec.role == "link")
        nodes = model.ac.nodes(device.terminal_buses()[:, device.running[regulates[device.running]]].ravel())
        count += np.bincount(nodes[nodes >= 0], minlength=len(count))
    return count > 1


def _own_unknowns(model: Model, device: Device) -> Entries:
    """Without its readings, such as a voltage magnitude, which the others of a control group may use."""
    equations, size, ac = model.equations, model.system.size, model.ac
    claimed = [(own.names, own.positions % size) for own in equations.claimed]
    if not device.admittances():  # those switch their ports themselves
        ports = zip(ac.port_names, ac.size + np.cumsum([0, *map(len, ac.port_names)]), strict=False)
        claimed += [(names, 2 * (first + np.arange(len(names))) + [[0], [1]]) for names, first in ports]
    unknowns = Entries.of((device.table.names.rows_of(names), at, at, 0.0) for names, at in claimed)
    readings = np.concatenate([np.zeros(0, dtype=int), *equations.auxiliaries]) % size
    return unknowns.where((unknowns.owner >= 0) & ~np.isin(unknowns.row, readings))
