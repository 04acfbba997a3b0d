"""The limits of an optimal power flow. Each bounds something in the result tables."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.devices.vsc.limits import Operating
from pp_acdc.devices.vsc.station import Bridge
from pp_acdc.equations.dual import Value, phase_mean
from pp_acdc.errors import Finding
from pp_acdc.studies.opf.columns import Columns
from pp_acdc.studies.opf.grid import Grid, State

Measure = Callable[[State], Value]
_WIDEST = 1.0  # pu to either side of the rated voltage, where a bus has no limit; as in pandapower
_VOLTAGE_UNIT = 0.1  # pu; in a conflict, this much voltage weighs as much as a whole rating
_SQRT3 = np.sqrt(3)
_LOADING = "max_loading_percent"


class Limit(NamedTuple):
    """lower ≤ measure ≤ upper, for each row of a table. NaN means no limit."""

    table: str
    columns: tuple[str, str]  # where the lower and the upper limit stand
    measure: Measure
    lower: Array
    upper: Array
    unit: Array | float  # a typical size, to scale by
    squared: bool = False  # the measure gives the square, which has no kink at 0


def read_limits(columns: Columns, grid: Grid, flow_limit: str) -> list[Limit]:
    """Limits of elements that are off are blanked, and limits that are all blank are left out."""
    kinds = [_voltages, _powers, _dclines, _angles, _converters, _dc_trafos, _unbalance]
    limits = [limit for kind in kinds for limit in kind(columns, grid)]
    limits += [*_branches(columns, grid, flow_limit), *_dc_currents(columns, grid, flow_limit)]
    kept = []
    for limit in limits:
        live = grid.live(limit.table)
        lower, upper = (np.where(live & np.isfinite(bound), bound, np.nan) for bound in (limit.lower, limit.upper))
        columns.refuse(limit.table, lower > upper, limit.columns[0], f"is above {limit.columns[1]}")
        if limit.squared:
            columns.refuse(limit.table, upper <= 0, limit.columns[1], "must be greater than 0")
        if not np.isnan([lower, upper]).all():
            kept.append(limit._replace(lower=lower, upper=upper))
    return kept


def _between(
    columns: Columns, table: str, name: str, measure: Measure, unit: float, rows: Array | bool = True
) -> Limit:
    """By the columns min_`name` and max_`name`."""
    pair = f"min_{name}", f"max_{name}"
    lower, upper = (np.where(rows, columns.number(table, column), np.nan) for column in pair)
    return Limit(table, pair, measure, lower, upper, unit)


def _at_most(table: str, column: str, square: Measure, upper: Array) -> Limit:
    return Limit(table, ("", column), square, np.full(len(upper), np.nan), upper, upper, squared=True)


def _result(table: str, column: str) -> Measure:
    return lambda state: state.results(table)[column]


def _at_bus(grid: Grid, table: str, end: str, column: str) -> Measure:
    """A result of the bus that the column `end` refers to."""
    buses = grid.case.merged[table][end]
    return lambda state: state.results("bus")[column][buses]


def _total(table: str, column: str) -> Measure:
    return lambda state: state.total(table, column)


def _square(table: str, *columns: str) -> Measure:
    return lambda state: sum(state.results(table)[column] ** 2 for column in columns)


def _voltages(columns: Columns, grid: Grid) -> Iterator[Limit]:
    for table in grid.present("bus", "dc_bus"):
        level = columns.number(table, "level_pu", 1)
        for column, supplied in zip(_voltage_columns(grid, table), grid.is_supplied(table), strict=True):
            limit = _between(columns, table, "vm_pu", _result(table, column), _VOLTAGE_UNIT)
            bounds = np.fmax(limit.lower, level - _WIDEST), np.fmin(limit.upper, level + _WIDEST)
            lower, upper = np.where(supplied, bounds, np.nan)
            yield limit._replace(lower=lower, upper=upper)
    for column in _voltage_columns(grid, "bus") if grid.present("gen") else ():
        yield _between(columns, "gen", "vm_pu", _at_bus(grid, "gen", "bus", column), _VOLTAGE_UNIT)


def _voltage_columns(grid: Grid, table: str) -> list[str]:
    """In three phases these are the voltages from phase to neutral, which a customer gets."""
    return grid.by_phase(table, "vm_pu", ("an", "bn", "cn"))


def unbounded_voltages(columns: Columns, grid: Grid, state: State) -> list[Finding]:
    """The voltages that rose until the stand-in for a missing limit stopped them."""
    found = []
    for table in grid.present("bus", "dc_bus"):
        level = columns.number(table, "level_pu", 1)
        off = np.array([state.results(table)[column] for column in _voltage_columns(grid, table)]) - level
        off = np.where(grid.is_supplied(table), off, 0)
        for column, sign in (("max_vm_pu", 1), ("min_vm_pu", -1)):
            message = f"the optimum takes its voltage {_WIDEST:g} pu from the rated one; give it a limit"
            found += columns.names(table).findings((sign * off > 0.999 * _WIDEST).any(axis=0), column, message)
    return found


def _unbalance(columns: Columns, grid: Grid) -> Iterator[Limit]:
    if grid.phases == 3:
        upper = np.where(grid.is_supplied("bus").all(axis=0), columns.number("bus", "max_unbalance_percent"), np.nan)
        yield _at_most("bus", "max_unbalance_percent", _square("bus", "unbalance_percent"), upper)


def _powers(columns: Columns, grid: Grid) -> Iterator[Limit]:
    """What balances the grid keeps to its limits even if it is not controllable; a fixed power has none."""
    for table in grid.present("ext_grid", "gen", "sgen", "load", "storage", "dc_source", "dc_sgen", "dc_load"):
        yield _between(columns, table, "p_mw", _total(table, "p_mw"), grid.base_mva, grid.varies(table, "p_mw"))
        if grid.by_phase(table, "q_mvar"):
            rows = grid.varies(table, "q_mvar")
            yield _between(columns, table, "q_mvar", _total(table, "q_mvar"), grid.base_mva, rows)
            yield _power_factor(columns, grid, table)


def _power_factor(columns: Columns, grid: Grid, table: str) -> Limit:
    """Q − q_per_p · P = 0."""
    ratio = columns.number(table, "q_per_p")
    zero = np.where(grid.varies(table, "q_mvar") & ~np.isnan(ratio), 0.0, np.nan)

    def measure(state: State) -> Value:
        return state.total(table, "q_mvar") - np.nan_to_num(ratio) * state.total(table, "p_mw")

    return Limit(table, ("q_per_p", "q_per_p"), measure, zero, zero, grid.base_mva)


def _dclines(columns: Columns, grid: Grid) -> Iterator[Limit]:
    """The power keeps the direction of `p_mw`. The reactive limits are on what an end supplies."""
    if not grid.present("dcline"):
        return
    reverse = columns.number("dcline", "p_mw") < 0

    def sent(state: State) -> Value:
        return np.where(reverse, state.total("dcline", "p_to_mw"), state.total("dcline", "p_from_mw"))

    def supplied(end: str) -> Measure:
        return lambda state: -state.total("dcline", f"q_{end}_mvar")

    limit = _between(columns, "dcline", "p_mw", sent, grid.base_mva)
    yield limit._replace(lower=np.fmax(limit.lower, 0))
    for end in ("from", "to"):
        yield _between(columns, "dcline", f"q_{end}_mvar", supplied(end), grid.base_mva)


def _angles(columns: Columns, grid: Grid) -> Iterator[Limit]:
    def across(table: str, column: str, ends: tuple[str, str]) -> Measure:
        start, end = (grid.index("bus").get_indexer(columns.number(table, f"{end}_bus")) for end in ends)

        def measure(state: State) -> Value:
            difference = state.results("bus")[column][start] - state.results("bus")[column][end]
            return difference - 360 * np.round(difference / 360)

        return measure

    for table, ends in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        for column in grid.by_phase("bus", "va_degree") if grid.present(table) else ():
            yield _between(columns, table, "angle_degree", across(table, column, ends), np.rad2deg(1))


def _branches(columns: Columns, grid: Grid, flow_limit: str) -> Iterator[Limit]:
    """At each end. As in pandapower, the rated current is the rated power at the `vn_kv` of the bus."""
    for table, end, column, mva in _ac_ratings(columns, grid):
        currents, p, q = (grid.by_phase(table, f"{a}_{end}_{b}") for a, b in (("i", "ka"), ("p", "mw"), ("q", "mvar")))
        if columns.number(table, "charging_mvar", 0.0).any():
            squares = _with_charging(columns, grid, table, end, flow_limit)
            yield from (_at_most(table, column, square, mva / len(p)) for square in squares)
        elif flow_limit == "current":
            ka = mva / (_SQRT3 * _bus_kv(columns, grid, table, f"{end}_bus", "bus"))
            yield from (_at_most(table, column, _square(table, current), ka) for current in currents)
        else:
            yield from (_at_most(table, column, _square(table, *pair), mva / len(p)) for pair in zip(p, q, strict=True))

    for table, column in (("line", "loading_n_percent"), ("trafo1ph", "loading_percent")):
        if grid.present(table) and grid.by_phase(table, column, ""):
            yield _at_most(table, _LOADING, _square(table, column), _percent(columns, table))


def _with_charging(columns: Columns, grid: Grid, table: str, end: str, flow_limit: str) -> Iterator[Measure]:
    """For each phase |S − j V² B / 2|², or that over V². B is a branch's charging that stands beside it as shunts."""
    bus_kv = _bus_kv(columns, grid, table, f"{end}_bus", "bus")
    turns = bus_kv / filled(columns.number(table, f"vn_{end}_kv"), bus_kv)
    half = columns.number(table, "charging_mvar", 0.0) * turns**2 / (2 * grid.phases)

    def square(p: str, q: str, voltage: str) -> Measure:
        def measure(state: State) -> Value:
            results, vm = state.results(table), _at_bus(grid, table, f"{end}_bus", voltage)(state)
            power = results[p] ** 2 + (results[q] - half * vm**2) ** 2
            return power / vm**2 if flow_limit == "current" else power

        return measure

    p, q = grid.by_phase(table, f"p_{end}_mw"), grid.by_phase(table, f"q_{end}_mvar")
    return map(square, p, q, grid.by_phase("bus", "vm_pu"))


