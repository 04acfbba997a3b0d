"""Create the buses, lines and converters of a bipole, a call for each place, circuit or station."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.create.functions import create_dc_buses, create_dc_lines, create_vscs
from pp_acdc.create.std_types import dc_line_columns
from pp_acdc.errors import Finding, NetworkError, require_net


class Poles(NamedTuple):
    """The indices of a bipole's three DC buses, or of its three conductors."""

    plus: int
    neutral: int | None  # None for a circuit without a metallic return
    minus: int


def create_dc_poles(
    net: pandapowerNet,
    vn_kv: float,
    name: str | None = None,
    *,
    min_vm_pu: float = np.nan,
    max_vm_pu: float = np.nan,
    max_neutral_pu: float = np.nan,
    **columns: Any,
) -> Poles:
    """Add three DC buses at +`vn_kv`, 0 and −`vn_kv`, and return their indices (plus, neutral, minus).

    min_vm_pu, max_vm_pu: limits on the size of either pole's potential; the minus pole's are stored with their sign.
    max_neutral_pu: limit on the neutral's shift to either side, over `vn_kv`.
    Other keywords, such as `geodata`, are those of `create_dc_buses`.
    """
    indices = create_dc_buses(
        net, 3, vn_kv=vn_kv, level_pu=[1.0, 0.0, -1.0], name=_names(name, Poles._fields),
        min_vm_pu=[min_vm_pu, -max_neutral_pu, -max_vm_pu], max_vm_pu=[max_vm_pu, max_neutral_pu, -min_vm_pu],
        **columns,
    )  # fmt: skip
    return Poles(*indices.tolist())


def create_dc_bipole_line(
    net: pandapowerNet,
    from_poles: Sequence[int | None],
    to_poles: Sequence[int | None],
    length_km: float,
    r_ohm_per_km: float | None = None,
    max_i_ka: float | None = None,
    *,
    std_type: str | None = None,
    metallic_return: bool = True,
    r_return_ohm_per_km: float | None = None,
    max_return_i_ka: float | None = None,
    name: str | None = None,
    **columns: Any,
) -> Poles:
    """Add a `dc_line` for each conductor between two triples of `create_dc_poles`, and return their indices.

    r_ohm_per_km, max_i_ka: of one conductor; or give a `std_type`.
    metallic_return: False leaves out the neutral conductor, for an earth return or a rigid bipole.
    r_return_ohm_per_km, max_return_i_ka: of the neutral conductor; a pole's if left out.
    Other keywords are those of `create_dc_lines`. The rows share a label in the column `circuit`.
    """
    ends = [_checked("dc_line", "from_poles", from_poles), _checked("dc_line", "to_poles", to_poles)]
    pole = dc_line_columns(net, std_type) if std_type is not None else {}
    pole = pole | _given(r_ohm_per_km=r_ohm_per_km, max_i_ka=max_i_ka)
    of_return = _given(r_ohm_per_km=r_return_ohm_per_km, max_i_ka=max_return_i_ka)
    if of_return and not metallic_return:
        raise NetworkError([Finding("dc_line", (), "metallic_return", "is False, but the return has data")])
    conductors = {"plus": pole, "neutral": pole | of_return, "minus": pole}
    if not metallic_return:
        del conductors["neutral"]

    starts, stops = ([getattr(end, conductor) for conductor in conductors] for end in ends)
    data = {column: [values.get(column) for values in conductors.values()] for column in pole | of_return}
    columns = {"circuit": _free_label(net, ["dc_line"], "circuit", name), **data, **columns}
    indices = create_dc_lines(
        net, starts, stops, length_km, std_type=std_type, name=_names(name, list(conductors)), **columns
    ).tolist()
    return Poles(indices[0], indices[1] if metallic_return else None, indices[-1])


def create_vsc_bipole(
    net: pandapowerNet,
    bus: int | Sequence[int],
    poles: Sequence[int | None],
    mode: str | Sequence[str],
    *,
    name: str | None = None,
    **columns: Any,
) -> tuple[int, int]:
    """Add a converter from each pole of a triple to its neutral, and return their indices (plus, minus).

    The arguments are those of `create_vsc`. Each is **for one pole**, or a pair (plus, minus): `p_mw=500` makes a
    station that draws 1000 MW from the AC bus. Set points have the same sign on both poles. The rows share a label in
    the column `station`.
    """
    plus, neutral, minus = _checked("vsc", "poles", poles)
    columns = {"station": _free_label(net, ["vsc", "lcc"], "station", name), **columns}
    buses = [bus, bus] if np.ndim(bus) == 0 else bus
    if np.size(buses) != 2:
        raise NetworkError([Finding("vsc", (), "bus", "give one AC bus, or one for each pole")])
    first, second = create_vscs(
        net, buses, [plus, minus], mode, return_dc_bus=neutral, name=_names(name, ["plus", "minus"]), **columns
    ).tolist()
    return first, second


def _checked(table: str, argument: str, poles: Any) -> Poles:
    if np.shape(poles) != (3,):
        message = f"needs the DC buses (plus, neutral, minus), as create_dc_poles returns them, not {poles!r}"
        raise NetworkError([Finding(table, (), argument, message)])
    return Poles(*poles)


def _given(**values: float | None) -> dict[str, float]:
    return {column: value for column, value in values.items() if value is not None}


def _names(name: str | None, conductors: Sequence[str]) -> list[str] | None:
    return None if name is None else [f"{name} {conductor}" for conductor in conductors]


def _free_label(net: pandapowerNet, tables: Sequence[str], column: str, name: str | None) -> str:
    """The name, or a numbered one if there is none or it is taken: equal labels would make two groups one."""
    require_net(net)
    taken = {label for table in tables if column in net.get(table, ()) for label in net[table][column]}
    if name and name not in taken:
        return name
    return next(label for number in count(1) if (label := f"{name or column} {number}") not in taken)
