"""The AC part of a case file: MATPOWER's conventions, unit conversions, dclines, costs and bounds."""

import numpy as np
import pandapower as pp
import pytest
from checks.runs import solve
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import pp_acdc
from pp_acdc.errors import NetworkWarning
from pp_acdc.exchange.matacdc.arithmetic import Formula, NotArithmetic


def bus(number, kind, pd=0, qd=0, vm=1.0, va=0, kv=345):
    return f"{number} {kind} {pd} {qd} 0 0 1 {vm} {va} {kv} 1 1.1 0.9;"


def gen(at, vg=1, pg=0, status=1):
    return f"{at} {pg} 0 400 -300 {vg} 100 {status} 500 10;"


def branch(start, end, r=0, x=0.1, b=0, rate=250, ratio=0, angles="-360 360"):
    return f"{start} {end} {r} {x} {b} {rate} 0 0 {ratio} 0 1 {angles};"


@pytest.fixture
def read(tmp_path):
    def read(buses=bus(1, 3) + bus(2, 1, pd=50), gens=gen(1), branches=branch(1, 2), rest="", **options):  # noqa: B008
        path = tmp_path / "case.m"
        path.write_text(
            f"mpc.baseMVA = 100;\nmpc.bus = [{buses}];\nmpc.gen = [{gens}];\nmpc.branch = [{branches}];\n{rest}"
        )
        return pp_acdc.from_matacdc(path, **options)

    return read


@pytest.mark.parametrize(
    ("dialect", "right"), [(None, [1.05, 1.04]), ("matacdc", [1.05, 1.04]), ("powermodels", [1.02, 0.99])]
)
def test_voltage_set_points(read, dialect, right):
    gens = gen(1, 1.05) + gen(2, 1.01) + gen(2, 1.04) + gen(2, 0.9, status=0)
    with pytest.warns(NetworkWarning, match="line 3: this voltage set point has no effect"):
        net = read(bus(1, 3, vm=1.02) + bus(2, 2, vm=0.99), gens, dialect=dialect)
    assert solve(net).bus.vm_pu.tolist() == approx(right)


def test_all_that_is_at_an_isolated_bus_is_out_of_service(read):
    dcline = "mpc.dcline = [2 3 1 10 0 0 0 1.05 1 0 20 -9 9 -9 9 0 0];"
    net = read(bus(1, 3) + bus(2, 1) + bus(3, 4), gen(1) + gen(3), branch(1, 2) + branch(2, 3, b=0.5), dcline)
    assert solve(net).vm(2) == approx(1)
    assert not (net.gen.in_service[0] or net.line.in_service[1] or net.dcline.in_service[0])


def test_an_unrated_transformer_is_never_overloaded_even_after_saving(read):
    net = read(bus(1, 3) + bus(2, 1, pd=150, kv=138), branches=2 * branch(1, 2, rate=0, ratio=1))
    result = solve(pp.from_json_string(pp.to_json(net)))
    assert result.trafo.loading_percent.max() < 0.1
    assert result.vm(2) * np.sin(np.deg2rad(-result.bus.va_degree[2])) / 0.05 == approx(1.5)


@pytest.mark.parametrize("first", [3, 1])
def test_the_first_pv_bus_stands_in_for_the_slack(read, first):
    buses = bus(1, first, pd=50) + bus(2, 2, va=7) + bus(3, 2)
    with pytest.warns(NetworkWarning) as caught:
        net = read(buses, gen(1, status=0) + gen(3, pg=20) + gen(2), branch(1, 2) + branch(2, 3))
    assert "this PV bus is the slack" in str(caught[-1].message)
    result = solve(net)
    assert [*net.ext_grid.bus, *result.ext_grid.p_mw, result.bus.va_degree[2]] == approx([2, 30, 7])


def test_each_island_finds_its_own_slack(read):
    buses, branches = bus(1, 3) + bus(2, 2) + bus(3, 3, pd=5) + bus(4, 2), branch(1, 2) + branch(3, 4)
    with pytest.warns(NetworkWarning):
        assert read(buses, gen(1) + gen(2) + gen(4), branches).ext_grid.bus.tolist() == [1, 4]
    with pytest.raises(pp_acdc.NetworkError, match="no generator in service is at this slack bus"):
        read(buses, gen(1) + gen(2), branches)


@pytest.mark.parametrize("pf", [30, 0, -30])
def test_a_dcline_obeys_matpowers_law_in_both_directions(read, pf):
    rest = f"mpc.dcline = [1 2 1 {pf} 0 0 0 1 1.03 -40 60 -8 9 -6 7 1 0.02];\nmpc.dclinecost = [2 0 0 3 0.1 2 5];"
    net = read(rest=rest)
    result, link, cost = solve(net), net.dcline.loc[0], net.poly_cost.loc[0]
    drawn = {link.from_bus: result.dcline.p_from_mw[0], link.to_bus: result.dcline.p_to_mw[0]}
    assert [drawn[1], -drawn[2], result.vm(2)] == approx([pf, pf - (1 + 0.02 * pf), 1.03])
    assert np.polyval([cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur], link.p_mw) == approx(
        0.1 * pf**2 + 2 * pf + 5
    )
    bounds = [link.min_p_mw, link.max_p_mw, link.max_q_from_mvar]
    assert bounds == approx([-40, 60, 9] if pf > 0 else [1 - 0.98 * 60, 1 + 0.98 * 40, 7])


