"""Machines: everything of pandapower's that holds an AC voltage. Q is an unknown, and so is P at a slack.

These are the PV nodes of equations (3) and (4) of the paper. In three phases a machine holds each phase on its own. On
a bus where a slack or a converter holds the positive sequence, it holds that too, with a positive-sequence current.
Its star point lies on the neutral of its bus, if there is one.
"""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.parts.reactive_limits import ReactiveLimits
from pp_acdc.devices.parts.remote_voltage import Regulation
from pp_acdc.devices.parts.slack import Slacks, share_slack
from pp_acdc.equations.dual import Value
from pp_acdc.equations.linear import NO_UNKNOWN, NOWHERE, ONE, Linear
from pp_acdc.equations.point import Point, once_per_point
from pp_acdc.equations.sequences import POSITIVE, phase_currents, sequence_of, unbalance_currents
from pp_acdc.model import Model, Stage
from pp_acdc.model.controls import BY_RATING, AcVoltage, Control, take
from pp_acdc.model.limit_equations import size_of
from pp_acdc.names import Names
from pp_acdc.results.columns import ResultColumns, total, voltages
from pp_acdc.tables.spec import flag, optional
from pp_acdc.tables.table import Table

CAPABILITY_COLUMNS = [flag("reactive_capability_curve", False), *optional("id_q_capability_characteristic")]


def clipped(table: Table, column: str, enforce: bool) -> Array:
    """A power set point, held within its limits if these are enforced."""
    return np.fmin(np.fmax(table[column], table[f"min_{column}"]), table[f"max_{column}"]) if enforce else table[column]


