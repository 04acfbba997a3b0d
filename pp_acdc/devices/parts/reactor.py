"""A thyristor-controlled reactor beside a capacitor, as in an `svc` or a `tcsc`. Its susceptance is inductive:

B(α) = (2 (π − α) + sin 2α) / (π X_L) + 1 / X_C,    with X_C < 0, and α from 90° (conducting) to 180° (blocked)
"""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.derivatives.traced import plain
from pp_acdc.errors import Finding
from pp_acdc.tables.spec import flag, number, setpoint
from pp_acdc.tables.table import Table

REACTOR_COLUMNS = [
    number("x_l_ohm", domain="positive"), number("x_cvar_ohm"), setpoint("thyristor_firing_angle_degree"),
    flag("controllable", True), number("min_angle_degree", 90.0), number("max_angle_degree", 180.0),
]  # fmt: skip
OUT_OF_RANGE = "its set point needs a firing angle outside min_angle_degree and max_angle_degree"


def check_reactor(table: Table) -> list[Finding]:
    found = table.findings(table.x_cvar_ohm == 0, "x_cvar_ohm", "must not be 0")
    return found + table.findings(
        table.min_angle_degree > table.max_angle_degree, "min_angle_degree", "exceeds max_angle_degree"
    )


def siemens(table: Table, angle_degree: Array) -> Array:
    angle = np.deg2rad(angle_degree)
    return (2 * (np.pi - angle) + np.sin(2 * angle)) / (np.pi * table.x_l_ohm) + 1 / table.x_cvar_ohm


def siemens_range(table: Table) -> Array:
    return siemens(table, np.array([table.max_angle_degree, table.min_angle_degree]))


def is_out_of_range(table: Table, b: Array) -> Array:
    (lower, upper), rounding = siemens_range(table), 1e-9 / table.x_l_ohm
    return table.controllable & ((b < lower - rounding) | (b > upper + rounding))


def firing_angle_degree(table: Table, b: Array) -> Array:
    """The inverse of `siemens`, which never rises with the angle, by bisection."""
    angle = 180 - 90 * (plain(b) - 1 / table.x_cvar_ohm) * table.x_l_ohm  # without the sine, which adds under 30°
    for halving in range(50):
        angle = angle + np.sign(siemens(table, angle) - plain(b)) * 16 / 2**halving
    slope = (np.cos(np.deg2rad(2 * angle)) - 1) / (90 * table.x_l_ohm)
    return angle + (b - plain(b)) / np.minimum(slope, -1e-300)  # adds 0, but gives a traced b its derivative
