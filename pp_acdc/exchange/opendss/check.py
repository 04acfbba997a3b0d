"""Compare what a run would build from the tables with what OpenDSS holds, element by element.

A port is a node as one element sees it. Over the ports, all elements together are one block-diagonal matrix: OpenDSS's
from their primitive admittances, and ours from the devices of the model. Loads, generators and sources are compared by
their currents at OpenDSS's voltages. All is per unit, and all branches are switched on.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from pp_acdc.arrays import Array, sum_at
from pp_acdc.convert.build import build_model
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.read import read_tables
from pp_acdc.devices.base import Context
from pp_acdc.devices.parts.branch import PassiveBranch
from pp_acdc.devices.parts.demand import Demand
from pp_acdc.devices.shunt import Shunt
from pp_acdc.equations.point import Point
from pp_acdc.errors import NetworkError
from pp_acdc.exchange.opendss.branches import steps_in_matrix
from pp_acdc.exchange.opendss.draft import Draft
from pp_acdc.model import Model
from pp_acdc.options import Options
from pp_acdc.tables.conductors import CONDUCTORS, EARTH, NEUTRAL

_ADMITTANCE_TOLERANCE = 1e-9  # of an element's largest entry; a transformer's iron loss is about 1e-5 of that
_CURRENT_TOLERANCE = 1e-6  # of its largest current
_LAG = 10  # times OpenDSS's tolerance; its currents are those of the voltages before the last step
_VOLTAGE_ROUNDING = 1e-9  # pu; times an admittance, it is a current that OpenDSS's solution does not resolve
_OPEN_SIEMENS = 1e-11  # OpenDSS keeps 1e-12 S on an open conductor
_DEAD_PU = 1e-3
_DEMANDS = ("load", "sgen", "storage")
_CURE = "disable it, or describe it by other elements"

Entries = tuple[Array, Array, Array, Array]  # element, the nodes of the row and of the column, admittance


@np.errstate(all="ignore")  # as in a run, a zero impedance or a dead load gives NaN, which is then dealt with
def differences(draft: Draft, net: pandapowerNet) -> dict[int, str]:
    """The elements whose rows a run would refuse, or would take for something else, and why."""
    nodes = _Nodes(draft)
    try:
        model, s = _model(draft, net, nodes)
    except NetworkError as error:
        return _blame(draft, error)
    ports = _Ports(draft, nodes, model)
    failed = dict.fromkeys(ports.other_currents(s), f"its currents differ from OpenDSS's; {_CURE}")
    return failed | dict.fromkeys(ports.other_admittances(), f"its admittances differ from OpenDSS's; {_CURE}")


class _Nodes:
    """OpenDSS's nodes by their numbers, with 0 for the earth, and after them those inside our elements."""

    def __init__(self, draft: Draft) -> None:
        buses = len(draft.rows["bus"])
        self.known = len(draft.place)
        self.count = self.known + buses * EARTH
        self.at = np.zeros((buses + 1, EARTH + 2), dtype=int)  # by bus and conductor; -1 of either leads to 0
        self.at[:-1, :EARTH] = np.arange(self.known, self.count).reshape(buses, EARTH)
        for (bus, letter), node in draft.node.items():
            self.at[bus, CONDUCTORS.index(letter)] = node
        self.kv = np.ones(self.count)
        self.kv[self.at[:-1, :EARTH]] = np.array([[bus["vn_kv"]] for bus in draft.rows["bus"]])
        self.voltage = np.zeros(self.count, dtype=complex)
        self.voltage[: self.known] = draft.circuit.volts * draft.circuit.is_solved
        self.voltage *= np.sqrt(3) / 1e3 / self.kv
        self.is_held = np.zeros(self.count, dtype=bool)
        for grid in draft.rows.get("ext_grid", []):
            held = self.at[grid["bus"], :NEUTRAL]
            self.voltage[held] = grid["vm_pu"] * np.exp(1j * np.radians(grid["va_degree"] - 120 * np.arange(3)))
            self.is_held[held] = True


