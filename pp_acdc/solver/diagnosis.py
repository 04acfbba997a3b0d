"""The words for a run that finds no solution."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.linear import LIMIT_RELAXATION
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.model.controls import AC_VOLTAGE, DC_VOLTAGE
from pp_acdc.model.limit_equations import BINDS
from pp_acdc.names import Names
from pp_acdc.solver.areas import unheld_areas
from pp_acdc.solver.homotopy import Reached
from pp_acdc.solver.newton import TOO_SLOW, Failed
from pp_acdc.solver.voltages import Voltages
from pp_acdc.tables.conductors import CONDUCTORS

_MOSTLY = 2  # a sound neutral drops about as much as its phase does


class Diagnosis:
    def __init__(self, model: Model, voltages: Voltages, s: Array, failure: Failed) -> None:
        self.model, self.system, self.voltages, self.s, self.failure = model, model.system, voltages, s, failure

    def explain(self, raised: Reached | None, closed: Reached | None) -> str:
        """From how far raising the powers has led, and how far closing the limits."""
        if closed is not None:
            return self._limits_in_the_way(closed, raised)
        if raised is None:
            return (
                f"No solution was found, not even with all set powers at zero. {self._idle_cause()} {self.mismatches()}"
            )
        cause = self._shifted_neutral(raised) or "The likely cause is overload"
        return f"No solution was found. {cause}: {self._nose(raised)} {self.mismatches()}"

    def _shifted_neutral(self, raised: Reached) -> str:
        """The cause, if the weakest voltage has lost more through its neutral than through its phase."""
        row, point = self._weakest(raised)[0], Point(self.system, raised.x, raised.s)
        if row >= len(self.voltages.nodes):
            return ""
        phase, neutral = self.voltages.nodes[row : row + 1], self.voltages.neutrals[row : row + 1]
        shift = point.vm(neutral, 0)[0]
        if neutral[0] in self.model.zero_sequence.floating_neutrals:
            return f"The likely cause is the neutral of {self.model.ac.names[neutral]}, which is earthed nowhere"
        if shift <= _MOSTLY * abs(1 - point.vm(phase)[0]):
            return ""
        bus = self.model.ac.names[neutral]
        return (
            f"The likely cause is the neutral of {bus}, which shifts to {shift:.2f} pu (is it open, or poorly earthed?)"
        )

    def mismatches(self) -> str:
        size = np.nan_to_num(abs(self.failure.mismatch), nan=np.inf)
        rows = [row for row in np.argsort(-size)[:3] if size[row] > self.system.tolerance[row]]
        worst = "; ".join(f"{self._describe(row)} ({size[row]:.3g})" for row in rows)
        reason = "" if self.failure.reason == TOO_SLOW else self.failure.reason
        return " ".join(filter(None, [reason, worst and f"Largest mismatches, in MVA or pu: {worst}."]))

    def _describe(self, row: int) -> str:
        ac, (node, part) = self.model.ac, divmod(row, 2)
        if node < ac.size:
            balance = ("active power", "reactive power")[part] if ac.is_polar else "current"
            phase = f", phase {CONDUCTORS[ac.conductor[node]]}" if ac.phases == 3 else ""
            return f"{balance} balance of {ac.names[node]}{phase}"
        if row < self.system.ac.size:
            return f"sequence or earth current of {Names.join(ac.port_names)[node - ac.size]}"
        for positions, equation, names in self.model.equations.claimed:
            if len(found := np.nonzero(positions == row - self.system.size)[-1]):
                return f"{equation} {names[found[0]]}"
        return "the earth"

    def _limits_in_the_way(self, closed: Reached, raised: Reached | None) -> str:
        beyond = abs(self.system.mismatch(closed.x, self.system.targets(self.s)))

        def is_pressed(at: Array) -> Array:
            return (abs(closed.x[at]) > BINDS) | (beyond[at] > BINDS)

        for area in unheld_areas(self.model, is_pressed):
            return (
                f"No solution within the limits: {area.units} must hold the {area.quantity} of "
                f"{area.buses(self.model)}, but would be at a limit, and no other holder is left."
            )
        pressed = Names.join(
            names[np.atleast_2d(is_pressed(nu.position)).any(axis=0)] for names, nu in self.model.equations.shortfalls
        )
        pressed = pressed or Names.join(names for names, _ in self.model.equations.shortfalls)
        nose = "" if raised is None else f" Within them, {self._nose(raised)}"
        return f"No solution within the limits: there is one only beyond those of {pressed}.{nose}{self._hints(closed)}"

    def _idle_cause(self) -> str:
        far = Names.join(
            self.model.control_groups[quantity].far_from_rated(self.s) for quantity in (AC_VOLTAGE, DC_VOLTAGE)
        )
        if len(far):
            return f"The likely cause: the voltage set point of {far} is far from 1 pu; is it in volts or kV?"
        return (
            "Likely causes: voltage set points that contradict each other across a small impedance, a phase shift "
            "that does not close around a loop, a limit that forces a power, or a value in the wrong unit."
        )

    def _nose(self, raised: Reached) -> str:
        voltages = self.voltages.values(raised.x)
        places = dict.fromkeys(
            f"{self.voltages.describe(row)} ({voltages[row]:.3f} pu)" for row in self._weakest(raised)
        )
        return (
            f"with all set powers scaled together, the grid carries at most about {100 * raised.part:.4g} % of them. "
            f"There it is weakest at {'; '.join(places)}.{self._hints(raised)}"
        )

    def _weakest(self, reached: Reached) -> Array:
        """The voltages that respond most to their set points; where none does, those furthest from 1 pu."""
        response = np.zeros(1) if reached.sensitivity is None else np.nan_to_num(abs(reached.sensitivity))
        response = response if response.max() > 1.5 else abs(self.voltages.values(reached.x) - 1)
        rows = np.argsort(-response, kind="stable")[:3]
        return rows[response[rows] >= 0.5 * response.max()]

    def _hints(self, reached: Reached) -> str:
        """What the devices at the weakest buses, and those that fail a check there, have to say."""
        point, ac = Point(self.system, reached.x, reached.s), self.model.ac
        weakest = [row for row in self._weakest(reached) if row < len(self.voltages.nodes)]
        sites = ac.site[self.voltages.nodes[weakest]]
        hints = [(names[np.isin(ac.site[nodes], sites)], text) for names, nodes, text in self.model.hints]
        if not point(LIMIT_RELAXATION):  # else the limits are still wider than the checks know
            hints += [(check.names[check.faulty(point)], check.message) for check in self.model.checks if check.fatal]
        return "".join(f" {text.format(names)}" for names, text in hints if len(names))
