"""The comparison with a file's stored voltages, and the tables that readers build from whole columns."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_acdc
from pp_acdc.cli import main
from pp_acdc.exchange.bulk import add_columns


@pytest.fixture
def net():
    """Two islands, each a lossless line of 0.1 pu that carries 1 pu between voltages of 1 pu: sin δ = 0.1."""
    net = pp.create_empty_network()
    delta = np.rad2deg(np.arcsin(0.1))
    stored = {"stored_vm_pu": 1.0, "stored_va_degree": [0, delta, 178, 178 + delta - 360]}
    add_columns(net, "bus", index=[1, 2, 7, 8], vn_kv=100.0, **stored)
    add_columns(net, "ext_grid", bus=[1, 7], vm_pu=1.0)
    add_columns(net, "gen", bus=[2, 8], p_mw=100.0, vm_pu=1.0)
    add_columns(net, "line", from_bus=[1, 7], to_bus=[2, 8], r_ohm_per_km=0.0, x_ohm_per_km=10.0)
    return net


def test_a_solution_agrees_whatever_the_reference_of_each_island(net):
    found = pp_acdc.compare_stored_state(net)
    assert found.agrees and found.vm_pu < 1e-9 and found.va_degree < 1e-7
    assert "agrees with the stored state at all 4 buses" in str(found)


def test_the_furthest_bus_comes_first_and_is_named(net):
    found = pp_acdc.compare_stored_state(pp.from_json_string(pp.to_json(net)))
    assert found.agrees
    net.gen.loc[1, "vm_pu"] = 1.01
    found = pp_acdc.compare_stored_state(net)
    assert not found.agrees and found.bus.index[0] == 8 and found.vm_pu == pytest.approx(0.01)
    assert "by 0.01 pu at bus 8 (1 of 4 beyond 0.001)" in str(found)


def test_a_bus_without_supply_differs_unless_it_was_dead_in_the_file_too(net):
    add_columns(net, "bus", index=[9], vn_kv=[100.0], stored_vm_pu=1.0, stored_va_degree=0.0)
    assert "no supply at bus 9" in str(pp_acdc.compare_stored_state(net))
    net.bus.loc[9, "stored_vm_pu"] = 0.0
    assert pp_acdc.compare_stored_state(net).agrees


def test_dc_voltages_count_too(net):
    dc_bus = pp_acdc.create_dc_bus(net, 320, stored_vm_pu=1.02)
    pp_acdc.create_dc_source(net, dc_bus)
    assert "by 0.02 pu at dc_bus 0" in str(pp_acdc.compare_stored_state(net))


def test_a_flat_start_is_no_solved_state(net):
    net.bus["stored_va_degree"] = 0.0
    found = pp_acdc.compare_stored_state(net)
    assert not found.agrees and "no solved state" in str(found)
    net.bus.pop("stored_vm_pu")
    with pytest.raises(pp_acdc.NetworkError, match="no voltage is stored"):
        pp_acdc.compare_stored_state(net)


def test_the_command_line_gives_the_verdict(net, tmp_path, capsys):
    pp.to_json(net, tmp_path / "net.json")
    main([str(tmp_path / "net.json")])
    assert "agrees with the stored state" in capsys.readouterr().out.splitlines()[1]


def test_columns_give_the_rows_of_pandapowers_create_functions(net):
    theirs = pp.create_empty_network()
    pp.create_buses(theirs, 2, 100.0, index=[1, 2])
    pp.create_load(theirs, 1, 3.0, 1.0)
    pp.create_load(theirs, 2, 4.0, 2.0, name="second", origin_id="x")
    add_columns(net, "load", bus=[1], p_mw=3.0, q_mvar=1.0)
    assert add_columns(net, "load", bus=pd.Series([2], [9]), p_mw=4.0, q_mvar=2.0, name="second", origin_id="x") == [1]
    columns = net.load.columns.drop("origin_id")
    pd.testing.assert_frame_equal(net.load[columns], theirs.load[columns])
    assert net.load.origin_id.tolist() == [None, "x"]
