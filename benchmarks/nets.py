"""The nets of the benchmarks, and the same nets for the peers."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pandas as pd

import pp_acdc

DC_KV = 200.0
DC_LINES = [(0, 1, 2.0), (1, 2, 3.0), (0, 2, 4.0)]  # from, to, ohm
RING = [{"mode": "vdc_q"}, *({"mode": "p_q", "p_mw": p_mw} for p_mw in (-10, 5, 15))]  # each station's control


@cache
def _read(name: str) -> pp.pandapowerNet:
    return getattr(cases, name)()


def ac_case(name: str) -> pp.pandapowerNet:
    return copy.deepcopy(_read(name))


def sample(table: pd.DataFrame, count: int) -> pd.Index:
    """Rows that are evenly spread over the table."""
    return table.index[np.linspace(0, len(table) - 1, count).round().astype(int)]


def terminals(net: pp.pandapowerNet, count: int = 3) -> np.ndarray:
    """Load buses without a generator, spread over the highest voltage level that has them."""
    buses = net.bus.loc[np.setdiff1d(net.load.bus, [*net.gen.bus, *net.ext_grid.bus])]
    level = max(kv for kv, found in buses.vn_kv.value_counts().items() if found >= count)
    candidates = buses.index[buses.vn_kv == level].to_numpy()
    return candidates[np.linspace(0, len(candidates) - 1, count + 2).astype(int)[1:-1]]


def hybrid(name: str) -> pp.pandapowerNet:
    """A pandapower case plus a meshed three-terminal DC grid that pandapower's own converters can express."""
    net = ac_case(name)
    pp_acdc.create_dc_buses(net, 3, DC_KV)
    start, end, ohm = zip(*DC_LINES, strict=True)
    pp_acdc.create_dc_lines(net, start, end, 1.0, ohm, max_i_ka=1.0)
    buses = terminals(net)
    pp_acdc.create_vscs(
        net, buses, [0, 1, 2], ["vdc_q", "p_q", "p_q"], p_mw=[0, -10, 5], q_mvar=[0, -3, 2], p_side="dc",
        r_dc_ohm=0.5, **_reactor(net, buses),
    )  # fmt: skip
    return net


def dc_ring(name: str) -> pp.pandapowerNet:
    """A pandapower case plus a ring of four converters and four DC lines."""
    net = ac_case(name)
    buses = pp_acdc.create_dc_buses(net, len(RING), DC_KV)
    pp_acdc.create_dc_lines(net, buses, np.roll(buses, 1), 100, 0.02, max_i_ka=1.0)
    for bus, dc_bus, control in zip(terminals(net, len(RING)), buses, RING, strict=True):
        pp_acdc.create_vsc(net, bus, dc_bus, **control, **_reactor(net, bus))
    return net


def bipolar_ring(name: str) -> pp.pandapowerNet:
    """A pandapower case plus a ring of four bipolar stations, with metallic returns."""
    net = ac_case(name)
    stations = [pp_acdc.create_dc_poles(net, DC_KV) for _ in RING]
    pp_acdc.create_dc_ground(net, stations[0].neutral)
    for number, (bus, control) in enumerate(zip(terminals(net, len(RING)), RING, strict=True)):
        pp_acdc.create_dc_bipole_line(net, stations[number - 1], stations[number], 100, 0.02, max_i_ka=1.0)
        pp_acdc.create_vsc_bipole(net, bus, stations[number], **control, **_reactor(net, bus))
    return net


def _reactor(net: pp.pandapowerNet, bus: int | np.ndarray) -> dict:
    z_base = np.asarray(net.bus.vn_kv[bus]) ** 2 / 100
    return {"r_ohm": 0.001 * z_base, "x_ohm": 0.05 * z_base}


def add_line_switches(net: pp.pandapowerNet, count: int) -> None:
    lines = sample(net.line, count)
    pp.create_switches(net, net.line.from_bus[lines].tolist(), lines.tolist(), "l")


def add_bus_switches(net: pp.pandapowerNet, count: int) -> None:
    """Some lines start at a busbar of their own, which a closed switch joins to their bus."""
    for line in sample(net.line, count):
        bus = net.line.from_bus[line]
        net.line.loc[line, "from_bus"] = busbar = pp.create_bus(net, net.bus.vn_kv[bus])
        pp.create_switch(net, bus, busbar, "b")


def cigre_mv_with_taps() -> pp.pandapowerNet:
    net = cases.create_cigre_network_mv()
    taps = {"tap_pos": 0.0, "tap_neutral": 0, "tap_min": -16, "tap_max": 16, "tap_step_percent": 0.625}
    net.trafo = net.trafo.assign(**taps, tap_side="lv", tap_changer_type="Ratio", vector_group="Dyn")
    return net


def tiled(copies: int) -> pp.pandapowerNet:
    """`copies` of case9241pegase in one AC island, each with ten three-terminal DC grids."""
    tile = cases.case9241pegase()
    net = pp.create_empty_network(sn_mva=tile.sn_mva)
    size = len(tile.bus)
    for name in ("bus", "line", "trafo", "load", "sgen", "gen", "shunt", "ext_grid"):
        references = [column for column in tile[name] if column.endswith("bus")]
        parts = [tile[name].assign(**{c: tile[name][c] + k * size for c in references}) for k in range(copies)]
        net[name] = pd.concat(parts, ignore_index=True)
    buses = np.setdiff1d(tile.bus.index[tile.bus.vn_kv == 380], [*tile.gen.bus, *tile.ext_grid.bus])[::20][:30]
    for k in range(copies):
        if k:
            pp.create_line_from_parameters(net, buses[0] + (k - 1) * size, buses[0] + k * size, 100, 0.03, 0.3, 0, 2)
        dc = pp_acdc.create_dc_buses(net, 30, 400.0)
        pp_acdc.create_dc_lines(net, dc, np.roll(dc.reshape(10, 3), 1, axis=1).ravel(), 100, 0.02)
        pp_acdc.create_vscs(
            net, buses + k * size, dc, ["vdc_q", "p_q", "p_q"] * 10, p_mw=[0, -20, 10] * 10,
            r_ohm=0.5, x_ohm=20, loss_a_mw=0.1, loss_b_kv=1,
        )  # fmt: skip
    return net


