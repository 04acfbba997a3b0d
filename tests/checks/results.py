"""Checks that use nothing but the input and result tables."""

from collections import defaultdict

import numpy as np
import pandas as pd
from pytest import approx

from checks.runs import Results

EARTH = -1


def assert_balanced(net, phases=1, tolerance=1e-6):
    """At every bus, in every phase, elements and branches add up to zero, and the bus table has the elements' sum."""
    results, drawn, flowing = Results(net, phases), defaultdict(complex), defaultdict(complex)
    labels = ("",) if phases == 1 else ("_a", "_b", "_c")

    def add(into, element, bus_column, end="", sign=1):
        for phase in labels if len(net[element]) else ():
            result = getattr(results, element)
            power = result[f"p{phase}{end}_mw"] + 1j * result[f"q{phase}{end}_mvar"]
            for bus, value in zip(net[element][bus_column], power, strict=True):
                into[bus, phase] += sign * value

    for element in ("load", "asymmetric_load", "storage", "motor", "shunt", "ward", "xward", "vsc"):
        add(drawn, element, "bus")
    for element in ("ext_grid", "gen", "sgen", "asymmetric_sgen"):
        add(drawn, element, "bus", sign=-1)
    sides = {"line": "from to", "impedance": "from to", "dcline": "from to", "trafo": "hv lv", "trafo3w": "hv mv lv"}
    for element, ends in sides.items():
        for end in ends.split():
            add(flowing, element, f"{end}_bus", f"_{end}")
    has_delta = phases == 3 and any((net[name].type == "delta").any() for name in ("load", "asymmetric_load"))
    for bus in net.bus.index[net.bus.in_service]:
        listed = [results.bus.at[bus, f"p{p}_mw"] + 1j * results.bus.at[bus, f"q{p}_mvar"] for p in labels]
        assert np.abs(np.add(listed, [flowing[bus, p] for p in labels])).max() < tolerance, f"bus {bus}"
        gap = np.subtract(listed, [drawn[bus, p] for p in labels])
        assert np.abs(gap.sum() if has_delta else gap).max() < tolerance, f"bus {bus}"  # a delta lists its branches
    if "dc_bus" in net:
        _assert_dc_balanced(net, results, tolerance)


def _assert_dc_balanced(net, results, tolerance):
    def total(*parts):
        sums = pd.Series(0.0, net.dc_bus.index)
        for element, bus, column, sign in parts:
            if len(net.get(element, ())):
                sums = sums.add(sign * getattr(results, element)[column].groupby(net[element][bus]).sum(), fill_value=0)
        return sums

    drawn = total(
        ("dc_load", "dc_bus", "p_mw", 1),
        ("dc_sgen", "dc_bus", "p_mw", -1),
        ("dc_source", "dc_bus", "p_mw", -1),
        ("vsc", "dc_bus", "p_dc_mw", 1),
    )
    ends = [("dc_line", "from"), ("dc_line", "to"), ("dc_trafo", "hv"), ("dc_trafo", "lv")]
    flowing = total(*((element, f"{end}_dc_bus", f"p_{end}_mw", 1) for element, end in ends))
    assert abs(drawn + flowing).max() < tolerance
    assert abs(drawn - results.dc_bus.p_mw).max() < tolerance
    if len(net.vsc):
        vsc = results.vsc
        assert abs(vsc.p_mw + vsc.p_dc_mw - vsc.filter(regex="^pl_.+_mw").sum(axis=1)).max() < tolerance
        assert (vsc.filter(regex="^pl_") > -tolerance).all(axis=None)


def assert_same_results(net, reference, tolerance=1e-8, skip=()):
    """Every balanced result table of `reference`; powers and currents get 100 times the tolerance of voltages."""
    for name, expected in reference.items():
        if (
            name.startswith("res_")
            and not name.endswith(("_3ph", "_sc", "_est"))
            and len(getattr(expected, "index", ()))
        ):
            assert net[name].index.equals(expected.index), name
            for column in expected.select_dtypes("number"):
                if name not in skip and f"{name}.{column}" not in skip:
                    atol = tolerance * (1 if column.endswith("_pu") else 1e4 if "percent" in column else 100)
                    rtol, label = 0 if column.endswith("_pu") else 1e-7, f"{name}.{column}"
                    np.testing.assert_allclose(net[name][column], expected[column], rtol, atol, err_msg=label)


def assert_no_results(net):
    assert not net.converged
    for name, table in net.items():
        if name.startswith("res_") and isinstance(table, pd.DataFrame):
            assert table.isna().all(axis=None), name


def input_tables(net):
    return {name: table.copy() for name, table in net.items() if isinstance(table, pd.DataFrame) and "res_" not in name}


def assert_unchanged(net, before):
    after = input_tables(net)
    assert after.keys() == before.keys()
    for name, table in before.items():
        pd.testing.assert_frame_equal(after[name], table, obj=name)


def assert_kirchhoff(results, tolerance=1e-7):
    """The currents at each bus add up to zero, and each element's current, voltage and power agree."""
    net, drawn = results.net, defaultdict(float)
    kv = {**results.dc_bus.v_kv.fillna(0), EARTH: 0.0}

    def rows(table):
        return zip(net[table].itertuples(), getattr(results, table).itertuples(), strict=True) if table in net else ()

    def port(row, end, current, power):
        start, back = getattr(row, f"{end}dc_bus"), getattr(row, f"{end}return_dc_bus", None)
        back = EARTH if pd.isna(back) else int(back)
        drawn[start] += current
        drawn[back] -= current
        assert (kv[start] - kv[back]) * current == approx(power, abs=1e3 * tolerance), row

    for table, column, sign in [
        ("vsc", "p_dc_mw", 1), ("lcc", "p_dc_mw", 1), ("dc_load", "p_mw", 1), ("dc_sgen", "p_mw", -1),
        ("dc_source", "p_mw", -1),
    ]:  # fmt: skip
        for row, result in rows(table):
            port(row, "", result.i_dc_ka, sign * getattr(result, column))
    for row, result in rows("dc_trafo"):
        port(row, "hv_", result.i_hv_ka, result.p_hv_mw)
        port(row, "lv_", result.i_lv_ka, result.p_lv_mw)
    for row, result in rows("dc_ground"):
        port(row, "", result.i_ka, result.pl_mw)
        assert not row.in_service or kv[row.dc_bus] == approx(row.r_ohm * result.i_ka, abs=tolerance), row
    for row, result in rows("dc_line"):
        port(row, "from_", result.i_from_ka, result.p_from_mw)
        port(row, "to_", result.i_to_ka, result.p_to_mw)
        drop = row.r_ohm_per_km * row.length_km / row.parallel * (result.i_from_ka - result.i_to_ka) / 2
        assert not row.in_service or kv[row.from_dc_bus] - kv[row.to_dc_bus] == approx(drop, abs=tolerance), row
    for row, result in rows("dc_switch"):
        drawn[row.from_dc_bus] += result.i_from_ka
        drawn[row.to_dc_bus] -= result.i_from_ka
        assert kv[row.from_dc_bus] == approx(kv[row.to_dc_bus]) if row.closed else result.i_from_ka == 0, row
    assert np.abs(list(drawn.values())).max() < tolerance, dict(drawn)


def droop_power(vsc, vm_dc_pu):
    error = vm_dc_pu - vsc.vm_dc_pu
    return vsc.p_mw - vsc.droop_mw_per_pu * np.sign(error) * np.maximum(abs(error) - vsc.deadband_pu, 0)
