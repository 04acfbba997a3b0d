"""The bridge equations against the Fourier series of the valve current."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

from pp_acdc.devices.physics.thyristor import ValveBridges
from pp_acdc.equations.dual import Dual


@given(st.floats(-0.2, 1), st.floats(0.01, 59))
def test_powers_are_those_of_the_current_wave(cos_alpha, overlap_degree):
    alpha, overlap, e, current = np.arccos(cos_alpha), np.radians(overlap_degree), 200.0, 2.0
    swing = np.cos(alpha) - np.cos(alpha + overlap)

    def wave(t):
        """A valve's current; t is 0 at the natural commutation, 60 degrees before its phase voltage peaks."""
        rising, falling = (np.clip(at, alpha, alpha + overlap) for at in (t, t - 2 * np.pi / 3))
        return current * (np.cos(falling) - np.cos(rising)) / swing

    corners = alpha + np.array([0, overlap, 2 * np.pi / 3, 2 * np.pi / 3 + overlap])
    p, q = (
        np.sqrt(6) / np.pi * e * quad(lambda t, f=f: wave(t) * f(t - np.pi / 3), *corners[[0, 3]], points=corners)[0]
        for f in (np.cos, np.sin)
    )
    bridge, state = ValveBridges(1, 1, swing * e / np.sqrt(2) / current, 0), (e, cos_alpha, current)
    assert bridge.overlap(*state) == approx(overlap)
    assert bridge.active_power(bridge.dc_voltage(*state), current) == approx(p, abs=1e-5)
    assert bridge.reactive_power(*state) == approx(q, abs=1e-5)


@pytest.mark.parametrize("degree", [0, 15, 90])
def test_without_overlap_the_current_lags_by_the_firing_angle(degree):
    q = ValveBridges(1, 2, 0.0, 0.0).reactive_power(100.0, np.cos(np.radians(degree)), 1.0)
    assert q == approx(2 * 135.0474474 * np.sin(np.radians(degree)))


@pytest.mark.parametrize("current", [-0.1, 0.0, 1e-5, 2.0])
def test_slopes_match_finite_differences(current):
    bridges, state, step = ValveBridges(-1, 2, 13.0, 0.3), np.array([209.0, 0.95, current]), 1e-6
    slopes = bridges.reactive_power(*map(Dual, state, np.eye(3))).slope
    ahead, behind = (bridges.reactive_power(*(state[:, None] + sign * step * np.eye(3))) for sign in (1, -1))
    assert slopes == approx((ahead - behind) / (2 * step), rel=1e-6, abs=1e-6)