CONVERSION = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volt = mpc.bus(1, BASE_KV) * 1e3;  va = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volt^2 / va);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""


@pytest.mark.parametrize(
    "code",
    [
        CONVERSION,
        "define_constants;" + CONVERSION[CONVERSION.index("\nvolt") :].replace(" / 1e3", ".*10^-3"),
        "mpc.branch(:,3:4) = mpc.branch(:,3:4)./4, mpc.bus(:,4) = 6e-4*mpc.bus(:,3), mpc.bus(:,3) = mpc.bus(:,4)/.75",
        f"fixed = 0;\nif fixed\n k = find(isinf(mpc.gen(:, 4)));\nend\nif 1{CONVERSION}end\nreturn\nplot(mpc)",
    ],
)
def test_unit_conversions(read, code):
    net = read(bus(1, 3, kv=20) + bus(2, 1, pd="1e3/2", kv="40/sqrt(4)"), branches=branch(1, 2, 0.3, 0.7), rest=code)
    found = [net.line.r_ohm_per_km[0], net.line.x_ohm_per_km[0], net.load.p_mw[0], net.load.q_mvar[0]]
    assert found == approx([0.3, 0.7, 0.4, 0.3])


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "for k = 1:2\n mpc.bus(k, 3) = 0;\nend",
        "if 0\n x = 1;\nelse\n x = 2;\nend",
        "mpc.bus(2, 3) = 0;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2;",  # PD is not defined
        "mpc.bus(:, 14) = mpc.bus(:, 3);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / mpc.bus(:, 10);",  # in MATLAB, a least-squares solution
        "mpc.bus(:, 3) = mpc.bus(:, 3)';",
        "x = " + "(" * 5000 + "1" + ")" * 5000,
    ],
    ids=lambda code: code[:30],
)
def test_other_code_is_refused_with_advice(read, code):
    with pytest.raises(pp_acdc.NetworkError, match=r"line 5: cannot read .* savecase"):
        read(rest=code)


@pytest.mark.parametrize(
    ("text", "right"), [("-2^2", -4), ("2^3^2", 64), ("2^-1*4", 2), ("8/4/2", 1), ("1-2-3", -4), ("2.^2+1d1", 14)]
)
def test_matlabs_precedence(text, right):
    assert Formula(text, {}.get).number() == right


@given(st.lists(st.sampled_from([*"()[]:,+-*/^ 12", ".*", "a", "sqrt", "0.5"]), max_size=12))
def test_any_formula_gives_a_matrix_or_is_refused(tokens):
    try:
        assert Formula("".join(tokens), {"a": np.eye(2)}.get).value().ndim == 2
    except NotArithmetic:
        assert "".join(tokens).strip() not in ("1", "a")


def test_costs_go_to_their_units(read):
    costs = "2 9 9 3 0.1 20 5 0 0 0; 1 0 0 3 10 300 50 700 100 1700; 2 0 0 4 0 0 7 0 0 0;" + "2 0 0 2 3 1 0 0 0 0;" * 3
    net = read(bus(1, 3) + bus(2, 1), gen(2) + gen(1) + gen(1), rest=f"mpc.gencost = [{costs}];")
    poly = net.poly_cost.set_index("et").drop(columns="element").T.to_dict("list")
    assert poly == {"sgen": [5, 20, 0.1, 1, 3, 0], "gen": [0, 7, 0, 1, 3, 0], "ext_grid": [0, 0, 0, 1, 3, 0]}
    piecewise = net.pwl_cost.loc[0]
    assert (piecewise.et, piecewise.points, piecewise.c0_eur) == ("ext_grid", [[10, 50, 10], [50, 100, 20]], 200)
    for table in (net.ext_grid, net.gen, net.sgen):
        limits = table.loc[0, ["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]]
        assert limits.tolist() == [True, 10, 500, -300, 400]


def test_pandapowers_own_optimiser_takes_the_costs(read):
    net = read(bus(1, 3) + bus(2, 2, pd=80), gen(1) + gen(2), rest="mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 4];")
    pp.runopp(net, numba=False)
    assert net.res_cost == approx(70 * 10 + 10 * 30 + 4, rel=1e-4)


def test_branch_limits(read):
    branches = branch(1, 2, angles="-10 20") + branch(1, 2, rate=0, angles="0 0") + branch(2, 3, angles="-5 360")
    net = read(bus(1, 3) + bus(2, 1) + bus(3, 1, kv=500), branches=branches)
    columns = ["max_loading_percent", "min_angle_degree", "max_angle_degree"]
    np.testing.assert_equal(net.line[columns].to_numpy(), [[100, -10, 20], [np.nan] * 3])
    np.testing.assert_equal(net.trafo[columns].to_numpy(), [[100, np.nan, 5]])  # its hv bus is the file's to bus


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("mpc.bus_name = {'a'};", "bus_name is not read: 1 texts for 2 rows"),
        ("mpc.gen = [1 0 0 9 -9 1 100 1 0 -50];", "dispatchable load keeps no power factor"),
        ("mpc.gencost = [2 0 0 3 1 0];", "as many points or coefficients"),
        ("mpc.gencost = [1 0 0 2 5 0 5 9];", "rising powers"),
        ("mpc.gencost = [" + "2 0 0 1 0;" * 3 + "];", "3 cost rows for 1 units"),
        ("mpc.dcpoles = 1;", "line 5: mpc.dcpoles is not read"),
        ("mpc.reserves.req = [60; 20];", "mpc.reserves.req is not read"),
        ("mpc.gen = [1 0 0 9 -9 1 100 1 50 0 5 40];", "capability curve"),
    ],
)
def test_what_is_not_read_is_named(read, rest, message):
    with pytest.warns(NetworkWarning, match=message):
        net = read(rest=rest)
    assert solve(net).ext_grid.p_mw[0] == approx(50) and net.poly_cost.empty


