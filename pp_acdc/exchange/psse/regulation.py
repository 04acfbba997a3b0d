"""Units that hold one voltage. A file may give them different set points, which PSS/E tolerates and a run does not."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import components, marked
from pp_acdc.devices.vsc.table import VAC_MODES
from pp_acdc.exchange.psse.case import Case


def agree_on_voltages(case: Case) -> None:
    """A slack's set point counts, or else the nearest to the stored voltage. Beside a slack, none has a share."""
    net = case.net
    links = net.switch[(net.switch.et == "b") & net.switch.closed]
    node = components(len(case.number), *(case.positions(links[end].to_numpy()) for end in ("bus", "element")))
    units = {table: _units(case, table) for table in ("ext_grid", "gen", "vsc")}
    table = np.repeat(list(units), [len(own) for own in units.values()])
    row, at, vm = (np.concatenate([own[name] for own in units.values()]) for name in ("row", "at", "vm"))
    rank = pd.Series(np.where(table == "ext_grid", -1.0, abs(vm - case.vm[at])))
    master = rank.groupby(node[at]).transform("idxmin").to_numpy(int)
    for name in units:
        if (own := table == name).any():
            net[name].loc[row[own], "vm_pu"] = vm[master[own]]
        if name != "ext_grid" and (own := own & (table[master] == "ext_grid")).any():
            net[name].loc[row[own], "q_weight"] = np.nan
    message = "the units that hold it differ in their set points; all get a slack's, or the nearest to the stored one"
    case["bus"].note(marked(at[vm != vm[master]], len(node)) & case.is_live, message)


def _units(case: Case, table: str) -> pd.DataFrame:
    """Those in service that hold a voltage: their `row`, the bus `at` which they do, and their set point `vm`."""
    rows = case.net[table].reindex(columns=["bus", "controlled_bus", "vm_pu", "mode", "in_service"])
    rows = rows[rows.in_service.astype(bool) & (rows["mode"].isna() | rows["mode"].isin(VAC_MODES))]
    held = np.where(rows.controlled_bus.isna(), rows.bus, rows.controlled_bus).astype(np.int64)
    return pd.DataFrame(
        {"row": rows.index.astype(np.int64), "at": case.positions(held), "vm": rows.vm_pu.astype(float)}
    )