class Machines:
    def __init__(
        self,
        model: Model,
        names: Names,
        sites: Array,
        vm: Linear,
        p: Linear,
        q_limits: Array | None = None,
        rating: Array | float = np.nan,
        slacks: Slacks | None = None,
        vm_column: str = "vm_pu",
        free: Array | bool = False,
        star: Array | None = None,
        regulation: Regulation | None = None,
    ) -> None:
        """`p` and the (lower or upper, machines) `q_limits` are supplied. Equal limits of a slack mean that it supplies
        only what the others on its bus cannot. `star` is the conductor at its star point, by default the earth.
        """
        count = len(names)
        self.model, self.names, self.nodes, self.vm, self.vm_column = model, names, model.ac.nodes(sites), vm, vm_column
        self.scheduled, self.rating, self.free = p, np.broadcast_to(rating, count), np.broadcast_to(free, count)
        self.lower, self.upper = np.full((2, count), np.nan) if q_limits is None else -q_limits[::-1]  # drawn
        self.slacks = slacks or Slacks(np.zeros(count, dtype=bool), np.zeros(count))
        self.star = np.full((1, count), NOWHERE) if star is None else model.ac.nodes(sites, star)
        self.regulation = regulation or Regulation(self.nodes, np.zeros(count, dtype=bool), np.full(count, np.nan))
        self.ports = np.full((2, count), -1)
        if model.phases == 3 and (slack := self.slacks.is_slack).any():
            z = np.zeros((2, count)) if self.slacks.z is None else self.slacks.z
            self.ports[:, slack] = model.ports.add(
                names[slack], self.nodes[:, slack], self.star[:, slack], z[:, slack], np.full(slack.sum(), np.nan)
            )
            model.ac.positive_held[self.nodes[:, slack]] = True
        model.defer(Stage.MACHINES if self.slacks.va is None else Stage.GRIDS, self._add_equations)

    def _add_equations(self) -> None:
        model, ac, names, nodes, slack = self.model, self.model.ac, self.names, self.nodes, self.slacks.is_slack
        self.p = share_slack(model, names, nodes, -self.scheduled, self.slacks, self.rating)
        whole = ac.positive_held[nodes[0]] | (model.phases == 1)
        self.q_positive = model.equations.unknowns(names, "voltage control of", where=whole)
        self._hold(np.flatnonzero(whole), self.q_positive[whole], each_phase=False)
        if model.phases == 1:
            return ac.draw("machine", nodes, self.p, self.q_positive)
        self.q_each = model.equations.unknowns(names, "voltage control of", phases=3, where=~whole)
        self._hold(np.flatnonzero(~whole), self.q_each[~whole], each_phase=True)
        ac.draw_positive("machine", nodes[:, whole], (self.p * slack)[whole], self.q_positive[whole])
        ac.draw("machine", nodes[:, ~slack], self.p[~slack], self.q_each[~slack], self.star[:, ~slack])
        return model.zero_sequence.tie(nodes[:, ~whole], self.star[:, ~whole])

    def _hold(self, rows: Array, q: Linear, each_phase: bool) -> None:
        """Without a `q_weight`, machines share Q as in pandapower: from the middle of their limits, by their span."""
        if not len(rows):
            return
        model, names, nodes = self.model, self.names[rows], self.nodes[:, rows]
        lower, upper, size = self.lower[rows], self.upper[rows], size_of(self.lower[rows], self.upper[rows])
        nu = NO_UNKNOWN
        if model.options.enforce_q_lims:
            lower_in_force, upper_in_force = np.where(self.slacks.is_slack[rows], np.nan, (lower, upper))
            nu = ReactiveLimits(model, names, q, lower_in_force, upper_in_force, size, each_phase).shortfall

        bounded = np.isfinite(lower) & np.isfinite(upper)
        span = np.where(bounded, upper - lower, np.where(np.isfinite(lower) | np.isfinite(upper), BY_RATING, np.inf))
        target, free, star = self.vm[rows], self.free[rows], self.star[:, rows] if each_phase else None
        controlled, is_lost, q_weight = take(self.regulation, rows)
        ends = np.array([nodes, controlled])
        for phase, (own, held) in enumerate(ends.swapaxes(0, 1)[:, :, None] if each_phase else [ends]):
            magnitude = model.ac.magnitude(names, held, star)
            voltage = Control(
                units=names,
                regulated=AcVoltage(model.ac, held, value=magnitude, start=self.vm[rows], own=own),
                target=target,
                column=self.vm_column,
                actuator=q.phase(phase),
                shortfall=nu.phase(phase),
                size=size,
                share=q_weight,
                rating=self.rating[rows],
                weight=span,
                offset=ONE * np.where(bounded, (lower + upper) / 2, 0),
                is_master=~free & ~is_lost,
                is_free=free & (phase == 0),
            )
            model.add_control(voltage)
            if phase == 0 and free.any():  # a free machine still gives its phases one voltage
                target = target * ~free + magnitude * free

    def supplied(self, point: Point) -> Value:
        """(1, machines), over all phases."""
        return -total(self.drawn(point))

    def held_voltage(self, point: Point, is_local: Array | bool = False) -> Array:
        """That of the positive sequence, or of each phase. It is at the controlled bus, unless `is_local`."""
        nodes = np.where(is_local, self.nodes, self.regulation.nodes)
        e = point.phasor(nodes) - point.phasor(self.star)
        return np.where(self.model.ac.positive_held[nodes[0]], abs(sequence_of(e, POSITIVE)), abs(e))[0]

    @once_per_point
    def drawn(self, point: Point) -> Array:
        """(phases, machines), between each phase and the star point."""
        p, q = (point(power)[..., None, :] for power in (self.p, self.q_positive))
        if self.model.phases == 1:
            return p + 1j * q
        slack, e = self.slacks.is_slack, point.phasor(self.nodes) - point.phasor(self.star)
        unbalance = unbalance_currents(point.phasor(self.ports[:1]), point.phasor(self.ports[1:]))
        return e * phase_currents(e, p * slack + 1j * q, unbalance).conj() + p * ~slack + 1j * point(self.q_each)

    def voltage_columns(self, point: Point, end: str = "") -> ResultColumns:
        return voltages(point, self.nodes, end, self.star)
