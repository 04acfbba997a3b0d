"""Small nets, and checks that use nothing but the input and result tables."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from packaging.version import Version

import pp_acdc

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference cases are not beside this checkout")
both_runs = pytest.mark.parametrize("phases", [1, 3])

STATION = {"r_trafo_ohm": 0.2, "x_trafo_ohm": 6.0, "b_filter_us": 300.0, "r_ohm": 0.1, "x_ohm": 9.0, "r_dc_ohm": 0.3}
LOSSES = {"loss_a_mw": 0.3, "loss_b_kv": 0.9, "loss_c_rec_ohm": 2.9, "loss_c_inv_ohm": 4.4, "pl_dc_mw": 0.05}
EARTHING = {"vk0_percent": 6.0, "vkr0_percent": 1.0, "mag0_percent": 1e4, "mag0_rx": 0.0, "si0_hv_partial": 0.9}


def pandapower_before(release):
    return Version(pp.__version__) < Version(release)


def solve(net, phases=1, **options):
    """Run either way, and return the result tables under the names of their elements."""
    if phases == 1:
        pp_acdc.runpp_acdc(net, **options)
    else:
        pp_acdc.runpp_acdc_3ph(net, **{"zero_sequence": "positive", **options})
    return Results(net, phases)


class Results:
    def __init__(self, net, phases):
        self.net, self.suffix = net, "_3ph" if phases == 3 else ""

    def __getattr__(self, element):
        return self.net[f"res_{element}{self.suffix}"]

    def vm(self, bus):
        return self.bus.loc[bus].filter(regex="^vm(_[abc])?_pu").mean()

    def total(self, element, column="p_mw"):
        """A power column, summed over the phases."""
        quantity, _, rest = column.partition("_")
        return getattr(self, element).filter(regex=f"^{quantity}(_[abc])?_{rest}$").iloc[:, -3:].sum(axis=1)


def add_line(net, start, end, km=20.0, **columns):
    columns = {"r0_ohm_per_km": 0.3, "x0_ohm_per_km": 1.1, "c0_nf_per_km": 5.0, **columns}
    return pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 9.0, 0.6, **columns)


def add_cable(net, start, end, km=0.2):
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0.0}
    return pp.create_line_from_parameters(net, start, end, km, 0.2, 0.08, 0.0, 0.27, **zero)


def star(*modes, base_mva=100, **common):
    """A 110 kV slack (bus 0) with a line to bus k + 1 for each converter k, whose DC buses k form a chain."""
    net = pp.create_empty_network(sn_mva=base_mva)
    pp.create_buses(net, len(modes) + 1, 110.0)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp_acdc.create_dc_buses(net, len(modes), 200.0)
    for k, mode in enumerate(modes):
        add_line(net, 0, k + 1)
        pp.create_load(net, k + 1, 10.0, 3.0)
        pp_acdc.create_vsc(net, k + 1, k, **{**common, **({"mode": mode} if isinstance(mode, str) else mode)})
        if k:
            pp_acdc.create_dc_line(net, k - 1, k, 100.0, 0.03, max_i_ka=0.5)
    return net


def link(p_mw=30.0, **common):
    return star("vdc_q", {"mode": "p_q", "p_mw": p_mw, "q_mvar": 5.0}, **common)


def feeder(vector_group="Dyn", shift_degree=0.0, **trafo):
    """20 kV slack (bus 0), a 0.4 MVA transformer to bus 1, and a cable to bus 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20.0, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.4, 20.0, 0.4, 1.0, 6.0, 0.0, 0.0, shift_degree, vector_group=vector_group, **{**EARTHING, **trafo}
    )
    add_cable(net, 1, 2)
    return net


def phasors(net):
    """(buses, phases)."""
    result = net.res_bus_3ph
    return np.array([result[f"vm_{p}_pu"] * np.exp(1j * np.deg2rad(result[f"va_{p}_degree"])) for p in "abc"]).T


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


def findings(net, phases=1, **options):
    """The (table, index, column) of all that a run refuses, and the whole message."""
    with pytest.raises(pp_acdc.NetworkError) as error:
        (pp_acdc.runpp_acdc if phases == 1 else pp_acdc.runpp_acdc_3ph)(net, **options)
    return {(f.table, index, f.column) for f in error.value.findings for index in f.index}, str(error.value)
