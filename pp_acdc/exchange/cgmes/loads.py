"""Loads, asynchronous machines and shunts."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.grid import Grid, given
from pp_acdc.exchange.cgmes.objects import Objects
from pp_acdc.exchange.cgmes.regulation import Regulation
from pp_acdc.tables.runpp_guard import guard_against_runpp

_MOST_SECTIONS = 10**6


def add_loads(grid: Grid) -> None:
    loads = grid.terminals.present(*classes.LOADS)
    ends = grid.terminals.of(loads, 1)
    response = loads.required_link("LoadResponse")
    laws = _voltage_law(response, "p") | _voltage_law(response, "q")
    base_kv = grid.base_kv[ends.bus[0]]
    varies = np.any([np.nan_to_num(values) != 0 for values in laws.values()], axis=0)
    laws |= given({"vn_kv": np.where(varies & (base_kv != grid.vn_kv[ends.bus[0]]), base_kv, np.nan)})
    add_columns(
        grid.net, "load", bus=ends.bus[0], p_mw=loads.required("p", ends.runs), q_mvar=loads.required("q", ends.runs),
        in_service=ends.runs, **loads.labels, **laws,
    )  # fmt: skip
    if laws.keys() & {"p_exponent", "q_exponent", "vn_kv"}:
        guard_against_runpp(grid.net)


def _voltage_law(response: Objects, power: str) -> dict[str, Array]:
    """The exponents 0, 1 and 2 are pandapower's shares too. Shares that do not add up to 1 are scaled to that."""
    shares = np.array([response.number(f"{power}Constant{law}", 0.0) for law in ("Power", "Current", "Impedance")])
    total = shares.sum(axis=0)
    shares = np.where(total != 0, shares / total, 0)
    by_exponent = response.flag("exponentModel")
    exponent = response.number(f"{power}VoltageExponent", 0.0)
    shares = np.where(by_exponent, exponent == np.arange(3)[:, None], shares)
    return {
        f"const_i_{power}_percent": 100 * shares[1],
        f"const_z_{power}_percent": 100 * shares[2],
        **given({f"{power}_exponent": np.where(by_exponent & ~shares.any(axis=0), exponent, np.nan)}),
    }


def add_shunts(grid: Grid) -> None:
    shunts = grid.terminals.present(*classes.SHUNTS)
    ends = grid.terminals.of(shunts, 1)
    is_linear, is_equivalent = shunts.are("LinearShuntCompensator"), shunts.are("EquivalentShunt")
    is_tabled = ~is_linear & ~is_equivalent
    vn_kv = filled(shunts.positive("nomU"), grid.vn_kv[ends.bus[0]])
    y = np.where(
        is_linear,
        shunts.number("gPerSection", 0.0) + 1j * shunts.required("bPerSection", is_linear),
        shunts.number("g", 0.0) + 1j * shunts.required("b", is_equivalent),
    )
    stored = shunts.described_by("SvShuntCompensatorSections", "ShuntCompensator", "sections").number("sections")
    step = np.where(is_equivalent, 1, filled(stored, shunts.number("sections", shunts.number("normalSections"))))
    shunts.require("sections", np.isnan(step) & ends.runs)
    step = np.nan_to_num(step)
    max_step = np.fmax(shunts.number("maximumSections"), np.ceil(step)).clip(1, _MOST_SECTIONS)
    shunts.refuse((step < 0) | (step > _MOST_SECTIONS), "its number of sections is negative, or too large to be meant")

    columns = {}
    if is_tabled.any():
        y[is_tabled], max_step[is_tabled] = _tabulate(grid, shunts[is_tabled], vn_kv[is_tabled], step[is_tabled])
        curve = np.where(is_tabled, np.cumsum(is_tabled) - 1, np.nan)
        columns = {"step_dependency_table": is_tabled, "id_characteristic_table": curve}
    regulation = Regulation(grid, shunts, "RegulatingControl", ends.bus[0])
    usable = regulation.vm_pu > 0
    add_columns(
        grid.net, "shunt", bus=ends.bus[0], p_mw=y.real * vn_kv**2, q_mvar=-y.imag * vn_kv**2, vn_kv=vn_kv, step=step,
        max_step=max_step, in_service=ends.runs, **shunts.labels, **columns,
        step_control=regulation.movement(usable, ends.runs), **regulation.voltage_columns(usable),
    )  # fmt: skip


def _tabulate(grid: Grid, shunts: Objects, vn_kv: Array, step: Array) -> tuple[Array, Array]:
    """Fills `net.shunt_characteristic_table`. Returns each one's mean admittance of a section, and their number.

    A point has the admittance of one section, and a row of the table the power of all up to it.
    """
    points = grid.model.of("NonlinearShuntCompensatorPoint")
    owner = points.link("NonlinearShuntCompensator").position_in(shunts)
    points, owner = points[owner >= 0], owner[owner >= 0]
    y = points.number("g", 0.0) + 1j * points.required("b")
    number = points.required("sectionNumber")
    order = np.lexsort((number, owner))
    count = np.bincount(owner, minlength=len(shunts))
    shunts.refuse(count < np.maximum(step, 1), "it has fewer points than sections")
    tables, mean = [], np.zeros(len(shunts), dtype=complex)
    for curve, own in enumerate(np.split(order, np.cumsum(count)[:-1])):
        sections = np.arange(len(own) + 1)
        points[own].refuse(number[own] != sections[1:], "the sections of its compensator must be numbered 1, 2, 3")
        steps = np.union1d(sections, step[curve])
        total = np.interp(steps, sections, np.append(0, np.cumsum(y[own])))
        tables.append(np.array([np.full(len(steps), curve), steps, -total.imag, total.real]))
        tables[-1][2:] *= vn_kv[curve] ** 2
        mean[curve] = y[own].mean()
    table = pd.DataFrame(np.hstack(tables).T, columns=["id_characteristic", "step", "q_mvar", "p_mw"])
    grid.net["shunt_characteristic_table"] = table.astype({"id_characteristic": int})
    return mean, count