def _dc_currents(columns: Columns, grid: Grid, flow_limit: str) -> Iterator[Limit]:
    """The power on one conductor of several depends on the reference potential, so there the current is limited."""
    for end in ("from", "to") if grid.present("dc_line") else ():
        rating = _rated(columns, "dc_line", "max_i_ka", 100)
        if flow_limit == "power" and (columns.number("dc_bus", "level_pu", 1) == 1).all():
            rating = rating * _bus_kv(columns, grid, "dc_line", f"{end}_dc_bus", "dc_bus")
            yield _either_way("dc_line", _LOADING, _result("dc_line", f"p_{end}_mw"), rating)
        else:
            yield _either_way("dc_line", _LOADING, _result("dc_line", f"i_{end}_ka"), rating)
    for table, column in (("dc_switch", "i_from_ka"), ("dc_ground", "i_ka"), ("lcc", "i_dc_ka")):
        if grid.present(table):
            yield _either_way(table, _LOADING, _result(table, column), _rated(columns, table, "max_i_ka", 100))


def _either_way(table: str, column: str, measure: Measure, rating: Array) -> Limit:
    return Limit(table, (column, column), measure, -rating, rating, rating)


def _ac_ratings(columns: Columns, grid: Grid) -> Iterator[tuple[str, str, str, Array]]:
    """Table, end, the column to blame, and the limit in MVA."""
    for end in ("from", "to"):
        if grid.present("line"):
            kv = _bus_kv(columns, grid, "line", "from_bus", "bus")
            yield "line", end, "max_loading_percent", _SQRT3 * kv * _rated(columns, "line", "max_i_ka")
        if grid.present("impedance"):
            yield "impedance", end, "sn_mva", columns.number("impedance", "sn_mva")
    for end in ("hv", "lv") if grid.present("trafo") else ():
        yield "trafo", end, "max_loading_percent", _rated(columns, "trafo", "sn_mva")
    for end in ("hv", "mv", "lv") if grid.present("trafo3w") else ():
        yield "trafo3w", end, "max_loading_percent", _rated(columns, "trafo3w", f"sn_{end}_mva")


