"""Line-commutated DC lines, with two terminals or more."""

from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, components, filled, marked
from pp_acdc.create import functions as create
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.records import Records

BLOCKED, POWER, CURRENT = MODES = (0, 1, 2)  # MDC
_TWO_TERMINAL_FIELDS = "nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp#"
_MULTI_TERMINAL_FIELDS = "nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp"
_USUAL_ALPHA, _USUAL_GAMMA = 15.0, 18.0  # degrees, at which a tap changer aims
_MOST_IN_SERIES = 12  # converters; PSS/E allows no more in a line


def has_series_capacitor(line: Records) -> Array:
    return (line.number("xcapr", 0.0) != 0) | (line.number("xcapi", 0.0) != 0)


def add_two_terminal_lines(case: Case) -> None:
    """The rectifier holds the order, and the inverter holds U + RCOMP · I at VSCHD."""
    line = case["twotermdc"]
    line.note(has_series_capacitor(line), "this blocked line is left out, since it has series capacitors")
    line = line.take(~has_series_capacitor(line))
    if not len(line):
        return
    mode, names = line.code("mdc", MODES, BLOCKED), line.ids()
    ends = {end: case.buses(line, f"ip{end}") for end in "ri"}
    order = line.number("setvl", needed=mode != BLOCKED)
    on = (mode != BLOCKED) & (order != 0) & case.is_live[ends["r"]] & case.is_live[ends["i"]]
    vn_kv, r_ohm = rated_kv(line.positive("vschd", needed=on)), resistance(line, on)
    at_inverter = (mode != CURRENT) & (order < 0)
    controls: dict[str, dict[str, Any]] = {
        "r": {
            **_order_columns(mode, abs(order)),
            "p_side": np.where(at_inverter, "compounded", "dc"),
            "r_comp_ohm": np.where(at_inverter, 0.0 - r_ohm, 0.0),
            "margin_percent": _margin_percent(line, "delti"),
        },
        "i": {"mode": "vdc", "r_comp_ohm": line.number("rcomp", 0.0)},
    }
    dc_buses = []
    for end, role in (("r", "rectifier"), ("i", "inverter")):
        line.note(on & (line.whole(f"ic{end}", 0) != 0), f"the angle of its {role} is measured at its own bus")
        labels = {"name": names + f" {role}", "in_service": on}
        dc_buses.append(create.create_dc_buses(case.net, len(line), vn_kv, **labels))
        moves = case.controls & (line.whole(f"if{end}", 0) == 0)  # else an AC transformer stands in for its tap
        bridges = _bridge_columns(line, _TWO_TERMINAL_FIELDS.replace("#", end), np.full(len(line), role), on, moves)
        place = {"bus": case.number[ends[end]], "dc_bus": dc_buses[-1], "origin_id": names}
        create.create_lccs(case.net, **place, **labels, **bridges, **controls[end])
    start, finish = dc_buses
    create.create_dc_lines(case.net, start, finish, 1.0, r_ohm, name=names, origin_id=names, in_service=on)


def add_multi_terminal_lines(case: Case) -> None:
    """On each pole one inverter holds the voltage across itself, and the other converters have orders."""
    line, converter, bus, link = (case[f"ntermdc{part}"] for part in ("", "conv", "bus", "link"))
    line.refuse(pd.Index(line.text("name")).duplicated(), "an earlier line has this name")
    of_converter, of_bus, of_link = (_lines_of(line, part) for part in (converter, bus, link))
    if not len(bus) and not len(converter) and not len(link):
        return
    mode = line.code("mdc", MODES, BLOCKED)
    runs, at = mode != BLOCKED, case.buses(converter, "ib")
    dc_buses = _keys(bus, of_bus, "idc")
    bus.refuse(dc_buses.duplicated(), "an earlier DC bus of its line has this number")
    ends = [_found(link, name, dc_buses, _keys(link, of_link, name)) for name in ("idc", "jdc")]

    is_terminal = bus.whole("ib", 0) != 0
    terminal = bus.take(is_terminal)
    terminals = _keys(terminal, of_bus[is_terminal], "ib")
    terminal.refuse(terminals.duplicated(), "an earlier DC bus of its line has this IB")
    pole = np.flatnonzero(is_terminal)[_found(converter, "ib", terminals, _keys(converter, of_converter, "ib"))]
    has_return = is_terminal & (bus.whole("idc2", 0) != 0)
    back = _found(bus, "idc2", dc_buses, _keys(bus, of_bus, "idc2"), needed=has_return)
    back = np.where(has_return, back, -1)[pole]

    order = converter.number("setvl", needed=runs[of_converter])
    holders = np.array([line.whole(name, 0)[of_converter] for name in ("vconv", "vconvn")])
    holds = (holders == case.number[at]).any(axis=0)
    on = runs[of_converter] & case.is_live[at] & (holds | (order != 0))
    converter.refuse(on & holds & (order == 0), "it holds the DC voltage, so its SETVL must not be 0")
    vn_kv = np.zeros(len(line))
    np.fmax.at(vn_kv, of_converter[holds], abs(order[holds]))
    line.refuse(runs & (vn_kv == 0), "its VCONV is not the bus of one of its converters")
    vn_kv = rated_kv(vn_kv)

    sign = np.where(converter.number("cnvcod", 1.0) < 0, -1, 1)
    level = _levels(components(len(bus), *ends), pole, back, sign)
    names = np.where(bus.text("dcname") == "", bus.ids(), bus.text("dcname"))
    index = create.create_dc_buses(
        case.net, len(bus), vn_kv[of_bus], name=names, origin_id=bus.ids(), in_service=runs[of_bus], level_pu=level
    )
    if len(link):
        labels = {"name": link.ids(), "origin_id": link.ids(), "in_service": runs[of_link]}
        create.create_dc_lines(case.net, index[ends[0]], index[ends[1]], 1.0, resistance(link, runs[of_link]), **labels)

    # Between converters in series, the default of 0 ohm would be a short circuit.
    r_ohm = bus.number("rgrnd", 0.0)
    is_earthed = marked(back[back >= 0], len(bus)) & ((level == 0) | (r_ohm > 0))
    bus.refuse(is_earthed & (r_ohm < 0), "its RGRND must not be negative")
    if is_earthed.any():
        create.create_dc_grounds(case.net, index[is_earthed], r_ohm[is_earthed], name=names[is_earthed])
    if not len(converter):
        return
    role = np.where(~holds & (order > 0), "rectifier", "inverter")
    orders = _order_columns(mode[of_converter], np.where(holds, np.nan, order))
    create.create_lccs(
        case.net,
        bus=case.number[at],
        dc_bus=index[pole],
        return_dc_bus=np.where(back >= 0, index[back], np.nan),
        name=converter.ids(),
        origin_id=line.ids()[of_converter],
        in_service=on,
        **_bridge_columns(converter, _MULTI_TERMINAL_FIELDS, role, on, case.controls),
        **orders | {"mode": np.where(holds, "vdc", orders["mode"])},
        p_side="dc",
        vm_dc_pu=np.where(holds & on, abs(order) / vn_kv[of_converter], 1.0),
        margin_percent=_margin_percent(converter, "marg"),
    )


