"""The grid as equations: what the devices build, and all that the solver and the studies know.

Voltages are per unit of their bus, on a power base of 1 MVA. So a per-unit power is in MW, whatever `net.sn_mva` is.
A phase's power is three times its true value, so that the total is the mean over the phases, for one phase or three.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.point import Point
from pp_acdc.equations.system import System
from pp_acdc.errors import Finding
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.control_groups import ControlGroups
from pp_acdc.model.controls import AC_ANGLE, AC_VOLTAGE, DC_VOLTAGE, Control, Measurement
from pp_acdc.model.dc_grid import DcGrid
from pp_acdc.model.ports import SequencePorts
from pp_acdc.model.reach import out_of_reach
from pp_acdc.model.zero_sequence_islands import ZeroSequenceIslands
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

if TYPE_CHECKING:  # the model only holds the devices, and calls on them through their base class
    from pp_acdc.devices.base import Device
    from pp_acdc.model.positions import Positions

DeviceKind = TypeVar("DeviceKind", bound="Device")


class Stage(IntEnum):
    """Equations that depend on what other devices do are added after all the rest, in this order."""

    GRIDS = 0  # slacks with an angle of their own, which are the first choice for an island's reference
    MACHINES = 1  # they act on the positive sequence where something else holds that
    LOADS = 2  # they need every way to earth, and each island's reference
    CHECKS = 3


class DiscreteControl(NamedTuple):
    """Set points that follow from a solution, such as a stepped tap. The outer loop solves again until they stay."""

    names: Names
    state: Array  # positions in s
    next_state: Callable[[Point], Array]
    fallback: Array | None = None  # the state to try if the next one has no solution
    why_stopped: Callable[[float], str] | None = None  # if it can move gradually: why only this part of the way


class Check(NamedTuple):
    """Something that can be wrong with a solution: a warning, or if `fatal` an error with the rows in place of "{}"."""

    names: Names
    column: str
    message: str
    faulty: Callable[[Point], Array]
    fatal: bool = False
    explain: Callable[[Point], str] | None = None  # a fatal one's message with the figures of one solution

    def findings(self, point: Point) -> list[Finding]:
        faulty = np.atleast_2d(self.faulty(point)).any(axis=0)
        return self.names.findings(faulty, self.column, self.message) if faulty.any() else []


class Model:
    system: System  # there after `finish`

    def __init__(self, equations: Equations, ac: AcGrid, dc: DcGrid, options: Options) -> None:
        self.equations, self.ac, self.dc, self.options, self.phases = equations, ac, dc, options, options.phases
        self.zero_sequence = ZeroSequenceIslands(ac)
        self.ports = SequencePorts(self.zero_sequence)
        self.devices: dict[str, Device] = {}  # by table; only those with rows
        self.controls: list[tuple[Control, Measurement]] = []  # those that keep up an island or a DC grid
        self.control_groups = {name: ControlGroups(equations, name) for name in (AC_VOLTAGE, AC_ANGLE, DC_VOLTAGE)}
        self.positions: Positions | None = None  # the controls of taps and steps, if there are any
        self._deferred: dict[Stage, list[Callable[[], None]]] = {stage: [] for stage in Stage}
        self.hints: list[tuple[Names, Array, str]] = []  # devices, their nodes, and what to say if those are weakest
        self.discrete_controls: list[DiscreteControl] = []
        # The rows that a control moves or measures. Another status, tap or step of theirs needs a model of its own.
        self.structural: list[Names] = []
        self.has_converter_limits = False  # that the power flow enforces on their AC side
        self.checks: list[Check] = []
        self.warnings: list[Finding] = []  # those that are known before solving
        self.assumptions: list[Callable[[Tables], list[Finding]]] = []  # on set points that shaped the equations

    def device(self, kind: type[DeviceKind]) -> DeviceKind:
        return cast(DeviceKind, self.devices[kind.spec.name])

    def add_control(self, control: Control, where: Array | None = None) -> None:
        """For all its units, or for those in the mask."""
        if not len(control.units) or (where is not None and not where.any()):
            return
        control = control if where is None or where.all() else control.where(where)
        at = control.regulated.measure(control)
        if at.area is not None:
            self.controls.append((control, at))
        if control.law is None:
            groups = self.control_groups.setdefault(at.quantity, ControlGroups(self.equations, at.quantity))
            groups.controls.append((control, at))
        else:
            control.law.add_to(self.equations, control.rows, at.value - control.target)

    def defer(self, stage: Stage, action: Callable[[], None]) -> None:
        self._deferred[stage].append(action)

    def finish(self, findings: list[Finding]) -> None:
        for actions in self._deferred.values():
            for action in actions:
                action()
        self.ports.finish()
        self.zero_sequence.finish()
        self.warnings += self.zero_sequence.warnings()
        for groups in self.control_groups.values():
            groups.add_equations()
            self.warnings += groups.warnings
        self.dc.finish(findings)
        if not findings:
            self.system = System(self.equations, self.ac.network(), self.options.tolerance_mva)
            findings += out_of_reach(self.control_groups[AC_VOLTAGE].members, self.ac, self.system.ac.matrix)

    @property
    def tripped(self) -> Names:
        """The converters that are in service but do not run, for lack of a supply, a phase or a DC circuit."""
        links = [device for device in self.devices.values() if device.spec.role == "link"]
        return Names.join(link.table.names[link.is_idle(link.table)] for link in links)

    def conflicts(self, s: Array) -> list[Finding]:
        """Set points that contradict each other."""
        return [finding for groups in self.control_groups.values() for finding in groups.conflicts(s)]

    def broken_assumptions(self, tables: Tables) -> list[Finding]:
        return [finding for assumption in self.assumptions for finding in assumption(tables)]

    def cautions(self, point: Point) -> list[Finding]:
        found = [finding for check in self.checks if not check.fatal for finding in check.findings(point)]
        return self.warnings + found
