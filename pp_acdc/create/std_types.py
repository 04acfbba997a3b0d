"""Standard types of DC cables and overhead lines. docs/bipoles.md gives the sources."""

from difflib import get_close_matches

import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError, require_net

_COLUMNS = ("r_ohm_per_km", "max_i_ka", "g_us_per_km")
_LOOP = " loop"  # after a type's name: the go and the return conductor in one row

# Name: the resistance in ohm/km and the rated current in kA of one conductor.
_LIBRARY = {
    # A core of pandapower's NAYY and NA2XS2Y cables.
    "Al 50 0.75 kV": (0.642, 0.142),
    "Al 120 0.75 kV": (0.225, 0.242),
    "Al 150 0.75 kV": (0.208, 0.270),
    "Al 95 20 kV": (0.313, 0.252),
    "Al 240 20 kV": (0.122, 0.421),
    # The CIGRE B4 DC grid test system.
    "cable 200 kV": (0.011, 1.962),
    "cable 400 kV": (0.011, 2.265),
    "overhead 200 kV": (0.0133, 3.0),
    "overhead 400 kV": (0.0114, 3.5),
    # Ratings from NREL's ORBIT; pandapower's "2400-CU" resistance, scaled by the cross-section.
    "Cu 2000 320 kV": (0.00876, 1.9),
    "Cu 2500 525 kV": (0.00701, 1.905),
}


def available_dc_std_types(net: pandapowerNet) -> pd.DataFrame:
    """The types that `std_type=` takes for a DC line, with `r_ohm_per_km` and `max_i_ka` of one conductor.

    They are pp_acdc's and the net's own `line_dc` types. Add one with `pp.create_std_type(net, data, name, "line_dc")`.
    """
    return pd.DataFrame.from_dict(_types(net), orient="index")


def dc_line_columns(net: pandapowerNet, std_type: str) -> dict[str, float]:
    """The `dc_line` columns of one conductor of this type, or of two in series if " loop" follows the name."""
    types, name = _types(net), str(std_type)
    if name in types:
        return types[name]
    if conductor := types.get(name.removesuffix(_LOOP)):
        return {**conductor, "r_ohm_per_km": 2 * conductor["r_ohm_per_km"]}
    advice = "".join(f"did you mean {close!r}? " for close in get_close_matches(name, types, n=1))
    message = f"{std_type!r} is unknown; {advice}pp_acdc.available_dc_std_types(net) lists the types"
    raise NetworkError([Finding("dc_line", (), "std_type", message)])


def _types(net: pandapowerNet) -> dict[str, dict[str, float]]:
    require_net(net)
    types = {name: {"r_ohm_per_km": r, "max_i_ka": rating} for name, (r, rating) in _LIBRARY.items()}
    for name, data in net.get("std_types", {}).get("line_dc", {}).items():
        types[name] = {column: data[column] for column in _COLUMNS if column in data}
    return types
