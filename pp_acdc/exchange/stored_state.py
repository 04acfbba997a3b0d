"""A solution against the voltages that were stored in the file from which the net came.

A reader keeps those in the columns `stored_vm_pu` and `stored_va_degree` of `bus`, and `stored_vm_pu` of `dc_bus`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, lookup
from pp_acdc.errors import Finding, NetworkError, require_net
from pp_acdc.studies.power_flow import Solution, run_power_flow

# Programs stop at a mismatch of 0.1 MW or so, and write four or five digits. That leaves up to half of these.
AGREES_PU = 1e-3
AGREES_DEGREE = 0.1


@dataclass(frozen=True)
class StateComparison:
    """How far a solution is from the stored voltages. Printing it gives the verdict.

    `bus` has a row for each bus in service with a stored voltage, the furthest first: `vm_pu`, `stored_vm_pu`,
    `vm_difference_pu`, and the same three for `va_degree`. `dc_bus` has those of the magnitude. A bus without supply
    has blank differences. Each island's median difference in angle is taken off, since its reference is arbitrary.
    """

    bus: pd.DataFrame
    dc_bus: pd.DataFrame

    @property
    def vm_pu(self) -> float:
        """The largest difference in magnitude, AC or DC."""
        return max(_largest(self.bus.vm_difference_pu), _largest(self.dc_bus.vm_difference_pu))

    @property
    def va_degree(self) -> float:
        """The largest difference in angle."""
        return _largest(self.bus.va_difference_degree)

    @property
    def agrees(self) -> bool:
        """Whether every bus has supply, and is within 0.001 pu and 0.1° of its stored voltage."""
        return self.vm_pu <= AGREES_PU and self.va_degree <= AGREES_DEGREE and not self._unsupplied()

    def __repr__(self) -> str:
        if self.agrees:
            return (
                f"The solution agrees with the stored state at all {len(self.bus) + len(self.dc_bus)} buses, "
                f"within {self.vm_pu:.1e} pu and {self.va_degree:.1e} degrees."
            )
        if len(self.bus) > 1 and (self.bus.stored_va_degree.fillna(0) == 0).all():
            return "The file holds no solved state to compare with: all its angles are 0."
        faults = [
            *_furthest("bus", self.bus.vm_difference_pu, AGREES_PU, "pu"),
            *_furthest("bus", self.bus.va_difference_degree, AGREES_DEGREE, "degrees"),
            *_furthest("dc_bus", self.dc_bus.vm_difference_pu, AGREES_PU, "pu"),
            *self._unsupplied(),
        ]
        return (
            f"The solution DIFFERS from the stored state: {'; '.join(faults)}. Either the file was not solved as "
            "it stands, or with other options, or the net is not the file's."
        )

    def _unsupplied(self) -> list[str]:
        dead = {"bus": self.bus.index[self.bus.vm_pu.isna()], "dc_bus": self.dc_bus.index[self.dc_bus.vm_pu.isna()]}
        return [f"no supply at {table} {at[0]} ({len(at)} in all)" for table, at in dead.items() if len(at)]


def compare_stored_state(net: pandapowerNet, **options: Any) -> StateComparison:
    """Solve an imported net as `runpp_acdc` does, and compare its voltages with those that the file had stored.

    Print the result for a verdict, or read its `agrees`. Raises a `NetworkError` if the net has no stored voltages.
    """
    require_net(net)
    if not has_stored_state(net):
        message = "no voltage is stored; from_psse and from_cgmes keep those of a file that has them"
        raise NetworkError([Finding("bus", (), "stored_vm_pu", message)])
    return compare_solution(net, run_power_flow(net, options, phases=1))


def has_stored_state(net: pandapowerNet) -> bool:
    return bool(_has_stored_voltage(net.bus).any())


def compare_solution(net: pandapowerNet, solution: Solution) -> StateComparison:
    """For a balanced run that has just written its results."""
    ac = solution.case.model.ac
    island = lookup(ac.island, ac.nodes(np.arange(len(net.bus)))[0], -1)
    bus = _magnitudes(net.bus, net.res_bus)
    bus["va_degree"] = net.res_bus.va_degree
    bus["stored_va_degree"] = _numbers(net.bus, "stored_va_degree")
    bus["va_difference_degree"] = _less_reference(bus.va_degree - bus.stored_va_degree, island)
    dc_bus = net.get("dc_bus", pd.DataFrame())
    dc = _magnitudes(dc_bus, net.get("res_dc_bus", pd.DataFrame()))
    return StateComparison(
        bus=_furthest_first(bus[_has_stored_voltage(net.bus)]), dc_bus=_furthest_first(dc[_has_stored_voltage(dc_bus)])
    )


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(table.get(column, pd.Series(np.nan, table.index)), errors="coerce")


def _has_stored_voltage(table: pd.DataFrame) -> pd.Series:
    """Files give a dead bus the voltage 0."""
    return (abs(_numbers(table, "stored_vm_pu")) > 0) & (_numbers(table, "in_service") != 0)


def _magnitudes(table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    vm, stored = _numbers(results, "vm_pu"), _numbers(table, "stored_vm_pu")
    return pd.DataFrame({"vm_pu": vm, "stored_vm_pu": stored, "vm_difference_pu": vm - stored}, index=table.index)


def _less_reference(degree: pd.Series, island: Array) -> pd.Series:
    """The first subtraction moves an island's differences away from ±180°, where a median would be meaningless."""
    for reference in ("first", "median"):
        degree = (degree - degree.groupby(island).transform(reference) + 180) % 360 - 180
    return degree


def _furthest_first(table: pd.DataFrame) -> pd.DataFrame:
    degree = abs(_numbers(table, "va_difference_degree")).fillna(0)
    distance = np.maximum(abs(table.vm_difference_pu) / AGREES_PU, degree / AGREES_DEGREE).fillna(np.inf)
    return table.iloc[np.argsort(-distance.to_numpy(), kind="stable")]


def _largest(differences: pd.Series) -> float:
    return float(np.nan_to_num(abs(differences).max()))


def _furthest(table: str, differences: pd.Series, tolerance: float, unit: str) -> list[str]:
    beyond = abs(differences)[abs(differences) > tolerance]
    if beyond.empty:
        return []
    count = f"{len(beyond)} of {len(differences)} beyond {tolerance:g}"
    return [f"by {beyond.max():.3g} {unit} at {table} {beyond.idxmax()} ({count})"]