def _percent(columns: Columns, table: str) -> Array:
    percent = columns.number(table, _LOADING)
    return np.where(percent == 0, np.nan, percent)


def _rated(columns: Columns, table: str, rating: str, percent_if_blank: float = np.nan) -> Array:
    """The rating of all circuits, times `max_loading_percent`. As in pandapower, 0 means no limit."""
    share = columns.number(table, "max_loading_percent", percent_if_blank) / 100
    limit = (
        share * columns.number(table, rating) * columns.number(table, "df", 1) * columns.number(table, "parallel", 1)
    )
    return np.where(limit == 0, np.nan, limit)


def _bus_kv(columns: Columns, grid: Grid, table: str, column: str, buses: str) -> Array:
    return columns.number(buses, "vn_kv")[grid.index(buses).get_indexer(columns.number(table, column))]


def _dc_trafos(columns: Columns, grid: Grid) -> Iterator[Limit]:
    if grid.present("dc_trafo"):
        yield _between(columns, "dc_trafo", "p_mw", _result("dc_trafo", "p_hv_mw"), grid.base_mva)
        for power in ("p_hv_mw", "p_lv_mw"):
            yield _either_way(
                "dc_trafo", "sn_mva", _result("dc_trafo", power), _rated(columns, "dc_trafo", "sn_mva", 100)
            )


