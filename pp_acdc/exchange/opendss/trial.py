"""A trial run of the finished net. Equal elements do not prove that a run finds OpenDSS's solution, or any."""

from copy import deepcopy
from types import SimpleNamespace as Record

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import components
from pp_acdc.errors import Finding, NetworkError, NotConverged, raise_if_any
from pp_acdc.exchange.opendss.draft import Draft
from pp_acdc.studies.power_flow import run_quietly

_SAME_PU = 1e-4  # far above what the two programs' tolerances leave, and far below the gap between two solutions
_HOLDS_NO_VOLTAGE = (
    "nothing fixes the voltage to earth in its island; add a Vsource or an earthing there, or disable it"
)
_OTHER_SOLUTION = (
    "a run finds voltages up to {:.2g} pu away from OpenDSS's. There are several solutions where only loads or "
    "generators tie a star point or a winding to earth; earth it, or connect them in delta. "
    "Or OpenDSS's own solution is inexact, from a tiny impedance or a slow iteration"
)


def trial_findings(draft: Draft, net: pandapowerNet) -> list[Finding]:
    """What to warn of. Raises for the sources that keep the net from solving."""
    circuit, net = draft.circuit, deepcopy(net)
    if not circuit.is_solved:
        return []
    try:
        run_quietly(net, {}, phases=3)
    except (NotConverged, NetworkError) as error:
        raise_if_any([Finding(lone.kind, (lone.name,), "", _HOLDS_NO_VOLTAGE) for lone in _lone_sources(circuit)])
        return [Finding("circuit", (circuit.name,), "", f"OpenDSS solves it, but a run does not: {error}")]
    buses, letters = map(np.array, zip(*draft.place[1:], strict=True))
    theirs = circuit.volts[1:] * np.sqrt(3) / 1e3 / net.bus.vn_kv.to_numpy()[buses]
    ours = np.zeros_like(theirs)
    for letter in set(letters):
        vm, va = net.res_bus_3ph.reindex(buses, columns=[f"vm_{letter}_pu", f"va_{letter}_degree"]).to_numpy().T
        ours += np.nan_to_num(vm * np.exp(1j * np.radians(va))) * (letters == letter)
    gap = abs(ours - theirs)
    names = tuple(net.bus.name[np.unique(buses[gap > _SAME_PU])])
    return [Finding("bus", names, "", _OTHER_SOLUTION.format(gap.max()))] if names else []


def _lone_sources(circuit: Record) -> list[Record]:
    """Those in an island that has no Vsource with its second terminal at earth."""
    index = {bus.name: number for number, bus in enumerate(circuit.buses)}
    enabled = [element for element in circuit.elements if element.enabled]
    pairs = [[index[e.buses[0]], index[bus]] for e in enabled if not e.is_open for bus in e.buses]
    island = dict(zip(index, components(len(index), *np.array(pairs, dtype=int).reshape(-1, 2).T), strict=True))
    sources = [element for element in enabled if element.kind in ("vsource", "isource")]
    held = {island[source.buses[0]] for source in sources if source.kind == "vsource" and not any(source.refs[1])}
    return [source for source in sources if island[source.buses[0]] not in held]