def rated_kv(kv: Array) -> Array:
    """A line that is blocked may have no voltage."""
    return np.where(kv > 0, kv, 1.0)


def resistance(line: Records, on: Array) -> Array:
    r_ohm = filled(line.number("rdc", needed=on), 0.0)
    line.refuse(on & (r_ohm < 0), "its RDC must not be negative")
    return r_ohm


def _order_columns(mode: Array, order: Array) -> dict[str, Array]:
    """SETVL is in MW or in A."""
    by_current = mode == CURRENT
    return {
        "mode": np.where(by_current, "i", "p"),
        "p_mw": np.where(by_current, np.nan, order),
        "i_ka": np.where(by_current, abs(order) / 1e3, np.nan),
    }


def _margin_percent(records: Records, name: str) -> Array:
    return 100 * records.number(name, 0.0).clip(0, 1)


def _bridge_columns(converter: Records, fields: str, role: Array, on: Array, moves: Any) -> dict[str, Array]:
    """The largest angle is no limit: PSS/E moves the tap to stay below it, and passes it where the tap cannot."""
    bridges, largest, least, r, x, primary_kv, ratio, tap, tap_max, tap_min, step = fields.split()
    least_degree = filled(converter.number(least, needed=on), 0.0)
    converter.refuse(on & ((least_degree < 0) | (least_degree > 90)), f"its {least.upper()} must be from 0 to 90")
    usual = np.where(role == "rectifier", _USUAL_ALPHA, _USUAL_GAMMA)
    ohm = np.array([converter.number(r, 0.0), filled(converter.number(x, needed=on), 0.0)])
    converter.refuse(on & (ohm < 0).any(axis=0), f"its {r.upper()} and {x.upper()} must not be negative")
    stored, size = converter.positive(tap, 1.0, on), converter.number(step, 0.00625)
    lowest, highest = converter.number(tap_min, 0.51), converter.number(tap_max, 1.5)
    has_changer = (lowest > 0) & (highest > lowest) & (size > 0)
    return {
        "role": role,
        "bridges": filled(converter.positive(bridges, needed=on), 1.0),
        "vn_valve_kv": filled(converter.positive(primary_kv, needed=on), 1.0) * converter.positive(ratio, 1.0, on),
        "r_ohm": ohm[0],
        "x_ohm": ohm[1],
        "min_angle_degree": least_degree,
        "angle_degree": np.maximum(np.minimum(usual, converter.number(largest, 90.0)), least_degree),
        "tap": stored,
        "tap_min": np.where(has_changer, np.minimum(lowest, stored), np.nan),
        "tap_max": np.where(has_changer, np.maximum(highest, stored), np.nan),
        "tap_step": np.where(has_changer, size, np.nan),
        "tap_control": np.where(has_changer & moves, "stepped", "fixed"),
    }


def _lines_of(line: Records, part: Records) -> Array:
    lines = pd.Index(line.text("name")).get_indexer(part.text("name"))
    part.refuse(lines < 0, "no multi-terminal DC line has its name")
    return lines


def _keys(part: Records, lines: Array, name: str) -> pd.Index:
    """Each line numbers its own DC buses."""
    return pd.Index(lines.astype(np.int64) * 2**32 + abs(part.whole(name, 0)))


def _found(part: Records, name: str, known: pd.Index, wanted: pd.Index, needed: Any = True) -> Array:
    rows = known.get_indexer(wanted)
    part.refuse((rows < 0) & needed, f"its {name.upper()} is not in the DC bus data of its line")
    return rows


def _levels(conductor: Array, pole: Array, back: Array, sign: Array) -> Array:
    """The rated potential of each DC bus. Each converter lifts its conductor by one, from that of its return."""
    level = np.zeros(len(conductor) + 1)  # the last is the earth
    below = np.where(back < 0, -1, conductor[back])
    for _ in range(_MOST_IN_SERIES):
        level[conductor[pole]] = level[below] + sign
    return level[conductor]
