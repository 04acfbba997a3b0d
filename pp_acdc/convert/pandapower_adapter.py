"""pandapower's transformer models. This is the only module that imports pandapower's private names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import ADict
from pandapower.build_branch import _calc_branch_values_from_trafo_df, _calc_tap_from_dataframe, _trafo_df_from_trafo3w
from pandapower.pypower.idx_bus import BASE_KV

from pp_acdc.arrays import Array
from pp_acdc.options import Options
from pp_acdc.tables.table import Table


class Windings(NamedTuple):
    """Two-winding transformers as pi sections behind an ideal complex ratio on the hv side."""

    z: Array
    y_hv: Array
    y_lv: Array
    ratio: Array
    shift_degree: Array


def two_winding(trafo: Table, vn_kv: Array, net: Mapping[str, Any], options: Options) -> Windings:
    """`vn_kv` is per bus."""
    stand_in = _stand_in(net, options, len(vn_kv))
    return _windings(stand_in, _columns(trafo), vn_kv)


def three_winding(trafo3w: Table, vn_kv: Array, net: Mapping[str, Any], options: Options) -> Windings:
    """The star equivalents: first every hv winding, then every mv, then every lv. The star is on the hv base."""
    stars = len(vn_kv) + np.arange(len(trafo3w))
    stand_in = _stand_in(net, options, len(vn_kv) + len(stars))
    stand_in["trafo3w"] = pd.DataFrame(_columns(trafo3w)).assign(loss_side=loss_sides(trafo3w, options))
    stand_in["_pd2ppc_lookups"]["aux"] = {"trafo3w": stars}
    return _windings(stand_in, _trafo_df_from_trafo3w(stand_in), np.append(vn_kv, vn_kv[trafo3w.hv_bus]))


def loss_sides(trafo3w: Table, options: Options) -> Array:
    """Where each has its no-load loss: by its own column, or else by the option."""
    return np.where(trafo3w.loss_side == "", options.trafo3w_losses, trafo3w.loss_side)


def tapped_lv_kv(trafo: Table, net: Mapping[str, Any], options: Options) -> Array:
    """The rated lv voltage at the present tap position, which is the base of the short-circuit voltages."""
    return _calc_tap_from_dataframe(_stand_in(net, options, 0), _columns(trafo))[1]


def _windings(stand_in: ADict, trafos: Any, vn_kv: Array) -> Windings:
    buses = np.zeros((len(vn_kv), BASE_KV + 1))
    buses[:, BASE_KV] = vn_kv
    r, x, g, b, g_asym, b_asym, ratio, shift = _calc_branch_values_from_trafo_df(stand_in, {"bus": buses}, trafos)
    return Windings(r + 1j * x, (g + 1j * b) / 2, (g + g_asym + 1j * (b + b_asym)) / 2, ratio, shift)


def _stand_in(net: Mapping[str, Any], options: Options, buses: int) -> ADict:
    """As much of a net as those functions read, so that they cannot touch the user's."""
    names = ("trafo_model", "trafo3w_losses", "calculate_voltage_angles")
    stand_in = ADict(sn_mva=1.0, _pd2ppc_lookups={"bus": np.arange(buses)})
    stand_in["_options"] = {"mode": "pf", **{name: getattr(options, name) for name in names}}
    if "trafo_characteristic_table" in net:
        stand_in["trafo_characteristic_table"] = net["trafo_characteristic_table"]
    return stand_in


def _columns(table: Table) -> Any:
    """pandapower takes a dict, which is much faster, unless it has to look up a characteristic."""
    columns = {"tap_min": np.nan, "tap_max": np.nan, **table.columns}
    if "tap2_pos" in columns and np.isnan(table.tap2_pos).all():
        del columns["tap2_pos"]  # spares the second tap changer's work
    return pd.DataFrame(columns) if table.tap_dependency_table.any() else columns
