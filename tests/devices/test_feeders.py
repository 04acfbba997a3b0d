"""Laterals, neutrals and one-phase transformers, against OpenDSS, published results and closed forms."""

import copy
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.paths import SHARED, needs_shared
from checks.runs import findings, solve
from nets.every_device import four_wires
from nets.small import feeder
from pytest import approx

import pp_acdc

REGULATED = """New Circuit.regulated basekv=12.47 mvasc3=500 mvasc1=500
New Transformer.a phases=1 buses=[sourcebus.1 out.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01 %loadloss=0.001
New Transformer.b like=a buses=[sourcebus.2 out.2]
New Transformer.c like=a buses=[sourcebus.3 out.3]
New RegControl.a transformer=a winding=2 vreg=121 band=1.5 ptratio=60 ctprim=300 r=4 x=8
New RegControl.b like=a transformer=b
New RegControl.c like=a transformer=c
New Line.main bus1=out bus2=town length=6 units=km r1=0.25 x1=0.45 r0=0.6 x0=1.3
New Load.town bus1=town kv=12.47 kw={kw} pf=0.9 vminpu=0.8
New Load.farm bus1=town.1 phases=1 kv=7.2 kw=500 pf=0.9 vminpu=0.8
Set VoltageBases=[12.47]
CalcVoltageBases
"""


@pytest.mark.parametrize("load", [pp.from_excel, pp_acdc.from_excel])
def test_an_imported_feeder_survives_a_spreadsheet(tmp_path, load):
    (tmp_path / "feeder.dss").write_text(REGULATED.format(kw=3000))
    net = pp_acdc.from_opendss(tmp_path / "feeder.dss")
    pp.to_excel(net, str(tmp_path / "feeder.xlsx"))
    pd.testing.assert_frame_equal(solve(load(str(tmp_path / "feeder.xlsx")), 3).bus, solve(net, 3).bus, atol=1e-9)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["ieee37", "ieee123", "kersting_4wire_delta", "own_four_wire", "nev"])
def test_public_feeders(name):
    check = [sys.executable, SHARED / "check_feeders.py", SHARED / "feeders" / name]
    assert subprocess.run(check, capture_output=True).returncode == 0


def test_ieee13_gives_the_published_voltages():
    result = solve(pp_acdc.networks.ieee13(), 3)
    published = {
        632: [1.0210, 1.0420, 1.0174], 634: [0.9940, 1.0218, 0.9960], 646: [np.nan, 1.0311, 1.0134],
        671: [0.9900, 1.0529, 0.9778], 675: [0.9835, 1.0553, 0.9758], 611: [np.nan, np.nan, 0.9738],
        652: [0.9825, np.nan, np.nan],
    }  # fmt: skip
    np.testing.assert_allclose(
        result.bus.loc[list(published)].filter(regex="^vm_[abc]_pu"), list(published.values()), atol=2.5e-4
    )
    assert 1e3 * result.ext_grid.loc[0].filter(like="_mw").to_numpy() == approx([1251.398, 977.332, 1348.461], abs=0.05)


def test_regulators_find_the_published_taps():
    net = pp_acdc.networks.ieee13()
    net.trafo1ph["tap_pos"] = 0.0
    solve(net, 3, run_control=True)
    assert net.trafo1ph.tap_pos[:3].tolist() == approx([10, 8, 11], abs=2)  # the band of 2 V is 2.7 steps wide
    assert all(regulator.is_converged(net) for regulator in net.controller.object)


def test_regulators_follow_a_dc_link_as_in_opendss(tmp_path):
    """Relieving the town by a converter is, for the regulators, a smaller load."""
    for kw in (3000, 1000):
        (tmp_path / f"{kw}.dss").write_text(REGULATED.format(kw=kw))
    net, relieved = (pp_acdc.from_opendss(tmp_path / f"{kw}.dss") for kw in (3000, 1000))
    town, before = net.bus.index[net.bus.name == "town"][0], net.trafo1ph.tap_pos.tolist()
    pp_acdc.create_dc_source(net, pp_acdc.create_dc_bus(net, 20.0))
    open_sequences = {"neg_seq_mode": "current", "zero_seq_mode": "current"}
    pp_acdc.create_vsc(net, town, 0, "p_q", -2.0, -2.0 * np.tan(np.arccos(0.9)), **open_sequences)
    net.trafo1ph["tap_pos"] = 0.0
    solve(net, 3, run_control=True)
    assert net.trafo1ph.tap_pos.tolist() == relieved.trafo1ph.tap_pos.tolist() != before


