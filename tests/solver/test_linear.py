"""The factors stay sparse, however many converters share a DC grid."""

import numpy as np
import pandapower as pp
import pytest
from scipy import sparse

import pp_acdc
from pp_acdc.solver import linear
from pp_acdc.studies.power_flow import run_power_flow

pytestmark = pytest.mark.skipif(linear.nbklu is None, reason="nbklu has no wheel for this platform")
COUNT = 200


def many_converters(modes, on_one_dc_bus):
    """They share one DC bus and are spread along an AC line, or the other way round."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, COUNT + 1 if on_one_dc_bus else 2, 110.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 0.01, 0.05, 0.3, 0.0, 1.0)
    dc_buses = pp_acdc.create_dc_buses(net, 1 if on_one_dc_bus else COUNT, 200.0)
    if not on_one_dc_bus:
        pp_acdc.create_dc_lines(net, dc_buses[:-1], dc_buses[1:], 1.0, 0.01)
    pp_acdc.create_vscs(
        net, np.resize(buses[1:], COUNT), np.resize(dc_buses, COUNT), modes, p_mw=0.1 * np.cos(np.arange(COUNT)),
        r_ohm=0.5, x_ohm=10.0, loss_a_mw=0.001, sn_mva=5.0,
    )  # fmt: skip
    return net


@pytest.mark.parametrize(
    ("modes", "on_one_dc_bus", "enforce_vsc_limits", "phases"),
    [
        (["vdc_q"] + ["p_q"] * (COUNT - 1), True, False, 1),
        (["vdc_q", "p_q"] * (COUNT // 2), False, True, 1),
        (["vdc_q"] * COUNT, False, False, 3),
    ],
)
def test_the_factors_fill_little(modes, on_one_dc_bus, enforce_vsc_limits, phases):
    options = {"enforce_vsc_limits": enforce_vsc_limits, **({"zero_sequence": "positive"} if phases == 3 else {})}
    solver = run_power_flow(many_converters(modes, on_one_dc_bus), options, phases).case.solver.newton.linear
    factors = solver._klu.numeric
    assert factors.lnz + factors.unz + factors.nzoff < 2.5 * solver.matrix.nnz


def test_a_large_pattern_that_no_values_make_regular():
    matrix = sparse.csc_array((np.ones(600), (np.arange(600) // 2, np.arange(600))), shape=(600, 600))
    with pytest.raises(linear.Singular):
        linear.Klu(matrix).factor_and_solve(matrix.data, np.ones(600))
