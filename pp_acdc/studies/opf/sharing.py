"""Ties that make free units share a held voltage or angle by the power flow's rule, so that they can keep their modes.

    y_i − offset_i = w_i Σ (y − offset)        over the units that hold one quantity

A plain optimum splits freely, and changes modes afterwards. In a secure one, the modes decide what each outage does.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pp_acdc.arrays import groups_of, marked
from pp_acdc.equations.dual import Value
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.ipopt import between
from pp_acdc.studies.opf.modes import is_scheduled
from pp_acdc.studies.opf.problem import Links


def sharing_ties(grid: Grid) -> Links:
    terms = []
    for groups in grid.model.control_groups.values():
        if (members := groups.members) is None or not members.is_free.any():
            continue
        # A slack whose set power becomes its optimal power follows the rule whatever it supplies.
        members = members.where(~(is_scheduled(grid, members) & members.weights(groups_of(members.key)[1])[1]))
        if not len(members.units):
            continue
        group = groups_of(members.key)[1]
        weight, by_own_weight = members.weights(group)
        # The ties of a group add up to 0, so one follows from the others. Those that are not free have theirs already.
        order = np.argsort(members.is_free, kind="stable")
        is_tied = members.is_free & ~marked(order[groups_of(group[order])[0]], len(group))
        if is_tied.any():
            in_group = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
            matrix = sparse.eye_array(len(group)) - sparse.diags_array(weight) @ in_group.T @ in_group
            shared = members.actuator - members.offset * by_own_weight
            terms.append((sparse.csr_array(matrix)[is_tied] / grid.base_mva, shared))

    def ties(states: Sequence[State], _: Value) -> Value:
        return np.concatenate([matrix @ states[0].point(shared) for matrix, shared in terms])

    count = sum(matrix.shape[0] for matrix, _ in terms)
    return Links(ties=ties if terms else None, tie_range=between(0, 0, count))
