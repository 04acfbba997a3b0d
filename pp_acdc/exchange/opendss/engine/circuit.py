"""The circuit that a script has built, as plain records."""

import re
from collections.abc import Iterator
from types import SimpleNamespace as Record
from typing import Any

import numpy as np
from opendssdirect import DSSException

from .limits import Progress, ScriptError

_CORE = "xscarray %noloadloss %imag ppm_antifloat leadlag basefreq xrconst"
# The properties that each class is read by. A record has them without the % sign. Any other class has only its matrix.
_PROPERTIES = {
    "vsource": "basekv pu angle frequency sequence",
    "line": "linecode",
    "transformer": _CORE,
    "autotrans": f"{_CORE} kvs kvas taps %rs conns",
    "load": "kv kw kvar model conn status vminpu vmaxpu vlowpu cvrwatts cvrvars growth",
    "generator": "kv kw kvar kva model conn vminpu vmaxpu balanced",
    "pvsystem": "kv kvar kva model conn vminpu vmaxpu balanced limitcurrent controlmode",
    "storage": "kv kw kvar kva model conn vminpu vmaxpu balanced limitcurrent controlmode kwhrated %stored",
    "indmach012": "kv conn",
    "regcontrol": "transformer winding tapwinding vreg band ptratio remoteptratio ctprim r x bus delay maxtapchange "
    "ptphase reversible cogen vlimit ldc_z",
    "growthshape": "year mult",
}
_NAMES = {"linecode", "growth", "transformer", "bus"}  # text, even if they look like numbers
_ARRAYS = {"xscarray", "kvs", "kvas", "taps", "%rs", "conns", "year", "mult"}
_WORDS = {"yes": True, "true": True, "no": False, "false": False, "----": np.nan}
_DELIVERS, _CONVERTS = "TPDClass", "TPCClass"  # OpenDSS's passive elements, and its loads and sources
_TOO_MANY_CONTROL_ITERATIONS = 485


def read_circuit(dss: Any, progress: Progress) -> Record:
    """Controls settle first. Then all is switched on, since the engine has no matrix for what is off.

    Nodes are numbered through the circuit, with 0 for the earth. `nodes` has the bus and the number of each, `volts`
    its voltage in the snapshot, and an element's `refs` the node of each terminal and conductor.
    """
    if not dss.Basic.NumCircuits():
        raise ScriptError("the script makes no circuit; pass the master file, which has `New Circuit`")
    circuit = Record(error="", name=dss.Circuit.Name(), f_hz=dss.Solution.Frequency(), notes=[])
    circuit.controls_act = _setting(dss, "controlmode") != "off"
    progress("the snapshot")
    _settle(dss, circuit)
    for option in ("tolerance", "loadmult", "year", "%growth", "loadmodel", "cktmodel"):
        setattr(circuit, option.strip("%"), _setting(dss, option))
    solved = dict(zip(dss.Circuit.YNodeOrder(), np.nan_to_num(_complex(dss.Circuit.YNodeVArray())), strict=True))

    classes = {}
    for kind in map(str.lower, dss.Basic.Classes()):
        dss.Basic.SetActiveClass(kind)
        parent = dss.ActiveClass.ActiveClassParent()
        if parent in (_DELIVERS, _CONVERTS):
            progress("the solved circuit")
            classes[kind] = [
                _state(dss, Record(kind=kind, name=name, index=index, converts=parent == _CONVERTS))
                for index, name in enumerate(_each(dss, kind), 1)
            ]
    circuit.elements = [record for records in classes.values() for record in records]
    for record in _in_turn(dss, classes):
        _switch_on(dss, record)
    if not all(fault.enabled for fault in classes["fault"]):
        _begin_faults(dss)
    dss.Text.Command("makebuslist")
    dss.Solution.BuildYMatrix(2, True)  # the whole matrix, with room for the voltages of new nodes

    names = dss.Circuit.YNodeOrder()
    circuit.volts = np.array([0, *(solved.get(name, 0) for name in names)], dtype=complex)
    circuit.buses = [_bus(dss, number) for number in range(dss.Circuit.NumBuses())]
    bus_of = {bus.name.casefold(): number for number, bus in enumerate(circuit.buses)}
    parts = (name.casefold().rpartition(".") for name in names)
    circuit.nodes = [(-1, 0), *((bus_of[bus], int(number)) for bus, _, number in parts)]
    for record in _in_turn(dss, classes):
        progress(f"{record.kind}.{record.name}")
        _read_data(dss, record)
    circuit.regulators = [_control(dss, name) for name in _each(dss, "regcontrol")]
    circuit.growth_shapes = {name: _properties(dss, "growthshape") for name in _each(dss, "growthshape")}
    circuit.linecode_units = {code.Name(): int(code.Units()) for code in dss.LineCodes}
    return circuit


def _settle(dss: Any, circuit: Record) -> None:
    """Let taps and capacitors find their places; the default limits often stop them halfway."""
    dss.Text.Command("buildy")  # `AllocateLoads` leaves a stale matrix, whose solution does not balance
    try:
        goes_on = _solves(dss, "maxiterations=500 maxcontroliter=200")
    except DSSException as error:
        if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
            raise
        circuit.notes.append("OpenDSS's controls do not settle; taps, capacitors and inverters are as it left them")
        goes_on = True
    # Some circuits reach only OpenDSS's default tolerance, as when a generator creeps towards its voltage.
    circuit.is_solved = goes_on and any(_solves(dss, f"controlmode=off tolerance={pu}") for pu in (1e-10, 1e-4))
    if not circuit.is_solved:
        circuit.notes.append("OpenDSS finds no solution, so taps, capacitors and generators may not have settled")


