"""What the devices with a DC port share."""

import numpy as np

from pp_acdc.arrays import OFF_ZERO, Array
from pp_acdc.devices.base import Draw
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model.dc_grid import DcGrid, Terminals
from pp_acdc.tables.table import Table


def check_port(table: Table, bus: Table, column: str = "dc_bus", return_column: str = "return_dc_bus") -> list[Finding]:
    equal_levels = table.at(column, bus.level_pu) == table.at(return_column, bus.level_pu, 0)
    message = "its two DC terminals have equal levels; check level_pu of their buses (a blank return is at 0)"
    return table.findings(equal_levels, return_column, message) + check_same_base(table, bus, column, return_column)


def check_same_base(table: Table, bus: Table, first: str, second: str) -> list[Finding]:
    ratio = table.at(first, bus.vn_kv) / table.at(second, bus.vn_kv).clip(1e-12)
    advice = "vn_kv is the pole voltage, on the neutral too" if "return" in second else "join them by a dc_trafo"
    return table.findings(abs(ratio - 1) > 1e-9, second, f"its buses differ in vn_kv; {advice}")


def check_two_buses(table: Table, first: str, second: str) -> list[Finding]:
    return table.findings((table[first] == table[second]) & (table[second] >= 0), second, "both ends are one bus")


def drawn_ka(point: Point, terminals: Terminals, power: Array) -> Array:
    return power / point(terminals.voltage) * terminals.to_ka


def draws(point: Point, dc: DcGrid, terminals: Terminals, power: Array) -> list[Draw]:
    """A port's power at each of its two conductors: their potential times the current."""
    bus, back = terminals.ends
    if np.all(back < 0):
        return [Draw(bus, power)]
    at_return = -power / (point(terminals.voltage) + OFF_ZERO) / terminals.span * point(dc.potential(back))
    return [Draw(bus, power - at_return), Draw(back, at_return)]
