"""First and second derivatives of every device, against finite differences."""

import copy

import numpy as np
import pandapower as pp
import pytest
from checks.marks import quick_only
from checks.results import assert_unchanged, input_tables
from checks.runs import solve
from nets.every_device import EVERY_RUN, NETS
from nets.small import link, star

import pp_acdc
from pp_acdc.convert.read import SPECS, read_tables
from pp_acdc.convert.write import result_name
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.options import Options
from pp_acdc.studies.opf.constraints import Constraints
from pp_acdc.studies.opf.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
every_run = pytest.mark.parametrize(("name", "phases"), EVERY_RUN)
QUICK_RUNS = [("converters", 1), ("facts", 1), ("thyristors", 1), ("poles", 1), ("four_wires", 3)]


@pytest.mark.parametrize(("name", "phases"), quick_only(EVERY_RUN, QUICK_RUNS))
def test_every_result_by_every_set_point(name, phases):
    """Each set point column moves in a direction of its own. Holders of one voltage must move together."""
    net, random = NETS[name][0](), np.random.default_rng(0)
    tables = {name: table for name, table in read_tables(net).tables.items() if len(table)}
    inputs = [(name, column.name) for name in tables for column in SPECS[name].columns if column.setpoint]
    options = {"zero_sequence": "positive", "tolerance_mva": 1e-10}
    outputs = [result_name(name, phases) for name in tables]
    result = pp_acdc.sensitivities(net, map(".".join, inputs), outputs, phases == 3, **options)
    holders = [("gen", "vm_pu"), ("dcline", "vm_from_pu"), ("dcline", "vm_to_pu")]
    holders += [("vsc", "vm_pu")] * (name == "controls")
    for table, column in inputs:
        values, is_voltage = tables[table][column], column.endswith("_pu") or column in ("ratio", "tap")
        direction = np.full(len(values), 1e-6) if is_voltage else 1e-5 * random.uniform(0.5, 1, len(values))
        direction *= 1e-2 if "neg" in column or name == "four_wires" else 1
        ends = [copy.deepcopy(net) for _ in "+-"]
        together = [key for key in holders if key in inputs] if (table, column) in holders else [(table, column)]
        moved = {".".join(key): len(tables[key[0]]) for key in together}
        for end, sign in zip(ends, (1, -1), strict=True):
            for own, header in together:
                end[own][header] = tables[own][header] + sign * np.resize(direction, len(tables[own]))
            solve(end, phases, **options)
        for output in dict.fromkeys(output for output, _ in result):
            first, second = (end[output.partition(".")[0]][output.partition(".")[2]].to_numpy() for end in ends)
            expected = (first - second) / 2
            found = sum(result[output, key].to_numpy() @ np.resize(direction, count) for key, count in moved.items())
            is_small = abs(first) + abs(second) < 100 * abs(expected) + 1e-6  # such as the size of a current near 0
            is_smooth = ~is_small & np.isfinite(first)
            tolerance = 1e-3 * np.nanmax(abs(expected[is_smooth]), initial=0) + 2e-9 * (1 + abs(first))
            assert (abs(found - expected) <= tolerance)[is_smooth].all(), f"{output} by {table}.{column}"
            assert (np.isnan(found) == ~np.isfinite(first)).all()


@every_run
def test_the_hessian_of_equations_and_limits(name, phases):
    net, random = NETS[name][0](), np.random.default_rng(0)
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 100.0
    net.bus["max_unbalance_percent"] = 2.0
    solve(net, phases)
    options = Options(init="results", zero_sequence="positive", phases=phases, optimising=True, balancing=True)
    with np.errstate(all="ignore"):
        grid = Grid(net, options)
        limits = Constraints.of(grid)

        def derivatives(z, structure_only=False):
            state = grid.state(Traced.unknowns(z))
            output = np.concatenate([grid.equations(state), limits.at(state)])
            return output.value, Derivatives(output.step, structure_only)

        z, dz = grid.start + random.uniform(0.001, 0.003, len(grid.start)), 1e-7 * random.normal(size=len(grid.start))
        (values, here), (ahead, after), (behind, before) = (derivatives(z + k * dz) for k in (0, 1, -1))
        weights = random.normal(size=len(values)) / (1 + abs(here.jacobian).sum(axis=1))
        hessian, pattern = here.hessian(weights), derivatives(grid.start, True)[1].hessian(np.ones(len(values)))
    np.testing.assert_allclose(weights * (here.jacobian @ dz), weights * (ahead - behind) / 2, atol=1e-12)
    expected = weights @ (after.jacobian - before.jacobian) / 2
    np.testing.assert_allclose(hessian @ dz, expected, rtol=1e-4, atol=1e-6 * abs(expected).max())
    assert (pattern.toarray() != 0)[abs(hessian.toarray()) > 0].all()


