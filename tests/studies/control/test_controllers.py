"""pandapower's controllers and users' own, in single runs and studies, balanced and in three phases."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.marks import quick_only
from checks.results import assert_no_results, assert_unchanged, input_tables
from checks.runs import both_runs, solve
from nets.small import EARTHING, add_cable, feeder
from pandapower import control
from pandapower.control import ContinuousTapControl, DiscreteShuntController, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pytest import approx

import pp_acdc

TAPS = {
    "tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5,
    "tap_changer_type": "Ratio",
}  # fmt: skip


def substation(vm_pu=0.93):
    net = feeder(shift_degree=150, **TAPS)
    net.ext_grid["vm_pu"] = vm_pu
    pp.create_load(net, 2, 0.05, 0.01)
    return net


def discrete():
    DiscreteTapControl(net := substation(), 0, 0.99, 1.01)
    return net


def continuous():
    ContinuousTapControl(net := substation(), 0, 1.02, tol=1e-6)
    return net


def three_windings():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 3, [110, 20, 10])[0], vm_pu=0.95)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["vector_group"] = "YNynd"
    pp.create_load(net, 1, 10, 3)
    DiscreteTapControl(net, 0, 0.99, 1.01, side="mv", element="trafo3w")
    return net


def switched_shunt():
    net = substation(0.99)
    pp.create_shunt(net, 2, -0.02, step=0, max_step=9)
    DiscreteShuntController(net, 0, 1.0, tol=0.004)
    return net


def by_characteristic(table, column, x):
    net = substation(1.0)
    pp.create_sgen(net, 2, 0.0)
    curve = control.Characteristic(net, x, [0.01, -0.01])
    control.CharacteristicControl(
        net, "sgen", "q_mvar", 0, table, column, 0 if table != "res_bus" else 2, curve.index, tol=1e-7
    )
    return net


def station():
    net = substation(1.0)
    pp.create_sgens(net, [2, 2], 0.0, 0.0, name=["a", "b"], min_q_mvar=-1.0, max_q_mvar=1.0)
    control.BinarySearchControl(
        net, ctrl_in_service=True, output_element="sgen", output_variable="q_mvar", output_element_index=[0, 1],
        output_element_in_service=[True, True], output_values_distribution=[0.5, 0.5], voltage_ctrl=True,
        input_element="res_bus", input_variable="vm_pu", input_element_index=[2], set_point=1.0, tol=1e-7,
    )  # fmt: skip
    return net


def two_levels():
    net = switched_shunt()
    net.ext_grid["vm_pu"] = 0.93
    DiscreteTapControl(net, 0, 0.98, 1.0, level=-1)
    control.ConstControl(net, "load", "p_mw", 0)
    return net


NETS = {
    "discrete": discrete,
    "continuous": continuous,
    "three windings": three_windings,
    "shunt": switched_shunt,
    "volt-var": lambda: by_characteristic("res_bus", "vm_pu", [0.95, 1.05]),
    "by power": lambda: by_characteristic("res_trafo", "p_hv_mw", [0, 0.2]),
    "by current": lambda: by_characteristic("res_line", "i_ka", [0, 0.4]),
    "station": station,
    "two levels": two_levels,
}


@both_runs
@pytest.mark.every_release
@pytest.mark.parametrize("kind", quick_only(NETS, ["discrete", "continuous", "shunt", "volt-var"]))
def test_controllers_end_where_they_do_in_pandapower(kind, phases):
    net = NETS[kind]()
    before, theirs = input_tables(net), copy.deepcopy(net)
    pp.runpp(theirs, run_control=True, numba=False)
    result = solve(net, phases, run_control=True)
    np.testing.assert_allclose(result.bus["vm_pu" if phases == 1 else "vm_a_pu"], theirs.res_bus.vm_pu, atol=1e-6)
    moved = [name for name in ("trafo", "trafo3w", "shunt", "sgen") if not before[name].equals(net[name])]
    assert moved and len(net.res_bus) == (len(net.bus) if phases == 1 else 0)


def test_old_balanced_results_are_neither_read_nor_lost():
    net = discrete()
    earlier = solve(net).bus.copy()
    assert 0.99 < solve(net, 3, run_control=True).bus.vm_a_pu[1] < 1.01
    pd.testing.assert_frame_equal(net.res_bus, earlier)


def test_a_controller_without_an_initial_run_still_ends_on_this_runs_results():
    net = discrete()
    solve(net, run_control=True)
    net.controller["initial_run"], net.ext_grid["vm_pu"] = False, 1.0
    assert 0.99 < solve(net, run_control=True).bus.vm_pu[1] < 1.01


def test_under_unbalance_the_positive_sequence_is_held():
    net = continuous()
    pp.create_load(net, 1, 0.1, phases="a")
    row = solve(net, 3, run_control=True).bus.loc[1]
    e = [row[f"vm_{p}_pu"] * np.exp(1j * np.radians(row[f"va_{p}_degree"] + 120 * k)) for k, p in enumerate("abc")]
    assert abs(np.mean(e)) == approx(1.02, abs=2e-6) and np.ptp(np.abs(e)) > 0.005


def test_on_a_lateral_its_own_phase_is_held():
    net = substation(0.99)
    end = pp.create_bus(net, 0.4)
    pp_acdc.set_line_matrices(net, add_cable(net, 2, end), [[0.3]], [[0.1]], phases="b")
    pp.create_shunt(net, 2, -0.02, step=0, max_step=9)
    DiscreteShuntController(net, 0, 1.0, bus_index=end, tol=0.004)
    assert solve(net, 3, run_control=True).bus.vm_b_pu[end] == approx(1, abs=0.004)


def test_pandapowers_own_loops_in_three_phases():
    net = discrete()
    solve(net)
    control.run_control(net, run=pp_acdc.runpp_acdc_3ph)
    assert 0.99 < net.res_bus_3ph.vm_a_pu[1] < 1.01
    control.ConstControl(net, "ext_grid", "vm_pu", 0, "v", DFData(pd.DataFrame({"v": [1.0, 1.05]})))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_bus_3ph", "vm_a_pu")])
    run_timeseries(net, [0, 1], run=pp_acdc.runpp_acdc_3ph, verbose=False)
    assert writer.output["res_bus_3ph.vm_a_pu"][1].between(0.99, 1.01).all()


class Curtailer(Controller):
    def __init__(self, net, table, column):
        super().__init__(net)
        self.table, self.column = table, column

    def is_converged(self, net):
        return net[self.table].at[2, self.column] > 0.915

    def control_step(self, net):
        net.load["p_mw"] *= 0.9


@pytest.mark.parametrize("table, column", [("res_bus", "vm_pu"), ("res_bus_3ph", "vm_b_pu")])
def test_a_users_controller_reads_either_table_in_three_phases(table, column):
    Curtailer(net := substation(), table, column)
    assert solve(net, 3, run_control=True).bus.vm_b_pu[2] > 0.915 and net.load.p_mw[0] < 0.05


def test_a_controller_that_reads_what_this_run_lacks_is_refused():
    Curtailer(net := substation(), "res_bus_3ph", "vm_b_pu")
    solve(net, 3)
    with pytest.raises(pp_acdc.NetworkError, match=r"controller 0: Curtailer cannot work.*res_bus_3ph"):
        solve(net, run_control=True)


@both_runs
@pytest.mark.parametrize(
    "column, cell",
    [("tap_changer_type", None), ("tap_changer_type", "Ideal"), ("tap_pos", np.nan), ("tap_min", np.nan),
     ("tap_step_percent", 0.0), ("tap_side", None)],
)  # fmt: skip
def test_a_tap_that_cannot_work_is_refused(column, cell, phases):
    net = discrete()
    net.trafo[column] = cell
    with pytest.raises(pp_acdc.NetworkError, match=f"trafo 0, column {column}: controller 0"):
        solve(net, phases, run_control=True)


def test_a_tap_that_cannot_work_and_need_not_is_warned_of():
    net = discrete()
    net.ext_grid["vm_pu"], net.trafo["tap_changer_type"] = 1.0, None
    with pytest.warns(pp_acdc.NetworkWarning, match="tap_changer_type: controller 0"):
        solve(net, run_control=True)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda net: setattr(net.controller.object[0], "element_index", 7), "trafo 7: controller 0"),
        (lambda net: setattr(net.controller.object[0], "vm_lower_pu", None), "controller 0.*band"),
        (lambda net: setattr(net.controller.object[0], "vm_lower_pu", "low"), "controller 0"),
        (lambda net: net.controller.__setitem__("level", None), "controller 0, column level"),
        (lambda net: net.controller.__setitem__("object", "text"), "controller 0, column object"),
    ],
)
def test_a_broken_controller_is_refused_in_every_study(spoil, message):
    spoil(net := discrete())
    for study in (
        lambda: pp_acdc.runpp_acdc(net, run_control=True),
        lambda: pp_acdc.run_batch(net, {"load.p_mw": pd.DataFrame({0: [0.1]})}, run_control=True),
        lambda: pp_acdc.run_n_minus_1(net, ["line"], run_control=True),
    ):
        with pytest.raises(pp_acdc.NetworkError, match=message):
            study()


def test_a_controller_of_a_slack_bus_is_warned_of():
    DiscreteTapControl(net := substation(), 0, 0.99, 1.01, side="hv")
    with pytest.warns(pp_acdc.NetworkWarning, match="controller 0.*an ext_grid holds its bus"):
        solve(net, run_control=True)


@both_runs
@pytest.mark.parametrize("make, element", [(discrete, "trafo"), (continuous, "trafo"), (switched_shunt, "shunt")])
def test_an_end_stop_is_named(make, element, phases):
    net = make()
    net.ext_grid["vm_pu"] = 0.8
    with pytest.warns(pp_acdc.NetworkWarning, match=f"{element} 0, column .*controller 0 .* end stop"):
        solve(net, phases, run_control=True)


def test_a_regulator_is_named_at_its_end_stop_when_it_hunts_and_when_it_is_blind():
    net = pp_acdc.networks.ieee13()
    regulator = net.controller.object[0]
    regulator.band_v = 0.01
    with pytest.raises(pp_acdc.NotConverged, match=r"Regulator of trafo1ph 0\) hunts between tap_pos"):
        solve(net, 3, run_control=True)
    assert net.trafo1ph.tap_pos[:3].tolist() == [10, 8, 11]
    regulator.band_v, regulator.set_v = 2, 135
    with pytest.warns(pp_acdc.NetworkWarning, match="trafo1ph 0, column tap_pos.*end stop"):
        solve(net, 3, run_control=True)
    regulator.bus = 611  # which has only phase c
    with pytest.warns(pp_acdc.NetworkWarning, match="at bus 611 has no supply"):
        solve(net, 3, run_control=True)


@both_runs
@pytest.mark.parametrize("band, max_iter, reason", [(0.01, 2, "is still moving"), (1e-4, 30, "hunts between")])
def test_a_failed_run_names_the_controller_and_puts_the_taps_back(band, max_iter, reason, phases):
    DiscreteTapControl(net := substation(), 0, 1 - band, 1 + band)
    before, table, options = input_tables(net), net.trafo, {"run_control": True, "max_iter": max_iter}
    with pytest.raises(pp_acdc.NotConverged, match=rf"DiscreteTapControl of trafo 0\) {reason}") as error:
        solve(net, phases, **options)
    assert isinstance(pickle.loads(pickle.dumps(error.value)), pp.ControllerNotConverged) and net.trafo is table
    assert_unchanged(net, before)
    assert_no_results(net)
    inputs = {"load.p_mw": pd.DataFrame({0: [0.05]})}
    assert pp_acdc.run_batch(net, inputs, three_phase=phases == 3, **options).errors[0] == str(error.value)


@pytest.mark.parametrize("max_iter", [4, 5])
def test_max_iter_counts_as_in_pandapower(max_iter):
    def settles(run):
        try:
            return run(discrete(), run_control=True, max_iter=max_iter, numba=False) is not False
        except pp.ControllerNotConverged:
            return False

    def batch(net, **options):
        return bool(pp_acdc.run_batch(net, {"load.p_mw": pd.DataFrame({0: [0.05]})}, **options).converged[0])

    assert settles(pp.runpp) == settles(pp_acdc.runpp_acdc) == settles(batch) == (max_iter == 5)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_any_failure_puts_the_inputs_back(error, monkeypatch):
    def fail(net):
        raise error

    net = discrete()
    curtailer = Curtailer(net, "res_bus", "vm_pu")
    before = input_tables(net)
    monkeypatch.setattr(Curtailer, "finalize_control", lambda _, net: fail(net))
    with pytest.raises(error):
        solve(net, run_control=True)
    assert_unchanged(net, before)
    assert curtailer.column == "vm_pu"


@both_runs
@pytest.mark.filterwarnings("ignore:.*unsupplied")
def test_controllers_without_supply_stay_where_they_are(phases):
    net = switched_shunt()
    pp.create_transformer_from_parameters(
        net, pp.create_bus(net, 20), pp.create_bus(net, 0.4), 0.4, 20, 0.4, 1, 6, 0, 0, vector_group="Dyn",
        **{**TAPS, "tap_pos": 3}, **EARTHING,
    )  # fmt: skip
    ContinuousTapControl(net, [0, 1], 1.02)
    net.line["in_service"] = False
    assert solve(net, phases, run_control=True).vm(1) == approx(1.02, abs=2e-3)
    assert (net.trafo.tap_pos[1], net.shunt.step[0]) == (3, 0)


@both_runs
def test_sensitivities_are_taken_at_the_settled_taps(phases):
    net, output = discrete(), "res_bus.vm_pu" if phases == 1 else "res_bus_3ph.vm_a_pu"
    controlled = pp_acdc.sensitivities(net, "load.p_mw", output, phases == 3, run_control=True)
    solve(net, phases, run_control=True)
    fixed = pp_acdc.sensitivities(net, "load.p_mw", output, phases == 3)
    np.testing.assert_allclose(controlled[output, "load.p_mw"], fixed[output, "load.p_mw"], atol=1e-9)


def test_an_inverters_controller_on_a_dead_bus_stays_where_it_is():
    from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve

    net = feeder()
    net.line["in_service"] = False
    pp.create_sgens(net, [1, 2], 0.012, q_mvar=0.001, sn_mva=0.015)
    DERController(net, [0, 1], q_model=QModelQVCurve(QVCurve([0.9, 1.1], [-0.2, -0.2])))
    with pytest.warns(pp_acdc.NetworkWarning, match="sgen 1: unsupplied"):
        solve(net, run_control=True)
    assert net.sgen.q_mvar.tolist() == approx([-0.003, 0.001], abs=1e-5)
