"""The controls that must change for a power flow to give the optimal state. All others are kept.

The units that hold one voltage or angle share their power by a fixed rule, whereas the optimum splits it freely. Where
the two differ, converters get set powers, one at a time, until they agree. A DC grid without a holder gets one,
and so does a rigid bipole. Machines that hold one bus from several places get their own buses to hold instead.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, groups_of
from pp_acdc.errors import Finding
from pp_acdc.model.control_groups import Members
from pp_acdc.model.controls import AC_ANGLE, AC_VOLTAGE, DC_VOLTAGE
from pp_acdc.names import Names
from pp_acdc.studies.opf.grid import Grid, State

_SAME_SPLIT = 1e-6  # of the typical power
_OTHER_SPLIT = (
    "{} all hold the {} of {}. A power flow shares their power by its fixed rule, and not as the optimum does; give "
    "each its own bus"
)


def is_scheduled(grid: Grid, members: Members) -> Array:
    """The slacks that have a set power, which becomes their optimal power."""
    return np.isin(members.units.table, [table for table, _ in grid.chosen]) & (members.column == "va_degree")


class Modes:
    def __init__(self, grid: Grid, state: State, is_optimal: bool = True) -> None:
        """How the units share counts only in a state that `is_optimal`."""
        self._grid, self._state = grid, state
        self.modes = {
            table: pd.Series(grid.tables[table].mode, grid.index(table), name="mode", dtype=object, copy=True)
            for table, dispatch in grid.dispatch.items()
            if dispatch.releases or dispatch.holds_dc_voltage
        }
        self.slack_weights: dict[str, dict[int, float]] = {}
        self.made_local = Names.join([])  # the machines that give up their `controlled_bus`
        self.cautions: list[Finding] = []  # the splits that no set point can give
        for quantity in (AC_ANGLE, AC_VOLTAGE, DC_VOLTAGE) if is_optimal else ():
            for members in self._freed_groups(quantity):
                self._settle(members, quantity)

    def is_released(self, table: str) -> Array | bool:
        return table in self.modes and self.modes[table].to_numpy() != self._grid.tables[table].mode

    def hold_dc_grids(self, faults: Callable[[], list[Finding]]) -> None:
        """`faults` gives what a power flow would refuse with the present modes."""
        while self.modes and (holder := next(self._possible_holders(faults()), None)):
            table, row = holder
            modes, dispatch = self.modes[table], self._grid.dispatch[table]
            if modes[row] == dispatch.forms_grid:
                pair = [row, self._deputies(table, row)[0]]
                modes.loc[pair] = modes[pair[::-1]].to_numpy()
            modes.loc[row] = dispatch.holds_dc_voltage[dispatch.releases.get(AC_ANGLE, {}).get(modes[row], modes[row])]

    def _freed_groups(self, quantity: str) -> Iterator[Members]:
        """The groups of several holders, of which the optimum has freed some."""
        if (holders := self._grid.model.control_groups[quantity].members) is not None:
            group = groups_of(holders.key)[1]
            for number in np.flatnonzero((np.bincount(group) > 1) & (np.bincount(group, holders.is_free) > 0)):
                yield holders.where(np.flatnonzero(group == number))

    def _settle(self, members: Members, quantity: str) -> None:
        if quantity == AC_VOLTAGE and self._are_machines_on_one_bus(members):
            return  # how they split their reactive power changes nothing else
        while not self._follow_their_rule(members) and (released := self._release_one(members, quantity)) is not None:
            members = members.where(np.delete(np.arange(len(members.units)), released))
        if quantity == AC_ANGLE and not self._follow_their_rule(members):
            members = self._reweighted(members)
        # In three phases a machine would hold each phase of its own bus, which the optimum does not.
        if quantity == AC_VOLTAGE and self._grid.phases == 1 and not self._follow_their_rule(members):
            leaves = members.is_free & (members.site != members.key)
            self.made_local = Names.join([self.made_local, members.units[leaves]])
            members = members.where(~leaves)
            if leaves.all() or (leaves.any() and self._are_machines_on_one_bus(members)):
                return
        if not self._follow_their_rule(members):
            message = _OTHER_SPLIT.format(members.units, quantity, members.place[0])
            self.cautions += members.units.findings(slice(1), "", message)

    def _are_machines_on_one_bus(self, members: Members) -> bool:
        return self.modes.keys().isdisjoint(members.units.table) and bool((members.site == members.site[0]).all())

    def _follow_their_rule(self, members: Members) -> bool:
        point = self._state.point
        drawn = point(members.actuator)
        offset = np.where(is_scheduled(self._grid, members), drawn, point(members.offset))
        weight, by_own_rule = members.weights(np.zeros(len(drawn), dtype=int))
        shared = drawn - offset * by_own_rule
        return bool(abs(shared - weight * shared.sum()).max() < _SAME_SPLIT * self._grid.base_mva)

    def _release_one(self, members: Members, quantity: str) -> int | None:
        """Give one a set power, and return its position. Free ones go first, and of those the most loaded."""
        loading = np.nan_to_num(abs(self._state.point(members.actuator)) / members.rating)
        for position in np.lexsort((np.arange(len(loading)), loading, np.asarray(members.is_free)))[::-1]:
            table, row = members.units.table[position], members.units.index[position]
            releases = self._grid.dispatch[table].releases.get(quantity, {}) if table in self.modes else {}
            if releases and (mode := releases.get(self.modes[table][row])):
                self.modes[table].loc[row] = mode
                return int(position)
        return None

    def _reweighted(self, slacks: Members) -> Members:
        """The optimum sets no power of an ext_grid, so its weight gives its share. A gen beside it keeps to `p_mw`."""
        is_grid = ~is_scheduled(self._grid, slacks)
        weight = abs(self._state.point(slacks.actuator - slacks.offset)) * is_grid
        weight = weight / weight.sum() if weight.any() else 1.0 * ~is_grid
        for table, row, value in zip(slacks.units.table, slacks.units.index, weight, strict=True):
            self.slack_weights.setdefault(table, {})[row] = value
        return slacks._replace(weight=weight)

    def _possible_holders(self, faults: list[Finding]) -> Iterator[tuple[str, int]]:
        """Free devices that can leave their power open, on a DC grid without a holder or in a rigid bipole."""
        grid = self._grid
        buses = next((fault.index for fault in faults if fault.table == "dc_bus"), ())
        for table, modes in self.modes.items():
            device = grid.model.devices[table]
            ends = [device.table[end.name] for end in device.spec.terminals if end.target == "dc_bus"]
            is_needed = np.isin(grid.index("dc_bus").to_numpy()[ends], buses).any(axis=0)
            is_needed |= modes.index.isin([row for fault in faults if fault.table == table for row in fault.index])
            needed = modes[grid.free(table) & is_needed]
            yield from ((table, row) for row in needed.index[needed.isin(grid.dispatch[table].holds_dc_voltage)])
            formers = needed.index[needed == grid.dispatch[table].forms_grid]
            yield from ((table, row) for row in formers if len(self._deputies(table, row)))

    def _deputies(self, table: str, row: int) -> pd.Index:
        """The other converters on this one's bus that were given as grid formers, and can still be that."""
        given, modes, dispatch = self._grid.tables[table], self.modes[table], self._grid.dispatch[table]
        is_beside = (given.bus == given.bus[modes.index.get_loc(row)]) & (modes.index != row) & self._grid.live(table)
        holds_dc = modes.isin(dispatch.holds_dc_voltage.values())
        return modes.index[is_beside & (given.mode == dispatch.forms_grid) & ~holds_dc]
