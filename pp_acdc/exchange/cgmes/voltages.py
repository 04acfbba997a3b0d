"""One target for each regulated node. A run refuses units that hold one voltage at different set points."""

import pandas as pd

from pp_acdc.arrays import lookup
from pp_acdc.exchange.cgmes.grid import Grid
from pp_acdc.exchange.cgmes.parse import plain_id

_TARGETS = {"gen": "vm_pu", "vsc": "vm_pu", "svc": "set_vm_pu"}
_ROUNDING_PU = 1e-4  # targets that differ by less are one number, written twice


def agree_on_targets(grid: Grid) -> None:
    """The target that is nearest to the stored voltage counts, or else that of the first unit."""
    parts = {table: _holders(grid, table, column) for table, column in _TARGETS.items() if len(grid.net[table])}
    if not parts:
        return
    units = pd.concat(parts)
    units = units[units.bus < grid.size]  # a compensator is alone at its inner bus
    bus = units.bus.to_numpy(int)
    units = units.assign(node=grid.fused[bus], distance=abs(units.target - lookup(grid.stored_vm_pu, bus)))
    units = units.sort_values("distance", kind="stable")
    agreed = units.groupby("node").target.transform("first")
    for table, targets in agreed.groupby(level=0):
        grid.net[table].loc[targets.index.get_level_values(1), _TARGETS[table]] = targets.to_numpy()
    _keep_complete_shares(grid, units)
    message = "its voltage target differs from that of another unit at the same node, and gives way to that"
    overruled = (abs(units.target - agreed) > _ROUNDING_PU).to_numpy()
    grid.model.objects(map(plain_id, units.origin_id)).note(overruled, message)


def _keep_complete_shares(grid: Grid, units: pd.DataFrame) -> None:
    """Shares count where several units of one kind hold a node, and each has one."""
    at_node = units.assign(table=units.index.get_level_values(0)).groupby("node")
    count = at_node.table.transform("size")
    counts = (count > 1) & (at_node.q_weight.transform("count") == count) & (at_node.table.transform("nunique") == 1)
    for table in ("gen", "vsc"):
        if "q_weight" in (rows := grid.net[table]):
            kept = [row for own, row in units.index[counts] if own == table]
            rows["q_weight"] = rows.q_weight.where(rows.index.isin(kept))


def _holders(grid: Grid, table: str, column: str) -> pd.DataFrame:
    rows = grid.net[table]
    rows = rows[rows.in_service & (rows["mode"].str.contains("vac|forming") if table == "vsc" else True)]
    rows = rows.reindex(columns=["bus", "controlled_bus", column, "q_weight", "origin_id"])
    return rows.assign(bus=rows.controlled_bus.fillna(rows.bus), target=rows[column])
