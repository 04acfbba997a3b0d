"""What is attached to rows that move into another table: costs, measurements, groups and controllers."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.convert.read import SPECS_OF
from pp_acdc.errors import Finding
from pp_acdc.toolbox.controllers import Pointer, pointers, repoint_controllers
from pp_acdc.toolbox.edit import drop_rows
from pp_acdc.toolbox.groups import repoint_groups
from pp_acdc.toolbox.references import ABOUT_ELEMENTS, header_of, references, repoint


@dataclass(frozen=True, kw_only=True)
class Move:
    source: str
    target: str
    lookup: dict[int, int]
    columns: dict[str, str]  # the source's columns that the target has too, and its names for them
    reverses_power: bool = False

    def counterpart(self, column: str) -> str | None:
        """None for a column that means something else after the move. The user's own columns move as they are."""
        if not any(column in spec.by_name for spec in SPECS_OF[self.source]):
            return column
        return None if self.reverses_power and column.endswith("_mw") else self.columns.get(column)


def move_attachments(net: pandapowerNet, move: Move) -> list[Finding]:
    """Returns a finding for each that cannot follow, and is dropped."""
    lost: dict[str, list[int]] = {}
    for reference in [reference for reference in references(net, move.source) if reference.table in ABOUT_ELEMENTS]:
        frame, rows = net[reference.table], np.isin(reference.labels, list(move.lookup))
        if move.reverses_power:
            lost[reference.table] = frame.index[rows].tolist()
        repoint(net, reference, move.lookup)
        frame.loc[rows, header_of(net, reference.table, ABOUT_ELEMENTS[reference.table])] = move.target
    repoint_groups(net, move.source, move.lookup, move.target)

    attached = [p for p in pointers(net, move.source) if np.isin(p.indices, list(move.lookup)).any()]
    repoint_controllers(net, move.source, move.lookup)
    for pointer in attached:
        if not _follow(pointer, move):
            lost.setdefault(pointer.table, []).append(pointer.row)

    message = f"it is dropped, since what it says of net.{move.source} does not hold for these rows in their new form"
    findings = [Finding(table, tuple(dict.fromkeys(rows)), "", message) for table, rows in lost.items() if rows]
    return findings + drop_rows(net, lost)


def _follow(pointer: Pointer, move: Move) -> bool:
    """Rename the table and the column that a controller writes or reads, if it says which they are."""
    role, state = pointer.attribute.removesuffix("element_index"), vars(pointer.owner)
    table, column = state.get(f"{role}element"), state.get(f"{role}variable")
    if not (isinstance(table, str) and isinstance(column, str)):
        return False
    keeps_results = table != move.source and move.source == move.target  # both kinds of converter share res_vsc
    new = column if keeps_results else move.counterpart(column)
    if new is None:
        return False
    changes = {f"{role}element": table.replace(move.source, move.target), f"{role}variable": new}
    matching = state.get("matching_params") or {}
    matching |= {key: value for key, value in changes.items() if key in matching}
    state |= changes
    return True
