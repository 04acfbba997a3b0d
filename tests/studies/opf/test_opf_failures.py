"""An optimal power flow that cannot end well says why."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pandapower as pp
import pytest
from checks.results import assert_no_results
from nets.opf import single_bus, two_markets

import pp_acdc
from pp_acdc.studies.opf.grid import Grid


def with_free_source(price, load_mw=100.0, **limits):
    net = single_bus(load_mw)
    net.ext_grid["min_p_mw"] = float("nan")
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.0, name="Farm", controllable=True, **limits), "sgen", price)
    return net


@pytest.mark.parametrize("load_mw", [1e-3, 100.0])
@pytest.mark.parametrize("price", [1.0, 49.99])
def test_an_unbounded_objective_is_an_error_that_names_the_missing_limits(price, load_mw):
    net = with_free_source(price, load_mw)
    with pytest.raises(pp_acdc.NoOptimum, match=r"(?s)unbounded.*sgen 0, column max_p_mw.*Farm") as error:
        pp_acdc.runopp_acdc(net)
    blamed = {(conflict.table, conflict.column) for conflict in error.value.conflicts}
    assert blamed == {("sgen", "max_p_mw"), ("ext_grid", "min_p_mw")}
    assert_no_results(net)


def test_unbounded_reactive_power():
    net = with_free_source(1.0, max_p_mw=5.0)
    net.poly_cost.loc[1, "cq1_eur_per_mvar"] = 1.0
    with pytest.raises(pp_acdc.NoOptimum, match="sgen 0, column min_q_mvar"):
        pp_acdc.runopp_acdc(net)


def test_an_optimum_far_from_the_start_is_not_unbounded():
    net = with_free_source(1.0, load_mw=1e-3, max_p_mw=1000.0)
    pp_acdc.runopp_acdc(net)
    assert net.res_sgen.p_mw[0] == pytest.approx(1000)


@pytest.mark.parametrize(
    "bad", [{"no_such": 1}, {"tol": "a"}, {"mu_strategy": "wild"}, {1: 2}, {"linear_solver": "ma27"}], ids=str
)
def test_the_option_that_ipopt_refuses_is_named(bad):
    with pytest.raises(pp_acdc.NetworkError) as error:
        pp_acdc.runopp_acdc(two_markets(), ipopt={"max_iter": 99, "hsllib": "absent.so", **bad})
    assert str(error.value).startswith(f"option ipopt: IPOPT refuses {bad}:")


@pytest.mark.parametrize(("option", "value"), [("max_iter", 1), ("max_wall_time", 1e-9)])
def test_a_budget_that_runs_out_is_named(option, value):
    with pytest.raises(pp_acdc.NoOptimum, match=f"{option} is {value}"):
        pp_acdc.runopp_acdc(two_markets(), ipopt={option: value})


def test_a_power_flow_that_gives_no_start_is_blamed():
    with pytest.raises(pp_acdc.NetworkError, match="init='flat' needs none"):
        pp_acdc.runopp_acdc(two_markets("p_q", "p_q"), init="pf")
    net = two_markets()
    net.vsc.loc[1, "p_mw"] = -1e5
    with pytest.raises(pp_acdc.NoOptimum, match="init='flat' needs none"):
        pp_acdc.runopp_acdc(net, init="pf")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends signals")
def test_ctrl_c_stops_the_run_while_ipopt_computes():
    net, pressed = two_markets(), []

    def press(_, frame):
        if not pressed and frame.f_code.co_name == "call" and "casadi" in frame.f_code.co_filename:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGALRM, press), signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
    try:
        with pytest.raises(KeyboardInterrupt):
            pp_acdc.runopp_acdc(net)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier[0])
        signal.signal(signal.SIGINT, earlier[1])
    assert_no_results(net)


def test_an_exception_in_an_evaluation_ends_the_run(monkeypatch):
    calls, equations = [], Grid.equations

    def failing(grid, state):
        calls.append(state)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return equations(grid, state)

    monkeypatch.setattr(Grid, "equations", failing)
    with pytest.raises(KeyboardInterrupt):
        pp_acdc.runopp_acdc(two_markets())
    assert len(calls) == 4


def test_a_thread_can_optimise_though_it_gets_no_signals():
    with ThreadPoolExecutor(1) as pool:
        optimum = pool.submit(pp_acdc.runopp_acdc, with_free_source(1.0, max_p_mw=100.0)).result()
    assert optimum.objective == pytest.approx(100)
