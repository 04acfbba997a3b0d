"""Lines, series compensators and equivalent branches."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.grid import Grid
from pp_acdc.exchange.cgmes.limits import loading_columns
from pp_acdc.exchange.cgmes.objects import Objects

UNRATED_MVA = 99999.0  # a pandapower transformer must have a rating; its own converter gives this one
LEAST_PU = 1e-10  # of an impedance, on 1 MVA; with less, rounding spoils the power balance
_LINK_ERROR_PU = 1e-7  # what a link between base voltages may change a voltage by
_LARGEST_LINK_SHARE = 1e-2


def add_lines(grid: Grid) -> pd.DataFrame:
    """Returns each as a series element, for the converter stations."""
    lines = grid.terminals.present(*classes.LINES)
    ends = grid.terminals.of(lines, 2)
    kv = grid.vn_kv[ends.bus]
    lines.refuse(lines.link("PerLengthImpedance").are_given & np.isnan(lines.number("x")), "give it r and x of its own")
    z = lines.required("r") + 1j * lines.required("x")
    y = lines.number("gch", 0.0) + 1j * lines.number("bch", 0.0)
    back = lines.number("r21", z.real) + 1j * lines.number("x21", z.imag)
    is_asymmetric = (back != z) & (back != 0)

    # A line without impedance stays a line, so that it has a current and can be taken out.
    least = LEAST_PU * kv[0] ** 2
    z = np.where(abs(z) < least, 1j * least, z)
    far_bus, link_z = _link_base_voltages(grid, lines, ends.bus, z, y)
    ends = ends._replace(bus=np.array([ends.bus[0], far_bus]))

    rows = ~is_asymmetric
    length = filled(lines.positive("length"), 1.0)
    ratings = grid.limits.ratings(ends.terminal, kv)
    max_i_ka = filled(np.fmin.reduce(ratings.permanent), np.fmin.reduce(ratings.temporary))
    columns = {
        "from_bus": ends.bus[0],
        "to_bus": ends.bus[1],
        "length_km": length,
        "r_ohm_per_km": (z - link_z).real / length,
        "x_ohm_per_km": (z - link_z).imag / length,
        "c_nf_per_km": y.imag / (2 * np.pi * grid.net.f_hz) * 1e9 / length,
        "g_us_per_km": y.real * 1e6 / length,
        "max_i_ka": max_i_ka,
        "in_service": ends.in_service,
        **loading_columns(ratings, max_i_ka),
        **lines.labels,
    }
    index = add_columns(grid.net, "line", **{name: values[rows] for name, values in columns.items()})
    grid.add_open_ends("l", index, ends.of(rows))

    forth, back = ((own - link_z)[~rows] * UNRATED_MVA / kv[0, ~rows] ** 2 for own in (z, back))
    add_columns(
        grid.net, "impedance", from_bus=ends.bus[0, ~rows], to_bus=ends.bus[1, ~rows], sn_mva=UNRATED_MVA,
        rft_pu=forth.real, xft_pu=forth.imag, rtf_pu=back.real, xtf_pu=back.imag, in_service=ends.runs[~rows],
        **lines[~rows].labels,
    )  # fmt: skip
    series = {"table": "line", "row": index, "z_ohm": z[rows], "y_siemens": y[rows], "ratio": 1.0}
    series |= {"terminal_1": ends.terminal[0, rows], "terminal_2": ends.terminal[1, rows]}
    return pd.DataFrame(series, index=lines.ids[rows])[(link_z == 0)[rows]]


def _link_base_voltages(grid: Grid, lines: Objects, buses: Array, z: Array, y: Array) -> tuple[Array, Array]:
    """The buses at which the lines end, and the part of their impedance that lies beyond those.

    A pandapower line joins its buses in per unit. So one from a 380 kV bus to a 400 kV bus ends at an inner bus of
    380 kV, and a transformer of the ratio 1 leads on. That needs some impedance, and takes it from the line. Half of
    the charging is then on its wrong side, which changes the voltage by z y / 2.
    """
    kv = grid.vn_kv[buses]
    rows = kv[0] != kv[1]
    share = np.minimum(_LARGEST_LINK_SHARE, 2 * _LINK_ERROR_PU / abs(z * y))
    share = np.minimum(np.maximum(share, LEAST_PU * kv[0] ** 2 / abs(z)), 0.5)
    link_z, far_bus = z * share * rows, buses[1].copy()
    far_bus[rows] = grid.add_inner_buses(kv[0, rows], lines[rows], buses[1, rows])
    percent, is_down = 100 * link_z[rows] * UNRATED_MVA / kv[0, rows] ** 2, (kv[0] > kv[1])[rows]
    hv_bus, lv_bus = np.where(is_down, (far_bus[rows], buses[1, rows]), (buses[1, rows], far_bus[rows]))
    add_columns(
        grid.net, "trafo", hv_bus=hv_bus, lv_bus=lv_bus, sn_mva=UNRATED_MVA, vn_hv_kv=kv[0, rows], vn_lv_kv=kv[0, rows],
        vk_percent=np.copysign(abs(percent), percent.imag), vkr_percent=percent.real,
        name=grid.net.bus.name[far_bus[rows]],
    )  # fmt: skip
    return far_bus, link_z
