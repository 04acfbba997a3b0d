"""The three-phase run against pandapower, power-grid-model and OpenDSS, all run live."""

import copy
import re

import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pytest
from checks.results import assert_balanced
from checks.runs import pandapower_before, phasors
from nets.small import R, X, feeder
from opendssdirect import dss
from power_grid_model import PowerGridModel, WindingType, initialize_array

import pp_acdc

LOAD_KVA = np.array([50 + 10j, 15 + 5j, 5 - 2j])
B = np.array([[6.2998, -1.9958, -1.2595], [-1.9958, 5.9597, -0.7417], [-1.2595, -0.7417, 5.6386]])


def add_load(net, bus, kva, kind="wye", **columns):
    pp.create_asymmetric_load(net, bus, *kva.real / 1e3, *kva.imag / 1e3, type=kind, **columns)


@pytest.mark.parametrize("scenario", ["on_peak_566", "off_peak_1"])
def test_european_lv_feeder(scenario):
    net = cases.ieee_european_lv_asymmetric(scenario)
    reference = copy.deepcopy(net)
    if pandapower_before("3.4"):
        reference.trafo["mag0_percent"] /= 100  # these releases read it as a plain ratio
    pp.runpp_3ph(reference, numba=False)
    pp_acdc.runpp_acdc_3ph(net)
    assert abs(phasors(net) - phasors(reference)).max() < 1e-5
    for name in ("res_bus_3ph", "res_line_3ph", "res_trafo_3ph", "res_ext_grid_3ph", "res_asymmetric_load_3ph"):
        columns = reference[name].columns
        if pandapower_before("3.4"):  # some columns had other names, and some were declared but never filled
            columns = columns.intersection(reference[f"_empty_{name}"].columns).intersection(net[name].columns)
        for column in columns:
            atol = 1e-2 if column.endswith(("percent", "degree")) else 1e-4
            np.testing.assert_allclose(net[name][column], reference[name][column], atol=atol, err_msg=column)


def test_external_grid_impedances_are_pandapowers():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=40, rx_max=0.3, x0x_max=2.5, r0x0_max=0.2)
    pp.create_line_from_parameters(net, 0, 1, 3, 0.2, 0.3, 200, 1, r0_ohm_per_km=0.7, x0_ohm_per_km=1, c0_nf_per_km=90)
    add_load(net, 1, 10 * LOAD_KVA)
    add_load(net, 1, 5 * LOAD_KVA, "delta")
    reference = copy.deepcopy(net)
    pp.runpp_3ph(reference, numba=False)
    pp_acdc.runpp_acdc_3ph(net)
    assert net.res_bus_3ph.unbalance_percent[0] > 1
    assert abs(phasors(net) - phasors(reference)).max() < 1e-6


def rows(kind, **columns):
    array = initialize_array("input", kind, len(columns["id"]))
    for name, values in columns.items():
        array[name] = values
    return array


