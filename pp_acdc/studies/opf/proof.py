"""N-1 on an optimum: which outages break a limit that the optimum must keep, and which lose a part of the net."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkWarning
from pp_acdc.model.limits import LOADING
from pp_acdc.studies.n_minus_1 import run_n_minus_1
from pp_acdc.studies.n_minus_1.outages import INTACT, Outage
from pp_acdc.studies.opf.after_outages import after_outage
from pp_acdc.studies.opf.grid import Grid
from pp_acdc.studies.opf.setpoints import Actions

_NAMED = 5  # outages in a message


class Proof:
    def __init__(
        self, net: pandapowerNet, grid: Grid, outages: Sequence[Outage], actions: Actions, options: dict[str, Any]
    ) -> None:
        """`net` has the optimal set points, and `options` are those of its power flow."""
        groups: dict[str, dict[str, list[int]]] = {outage.name: {} for outage in outages}
        for outage in outages:
            for table, label in outage.elements:
                groups[outage.name].setdefault(table, []).append(label)
        with warnings.catch_warnings():  # the optimal power flow gives its own
            warnings.simplefilter("ignore", NetworkWarning)
            result = run_n_minus_1(
                net, None, grid.phases == 3, groups, progress=False, all_limits=True, actions=actions, **options
            )
        self.outages, found = result.outages, pd.DataFrame(result)
        is_unlimited = _lack_a_limit(grid, found)
        self._unlimited = found[is_unlimited]
        self._losing = found.outage[found.violation == "unsupplied"]
        self.broken = found[found.value.notna() & ~is_unlimited]
        self.unsolved: list[str] = self.outages.index[~self.outages.converged].tolist()

    @property
    def holds(self) -> bool:
        return not len(self.broken) and not self.unsolved

    def worst(self) -> list[str]:
        """For each broken limit the outage that breaks it most, and those without a solution."""
        broken = self.broken[self.broken.outage != INTACT]
        broken = broken.iloc[np.argsort(-abs(broken.value - broken.limit).to_numpy(), kind="stable")]
        broken = broken.assign(is_above=broken.value > broken.limit)
        worst = broken.drop_duplicates(["table", "index", "violation", "is_above"]).outage
        return list(dict.fromkeys([*self.unsolved, *worst]))

    def summary(self) -> pd.DataFrame:
        """For an optimum at which no limit is `broken`."""
        outages = self.outages
        is_secure = ~outages.index.isin(self._losing) & (outages.tripped == "")
        return outages[["lost_load_mw", "lost_generation_mw", "tripped", "message"]].assign(secure=is_secure)

    def cautions(self) -> list[Finding]:
        found, insecure = [], self.outages[~self.summary().secure]
        if len(insecure):
            message = (
                f"not secure, whatever the set points: {listed(insecure.index.tolist())}. A part of the net loses its "
                f"supply, with up to {insecure.lost_load_mw.max():.4g} MW of load and "
                f"{insecure.lost_generation_mw.max():.4g} MW of generation. The rest keeps its limits; see "
                "optimum.outages"
            )
            found.append(Finding("outages", (), "", message))
        for table, own in self._unlimited.groupby("table"):
            message = f"it is blank, so the optimum has no limit there; N-1 finds up to {own.value.max():.4g} %"
            found.append(Finding(table, tuple(own["index"].unique().tolist()), "max_loading_percent", message))
        return found


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(map(repr, names[:_NAMED])) + more


def _lack_a_limit(grid: Grid, found: pd.DataFrame) -> Any:
    """The overloads of branches that N-1 judges by 100 %, and the optimal power flow leaves without a limit."""
    lack = np.zeros(len(found), dtype=bool)
    is_overload, is_intact = (found.violation == "overload").to_numpy(), (found.outage == INTACT).to_numpy()
    for table, limit in grid.limits:
        if limit.quantity == LOADING and not np.all(limit.is_optimised):
            own = is_overload & (found.table == table).to_numpy()
            rows = grid.index(table).get_indexer(found["index"][own])
            later = after_outage(limit, grid.tables[table])
            lack[own] = ~np.where(is_intact[own], np.take(limit.is_optimised, rows), np.take(later.is_optimised, rows))
    return lack
