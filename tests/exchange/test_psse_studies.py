"""A net from a RAW file: its controls, and its use with the rest."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets.cache import built_once
from nets.raw import SAMPLES, raw_text, read, solved
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning, toolbox

LOAD = "2 '1' 1 1 1 60 20"


@built_once
def grid(controls=False):
    return pp_acdc.from_psse(SAMPLES / "grid_v35.raw", controls=controls)


@pytest.mark.slow
def test_controls_change_nothing_but_the_columns_that_set_them_moving():
    fixed, moving = grid(), grid(True)
    differing = {
        (name, column)
        for name, table in fixed.items()
        if isinstance(table, pd.DataFrame)
        for column in table
        if not table[column].equals(moving[name][column])
    }
    taps = {(name, "tap_control") for name in ("trafo", "trafo3w", "lcc")}
    assert differing == {*taps, ("shunt", "step_control"), ("area", "p_export_mw"), ("gen", "slack_weight")}


def test_the_controls_of_the_file_reach_their_bands():
    pp_acdc.runpp_acdc(net := grid(True))
    assert 1.01 <= net.res_bus.vm_pu[6] <= 1.03 and 1.02 <= net.res_bus.vm_pu[5] <= 1.04
    assert net.res_trafo.p_hv_mw[net.trafo.name == "SHIFTER"].item() == approx(140)
    assert net.res_area.p_export_mw[2] == approx(-300)
    assert net.res_lcc.alpha_degree[0] == approx(15, abs=1.5)


def test_a_tap_on_the_low_side_takes_the_steps_of_the_file(tmp_path):
    """Without a load, the voltage is the ratio: 21 kV + k · 0.25 kV."""
    transformer = "2 1 0 '1' 2\n0 0.1\n21 0 0 0 0 0 1 2 22 18 0.98 0.97 17\n400"
    net = solved(tmp_path, controls=True, bus="1 'A' 400 3\n2 'B' 20", branch="", transformer=transformer)
    assert net.res_bus.vm_pu[2] == approx(19.5 / 20)


def test_a_phase_shifter_holds_the_power_into_its_winding_on_the_low_side(tmp_path):
    transformer = "2 1 0 '1'\n0.01 0.1\n1 0 5 0 0 0 3 0 30 -30 -45 -50\n1"
    net = solved(tmp_path, controls=True, bus="1 'A' 400 3\n2 'B' 220", load=LOAD, transformer=transformer)
    assert net.res_line.p_to_mw[0] == approx(-60 + 50)


@pytest.mark.parametrize(("mode", "vm_pu"), [(1, 1 / (1 + 0.02)), (2, 0.985)])
def test_a_switched_shunt_goes_from_its_capacitors_to_its_reactors(tmp_path, mode, vm_pu):
    net = solved(tmp_path, controls=True, switched_shunt=f"2 {mode} 0 1 0.985 0.975 0 100 ' ' 15 3 -10 1 15")
    assert net.res_bus.vm_pu[2] == approx(vm_pu)


def test_a_control_that_is_not_followed_gets_a_warning(tmp_path):
    text = raw_text(transformer="1 2 0 '1'\n0 0.1\n1 0 0 0 0 0 2 0 1.1 0.9 10 -10\n1")
    with pytest.warns(NetworkWarning, match=r"\(transformer 1-2-1\): its tap stays as stored"):
        assert read(tmp_path, text, controls=True).trafo.tap_control[0] == "fixed"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_it_is_saved_whole(tmp_path, suffix):
    net, path = grid(True), str(tmp_path / f"a.{suffix}")
    (pp.to_json if suffix == "json" else pp.to_excel)(net, path)
    opened = (pp.from_json if suffix == "json" else pp_acdc.from_excel)(path)
    pd.testing.assert_frame_equal(*(pp_acdc.compare_stored_state(each).bus for each in (net, opened)), atol=1e-8)


@pytest.mark.slow
def test_outages_batches_and_the_toolbox():
    net = grid()
    toolbox.reindex_buses(net, {number: number + 100 for number in net.bus.index})
    assert pp_acdc.compare_stored_state(net).agrees
    batch = pp_acdc.run_batch(net, {("load", "scaling"): pd.DataFrame({0: [0.9, 1.0]})})
    assert batch["res_bus.vm_pu"].iloc[1].to_numpy() == approx(net.res_bus.vm_pu.to_numpy(), nan_ok=True)
    with pytest.warns(pp_acdc.NetworkWarning, match="part of a branch that is taken out"):
        outages = pp_acdc.run_n_minus_1(net, ["line", "trafo", "trafo3w"], progress=False)
    assert outages[outages.outage_table == "trafo3w"].lost_load_mw.sum() == approx(20)


@pytest.mark.slow
def test_pandapower_solves_a_net_without_converters(tmp_path):
    transformer = "1 2 0 '1' 1 1 1 0.002 -0.01\n0.003 0.1\n1.025\n0.99"
    net = solved(tmp_path, load=LOAD, transformer=transformer, switched_shunt="2 1 0 1 1 0.9 0 100 ' ' 15 3 -10 1 15")
    ours = net.res_bus.vm_pu.to_numpy()
    pp.runpp(net, numba=False)
    assert np.allclose(net.res_bus.vm_pu, ours, rtol=0, atol=1e-8)