def test_a_batch_runs_the_regulators_from_step_to_step():
    net, scaling = pp_acdc.networks.ieee13(), [1.0, 0.4, 0.5, 1.1]
    inputs = {"load.scaling": pd.DataFrame(np.outer(scaling, np.ones(len(net.load))))}
    steps = pp_acdc.run_batch(net, inputs, ["trafo1ph.tap_pos", "res_bus_3ph.vm_c_pu"], True, run_control=True)
    for step, net.load["scaling"] in enumerate(scaling):
        vm = solve(net, 3, run_control=True).bus.vm_c_pu
        assert steps["trafo1ph.tap_pos"].loc[step].tolist() == net.trafo1ph.tap_pos.tolist()
        np.testing.assert_allclose(steps["res_bus_3ph.vm_c_pu"].loc[step], vm, atol=1e-9)
    assert steps["trafo1ph.tap_pos"][0].nunique() > 1


def test_a_neutral_carries_the_return_current():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    line = pp.create_line_from_parameters(net, 0, 1, 1.0, 1, 1, 0, 0.1)
    pp_acdc.set_line_matrices(net, line, [[0.3, 0], [0, 0.5]], np.zeros((2, 2)), phases="nb")
    pp_acdc.create_earthing(net, 0)
    pp.create_load(net, 1, 0.4**2 / 3 / 9.2, phases="bn", p_exponent=2.0)  # 9.2 ohm
    result = solve(net, 3)
    assert result.bus.loc[1, ["vm_b_pu", "vm_n_pu"]].tolist() == approx([0.95, 0.03])
    assert result.line.loc[0, ["i_b_ka", "i_n_ka"]].tolist() == approx([0.04 / np.sqrt(3)] * 2)
    assert result.bus.loc[1, ["vm_a_pu", "vm_c_pu"]].isna().all()


def test_an_open_conductor_drops_the_load_of_its_phase():
    net = feeder()
    pp.create_switch(net, 1, 0, "l", open_phases="b")
    pp.create_load(net, 2, 0.03)
    with pytest.warns(pp_acdc.NetworkWarning, match="0.01 MW of load"):
        result = solve(net, 3)
    assert result.load.p_mw[0] == approx(0.02) and np.isnan(result.bus.vm_b_pu[2])


def test_what_only_three_phases_can_express_is_refused():
    refused = {(table, column) for table, _, column in findings(four_wires())[0]}
    assert refused == {
        ("trafo1ph", ""),
        ("line", "phases"),
        ("load", "phases"),
        ("sgen", "phases"),
        ("shunt", "phases"),
    }
    with pytest.raises(KeyError, match="runpp cannot see"):
        pp.runpp(pp_acdc.networks.ieee13(), numba=False)


def test_converters_need_three_phases_and_then_work_in_every_study():
    net = pp_acdc.networks.ieee13()
    pp_acdc.create_vscs(net, [633, 684], pp_acdc.create_dc_bus(net, 8.0), ["vdc_q", "p_q"], x_ohm=2.0, sn_mva=2.0)
    assert findings(net, 3)[0] == {("vsc", 1, "bus")}
    net.vsc.at[1, "bus"] = 675
    outages = pp_acdc.run_n_minus_1(net, {"line": [8, 10]}, three_phase=True).outages
    alone = copy.deepcopy(net)
    alone.line.at[8, "in_service"] = False
    assert pp_acdc.validate(alone, True, warnings=True)[0].message.startswith("unsupplied, so 0.17 MW")
    assert outages.lost_load_mw.tolist() == approx([0.17, 0.843])