TWO_BUSES = bus(1, 3) + bus(2, 2, pd=80)


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.parametrize(("q_limits", "q_per_p"), [("0 -20", 0.5), ("10 0", -0.25), ("0 0", 0)])
def test_a_dispatchable_load_keeps_its_power_factor(read, kind, q_limits, q_per_p):
    """The supply's marginal cost, 0.2 P, meets the load's price of 21 at 105 MW; so 25 of its 40 MW are served."""
    gens = gen(1) + f"2 -40 {-40 * q_per_p} {q_limits} 1 100 1 0 -40;"
    net = read(bus(1, 3) + bus(2, kind, pd=80), gens, rest="mpc.gencost = [2 0 0 3 0.1 0 0; 2 0 0 3 0 21 0];")
    pp_acdc.runopp_acdc(net)
    served = net["res_sgen" if kind == 1 else "res_gen"].loc[0]
    assert [served.p_mw, served.q_mvar] == approx([-25, -25 * q_per_p], abs=1e-4)


@pytest.mark.parametrize("flow_limit", ["power", "current"])
@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_transformers_rating_includes_its_charging(read, ends, flow_limit):
    branches, costs = branch(*ends, b=0.6, rate=50, ratio=1.05), "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];"
    net = read(bus(1, 3) + bus(2, 2, pd=80, kv=138), gen(1) + gen(2), branches, costs)
    pp_acdc.runopp_acdc(net, flow_limit=flow_limit)
    # The branch is all that joins the two buses.
    mva = np.hypot(
        [net.res_ext_grid.p_mw[0], net.res_gen.p_mw[0] - 80], [net.res_ext_grid.q_mvar[0], net.res_gen.q_mvar[0]]
    )
    assert max(mva if flow_limit == "power" else mva / net.res_bus.vm_pu) == approx(50, abs=1e-3)


def test_a_cubic_cost_counts_beside_the_others(read):
    """3 · 0.004 P² = 30 at 50 MW."""
    with pytest.warns(NetworkWarning, match="line 5: pandapower's costs are at most quadratic"):
        net = read(TWO_BUSES, gen(1) + gen(2), rest="mpc.gencost = [2 0 0 4 0.004 0 0 7; 2 0 0 2 30 0 0 0];")
    pp_acdc.runopp_acdc(net)
    assert [net.res_ext_grid.p_mw[0], net.res_cost] == approx([50, 507 + 900], rel=1e-5)


def test_a_malformed_cost_row_drops_no_other(read):
    with pytest.warns(NetworkWarning, match="line 6: .* this row of gencost is left out"):
        net = read(TWO_BUSES, gen(1) + gen(2), rest="mpc.gencost = [2 0 0 2 10 0;\n3 0 0 2 30 0];")
    assert net.poly_cost[["et", "cp1_eur_per_mw"]].values.tolist() == [["ext_grid", 10]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32", "utf-32-le"])
def test_bus_names_keep_their_letters(tmp_path, encoding):
    tables = f"mpc.bus = [{TWO_BUSES}];\nmpc.gen = [{gen(1)}];\nmpc.branch = [{branch(1, 2)}];\n"
    names = "mpc.bus_name = {\n'Cœur d''Alène  '; % š\n\"=A1 {50%}, €...\";\n};"
    (tmp_path / "case.m").write_text(f"mpc.baseMVA = 100;\n{tables}{names}", encoding=encoding)
    assert pp_acdc.from_matacdc(tmp_path / "case.m").bus.name.tolist() == ["Cœur d'Alène", "=A1 {50%}, €..."]