def _converters(columns: Columns, grid: Grid) -> Iterator[Limit]:
    """The rated current and the bounds on P and Q apply at `limit_side`."""
    if not grid.present("vsc"):
        return
    device = grid.model.devices["vsc"]
    at_bridge = device.vsc.limit_side == "bridge"

    def measure(quantity: Callable[[Operating, Bridge], Value], phase: int = 0) -> Measure:
        return lambda state: device.for_all_rows(
            quantity(device.operating(state.point), device.bridge(state.point))[phase]
        )

    def power(at: Operating, bridge: Bridge) -> Value:
        return np.where(at_bridge, phase_mean(bridge.e * bridge.i.conj()), at.p + 1j * at.q)

    def current_squared(at: Operating, bridge: Bridge) -> Value:
        current: Value = np.where(at_bridge, bridge.i, at.currents())
        return (current * current.conj()).real

    yield _between(columns, "vsc", "p_mw", measure(lambda *both: power(*both).real), grid.base_mva)
    yield _between(columns, "vsc", "q_mvar", measure(lambda *both: power(*both).imag), grid.base_mva)
    for phase in range(grid.phases):
        yield _at_most("vsc", "sn_mva", measure(current_squared, phase), _rated(columns, "vsc", "sn_mva", 100))
        yield _between(columns, "vsc", "vm_bridge_pu", measure(lambda _, bridge: abs(bridge.e), phase), _VOLTAGE_UNIT)
        modulation = measure(lambda _, bridge: abs(bridge.e) * device.station.to_modulation / bridge.u, phase)
        yield _between(columns, "vsc", "modulation_index", modulation, _VOLTAGE_UNIT)