def _model(draft: Draft, net: pandapowerNet, nodes: _Nodes) -> tuple[Model, Array]:
    """The model and its set points. A bus that is cut off gets a source, since a model leaves out what is dead."""
    frames = {table: net[table] for table in draft.rows}
    for table in {"line", "trafo1ph", "shunt", "earthing", "ext_grid"}.intersection(frames):
        frames[table] = frames[table].assign(in_service=True)
    if "shunt" in frames:
        steps = [steps_in_matrix(draft.circuit.elements[owner]) for owner in draft.owners["shunt"]]
        frames["shunt"]["step"] = frames["shunt"].step.where(frames["shunt"].step > 0, steps)
    phases = nodes.at[:-1, :NEUTRAL]
    is_dead = (phases < nodes.known) & (abs(nodes.voltage[phases]) < _DEAD_PU)
    is_cut_off = np.asarray(is_dead.any(axis=1))
    if "switch" in frames:
        frames["switch"] = switch = frames["switch"][frames["switch"].et == "b"]
        is_cut_off[switch.element[~switch.closed | switch.open_phases.notna()]] = True
    sources = pd.DataFrame({"bus": np.flatnonzero(is_cut_off), "vm_pu": 1.0, "in_service": True})
    frames["ext_grid"] = pd.concat([frames.get("ext_grid", net.ext_grid)[sources.columns], sources], ignore_index=True)

    reading = read_tables(frames)
    tables = merge_native(reading.tables)
    model = build_model(Context(tables, Options(phases=3), net.f_hz, list(reading.findings)))
    return model, model.equations.setpoints(tables)


def _blame(draft: Draft, error: NetworkError) -> dict[int, str]:
    failed: dict[int, str] = {}
    for finding in error.findings:
        owners = draft.owners.get(finding.table, [])
        reason = f"as a row of {finding.table}, {finding.column or 'it'} is refused: {finding.message}; {_CURE}"
        failed |= {owners[row]: reason for row in finding.index if row < len(owners) and owners[row] >= 0}
    if not failed:
        raise error
    return failed