@pytest.mark.parametrize("group", ["Dyn5", "Dyn11", "YNyn0", "YNyn6", "YNyn4", "Yzn5", "Yzn11", "YNd5", "YNzn11"])
@pytest.mark.parametrize("tap_side", ["hv", "lv"])
def test_earthed_groups_against_power_grid_model(group, tap_side):
    """Fed through a finite impedance and loaded on both sides, so that both windings' zero sequence counts."""
    hv, lv, clock = re.fullmatch(r"([A-Z]+)([a-z]+)(\d+)", group).groups()
    taps = {"tap_side": tap_side, "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    net = feeder(group, 30 * int(clock), mag0_percent=np.inf, **taps)
    source = pp.create_bus(net, 20)
    net.ext_grid["bus"] = source
    pp.create_line_from_parameters(net, source, 0, 1, 5, 9, 0, 1, r0_ohm_per_km=15, x0_ohm_per_km=30, c0_nf_per_km=0)
    loaded = [0, 2] if lv != "d" else [0]
    for bus in loaded:
        add_load(net, bus, LOAD_KVA)
    pp_acdc.runpp_acdc_3ph(net)

    windings = {"d": WindingType.delta, "y": WindingType.wye, "yn": WindingType.wye_n, "zn": WindingType.zigzag_n}
    closed = {"from_status": 1, "to_status": 1}
    # Behind a delta, c0 carries no current; it only gives power-grid-model a reference to earth.
    model = PowerGridModel({
        "node": rows("node", id=range(4), u_rated=net.bus.vn_kv * 1e3),
        "source": rows("source", id=[10], node=source, status=1, u_ref=1, sk=1e20),
        "line": rows(
            "line", id=[20, 21], from_node=[1, source], to_node=[2, 0], r1=[0.04, 5], x1=[0.016, 9], r0=[0.16, 15],
            x0=[0.06, 30], c1=0, c0=[1e-4 * (lv == "d"), 0], tan1=0, tan0=0, **closed,
        ),
        "transformer": rows(
            "transformer", id=[30], from_node=0, to_node=1, u1=20e3, u2=400, sn=4e5, uk=0.06, pk=4e3, i0=0, p0=0,
            winding_from=windings[hv.lower()], winding_to=windings[lv], clock=int(clock), **closed,
            tap_side=int(tap_side == "lv"), tap_size=500 if tap_side == "hv" else 10,
            tap_pos=2, tap_min=-2, tap_max=2, tap_nom=0,
        ),
        "asym_load": rows(
            "asym_load", id=np.add(loaded, 40), node=loaded, status=1, type=0, p_specified=LOAD_KVA.real * 1e3,
            q_specified=LOAD_KVA.imag * 1e3,
        ),
    })  # fmt: skip
    node = model.calculate_power_flow(symmetric=False, error_tolerance=1e-10)["node"]
    theirs = node["u_pu"] * np.exp(1j * node["u_angle"])
    assert abs(phasors(net) - theirs).max() < 1e-6


def opendss(commands, buses):
    """Phase voltages in kV. The source is ideal."""
    for command in [
        "clear",
        "set defaultbasefrequency=50",
        *commands,
        "set tolerance=1e-11 maxiterations=500",
        "solve",
    ]:
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    voltages = []
    for bus in buses:
        dss.Circuit.SetActiveBus(f"b{bus}")
        voltages.append(np.array(dss.Bus.Voltages()).view(complex)[:3] / 1e3)
    return np.array(voltages)


def dss_source(kv):
    return f"new circuit.test bus1=b0 basekv={kv} pu=1 r1=0 x1=1e-9 r0=0 x0=1e-9"


def dss_loads(bus, kv, kva, kind, model=1):
    ends, base = (["1.2", "2.3", "3.1"], kv) if kind == "delta" else (["1", "2", "3"], kv / np.sqrt(3))
    return [
        f"new load.{kind}{bus}_{model}_{k} bus1=b{bus}.{end} phases=1 kv={base} "
        f"kw={s.real} kvar={s.imag} model={model} vminpu=0.5 vmaxpu=1.5"
        for k, (end, s) in enumerate(zip(ends, kva, strict=True))
    ]


@pytest.mark.parametrize("group", ["Dyn1", "Dyn11", "YNyn0", "YNd1", "Dy1", "Yd1", "Yd11", "Yy0", "Dd0", "Yyn0"])
def test_vector_groups_against_opendss(group):
    hv, lv, clock = re.fullmatch(r"([A-Z]+)([a-z]+)(\d+)", group).groups()
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    net = feeder(group, 30 * int(clock), mag0_percent=500 if group == "Yyn0" else np.inf, **taps)
    kinds = ["delta", "wye"] if lv == "yn" else ["delta"]
    model = 2 if group == "Yyn0" else 1  # OpenDSS does not converge on constant power with so weak a neutral
    for kind in kinds:
        add_load(net, 2, LOAD_KVA / 2, kind, const_z_percent=100 * (model == 2))
    pp_acdc.runpp_acdc_3ph(net)

    terminal = {"d": "{} conn=delta", "yn": "{}.1.2.3.0 conn=wye", "y": "{}.1.2.3.4 conn=wye"}
    commands = [
        dss_source(20),
        f"new transformer.t xhl={np.sqrt(35)} ppm_antifloat=0 leadlag={'lead' if clock == '11' else 'lag'} "
        f"wdg=1 bus={terminal[hv.lower()].format('b0')} kv=20 kva=400 %r=0.5 tap=0.975 "
        f"wdg=2 bus={terminal[lv].format('b1')} kv=0.4 kva=400 %r=0.5",
        "new line.cable bus1=b1 bus2=b2 length=0.2 r1=0.2 x1=0.08 r0=0.8 x0=0.3 c1=0 c0=0",
        *(command for kind in kinds for command in dss_loads(2, 0.4, LOAD_KVA / 2, kind, model)),
    ]
    # OpenDSS's bank of single-phase units lacks the Yyn's path through the tank: the lv arm plus magnetising.
    # In an unearthed section the same element carries no current, and only gives the reference.
    z0 = 0.4 * (0.1 * (0.01 + 0.01j * np.sqrt(35)) + 0.06 * 5j)
    if lv != "yn" or group == "Yyn0":
        commands.append(f"new line.earth bus1=b1 bus2=b1.0.0.0 r1=0 x1=1e7 r0={z0.real} x0={z0.imag} c1=0 c0=0")
    if group == "Yy0":
        commands.append("new reactor.star bus1=b1.4 phases=1 x=1")
    theirs = opendss(commands, range(3)) / (net.bus.vn_kv.to_numpy()[:, None] / np.sqrt(3))
    assert abs(phasors(net) - theirs).max() < 1e-6


@pytest.mark.parametrize("group", ["YNynd", "YNyn0d11", "Dynyn", "YNdd", "YNynyn"])
def test_three_windings_against_opendss(group):
    """Behind a line, and loaded on every side. A delta gets a weak earthing in OpenDSS, which carries no current."""
    windings, net = re.findall("yn|d", group.lower()), pp.create_empty_network()
    kv, delta_first = [20, 10, 0.4], windings[0] == "d"
    shifts = [0 if (kind == "d") == delta_first else 330 if "11" in group else 30 for kind in windings[1:]]
    pp.create_buses(net, 4, [20, *kv])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 5, 9, 0, 1, r0_ohm_per_km=15, x0_ohm_per_km=30, c0_nf_per_km=0)
    sizes = [1, 1, 1, 8, 5, 10, 1, 1, 1, 0, 0]
    pp.create_transformer3w_from_parameters(net, 1, 2, 3, *kv, *sizes, *shifts, vector_group=group)
    kinds = ["wye", *("wye" if kind == "yn" else "delta" for kind in windings[1:])]
    for bus, kind in enumerate(kinds, 1):
        add_load(net, bus, np.roll(LOAD_KVA, bus), kind)
    pp_acdc.runpp_acdc_3ph(net)

    order = ".1.3.2" if "11" in group else ""  # OpenDSS's tertiary always lags, so mirror the phases
    connections = " ".join("delta" if kind == "d" else "wye" for kind in windings)
    commands = [
        dss_source(20),
        "new line.feed bus1=b0 bus2=b1 length=1 r1=5 x1=9 r0=15 x0=30 c1=0 c0=0",
        f"new transformer.t windings=3 buses=[b1{order} b2{order} b3{order}] conns=[{connections}] kvs={kv} "
        f"kvas=[1000 1000 1000] %rs=[0.5 0.5 0.5] xhl={63**0.5} xlt={24**0.5} xht={99**0.5} ppm_antifloat=0",
        *(c for bus, kind in enumerate(kinds, 1) for c in dss_loads(bus, kv[bus - 1], np.roll(LOAD_KVA, bus), kind)),
        *(
            f"new line.earth{bus} bus1=b{bus} bus2=b{bus}.0.0.0 r1=0 x1=1e10 r0=1e3 x0=1e3 c1=0 c0=0"
            for bus, kind in enumerate(kinds, 1)
            if kind == "delta"
        ),
    ]
    theirs = opendss(commands, range(4)) / (net.bus.vn_kv.to_numpy()[:, None] / np.sqrt(3))
    assert abs(phasors(net) - theirs).max() < 1e-7


