"""Published results: the reference cases where they are at hand, and figures typed from their sources."""

import importlib.util
import json

import numpy as np
import pandapower.networks as cases
import pytest
from checks.paths import SHARED, needs_shared
from checks.results import assert_balanced
from checks.runs import phasors
from checks.studies import check_every_outage

import pp_acdc
from pp_acdc import networks

CASES = [
    "microgrid_balanced", "microgrid_igbt", "ieee57_14_mtdc", "pegase_mtdc", "stagg5_mtdc", "stagg5_droop",
    "microgrid_3ph_balanced", "microgrid_3ph_igbt", "microgrid_3ph_strong", "microgrid_3ph_strong_neg_power",
]  # fmt: skip


def checker():
    spec = importlib.util.spec_from_file_location("check_cases", SHARED / "check_cases.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load_case(name):
    return json.loads((SHARED / "cases" / f"{name}.json").read_text())


@needs_shared
@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    good, text = checker().check(SHARED / "cases" / f"{name}.json")
    assert good, text


@needs_shared
@pytest.mark.parametrize(
    ("name", "limit"),
    [("microgrid_balanced", 4), ("ieee57_14_mtdc", 4), ("pegase_mtdc", 6), ("microgrid_3ph_strong", 4)],
)
def test_iterations_from_a_flat_start_are_the_papers(name, limit):
    case = load_case(name)
    run = pp_acdc.runpp_acdc_3ph if case["three_phase"] else pp_acdc.runpp_acdc
    assert run(checker().build(case), init="flat", tolerance_mva=1e-8 * case["sn_mva"]).iterations <= limit


@needs_shared
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("microgrid_balanced", networks.epfl_microgrid),
        ("microgrid_3ph_balanced", networks.epfl_microgrid),
        ("microgrid_3ph_strong", lambda: networks.epfl_microgrid(unbalanced=True)),
        ("stagg5_mtdc", networks.stagg5_mtdc),
        ("stagg5_droop", lambda: networks.stagg5_mtdc(droop=True)),
    ],
)
def test_our_nets_are_the_reference_cases(name, make):
    case, net = load_case(name), make()
    (pp_acdc.runpp_acdc_3ph if case["three_phase"] else pp_acdc.runpp_acdc)(net)
    for table, error in checker().errors(case, net).items():
        assert error <= case["tolerance"][table]


@pytest.mark.slow
@needs_shared
def test_every_outage_of_the_authors_ieee57_14():
    with pytest.warns(pp_acdc.NetworkWarning, match="unsupplied, so .* are dropped"):
        assert check_every_outage(checker().build(load_case("ieee57_14_mtdc"))) > 100


def test_microgrid_against_the_emtp_record():
    """Figures from Lambrichts and Paolone's EMTP-RV simulation."""
    net = networks.epfl_microgrid()
    report = pp_acdc.runpp_acdc(net, init="flat", tolerance_mva=1e-9)
    assert report.iterations <= 4
    assert len(report.mismatch_history) == report.iterations + 1
    assert report.mismatch_history[-1] < 1e-9
    np.testing.assert_allclose(net.res_bus.vm_pu[[3, 11, 16]], [0.971538, 0.958192, 0.967345], atol=1e-5)
    np.testing.assert_allclose(net.res_bus.va_degree[[3, 11, 16]], [-0.56781, -2.99474, -2.80869], atol=6e-4)
    np.testing.assert_allclose(net.res_dc_bus.vm_pu[[23, 24, 26]], [1.001060, 1.001914, 0.998061], atol=1e-5)


def test_unbalanced_microgrid_takes_four_iterations():
    net = networks.epfl_microgrid(unbalanced=True)
    assert pp_acdc.runpp_acdc_3ph(net, init="flat", tolerance_mva=1e-9).iterations <= 4
    assert np.ptp(abs(phasors(net)), axis=1).max() > 0.02
    assert_balanced(net, 3)


def test_stagg_against_matacdc():
    net = networks.stagg5_mtdc()
    pp_acdc.runpp_acdc(net)
    np.testing.assert_allclose(net.res_vsc.p_dc_mw, [-58.6274, 21.9013, 36.1856], atol=2e-4)
    np.testing.assert_allclose(net.res_dc_bus.vm_pu, [1.0079, 1, 0.9978], atol=5e-5)


def test_stagg_droop_against_pyacdcpf():
    net = networks.stagg5_mtdc(droop=True)
    pp_acdc.runpp_acdc(net)
    np.testing.assert_allclose(net.res_vsc.p_dc_mw, [-58.625, 21.902, 36.183], atol=1e-3)
    np.testing.assert_allclose(net.res_ext_grid.loc[0], [133.64, 84.32], atol=6e-3)


@pytest.mark.parametrize(
    ("make", "converters", "limit"),
    [(networks.ieee30_mtdc, 6, 4), (networks.ieee57_14_mtdc, 8, 4), (networks.pegase1354_mtdc, 5, 6)],
)
def test_the_papers_benchmarks(make, converters, limit):
    net = make()
    assert pp_acdc.runpp_acdc(net, init="flat", tolerance_mva=1e-8 * net.sn_mva).iterations <= limit
    assert net.res_vsc.vm_pu.notna().sum() == converters
    assert_balanced(net)


def test_iwamotos_system_has_its_known_loadability():
    """The ill-conditioned 11-bus system is known to be solvable up to about 99.8 % of its load."""
    net = cases.case11_iwamoto()
    with pytest.raises(pp_acdc.NotConverged, match=r"about 99\.8"):
        pp_acdc.runpp_acdc(net)
    net.load["scaling"] = 0.5
    pp_acdc.runpp_acdc(net)
    assert net.res_bus.vm_pu.min() > 1  # pp.runpp reports a solution at 0.26 pu
