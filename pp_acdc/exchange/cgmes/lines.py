"""Lines, series compensators and equivalent branches."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, any_of, filled
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes.base_voltages import nominal_kv
from pp_acdc.exchange.cgmes.grid import UNRATED_MVA, Grid
from pp_acdc.exchange.cgmes.limits import loading_columns
from pp_acdc.exchange.cgmes.objects import Objects
from pp_acdc.exchange.cgmes.terminals import Ends
from pp_acdc.results.columns import SQRT3


def add_lines(grid: Grid) -> pd.DataFrame:
    """Returns those of `net.line` as series elements, for the converter stations."""
    lines, ends = grid.lines, grid.terminals.of(grid.lines, 2)
    z = lines.number("r") + 1j * lines.number("x")
    y = lines.number("gch", 0.0) + 1j * lines.number("bch", 0.0)
    back = lines.number("r21", z.real) + 1j * lines.number("x21", z.imag)
    back = np.where(back == 0, z, back)

    # The kV that its ohms see when a bus is at 1 pu. An equivalent branch has an ideal ratio between base voltages.
    kv, base_kv = grid.vn_kv[ends.bus], grid.base_kv[ends.bus]
    has_ratio = lines.are("EquivalentBranch") & (base_kv[0] != base_kv[1]) & ~any_of(grid.is_boundary[ends.bus])
    seen_kv = np.where(has_ratio, kv / base_kv * filled(nominal_kv(lines), base_kv[0]), kv)
    rows = (kv[0] == kv[1]) & ~has_ratio & (back == z)
    _add_impedances(grid, lines[~rows], ends.of(~rows), np.array([z, back])[:, ~rows], y[~rows], seen_kv[:, ~rows])

    lines, ends, z, y = lines[rows], ends.of(rows), z[rows], y[rows]
    length = filled(lines.positive("length"), 1.0)
    ratings = grid.ratings(ends)
    max_i_ka = filled(np.fmin.reduce(ratings.permanent), np.fmin.reduce(ratings.temporary))
    index = add_columns(
        grid.net, "line", from_bus=ends.bus[0], to_bus=ends.bus[1], length_km=length, r_ohm_per_km=z.real / length,
        x_ohm_per_km=z.imag / length, c_nf_per_km=y.imag / (2 * np.pi * grid.net.f_hz) * 1e9 / length,
        g_us_per_km=y.real * 1e6 / length, max_i_ka=max_i_ka, in_service=ends.in_service,
        **loading_columns(ratings, max_i_ka), **lines.labels,
    )  # fmt: skip
    grid.add_open_ends("l", index, ends)
    series = {"table": "line", "row": index, "z_ohm": z, "y_siemens": y, "ratio": 1.0, "is_regulated": False}
    return pd.DataFrame(series | {"terminal_1": ends.terminal[0], "terminal_2": ends.terminal[1]}, index=lines.ids)


def _add_impedances(grid: Grid, lines: Objects, ends: Ends, z: Array, y: Array, kv: Array) -> None:
    """Those that no `line` expresses. With k the `kv` of each end, Y_12 = −k_1 k_2 / z and Y_11 = k_1² (1/z + y/2)."""
    is_half_open = ends.in_service & (ends.connected[0] != ends.connected[1])
    lines.note(is_half_open & (y != 0), "it is open at one end and joins two voltage levels, so its charging is lost")
    mva = filled(np.fmin.reduce(SQRT3 * grid.ratings(ends).permanent * grid.vn_kv[ends.bus]), UNRATED_MVA)
    series = z * mva / (kv[0] * kv[1])
    shunt = kv**2 * (1 / z + y / 2) / mva - 1 / series
    add_columns(
        grid.net, "impedance", from_bus=ends.bus[0], to_bus=ends.bus[1], sn_mva=mva, in_service=ends.runs,
        rft_pu=series[0].real, xft_pu=series[0].imag, rtf_pu=series[1].real, xtf_pu=series[1].imag,
        gf_pu=shunt[0].real, bf_pu=shunt[0].imag, gt_pu=shunt[1].real, bt_pu=shunt[1].imag, **lines.labels,
    )  # fmt: skip
