"""Why a converter cannot move power through its DC port: a short circuit, no return, or nothing holds the voltage."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.model.dc_supply import DcSupply
from pp_acdc.model.wiring import EARTHED, DcPorts
from pp_acdc.names import Names
from pp_acdc.options import Options

Stranded = list[tuple[DcPorts, Array]]  # ports, and the rows that would move power but are not energised

_NO_RETURN = (
    "its current has no return path: no conductor, earthing or voltage holder closes a circuit between its two DC "
    "terminals"
)
_NO_HOLDER = "nothing holds the voltage of its DC grid"


def explain_stranded(dc: DcSupply, stranded: Stranded, options: Options, findings: list[Finding]) -> list[Finding]:
    """Add to `findings` what stops the run, and return a warning for each device that is switched off instead."""
    stranded = [(ports, rows) for ports, rows in stranded if rows.any()]
    findings += _short_circuits(dc, stranded)
    if options.uncontrolled_dc == "raise" and not findings:
        findings += _missing_returns(dc, stranded) or _uncontrolled_grids(dc, stranded)
    warnings = []
    for ports, rows in stranded:
        lacks_return = dc.lacks_return(ports)
        for cause, chosen in ((_NO_RETURN, lacks_return), (_NO_HOLDER, ~lacks_return)):
            warnings += ports.names.findings(rows & chosen, "", f"it is switched off, and moves no power: {cause}")
    return warnings


def _short_circuits(dc: DcSupply, stranded: Stranded) -> list[Finding]:
    found = []
    for ports, rows in stranded:
        outer, inner = dc.rails(ports)
        for rail in np.unique(outer[rows & (outer == inner)]):
            shorted = rows & (outer == rail) & (inner == rail)
            path = _path(dc, ports, int(shorted.argmax()))
            found += path.findings(slice(None), "", f"it short-circuits the two DC terminals of {ports.names[shorted]}")
    return found


def _path(dc: DcSupply, ports: DcPorts, row: int) -> Names:
    """The conductors on the shortest way from a port's bus to its return."""
    import networkx as nx

    graph = nx.Graph()
    for names, ends, ideal in dc.wiring.conductors:
        for k in np.flatnonzero(ideal | (ends != EARTHED).all(axis=0)):
            graph.add_edge(*ends[:, k].tolist(), names=names[k])
    way = nx.shortest_path(graph, int(ports.bus[row]), int(ports.back[row]))
    return Names.join(graph.edges[step]["names"] for step in nx.utils.pairwise(way))


def _missing_returns(dc: DcSupply, stranded: Stranded) -> list[Finding]:
    message = (
        f"{_NO_RETURN}. Add the return, or for a rigid bipole let one pole of this station hold its DC voltage; "
        "uncontrolled_dc='disconnect' switches it off instead"
    )
    return [
        finding
        for ports, rows in stranded
        for finding in ports.names.findings(rows & dc.lacks_return(ports), ports.column, message)
    ]


def _uncontrolled_grids(dc: DcSupply, stranded: Stranded) -> list[Finding]:
    if not stranded:
        return []
    names = Names.join(ports.names[rows] for ports, rows in stranded)
    outer, inner = np.hstack([dc.rails(ports)[:, rows] for ports, rows in stranded])
    rails, found = np.where(dc.is_held[outer], inner, outer), []
    for rail in np.unique(rails):
        message = (
            f"nothing holds the voltage of this DC grid, though {names[rails == rail]} would move power through it. "
            "Put a converter with a supplied AC side in mode vdc_q, vdc_vac, droop_q or droop_vac, or add a dc_source "
            "or a dc_trafo in mode vm_lv or vm_hv; uncontrolled_dc='disconnect' switches the grid off instead"
        )
        found += dc.wiring.bus.names.findings(dc.rail[:-1] == rail, "", message)
    return found