class _Ports:
    def __init__(self, draft: Draft, nodes: _Nodes, model: Model) -> None:
        self.draft = draft
        self.nodes = nodes
        self.model = model
        self.elements = draft.circuit.elements
        self.is_demand = np.zeros(len(self.elements), dtype=bool)
        self.is_compared = np.zeros(len(self.elements), dtype=bool)  # what is left out has a note, and no rows
        for table, owners in draft.owners.items():
            self.is_demand[owners] |= table in _DEMANDS
            self.is_compared[owners] |= table not in ("bus", "switch")
        self.is_compared[list(draft.ideal)] = False

        self.refs = [np.concatenate(element.refs) for element in self.elements]
        self.conductors = (
            np.repeat(np.arange(len(self.refs)), [len(refs) for refs in self.refs]),
            np.concatenate(self.refs),
        )
        ours, theirs = (tuple(map(np.concatenate, zip(*part, strict=True))) for part in (self._ours(), self._theirs()))
        self.keys = np.unique(np.concatenate([self._key(*self.conductors), self._key(*ours[:2])]))
        self.element, self.node = np.divmod(self.keys, nodes.count)
        self.ours = self._without_inner_nodes(self._matrix(*ours))
        self.theirs = self._matrix(*theirs)

    def _key(self, element: Array, node: Array) -> Array:
        return element.astype(np.int64) * self.nodes.count + node

    def _port(self, element: Array, node: Array) -> Array:
        return np.searchsorted(self.keys, self._key(element, node))

    def _matrix(self, element: Array, row: Array, column: Array, y: Array) -> sparse.csr_array:
        places = self._port(element, row), self._port(element, column)
        return sparse.csr_array((y * (row > 0) * (column > 0), places), shape=(len(self.keys),) * 2)

    def _largest(self, values: Array, ports: Array | slice = slice(None)) -> Array:
        """For each element. NaN counts as the largest."""
        largest = np.zeros(len(self.elements))
        np.maximum.at(largest, self.element[ports], np.nan_to_num(abs(values), nan=np.inf))
        return largest

    def _theirs(self) -> Iterator[Entries]:
        sizes = np.array([len(refs) for refs in self.refs])
        for size in np.unique(sizes):
            members = np.flatnonzero(sizes == size)
            refs = np.array([self.refs[member] for member in members])
            y = np.array([self.elements[member].siemens for member in members])
            kv = self.nodes.kv[refs]
            y = y * kv[:, :, None] * kv[:, None] * ~self.is_demand[members, None, None]
            yield _flat(members[:, None, None], refs[:, :, None], refs[:, None], y)

    def _ours(self) -> Iterator[Entries]:
        devices, at = self.model.devices, self.nodes.at
        owners = {table: np.array(rows) for table, rows in self.draft.owners.items()}
        yield _flat(*np.zeros((4, 0), dtype=int))
        for table, ends in {"line": ("from", "to"), "trafo1ph": ("hv", "lv", "tv")}.items():
            if isinstance(device := devices.get(table), PassiveBranch):
                buses = np.array([device.table[f"{end}_bus"] for end in ends])
                nodes = at[buses[:, None], device.branch.conductors]
                yield _flat(owners[table], nodes[:, :, None, None], nodes, device.branch.y)
        if isinstance(device := devices.get("shunt"), Shunt):
            legs = device.fixed.legs
            nodes = at[device.table.bus[legs.row], np.array([legs.start, legs.end])]
            y = device.fixed.of_legs(device.fixed.y) * np.array([[1, -1], [-1, 1]])[..., None]
            yield _flat(owners["shunt"][legs.row], nodes[:, None], nodes, y)
        if device := devices.get("earthing"):
            earthing = device.table.take(device.running)
            nodes = at[earthing.bus, NEUTRAL]
            y = self.nodes.kv[nodes] ** 2 / (earthing.r_ohm + 1j * earthing.x_ohm)
            yield _flat(owners["earthing"][device.running], nodes, nodes, y)

    def _without_inner_nodes(self, y: sparse.csr_array) -> sparse.csr_array:
        """Kron's reduction, which leaves only OpenDSS's nodes and those that a source holds."""
        inner = np.flatnonzero((self.node >= self.nodes.known) & ~self.nodes.is_held[self.node])
        for element in np.unique(self.element[inner]):
            own = inner[self.element[inner] == element]
            y = y - y[:, own] @ sparse.csr_array(np.linalg.inv(y[own][:, own].toarray())) @ y[own]
        return y

    def other_admittances(self) -> list[int]:
        """A node that is dead in both programs does not count."""
        is_live = abs(self.nodes.voltage) > _DEAD_PU
        buses = np.arange(len(self.nodes.at) - 1)[:, None]
        np.logical_or.at(is_live, self.nodes.at[:-1, :EARTH], self.model.ac.is_live(buses, np.arange(EARTH)))
        counts = is_live[self.node] & (self.node < self.nodes.known)
        error, theirs = (self.ours - self.theirs).tocoo(), self.theirs.tocoo()
        allowed = _ADMITTANCE_TOLERANCE * self._largest(theirs.data, theirs.row)
        allowed += _OPEN_SIEMENS * self._largest(self.nodes.kv[self.node] ** 2)
        largest = self._largest(np.where(counts[error.row] & counts[error.col], error.data, 0), error.row)
        return np.flatnonzero(self.is_compared & ~(largest <= allowed)).tolist()

    def other_currents(self, s: Array) -> list[int]:
        """Of loads, generators and sources. They are weighted by their node's voltage, and so are powers."""
        if not self.draft.circuit.is_solved:
            return []
        is_on = np.array([element.converts and element.enabled and not element.is_open for element in self.elements])
        amperes = [
            e.amperes if on else np.zeros(len(r)) for e, r, on in zip(self.elements, self.refs, is_on, strict=True)
        ]
        voltage = self.nodes.voltage[self.node]
        theirs = sum_at(np.concatenate(amperes), self._port(*self.conductors), len(self.keys))
        theirs = voltage * np.conj(theirs * self.nodes.kv[self.node] * np.sqrt(3) / 1e3)
        ours = voltage * np.conj(self.ours @ voltage) * (self.node < self.nodes.known)
        ours += self._demands(s) * (voltage != 0)
        allowed = max(_CURRENT_TOLERANCE, _LAG * self.draft.circuit.tolerance) * self._largest(theirs)
        allowed += _VOLTAGE_ROUNDING * (1 + self._largest(self.theirs.diagonal()))
        return np.flatnonzero(is_on & self.is_compared & ~(self._largest(ours - theirs) <= allowed)).tolist()

    def _demands(self, s: Array) -> Array:
        """The power that our loads and generators draw from each port."""
        ac, system, at = self.model.ac, self.model.system, self.nodes.at
        voltage = np.zeros(ac.size + 1, dtype=complex)
        model_nodes = ac.nodes(np.arange(len(at) - 1)[:, None], np.arange(EARTH))
        is_known = at[:-1, :EARTH] < self.nodes.known
        voltage[model_nodes[is_known]] = self.nodes.voltage[at[:-1, :EARTH][is_known]]
        x = np.zeros(system.size)
        system.ac.store(x, np.angle(voltage[:-1]), abs(voltage[:-1]))
        point, drawn = Point(system, x, s), np.zeros(len(self.keys), dtype=complex)
        for table in set(_DEMANDS).intersection(self.model.devices):
            device = self.model.devices[table]
            assert isinstance(device, Demand)
            power = np.nan_to_num(device.powers(point)[1])
            owner, node, _, power = _flat(
                np.array(self.draft.owners[table]), at[device.table.bus, : len(power)].T, 1, power
            )
            drawn += sum_at(power, self._port(owner, node), len(self.keys))
        return drawn


def _flat(element: Array, row: Array, column: Array | int, y: Array) -> Entries:
    """The entries that are not zero."""
    used = np.nonzero(y)
    element, row, column = (np.broadcast_to(part, y.shape)[used] for part in (element, row, column))
    return element, row, column, y[used]
