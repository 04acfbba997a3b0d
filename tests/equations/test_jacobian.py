"""Every derivative against central differences, away from any solution."""

import numpy as np
import pytest
from nets.every_device import EVERY_RUN, NETS
from nets.small import star

from pp_acdc.equations.linear import SMOOTHING
from pp_acdc.options import Options
from pp_acdc.studies.prepare import build_case

LIMITED = {"enforce_vsc_limits": True, "enforce_q_lims": True, "zero_sequence": "positive"}


def somewhere(name, phases, seed, smoothing):
    """The model, and a point at which each limit is pressed upward, downward or not at all."""
    case, rng = build_case(NETS[name][0](), Options(phases=phases, **LIMITED)), np.random.default_rng(seed)
    model, s = case.model, case.s.copy()
    x = case.solver.starter.start(s) + rng.uniform(-0.03, 0.03, model.system.size)
    for _, shortfall in model.equations.shortfalls:
        x[shortfall.position] += rng.choice([0.01, 1, 60], shortfall.position.shape) * rng.choice([-1, 1])
    for rule in model.discrete_controls:
        s[rule.state] = rng.choice([0, 1], len(rule.state))
    x[-2:], s[SMOOTHING.position] = 0, smoothing
    return model.system, x, s


@pytest.mark.parametrize(("name", "phases"), EVERY_RUN)
@pytest.mark.parametrize(("seed", "smoothing"), [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0.1)])
def test_jacobian(name, phases, seed, smoothing):
    with np.errstate(all="ignore"):
        system, x, s = somewhere(name, phases, seed, smoothing)
        analytical = system.pattern.copy()
        analytical.data = system.jacobian(x, system.targets(s))
        step, targets = 1e-6 * np.eye(len(x)), system.targets(np.tile(s, (len(x), 1)))
        numerical = (system.mismatch(x + step, targets) - system.mismatch(x - step, targets)).T / 2e-6
    scale = 1 + abs(numerical).max(axis=1, keepdims=True)
    np.testing.assert_allclose((analytical.toarray() / scale)[:, :-2], (numerical / scale)[:, :-2], rtol=0, atol=1e-6)


def test_nothing_is_dense():
    def entries_per_unknown(converters):
        pattern = build_case(star("vdc_q", *["p_q"] * converters), Options()).model.system.pattern
        return pattern.nnz / pattern.shape[0]

    assert entries_per_unknown(60) < 1.1 * entries_per_unknown(15)
