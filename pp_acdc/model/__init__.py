"""The grid as equations: what the devices build, and all that the solver and the studies know.

Voltages are per unit of their bus, on a power base of 1 MVA. So a per-unit power is in MW, whatever `net.sn_mva` is.
A phase's power is three times its true value, so that the total is the mean over the phases, for one phase or three.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.linear import Linear
from pp_acdc.equations.point import Point
from pp_acdc.equations.system import System
from pp_acdc.errors import Finding
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.controls import Holds
from pp_acdc.model.dc_grid import DcGrid
from pp_acdc.model.ports import SequencePorts
from pp_acdc.model.zero_sequence_islands import ZeroSequenceIslands
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

AC_VOLTAGE, AC_ANGLE, DC_VOLTAGE = "AC voltage", "AC angle", "DC voltage"


class DiscreteControl(NamedTuple):
    """Set points that follow from a solution, such as a tap that moves in steps. The solver repeats until they stay."""

    names: Names
    state: Array  # positions in s
    next_state: Callable[[Point], Array]
    fallback: Array | None = None  # the state to try if there is no solution with the one wanted
    explain: Callable[[float], str] | None = None  # why only this part of a change has a solution


class Check(NamedTuple):
    """Something that can be wrong with a solution: a warning, or if `fatal` an error with the rows in place of "{}"."""

    names: Names
    column: str
    message: str
    faulty: Callable[[Point], Array]
    fatal: bool = False

    def findings(self, point: Point) -> list[Finding]:
        faulty = np.atleast_2d(self.faulty(point)).any(axis=0)
        return self.names.findings(faulty, self.column, self.message) if faulty.any() else []


class Keepers(NamedTuple):
    """Devices that keep a quantity of their area in place, rigidly or by droop, until they reach a limit."""

    quantity: str
    names: Names
    area: Array  # an AC island, or a DC rail
    shortfall: Linear
    other_area: Array | None = None  # if they keep the voltage of one DC rail in step with that of another


class Model:
    system: System  # there after `finish`

    def __init__(self, equations: Equations, ac: AcGrid, dc: DcGrid, options: Options) -> None:
        self.equations, self.ac, self.dc, self.options, self.phases = equations, ac, dc, options, options.phases
        self.zero_sequence = ZeroSequenceIslands(ac)
        self.ports = SequencePorts(self.zero_sequence)
        self.holds = {quantity: Holds(equations, quantity) for quantity in (AC_VOLTAGE, AC_ANGLE, DC_VOLTAGE)}
        self.devices: dict[str, Any] = {}  # by table; only those with rows
        self.later: list[Callable[[], None]] = []  # for equations that depend on what the other devices do
        self.last: list[Callable[[], None]] = []  # and for checks that depend on those
        self.keepers: list[Keepers] = []
        self.hints: list[tuple[Names, Array, str]] = []  # devices, their nodes, and what to say if those are weakest
        self.latches: list[Any] = []  # the `ReactiveLimits` of the machines
        self.discrete_controls: list[DiscreteControl] = []
        self.checks: list[Check] = []
        self.warnings: list[Finding] = []  # those that are known before solving
        self.assumptions: list[Callable[[Tables], list[Finding]]] = []  # on set points that shaped the equations

    def finish(self, findings: list[Finding]) -> None:
        for step in self.later + self.last:
            step()
        self.ports.finish()
        self.zero_sequence.finish()
        self.warnings += self.zero_sequence.warnings()
        for holds in self.holds.values():
            holds.finish()
        self.dc.finish(findings)
        if not findings:
            self.system = System(self.equations, self.ac.network(), self.options.tolerance_mva)

    @property
    def tripped(self) -> Names:
        """The converters that are in service but do not run, for lack of a supply, a phase or a DC circuit."""
        links = [device for device in self.devices.values() if device.spec.role == "link"]
        return Names.join(link.table.names[link.is_idle(link.table)] for link in links)

    def conflicts(self, s: Array) -> list[Finding]:
        """Set points that contradict each other."""
        return [finding for holds in self.holds.values() for finding in holds.conflicts(s)]

    def broken_assumptions(self, tables: Tables) -> list[Finding]:
        return [finding for assumption in self.assumptions for finding in assumption(tables)]

    def cautions(self, point: Point) -> list[Finding]:
        found = [finding for check in self.checks if not check.fatal for finding in check.findings(point)]
        return self.warnings + found

    def is_settled(self, point: Point) -> Array:
        """For each step, whether no rule asks for a change and no check refuses the solution."""
        settled = np.ones(point.x.shape[:-1], dtype=bool)
        for rule in self.discrete_controls:
            settled &= (rule.next_state(point) == point.s[..., rule.state]).all(axis=-1)
        for check in self.checks:
            settled &= ~check.faulty(point).any(axis=-1) if check.fatal else True
        return settled
