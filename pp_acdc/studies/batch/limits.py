"""Ratings and limits that vary from step to step, and the violations of a batch."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.limits import limit_tables
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.write import result_name
from pp_acdc.studies.batch.inputs import RATINGS, Profiles, Variation, varied
from pp_acdc.studies.batch.outputs import Output
from pp_acdc.studies.edits import edited
from pp_acdc.studies.monitor import Bounds, Monitor, exceeded
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.text_columns import names_of


def with_ratings(net: pandapowerNet, case: Case, inputs: Profiles) -> pandapowerNet:
    """A loading is computed by the net's rating and then scaled to each step's. So a blank one of those gets some."""
    edits = []
    for own in (own for own in inputs.limits if own.column in (*RATINGS, "sn_mva")):
        rating = case.tables[own.table][own.column][own.rows]
        if not (is_usable := np.isfinite(rating) & (rating > 0)).all():
            edits.append(own.edit(case, np.where(is_usable, rating, 1.0)))
    return edited(net, edits) if edits else net


class Monitored:
    """A monitor, with the bounds of each step."""

    def __init__(
        self, net: pandapowerNet, case: Case, inputs: Profiles, all_limits: bool, varying: Iterable[str] = ()
    ) -> None:
        self._tables, self._model = limit_tables(net, case.reading), case.model
        varying = {*varying, *(own.table for own in inputs.limits)}
        self.monitor = Monitor(merge_native(self._tables), case.model, all_limits, varying)

    def bounds(self, inputs: Profiles) -> Bounds:
        if not inputs.limits:
            return self.monitor.bounds
        return self.monitor.bounds_in(self._model, merge_native(varied(self._tables, inputs.limits)))

    def outputs(self, samples: Mapping[str, Any]) -> list[Output]:
        """For a batch to record, so that `violations` can follow."""
        return [
            Output(self.monitor, name, pd.RangeIndex(samples[name].shape[-1]), float) for name in ("highest", "lowest")
        ]

    def violations(
        self, net: pandapowerNet, case: Case, steps: pd.Index, bounds: Bounds, *values: Array
    ) -> pd.DataFrame:
        """From the `values` of its `outputs`."""
        highest, lowest = values
        parts = [
            (np.full(len(own.row), own.side), *own[1:])
            for own in exceeded(highest * bounds.scale, lowest, bounds.lower, bounds.upper)
        ]
        side, step, entry, _, _ = found = [np.concatenate(same) for same in zip(*parts, strict=True)]
        side, step, entry, value, limit = (column[np.lexsort((entry, side, step))] for column in found)
        elements = self.monitor.names[entry]
        return pd.DataFrame({
            "step": steps.to_flat_index()[step],
            "violation": self.monitor.words(side, entry),
            "table": elements.table,
            "index": elements.index,
            "value": value,
            "limit": limit,
            "name": names_of(net, case.reading.indices, elements),
        })  # fmt: skip


def rating_factors(case: Case, output: Output, limits: Iterable[Variation]) -> Any:
    """(steps, rows) on an output that is a loading, or 1."""
    factor: Any = 1.0
    for own in limits if "loading" in output.column else ():
        table = case.tables[own.table]
        if own.column in RATINGS and result_name(table.names.table[0], case.options.phases) == output.table:
            part = np.ones((len(own.values), len(output.index)))
            part[:, output.index.get_indexer(table.names.index[own.rows])] = table[own.column][own.rows] / own.values
            factor = factor * part
    return factor