def dss_matrix(matrix):
    return "[" + " | ".join(" ".join(map(str, row[: k + 1])) for k, row in enumerate(matrix)) + "]"


@pytest.mark.parametrize("earthed", [True, False])
def test_untransposed_feeder_against_opendss(earthed):
    """Wye and delta loads of all three laws. Unearthed, the unequal capacitances displace the neutral."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 4.16, 4.16, 4.16])
    pp.create_ext_grid(net, 0)
    earthing = {"vk0_percent": 6, "vkr0_percent": 1, "mag0_percent": np.inf, "mag0_rx": 0, "si0_hv_partial": 0.5}
    group, shift = ("Dyn1", 30) if earthed else ("Dd0", 0)
    pp.create_transformer_from_parameters(net, 0, 1, 5, 20, 4.16, 1, 6, 0, 0, shift, vector_group=group, **earthing)
    c_nf = B / (2 * np.pi * 60) * 1e3 * (1 if earthed else 100)
    commands = [
        dss_source(20),
        f"new transformer.t xhl={np.sqrt(35)} ppm_antifloat=0 buses=[b0 b1] kvs=[20 4.16] kvas=[5000 5000] "
        f"%rs=[0.5 0.5] conns=[delta {'wye' if earthed else 'delta'}]",
    ]
    for bus, length in ((2, 0.6), (3, 0.4)):
        line = pp.create_line_from_parameters(net, bus - 1, bus, length, 1, 1, 1, 1)
        pp_acdc.set_line_matrices(net, line, R, X, c_nf)
        matrices = f"rmatrix={dss_matrix(R)} xmatrix={dss_matrix(X)} cmatrix={dss_matrix(c_nf)}"
        commands.append(f"new line.l{bus} bus1=b{bus - 1} bus2=b{bus} length={length} {matrices}")
        for kind in ("wye", "delta") if earthed else ("delta",):
            for model, law in ((1, {}), (2, {"const_z_percent": 100}), (5, {"const_i_percent": 100})):
                add_load(net, bus, 2 * np.roll(LOAD_KVA, bus), kind, **law)
                commands += dss_loads(bus, 4.16, 2 * np.roll(LOAD_KVA, bus), kind, model)
    pp_acdc.runpp_acdc_3ph(net)
    theirs = opendss(commands, range(4)) / (net.bus.vn_kv.to_numpy()[:, None] / np.sqrt(3))
    assert abs(phasors(net)[3].mean()) > 1e-3
    assert abs(phasors(net) - theirs).max() < 1e-6
    assert_balanced(net, 3)