def _solves(dss: Any, settings: str) -> bool:
    dss.Text.Command(f"set {settings}")
    dss.Solution.Solve()
    return dss.Solution.Converged() and np.isfinite(dss.Circuit.YNodeVArray()).all()


def _each(dss: Any, kind: str) -> Iterator[str]:
    """Makes each object of a class the active one in turn, the disabled ones too."""
    dss.Basic.SetActiveClass(kind)
    found = dss.ActiveClass.First()
    while found:
        yield dss.ActiveClass.Name()
        found = dss.ActiveClass.Next()


def _in_turn(dss: Any, classes: dict[str, list[Record]]) -> Iterator[Record]:
    """Each record, with its element active. A name would not do, since `AllowDuplicates` lets it stand twice."""
    for kind, records in classes.items():
        yield from (record for record, _ in zip(records, _each(dss, kind), strict=True))


def _state(dss: Any, record: Record) -> Record:
    """What switching everything on would erase. `open` has a flag for each terminal and conductor."""
    element = dss.CktElement
    record.enabled = element.Enabled()
    record.phases = element.NumPhases()
    width = element.NumConductors()
    record.open = [
        [element.IsOpen(terminal, k + 1) for k in range(width)] if element.IsOpen(terminal, 0) else [False] * width
        for terminal in range(1, element.NumTerminals() + 1)
    ]
    record.is_open = any(map(any, record.open))
    if record.converts:
        record.amperes = _complex(element.Currents()) if record.enabled else np.zeros(width * len(record.open))
    if record.is_open and record.enabled:
        record.siemens_while_open = _admittance(element)
    if record.kind == "fault" and record.enabled:  # one that has not begun has no admittance
        record.enabled = bool(_admittance(element).any())
    if record.kind == "capacitor":
        dss.Capacitors.Idx(record.index)
        record.states = list(dss.Capacitors.States())
    return record


def _switch_on(dss: Any, record: Record) -> None:
    no_step = record.kind == "capacitor" and not any(record.states)
    if record.enabled and not record.is_open and not no_step:
        return
    dss.CktElement.Enabled(True)
    for terminal, conductor in np.argwhere(record.open).tolist():
        dss.CktElement.Close(terminal + 1, conductor + 1)
    if no_step:
        dss.Text.Command(f'edit "capacitor.{record.name}" states={[1, *record.states[1:]]}')


def _begin_faults(dss: Any) -> None:
    for command in ("batchedit fault..* temporary=no ontime=0", "set controlmode=time hour=1"):
        dss.Text.Command(command)
    dss.Solution.CheckFaultStatus()


def _read_data(dss: Any, record: Record) -> None:
    element, kind = dss.CktElement, record.kind
    vars(record).update(vars(_properties(dss, kind)))
    record.buses = [name.partition(".")[0].lower() for name in element.BusNames()]
    record.refs = np.reshape(element.NodeRef(), (len(record.buses), -1)).tolist()
    record.siemens = _admittance(element)
    if not record.converts:
        record.rated_amperes = element.NormalAmps()
    if kind == "line":
        dss.Lines.Idx(record.index)
        record.length, record.switch = dss.Lines.Length(), dss.Lines.IsSwitch()
        record.units = int(dss.Lines.Units())
        record.matrices = np.array([dss.Lines.RMatrix(), dss.Lines.XMatrix(), dss.Lines.CMatrix()])
    elif kind == "transformer":
        dss.Transformers.Idx(record.index)
        record.windings = [_winding(dss.Transformers, k + 1) for k in range(len(record.buses))]
    elif kind == "load" and record.model == 8:
        dss.Loads.Idx(record.index)
        record.zipv = list(dss.Loads.ZipV())
    elif kind == "pvsystem":
        dss.PVsystems.Idx(record.index)
        record.kw = dss.PVsystems.kW()


def _properties(dss: Any, kind: str) -> Record:
    """Those of the active object."""
    values = {}
    for name in _PROPERTIES.get(kind, "").split():
        text = dss.Properties.Value(name).lower()
        if name in _ARRAYS:
            values[name.strip("%")] = [_value(word) for word in re.findall(r"[\w.+-]+", text)]
        else:
            values[name.strip("%")] = text if name in _NAMES else _value(text)
    return Record(**values)


def _control(dss: Any, name: str) -> Record:
    return Record(
        kind="regcontrol", name=name, enabled=dss.CktElement.Enabled(), **vars(_properties(dss, "regcontrol"))
    )


def _winding(transformer: Any, number: int) -> Record:
    transformer.Wdg(number)
    names = ("kV", "kVA", "R", "Tap", "MinTap", "MaxTap", "NumTaps", "IsDelta", "Rneut", "Xneut")
    return Record(**{name.lower(): getattr(transformer, name)() for name in names})


def _bus(dss: Any, number: int) -> Record:
    dss.Circuit.SetActiveBusi(number)
    place = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
    return Record(name=dss.Bus.Name().lower(), kv=dss.Bus.kVBase() * np.sqrt(3), place=place)


def _admittance(element: Any) -> np.ndarray:
    entries = _complex(element.YPrim())
    return entries.reshape(2 * [round(len(entries) ** 0.5)]).T


def _setting(dss: Any, option: str) -> Any:
    dss.Text.Command(f"get {option}")
    return _value(dss.Text.Result().lower())


def _value(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text, text)


def _complex(pairs: Any) -> np.ndarray:
    return np.array(pairs, dtype=float).view(complex)
