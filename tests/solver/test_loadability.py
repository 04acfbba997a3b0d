"""Up to the nose of the PV curve on the upper branch, and a refusal past it."""

import numpy as np
import pandapower as pp
import pytest
from checks.runs import both_runs, solve
from nets.small import cable
from pytest import approx

import pp_acdc

DC_LIMIT = 0.75**2 / (4 * 0.04)


def two_buses(z, angle, fraction):
    """A load at `fraction` of the limit, and the voltages of the upper and the lower branch."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, z.real, z.imag, 0, 1)
    s = fraction * 400 / (2 * abs(z) * (1 + np.cos(np.angle(z) - angle))) * np.exp(1j * angle)
    pp.create_load(net, 1, s.real, s.imag)
    drop = z * s.conjugate() / 400
    return net, np.sqrt(0.5 - drop.real + np.array([1, -1]) * np.sqrt(0.25 - drop.real - drop.imag**2 + 0j)).real


@both_runs
def test_dc_nose(phases):
    assert solve(cable(0.999 * DC_LIMIT), phases).dc_bus.vm_pu[1] == approx((1 + np.sqrt(0.001)) / 2)
    with pytest.raises(pp_acdc.NotConverged, match=r"No solution was found.*about 99\.[89].*weakest at dc_bus 1"):
        solve(cable(1.001 * DC_LIMIT), phases)


@both_runs
@pytest.mark.parametrize("z", [1 + 4j, 4j, 4 + 0j])
@pytest.mark.parametrize("angle", [0, 0.5, -0.4])
def test_ac_nose(phases, z, angle):
    net, voltages = two_buses(z, angle, 0.999)
    assert solve(net, phases).vm(1) == approx(voltages[0])
    with pytest.raises(pp_acdc.NotConverged, match=r"No solution was found.*weakest at bus 1"):
        solve(two_buses(z, angle, 1.001)[0], phases)


@pytest.mark.parametrize(("angle", "fraction"), [(0.3, 0.5), (0.3, 0.99), (-1.0, 0.99)])
def test_a_start_on_the_lower_branch_does_not_stay_there(angle, fraction):
    z = 1 + 4j
    net, (upper, lower) = two_buses(z, angle, fraction)
    solve(net)
    s = complex(*net.load.loc[0, ["p_mw", "q_mvar"]])
    net.res_bus.loc[1, ["vm_pu", "va_degree"]] = lower, -np.angle(lower**2 + z * s.conjugate() / 400, deg=True)
    assert solve(net, init="results").vm(1) == approx(upper)

    net = cable(fraction * DC_LIMIT)
    solve(net)
    net.res_dc_bus.at[1, "vm_pu"] = (1 - np.sqrt(1 - fraction)) / 2
    assert solve(net, init="results").dc_bus.vm_pu[1] == approx((1 + np.sqrt(1 - fraction)) / 2)
