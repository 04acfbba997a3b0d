"""Whether the units that hold remote buses can move them.

Reactive power does not pass a bus whose voltage is held. So each held bus needs a way of its own from a unit that holds
it. That is so if each unknown of the reactive balances, a free magnitude or the λ of a group, can be matched to a
balance in which it stands.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from pp_acdc.arrays import Array, assemble, marked
from pp_acdc.errors import Finding
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.control_groups import Members

_MESSAGE = (
    "it cannot move the voltage of that bus, since other units hold its own bus or every way from there; "
    "let them all hold one bus"
)


def out_of_reach(members: Members | None, ac: AcGrid, admittances: sparse.csr_array) -> list[Finding]:
    if members is None or (members.key == members.site).all():
        return []
    members, sites = members.where(~members.is_free), ac.wiring.sites
    held, own = ac.site[members.key], ac.site[members.site]
    series = ac.all_series_branches().ends
    coupled = np.hstack([np.array(admittances[: ac.size, : ac.size].nonzero()), series, series[::-1]])
    balance, magnitude = np.hstack([ac.site[coupled], [np.arange(sites)] * 2])
    # The λ of a group takes the column of the magnitude that it holds.
    stands_in = assemble([(balance, magnitude, 1.0 * ~marked(held, sites)[magnitude]), (own, held, 1.0)], (sites,) * 2)
    return members.units.findings(_undetermined(stands_in)[held] & (held != own), "controlled_bus", _MESSAGE)


def _undetermined(matrix: sparse.csr_array) -> Array:
    """The columns that some largest matching leaves without a row."""
    column_of_row, size = maximum_bipartite_matching(matrix, perm_type="column"), matrix.shape[1]
    found = ~marked(column_of_row, size)
    while (more := marked(column_of_row[matrix @ found > 0], size) & ~found).any():
        found |= more
    return found
