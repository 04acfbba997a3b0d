"""Circuits in OpenDSS's format.

Each element is read from its properties, and what the tables then mean is compared with what OpenDSS holds. One that
differs is rebuilt from OpenDSS's own numbers and compared again. One that still differs is refused. A trial run
of the whole net comes last.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace as Record

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError, raise_if_any, warn_of
from pp_acdc.exchange.opendss.branches import add_fault, add_line, add_passive
from pp_acdc.exchange.opendss.check import differences
from pp_acdc.exchange.opendss.draft import Draft, Inexpressible
from pp_acdc.exchange.opendss.loads import add_generator, add_load, rebuild_load
from pp_acdc.exchange.opendss.mesh import rebuild_passive
from pp_acdc.exchange.opendss.process import read_circuit
from pp_acdc.exchange.opendss.regulators import add_regulator
from pp_acdc.exchange.opendss.sources import add_current_source, add_source, rebuild_active, rebuild_source
from pp_acdc.exchange.opendss.transformers import add_autotransformer, add_transformer
from pp_acdc.exchange.opendss.trial import trial_findings
from pp_acdc.tables.runpp_guard import guard_against_runpp

__all__ = ["from_opendss"]

Way = Callable[[Draft, Record], None]
# The ways to express each class, the most telling first. The rows of a table follow this order of classes.
_WAYS: dict[str, list[Way]] = {
    "line": [add_line, rebuild_passive],
    "vsource": [add_source, rebuild_source],
    "reactor": [add_passive, rebuild_passive],
    "capacitor": [add_passive, rebuild_passive],
    "transformer": [add_transformer, rebuild_passive],
    "autotrans": [add_autotransformer, rebuild_passive],
    "fault": [add_fault, rebuild_passive],
    "gictransformer": [rebuild_passive],
    "load": [add_load, rebuild_load],
    "generator": [add_generator, rebuild_load],
    "pvsystem": [add_generator, rebuild_load],
    "storage": [add_generator, rebuild_load],
    "indmach012": [rebuild_load],
    "vccs": [rebuild_load],
    "isource": [add_current_source],
    "gicline": [rebuild_active],
    "gicsource": [rebuild_active],
    "upfc": [rebuild_active],
}
_NO_WAY = {"vsconverter": "OpenDSS's converter model is not supported; disable it, and add one with create_vsc"}
_NOT_FINITE = "OpenDSS has no finite admittance for it; correct the value that is zero or no number, such as a rating"
_POSITIVE_SEQUENCE = "a positive-sequence model is not supported; leave out `MakePosSeq` and `Set CktModel=Positive`"
_OTHER_CLASS = "this class of element is not supported; disable it in the script"


def from_opendss(path: str | os.PathLike[str]) -> pandapowerNet:
    """Read the circuit that an OpenDSS script builds, for `runpp_acdc_3ph`. Needs the extra `opendss`.

    Buses and elements keep their names, in lower case. Nodes 1, 2 and 3 are the phases a, b and c, and a further node
    is the neutral. Taps, capacitors and generators are as OpenDSS's controls leave them in a snapshot, and regulators
    become `Regulator` controllers. Every element is checked against OpenDSS's own admittances and currents. The script
    runs no program and leaves no file.

    Raises a `NetworkError` with OpenDSS's reason and the line if the script is missing, broken or beyond a limit, and
    with the name of every element that carries power and that the tables cannot express.
    """
    circuit = read_circuit(Path(path))
    if reason := circuit.error or (_POSITIVE_SEQUENCE if circuit.cktmodel != "multiphase" else ""):
        raise NetworkError([Finding("file", (str(path),), "", reason)])
    draft, net = _convert(circuit)
    of_trial = trial_findings(draft, net)
    for control in circuit.regulators:
        add_regulator(draft, net, control)
    guard_against_runpp(net)
    warn_of([Finding("file", (str(path),), "", note) for note in dict.fromkeys(circuit.notes)])
    warn_of(draft.findings(draft.notes) + of_trial)
    return net


def _convert(circuit: Record) -> tuple[Draft, pandapowerNet]:
    """Each round takes the next way for the elements that failed in the last."""
    order = {kind: place for place, kind in enumerate(_WAYS)}
    circuit.elements.sort(key=lambda element: order.get(element.kind, len(order)))
    failures: dict[int, list[str]] = defaultdict(list)  # by the element's place in the circuit
    while True:
        draft = Draft(circuit)
        failed = {}
        for number, element in enumerate(circuit.elements):
            reasons = failures.get(number, [])
            ways = _WAYS.get(element.kind, [])[len(reasons) :]
            draft.owner = number
            try:
                if not np.isfinite(element.siemens).all():
                    draft.refuse(element, _NOT_FINITE)
                elif ways:
                    ways[0](draft, element)
                else:
                    why = ". Nor can it be rebuilt: ".join(dict.fromkeys(reasons))
                    draft.refuse(element, why or _NO_WAY.get(element.kind, _OTHER_CLASS))
            except Inexpressible as reason:
                failed[number] = str(reason)
        if not failed:
            raise_if_any(draft.findings(draft.refused))
            net = draft.net()
            if not (failed := differences(draft, net)):
                return draft, net
        for number, why in failed.items():
            failures[number].append(why)
