"""Any reciprocal admittance matrix, as a mesh: the admittance −Y_ij between nodes i and j, and Σ_j Y_ij to earth."""

from collections.abc import Sequence
from types import SimpleNamespace as Record

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.exchange.opendss.draft import Draft, Inexpressible, Place
from pp_acdc.exchange.opendss.rows import add_line_row

ROUNDING = 1e-14  # of the largest entry of a matrix
_ASYMMETRY = 1e-10  # likewise; inverting a matrix with many conductors leaves some


def merged(places: Sequence[Place], siemens: Array) -> tuple[list[Place], Array]:
    """With each node once, and without the earth."""
    nodes = [place for place in dict.fromkeys(places) if place[1] != "g"]
    incidence = np.array([[place == node for node in nodes] for place in places], dtype=float)
    return nodes, incidence.T @ siemens @ incidence


def is_reciprocal(siemens: Array) -> bool:
    return bool(abs(siemens - siemens.T).max(initial=0) <= _ASYMMETRY * abs(siemens).max(initial=0))


def add_mesh(draft: Draft, element: Record, places: Sequence[Place], siemens: Array) -> None:
    """Lines of one conductor. Between voltage levels a line passes per-unit voltages on, so the mesh is per unit."""
    nodes, siemens = merged(places, siemens)
    if not is_reciprocal(siemens):
        raise Inexpressible("its admittance matrix is not symmetric; give it Z2 equal to Z1, or one bus at each end")
    kv = np.array([draft.vn_kv(bus) for bus, _ in nodes])
    y = (siemens + siemens.T) / 2 * np.outer(kv, kv)
    branches = np.diag(y.sum(axis=1)) - np.triu(y, 1)
    cells = {"type": "source" if element.converts else "lumped", "in_service": element.enabled}
    for i, j in np.argwhere(abs(branches) > ROUNDING * abs(y).max(initial=0)).tolist():
        ends = [nodes[i], nodes[j] if i != j else (nodes[i][0], "g")]
        ohm = np.array([[kv[i] ** 2 / branches[i, j]]])
        add_line_row(draft, f"{element.kind}.{element.name}", ends, ohm, **cells)


def take_as_switched(element: Record) -> None:
    """Its rows are to stand for the matrix that it has in the snapshot, without switches for its open conductors."""
    if element.is_open and not element.enabled:
        raise Inexpressible("it is both disabled and open")
    element.siemens = getattr(element, "siemens_while_open", element.siemens)


def rebuild_passive(draft: Draft, element: Record) -> None:
    take_as_switched(element)
    if element.kind == "capacitor" and not any(element.states):
        element.enabled = False
    add_mesh(draft, element, draft.places(element), element.siemens)
    draft.note(element, "is rebuilt from its admittance matrix as lumped lines, so it has no loading and no taps")
