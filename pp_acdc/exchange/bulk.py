"""Rows of pandapower's tables from whole columns. Its create functions take many times longer, and vary by release."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array

UNRATED_MVA = 99999.0  # a pandapower transformer must have a rating; its own converter gives this one
# What pandapower's create functions fill in. Any other column that is not given is blank, or False.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bus": {"type": "b"},
    "load": {"scaling": 1.0, "type": "wye", **{f"const_{law}_{of}_percent": 0.0 for law in "zi" for of in "pq"}},
    "sgen": {"scaling": 1.0, "q_mvar": 0.0, "type": "wye", "current_source": True},
    "gen": {"scaling": 1.0, "slack_weight": 0.0, "controllable": True},
    "ext_grid": {"va_degree": 0.0, "slack_weight": 1.0},
    "shunt": {"p_mw": 0.0, "step": 1, "max_step": 1},
    "line": {"length_km": 1.0, "c_nf_per_km": 0.0, "g_us_per_km": 0.0, "df": 1.0, "parallel": 1},
    "impedance": {"gf_pu": 0.0, "bf_pu": 0.0, "gt_pu": 0.0, "bt_pu": 0.0},
    "switch": {"et": "b", "closed": True, "z_ohm": 0.0},
    "trafo": {"pfe_kw": 0.0, "i0_percent": 0.0, "shift_degree": 0.0, "df": 1.0, "parallel": 1},
    "trafo3w": {"pfe_kw": 0.0, "i0_percent": 0.0, "shift_mv_degree": 0.0, "shift_lv_degree": 0.0},
}


def add_columns(net: pandapowerNet, table: str, index: Any = None, **columns: Any) -> Array:
    """Append rows to `net[table]`, and return their indices. Nothing is checked.

    A column is one value for all rows, or one for each, by position. At least one must be of the second kind.
    """
    old = net[table]
    cells = {name: np.asarray(v) if isinstance(v, pd.Series | pd.Index) else v for name, v in columns.items()}
    count = next(len(values) for values in cells.values() if pd.api.types.is_list_like(values))
    first = int(old.index.max()) + 1 if len(old) else 0
    index = np.arange(first, first + count) if index is None else np.asarray(index, dtype=np.int64)
    if not count:
        return index
    blanks = {name: _blank(name, dtype) for name, dtype in old.dtypes.items()}
    new = pd.DataFrame(blanks | _DEFAULTS.get(table, {}) | cells, index=index)
    new = new.astype({name: dtype for name, dtype in old.dtypes.items() if _fits(new[name], dtype)})
    if len(old):
        old = old.assign(**{name: _blank(name, dtype) for name, dtype in new.dtypes.items() if name not in old})
        new = pd.DataFrame({name: _joined(old[name], new[name]) for name in new}, index=old.index.append(new.index))
    net[table] = new
    return index


def _blank(name: str, dtype: Any) -> Any:
    if dtype.kind == "b":
        return name == "in_service"
    return None if dtype.kind == "O" else np.nan


def _fits(values: pd.Series, dtype: Any) -> bool:
    """NumPy's integers hold neither a blank nor a fraction."""
    if isinstance(dtype, np.dtype) and dtype.kind in "iu":
        return bool((values % 1 == 0).all())
    return True


def _joined(old: pd.Series, new: pd.Series) -> Any:
    if old.dtype == new.dtype:
        return pd.concat([old, new])
    return np.concatenate([old.to_numpy(), new.to_numpy()])
