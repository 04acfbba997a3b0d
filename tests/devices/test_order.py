"""The order of the list of devices changes no result."""

import copy
import random

import pandapower as pp
import pandas as pd
import pytest
from checks.catalogue import with_devices
from checks.runs import solve
from nets.every_device import EVERY_RUN, NETS, ac_elements, four_wires

import pp_acdc
from pp_acdc.devices import DEVICES

ORDERS = [DEVICES[::-1], *(random.Random(seed).sample(DEVICES, len(DEVICES)) for seed in range(2))]


def assert_same_in_any_order(net, phases, **options):
    expected = solve(copy.deepcopy(net), phases, **options).net
    for order in ORDERS:
        with with_devices(order):
            found = solve(copy.deepcopy(net), phases, **options).net
        for name in (name for name in expected if name.startswith("res_") and len(expected[name])):
            pd.testing.assert_frame_equal(found[name], expected[name], rtol=0, atol=1e-7, obj=name)


@pytest.mark.parametrize(("name", "phases"), EVERY_RUN)
def test_every_device(name, phases):
    assert_same_in_any_order(NETS[name][0](), phases)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("distributed_slack", [False, True])
def test_shared_slacks_limits_and_open_branches(phases, distributed_slack):
    net = ac_elements()
    pp.create_gen(net, 0, 2, 1.02, slack=True)
    net.gen["slack_weight"], net.xward["slack_weight"] = [1.0, 0.0, 2.0, 1.0], 0.5
    pp.create_switch(net, 2, net.line.index[-1], "l", closed=False)
    pp.create_switch(net, net.trafo3w.lv_bus[0], 0, "t3", closed=False)
    net.load = net.load[net.load.bus != net.trafo3w.lv_bus[0]]
    assert_same_in_any_order(net, phases, distributed_slack=distributed_slack, enforce_q_lims=True)


def test_star_points_find_the_neutral_behind_a_switch():
    net = four_wires()
    behind = pp.create_bus(net, 0.4)
    pp.create_switch(net, 2, behind, "b")
    pp.create_asymmetric_load(net, behind, 0.004, 0.001, 0.0)
    pp.create_shunt(net, behind, 0.001, phases="a")
    pp_acdc.create_vsc(net, behind, 0, "p_q", x_ohm=0.2, zero_seq_mode="voltage", r0_ohm=0.5)
    assert_same_in_any_order(net, 3)
