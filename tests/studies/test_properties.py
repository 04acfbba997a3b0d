"""Random hybrid nets."""

import numpy as np
import pandapower as pp
import pandas as pd
from checks.results import assert_balanced, droop_power
from checks.runs import solve
from checks.studies import assert_equals_the_balanced_run
from hypothesis import example, given
from hypothesis import strategies as st
from nets.small import LOSSES, STATION, add_line

import pp_acdc

seeds = st.integers(0, 2**32 - 1)


def random_net(seed, unbalanced=False, rated=False):
    """A meshed AC grid and a meshed DC grid. Converter 0 can hold the DC voltage, and has no limits."""
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    buses = pp.create_buses(net, 7, 110, index=random.permutation(40)[:7])
    dc_buses = pp_acdc.create_dc_buses(net, 5, 200, index=random.permutation(40)[:5])
    pp.create_ext_grid(net, buses[0], 1.01, random.uniform(-180, 180))
    for k in [*range(1, 7), 3, 6]:
        add_line(net, random.choice(buses[:k]), buses[k], random.uniform(5, 25))
    for k in [*range(1, 5), 4]:
        pp_acdc.create_dc_line(net, random.choice(dc_buses[:k]), dc_buses[k], random.uniform(50, 200), 0.03)
    pp.create_loads(
        net, random.choice(buses, 4), random.uniform(0, 15, 4), random.uniform(-3, 5, 4), const_z_p_percent=30
    )
    pp_acdc.create_dc_loads(net, random.choice(dc_buses, 2), random.uniform(-10, 15, 2), const_i_percent=20)
    if random.random() < 0.5:
        pp.create_gen(net, random.choice(buses[1:]), 10, 1.01, min_q_mvar=-8, max_q_mvar=8)
    if unbalanced:
        for kind in ("wye", "delta"):
            pp.create_asymmetric_load(net, random.choice(buses), *random.uniform(0, 1.5, 6), type=kind)

    dc_set_points = dict(zip(dc_buses, random.uniform(0.998, 1.002, 5), strict=True))
    for k in range(5):
        dc_bus, has_station = random.choice(dc_buses), random.random() < 0.7 or unbalanced
        limits = {"sn_mva": random.uniform(10, 30), "priority": random.choice(["p", "q"])}
        limits |= {
            name: sign * random.uniform(3, 30)
            for name, sign in (("min_p_mw", -1), ("max_p_mw", 1), ("min_q_mvar", -1), ("max_q_mvar", 1))
        }
        pp_acdc.create_vsc(
            net, random.choice(buses), dc_bus,
            random.choice(["vdc", "droop", "p"][: 3 if k else 2]) + random.choice(["_q", "_vac"]),
            p_mw=random.uniform(-25, 25), q_mvar=random.uniform(-15, 15), vm_pu=1.01, vm_dc_pu=dc_set_points[dc_bus],
            p_side=random.choice(["ac", "dc"]), droop_mw_per_pu=random.uniform(500, 3000),
            deadband_pu=random.choice([0, 0.002, 0.01]), neg_seq_mode=random.choice(["voltage", "current"]),
            zero_seq_mode=random.choice(["voltage", "current"]),
            **(STATION | LOSSES if has_station else {}), **(limits if rated and k else {}),
        )  # fmt: skip
    return net


def assert_controls_obeyed(net, result):
    """Each converter meets its set points, or is at a limit that stands between it and them."""
    for vsc, res in zip(net.vsc.itertuples(), result.vsc.itertuples(), strict=True):
        p, q = getattr(res, "p_pos_mw", res.p_mw), getattr(res, "q_pos_mvar", res.q_mvar)
        measured = p if vsc.p_side == "ac" else -res.p_dc_mw
        more_p = {
            "p": vsc.p_mw - measured,
            "droop": droop_power(vsc, res.vm_dc_pu) - measured,
            "vdc": 1e3 * (vsc.vm_dc_pu - res.vm_dc_pu),
        }[vsc.mode.split("_")[0]]
        more_q = vsc.q_mvar - q if vsc.mode.endswith("_q") else 1e3 * (res.vm_pu - vsc.vm_pu)
        assert not res.loading_percent > 100.001
        for name, value, more, low, high in (
            ("p", p, more_p, vsc.min_p_mw, vsc.max_p_mw),
            ("q", q, more_q, vsc.min_q_mvar, vsc.max_q_mvar),
        ):
            assert not value < low - 1e-6 and not value > high + 1e-6
            if abs(more) > 1e-5:
                at_bound = f"{'max' if more > 0 else 'min'}_{name}" in res.limited
                at_current = "current" in res.limited and res.loading_percent > 99.999
                assert at_bound or (at_current and (more * value > -1e-6 or hasattr(res, "p_pos_mw"))), (
                    vsc.Index,
                    name,
                )


@given(seeds, st.sampled_from([1, 3]))
def test_power_is_conserved_and_set_points_are_met(seed, phases):
    net = random_net(seed, unbalanced=phases == 3)
    assert_controls_obeyed(net, solve(net, phases))
    assert_balanced(net, phases)


@given(seeds, st.sampled_from([1, 3]), st.booleans())
@example(36, 3, False)  # leads back to a regime seen before
def test_limits_bind_only_where_they_must(seed, phases, q_lims):
    net = random_net(seed, unbalanced=phases == 3, rated=True)
    assert_controls_obeyed(net, solve(net, phases, enforce_vsc_limits=True, enforce_q_lims=q_lims))
    assert_balanced(net, phases)


@given(seeds)
def test_both_runs_agree_on_a_balanced_net(seed):
    assert_equals_the_balanced_run(random_net(seed))


@given(seeds)
def test_the_order_of_rows_does_not_matter(seed):
    net = random_net(seed)
    expected = solve(net).vsc
    for table in ("bus", "line", "dc_bus", "dc_line", "vsc", "load"):
        net[table] = net[table].sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(solve(net).vsc.sort_index(), expected, atol=1e-6)