def test_a_closed_form_from_either_side():
    """U² − U + R P = 0 at the end of a line, so dU/dP = −R / (2 U − 1)."""
    net = pp.create_empty_network()
    pp_acdc.create_dc_buses(net, 2, 1.0, index=[7, 3])
    pp_acdc.create_dc_source(net, 7)
    pp_acdc.create_dc_line(net, 7, 3, 1.0, 0.1)
    for count in (1, 5):
        pp_acdc.create_dc_loads(net, [3] * count, 0.9 * (count == 1))
        before = input_tables(net)
        frame = pp_acdc.sensitivities(net, "dc_load.p_mw", "res_dc_bus.vm_pu")["res_dc_bus.vm_pu", "dc_load.p_mw"]
        assert frame.loc[3].tolist() == pytest.approx([-0.1 / 0.8] * len(net.dc_load)) and not frame.loc[7].any()
        assert_unchanged(net, before)
    assert not net.converged and not len(net.get("res_dc_bus", ()))


def test_limits_that_bind_stay():
    net = star("vdc_q", {"mode": "p_q", "p_mw": 30, "q_mvar": 50, "sn_mva": 40})
    pp.create_gen(net, 1, 5, 1.05, max_q_mvar=10)
    options = {"enforce_vsc_limits": True, "enforce_q_lims": True}
    result = pp_acdc.sensitivities(net, ["vsc.q_mvar", "vsc.p_mw", "gen.vm_pu"], ["res_vsc", "res_bus"], **options)
    assert result["res_vsc.q_mvar", "vsc.q_mvar"].loc[1, 1] == pytest.approx(0, abs=1e-8)
    assert result["res_bus.vm_pu", "gen.vm_pu"].loc[1, 0] == pytest.approx(0, abs=1e-6)
    q = [solve(net, **options).vsc.q_mvar[1] for net.vsc.at[1, "p_mw"] in (30.001, 29.999)]
    assert result["res_vsc.q_mvar", "vsc.p_mw"].loc[1, 1] == pytest.approx((q[0] - q[1]) / 0.002, rel=1e-5)


def test_pandapowers_own_dc_tables():
    net = link(p_side="dc", r_ohm=0.5, x_ohm=5, r_dc_ohm=0.1)
    ours = pp_acdc.sensitivities(net, "vsc.p_mw", "res_dc_bus.vm_pu")["res_dc_bus.vm_pu", "vsc.p_mw"]
    theirs = pp_acdc.sensitivities(pp_acdc.to_native(net), "vsc.control_value_dc", "res_bus_dc.vm_pu")
    np.testing.assert_allclose(theirs["res_bus_dc.vm_pu", "vsc.control_value_dc"][1], -ours[1], atol=1e-12)


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        ("vsc.x_ohm", "res_bus", "input vsc.x_ohm: is not a set point; those of vsc are p_mw"),
        ("p_mw", "res_bus", "must name a table and its column"),
        ([], "res_bus", "inputs: give at least one"),
        ("load.p_mw", "res_bus_3ph", "the result tables of this run are res_bus"),
        ("load.p_mw", "res_vsc.limited", "the numbers in res_vsc are"),
    ],
)
def test_bad_names_are_refused(inputs, outputs, message):
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.sensitivities(link(), inputs, outputs)
