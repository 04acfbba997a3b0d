"""Machines: everything of pandapower's that holds an AC voltage. Q is an unknown, and so is P at a slack.

These are the PV nodes of equations (3) and (4) of the paper. In three phases a machine holds each phase on its own. On
a bus where a slack or a converter holds the positive sequence, it holds that too, with a positive-sequence current.
Its star point lies on the neutral of its bus, if there is one.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, groups_of, marked
from pp_acdc.devices.parts.reactive_limits import ReactiveLimits
from pp_acdc.equations.linear import NO_UNKNOWN, NOWHERE, ONE, Linear
from pp_acdc.equations.point import Point, once_per_point
from pp_acdc.equations.sequences import POSITIVE, phase_currents, sequence_of, unbalance_currents
from pp_acdc.model import AC_ANGLE, AC_VOLTAGE, Keepers, Model
from pp_acdc.model.ac_grid import Anchors
from pp_acdc.model.controls import NO_RULE, Holders
from pp_acdc.model.limit_equations import size_of
from pp_acdc.names import Names
from pp_acdc.results.columns import ResultColumns, voltages
from pp_acdc.tables.spec import flag, optional
from pp_acdc.tables.table import Table

LIMIT_COLUMNS = optional("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
CAPABILITY_COLUMNS = [flag("reactive_capability_curve", False), *optional("id_q_capability_characteristic")]


def clipped(table: Table, column: str, enforce: bool) -> Array:
    """A power set point, held within its limits if these are enforced."""
    return np.fmin(np.fmax(table[column], table[f"min_{column}"]), table[f"max_{column}"]) if enforce else table[column]


class Slacks(NamedTuple):
    """Which machines are slacks, and what goes with that."""

    is_slack: Array
    weight: Array  # `slack_weight`
    va: Linear | None = None  # in rad. Without it they hold 0, or the angle of another slack on their bus.
    z: Array | None = None  # (zero or negative, machines) impedances; ideal if not given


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
        self.ports = np.full((2, count), -1)
        if model.phases == 3 and (slack := self.slacks.is_slack).any():
            z = np.zeros((2, count)) if self.slacks.z is None else self.slacks.z
            self.ports[:, slack] = model.ports.add(
                names[slack], self.nodes[:, slack], self.star[:, slack], z[:, slack], np.full(slack.sum(), np.nan)
            )
            model.ac.positive_held[self.nodes[:, slack]] = True
        model.later.append(self._add_equations)

    def _add_equations(self) -> None:
        model, ac, names, nodes, slack = self.model, self.model.ac, self.names, self.nodes, self.slacks.is_slack
        self.p = share_slack(model, names, nodes, -self.scheduled, self.slacks.weight, self.slacks, self.rating)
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
        """Machines on one bus share Q as in pandapower: from the middle of their limits, by the span between them."""
        if not len(rows):
            return
        model, ac, names, nodes = self.model, self.model.ac, self.names[rows], self.nodes[:, rows]
        lower, upper, size = self.lower[rows], self.upper[rows], size_of(self.lower[rows], self.upper[rows])
        nu = NO_UNKNOWN * np.zeros(len(rows))
        if model.options.enforce_q_lims:
            lower_in_force, upper_in_force = np.where(self.slacks.is_slack[rows], np.nan, (lower, upper))
            nu = ReactiveLimits(model, names, q, lower_in_force, upper_in_force, size, each_phase).shortfall
        ac.held_magnitudes.append(Anchors(nodes, self.vm[rows]))
        model.keepers.append(Keepers(AC_VOLTAGE, names, ac.island[nodes[0]], nu.phase(0)))

        bounded = np.isfinite(lower) & np.isfinite(upper)
        span = np.where(bounded, upper - lower, np.where(np.isfinite(lower) | np.isfinite(upper), NO_RULE, np.inf))
        middle = ONE * np.where(bounded, (lower + upper) / 2, 0)
        target, free = self.vm[rows], self.free[rows]
        for phase, held in enumerate(nodes[:, None] if each_phase else [nodes]):
            own, measured = q.phase(phase), ac.magnitude(names, held, self.star[:, rows] if each_phase else None)
            model.holds[AC_VOLTAGE].add(Holders(
                names, self.vm_column, ac.names[held[0]], held[0], measured, target, own, own, nu.phase(phase), size,
                self.rating[rows], span, middle, insists=~free, free=free & (phase == 0),
            ))  # fmt: skip
            if phase == 0 and free.any():  # a free machine still gives its phases one voltage
                target = target * ~free + measured * free

    def held_voltage(self, point: Point) -> Array:
        """That of the positive sequence, or of each phase."""
        e = point.phasor(self.nodes) - point.phasor(self.star)
        return np.where(self.model.ac.positive_held[self.nodes[0]], abs(sequence_of(e, POSITIVE)), abs(e))[0]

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


def share_slack(
    model: Model,
    names: Names,
    nodes: Array,
    scheduled: Linear,
    weight: Array,
    slacks: Slacks | None = None,
    rating: Array | float = np.nan,
) -> Linear:
    """The active power that these devices draw: as `scheduled`, unless they share in holding an angle.

    Slacks on one bus share by `slack_weight`. With `distributed_slack` the first slack of each island holds the angle,
    and all that have a weight share with it.
    """
    ac, distributed = model.ac, model.options.distributed_slack
    is_slack = np.zeros(len(names), dtype=bool) if slacks is None else slacks.is_slack
    members, leads, key = is_slack, is_slack, nodes[0]
    if distributed:
        island, candidates = ac.island[nodes[0]], np.flatnonzero(is_slack)
        first = candidates[groups_of(island[candidates])[0]]
        first = first[ac.reference[island[first]] < 0]
        ac.reference[island[first]] = nodes[0, first]
        key, leads = ac.reference[island], np.isin(np.arange(len(names)), first)
        members = is_slack | ((weight > 0) & (key >= 0))
    p = model.equations.unknowns(names, "active power of", where=members)
    if members.any():
        # In an optimal power flow, one slack on each bus holds the angle, and the others' power is free.
        free = model.options.optimising and _have_a_rival(model, key[members])
        has_angle = slacks is not None and slacks.va is not None
        va = slacks.va if slacks is not None and slacks.va is not None else ONE * np.zeros(len(names))
        own, at, target, none = names[members], nodes[:, members], va[members], NO_UNKNOWN * np.zeros(members.sum())
        model.holds[AC_ANGLE].add(Holders(
            own, "va_degree", ac.names[at[0]], key[members], ac.angle(own, at, target), target, p[members], p[members],
            none, np.ones(len(own)), np.broadcast_to(rating, len(names))[members], weight[members], scheduled[members],
            insists=leads[members] if distributed else has_angle, free=free,
        ))  # fmt: skip
        ac.held_angles.append(Anchors(nodes[:, leads], va[leads]))
        model.keepers.append(Keepers(AC_ANGLE, own, ac.island[at[0]], none))
        model.equations.start(p[members], scheduled[members])
    return p + scheduled * ~members


def _have_a_rival(model: Model, nodes: Array) -> Array:
    """Whether an earlier slack is on the same node."""
    return model.holds[AC_ANGLE].is_held(nodes) | ~marked(groups_of(nodes)[0], len(nodes))
