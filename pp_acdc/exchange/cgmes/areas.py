"""Control areas. CGMES lists the ties of each, and its buses are those that the ties enclose."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, lookup, marked
from pp_acdc.create.functions import create_areas
from pp_acdc.exchange.cgmes.grid import Grid
from pp_acdc.exchange.cgmes.objects import Objects, among

_NONE = -1


def add_areas(grid: Grid, slack_buses: Array) -> None:
    areas = grid.model.of("ControlArea")
    areas = areas[among(areas.word("type"), ("", "Interchange"))]
    if not len(areas):
        return
    area_of_bus = _enclosed(grid, areas)
    import_mw, has_buses = areas.number("netInterchange"), marked(area_of_bus, len(areas))
    message = "its netInterchange is not held, since its tie flows do not enclose buses of its own"
    areas.note(~has_buses & ~np.isnan(import_mw) & (len(areas) > 1) & grid.controls, message)
    if not has_buses.any():
        return
    is_held = grid.controls & ~marked(area_of_bus[slack_buses], len(areas))
    index = create_areas(
        grid.net, p_export_mw=np.where(is_held, -import_mw, np.nan)[has_buses], **areas[has_buses].labels,
        net_interchange_mw=import_mw[has_buses],
    )  # fmt: skip
    number = np.full(len(areas), np.nan)
    number[has_buses] = index
    grid.net.bus["area"] = lookup(number, area_of_bus)[grid.host]


def _enclosed(grid: Grid, areas: Objects) -> Array:
    """Each bus's position in `areas`. An area ends at its ties, and at every boundary node."""
    terminals, ties = grid.terminals, grid.model.of("TieFlow")
    area, terminal = ties.link("ControlArea").position_in(areas), ties.link("Terminal").position_in(terminals.objects)
    is_known = (area >= 0) & (terminal >= 0)
    ties, area, terminal = ties[is_known], area[is_known], terminal[is_known]
    equipment, own = terminals.equipment[terminal], terminals.bus[terminal]
    first, last = terminals.first_and_last(equipment)
    far = terminals.bus[np.where(first == terminal, last, first)]
    # Flow into the tie is an import where its terminal is outside. Exporters often set that flag without thought.
    is_outside = grid.is_boundary[own] | (ties.flag("positiveFlowIn", True) & ~grid.is_boundary[far])
    inside = np.where(is_outside, far, own)

    is_tie = terminals.equipment.position_in(equipment) >= 0
    part = terminals.parts(grid.conducts & ~is_tie & ~grid.is_boundary[terminals.bus])
    claims = pd.DataFrame({"part": part[inside], "area": area})[~grid.is_boundary[inside]].drop_duplicates()
    overlapping = claims.area[claims.part.duplicated(keep=False)]
    claims = claims[~claims.area.isin(overlapping)]
    of_part = np.full(part.max() + 1, _NONE)
    of_part[claims.part] = claims.area
    area_of_bus = of_part[part]

    # A boundary node counts to the area that a switch joins it to, or else to one of the two that meet there.
    by_switch = pd.Series(area_of_bus).groupby(grid.fused).transform("max").to_numpy()
    meeting = pd.Series(area_of_bus[inside]).groupby(np.where(is_outside, own, far)).agg(["nunique", "max"])
    by_ties = meeting["max"][meeting["nunique"] > 1].reindex(range(grid.size), fill_value=_NONE).to_numpy()
    return np.where(grid.is_boundary, np.where(by_switch == _NONE, by_ties, by_switch), area_of_bus)
