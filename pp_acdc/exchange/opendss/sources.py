"""Sources. An `ext_grid` holds its bus, so each gets a bus of its own behind an impedance."""

from types import SimpleNamespace as Record

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.exchange.opendss.draft import Draft, Inexpressible, Place
from pp_acdc.exchange.opendss.mesh import add_mesh, take_as_switched
from pp_acdc.exchange.opendss.rows import add_series, inverse

_SOURCE_PHASES = {"positive": "abc", "negative": "acb", "zero": "aaa"}
_NO_CURRENT = 1e-9  # of the terms that a current is the difference of


def add_source(draft: Draft, source: Record) -> None:
    _require_usable(draft, source)
    count = source.phases
    if not source.pu * source.basekv:  # only its impedance is left
        take_as_switched(source)
        add_mesh(draft, source, draft.places(source), source.siemens)
        return
    if count not in (1, 3):
        raise Inexpressible("its phases are not those of an ext_grid")
    kv = source.pu * source.basekv * (np.sqrt(3) if count == 1 else 1)
    letters = _SOURCE_PHASES[source.sequence][:count]
    if any(source.refs[1]):
        inner = _add_grid(draft, source, draft.bus[source.buses[0]], kv, source.angle)
        _add_behind(draft, source, [(inner, letter) for letter in letters])
        return
    terminal = draft.switched_terminal(source, 0)
    inner = _add_grid(draft, source, terminal[0], kv, source.angle)
    ohm = inverse(source.siemens[:count, :count])
    add_series(draft, f"vsource.{source.name}", [(inner, letters), terminal], ohm, source.enabled, type="source")


def rebuild_source(draft: Draft, source: Record) -> None:
    """An `ext_grid` for each phase, at the voltage that OpenDSS's current implies."""
    _require_usable(draft, source)
    _require_snapshot(draft, source)
    count = source.phases
    start, end = draft.circuit.volts[np.array(source.refs)]
    emfs = start - end - inverse(source.siemens[:count, :count]) @ source.amperes[:count]
    bus = draft.bus[source.buses[0]]
    _add_behind(draft, source, [_add_emf(draft, source, bus, emf) for emf in emfs])
    draft.note(source, "is rebuilt from its currents, with an ext_grid for each phase")


def add_current_source(draft: Draft, source: Record) -> None:
    if not source.enabled or not _add_currents(draft, source):
        draft.note(source, "carries no current in the snapshot, and is left out")


def rebuild_active(draft: Draft, element: Record) -> None:
    """Its Norton equivalent."""
    _require_snapshot(draft, element)
    add_mesh(draft, element, draft.places(element), element.siemens)
    _add_currents(draft, element)
    draft.note(element, "is rebuilt from its admittance matrix and its present currents; its control does not act")


def _add_currents(draft: Draft, element: Record) -> bool:
    """What its admittances do not explain, if any, as a current source at each node.

    That is a voltage E behind a reactance, and the opposite reactance to earth: I = (E − V) / jx + V / jx = E / jx.
    """
    volts = draft.circuit.volts[np.ravel(element.refs)]
    injected = element.siemens @ volts - element.amperes
    flows = abs(injected) > _NO_CURRENT * (abs(element.siemens) @ abs(volts) + abs(element.amperes))
    sources = [
        (place, amperes) for place, amperes, on in zip(draft.places(element), injected, flows, strict=True) if on
    ]
    for (bus, letter), amperes in sources:
        if letter != "g":
            emf = 1j * amperes / abs(amperes) * 1e3 * draft.vn_kv(bus) / np.sqrt(3)
            inner = _add_emf(draft, element, bus, emf, slack_weight=0.0)
            add_mesh(draft, element, [inner, (bus, letter)], amperes / emf * np.array([[1, -1], [-1, 0]]))
    return bool(sources)


def _add_grid(draft: Draft, source: Record, bus: int, kv: float, degree: float, slack_weight: float = 1.0) -> int:
    """Returns its bus."""
    inner = draft.add_bus_beside(bus, f"{source.kind}.{source.name}")
    cells = {"vm_pu": round(kv / draft.vn_kv(bus), 12), "va_degree": degree, "slack_weight": slack_weight}
    draft.add("ext_grid", name=source.name, bus=inner, in_service=source.enabled, **cells)
    return inner


def _add_emf(draft: Draft, source: Record, bus: int, volts: complex, slack_weight: float = 1.0) -> Place:
    kv, degree = abs(volts) * np.sqrt(3) / 1e3, np.degrees(np.angle(volts))
    return _add_grid(draft, source, bus, kv, degree, slack_weight), "a"


def _add_behind(draft: Draft, source: Record, emfs: list[Place]) -> None:
    """The impedance of a source between two terminals, whose current is Y (V_1 − V_2 − E)."""
    if source.is_open:
        raise Inexpressible("an open conductor is supported only with bus2 at earth; disable the source instead")
    count = len(emfs)
    signs: Array = np.array([1, -1, -1])
    add_mesh(
        draft, source, [*draft.places(source), *emfs], np.kron(np.outer(signs, signs), source.siemens[:count, :count])
    )


def _require_usable(draft: Draft, source: Record) -> None:
    if source.frequency != draft.circuit.f_hz:
        raise Inexpressible(
            f"its frequency is {source.frequency:g} Hz, and the circuit's {draft.circuit.f_hz:g} Hz; write "
            "`Set DefaultBaseFrequency` before `New Circuit` and no other frequency, or disable a harmonic source"
        )
    if any(source.open[1]):
        raise Inexpressible("its second terminal is open; open the first instead")


def _require_snapshot(draft: Draft, element: Record) -> None:
    if not element.enabled or not draft.circuit.is_solved:
        raise Inexpressible("only OpenDSS's solution could tell what it does, and there is none; disable it")