def for_pypowsybl(net: pp.pandapowerNet):
    """The AC grid by pypowsybl's converter, with converters that draw our solved AC power or hold the DC voltage."""
    import pypowsybl

    plain = pp_acdc.ac_equivalent(net)
    plain.sgen = plain.sgen[plain.sgen.vsc.isna()]
    grid = pypowsybl.network.convert_from_pandapower(plain)
    nodes = [f"dc{bus}" for bus in net.dc_bus.index]
    grid.create_dc_nodes(id=[*nodes, "return"], nominal_v=[DC_KV] * 4)
    grid.create_dc_grounds(id="earth", dc_node_id="return", r=0.0)
    for number, (start, end, ohm) in enumerate(DC_LINES):
        grid.create_dc_lines(id=f"dc_line{number}", dc_node1_id=nodes[start], dc_node2_id=nodes[end], r=ohm)
    buses = grid.get_bus_breaker_view_buses()
    for vsc, result in zip(net.vsc.itertuples(), net.res_vsc.itertuples(), strict=True):
        bus = f"bus_{vsc.bus}"
        grid.create_voltage_source_converters(
            id=f"vsc{vsc.Index}", voltage_level_id=buses.voltage_level_id[bus], bus1_id=bus,
            dc_node1_id=nodes[vsc.dc_bus], dc_node2_id="return", dc_connected1=True, dc_connected2=True,
            control_mode="V_DC" if vsc.mode == "vdc_q" else "P_PCC", target_v_dc=DC_KV, target_p=result.p_mw,
            voltage_regulator_on=False, target_q=vsc.q_mvar, idle_loss=result.pl_mw, switching_loss=0.0,
            resistive_loss=0.0,
        )  # fmt: skip
    return grid


def for_power_grid_model(net: pp.pandapowerNet):
    """The European LV feeder: one source, one Dyn transformer, lines and asymmetric loads."""
    from power_grid_model import PowerGridModel, WindingType, initialize_array

    def rows(kind: str, first_id: int, count: int, **columns) -> np.ndarray:
        array = initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            array[name] = values
        return array

    line, trafo, grid, load = net.line, net.trafo.iloc[0], net.ext_grid.iloc[0], net.asymmetric_load
    closed = {"from_status": 1, "to_status": 1}
    per_line = {
        f"{quantity}{sequence or 1}": line[f"{quantity}{sequence}_{unit}_per_km"].astype(float) * line.length_km * scale
        for quantity, unit, scale in (("r", "ohm", 1), ("x", "ohm", 1), ("c", "nf", 1e-9))
        for sequence in ("", "0")
    }
    return PowerGridModel({
        "node": rows("node", 0, len(net.bus), u_rated=net.bus.vn_kv * 1e3),
        "line": rows(
            "line", 10_000, len(line), from_node=line.from_bus, to_node=line.to_bus, tan1=0, tan0=0,
            **closed, **per_line,
        ),
        "transformer": rows(
            "transformer", 20_000, 1, from_node=trafo.hv_bus, to_node=trafo.lv_bus, **closed,
            u1=trafo.vn_hv_kv * 1e3, u2=trafo.vn_lv_kv * 1e3, sn=trafo.sn_mva * 1e6, uk=trafo.vk_percent / 100,
            pk=trafo.vkr_percent * trafo.sn_mva * 1e4, i0=0, p0=0, clock=round(trafo.shift_degree / 30) % 12,
            winding_from=WindingType.delta, winding_to=WindingType.wye_n,
            tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_nom=0, tap_size=0,
        ),
        "source": rows("source", 30_000, 1, node=grid.bus, status=1, u_ref=grid.vm_pu, sk=1e14),
        "asym_load": rows(
            "asym_load", 40_000, len(load), node=load.bus, status=1, type=0,
            p_specified=load[[f"p_{phase}_mw" for phase in "abc"]] * 1e6,
            q_specified=load[[f"q_{phase}_mvar" for phase in "abc"]] * 1e6,
        ),
    })  # fmt: skip


def daily_profile(net: pp.pandapowerNet, hours: int) -> dict[str, pd.DataFrame]:
    """All loads and generation swing between 70 and 100 % each day, with ±5 % of noise on each load."""
    swing = 0.85 + 0.15 * np.sin(2 * np.pi * np.arange(hours) / 24)[:, None]
    noise = np.random.default_rng(0).uniform(0.95, 1.05, (hours, len(net.load)))
    factors = {"load.p_mw": swing * noise, "load.q_mvar": swing * noise, "gen.p_mw": swing, "sgen.p_mw": swing}
    columns = {key: net[key.split(".")[0]][key.split(".")[1]] for key in factors}
    return {key: pd.DataFrame(factors[key] * row.to_numpy(), columns=row.index) for key, row in columns.items()}
