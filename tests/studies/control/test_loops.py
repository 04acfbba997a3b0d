"""pandapower's time series, control and contingency loops, with our run functions."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from nets.small import LOSSES, add_line, link
from pandapower.contingency import run_contingency
from pandapower.control import ConstControl, DiscreteTapControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_acdc


def meshed():
    net = link(**LOSSES)
    pp.create_switch(net, 1, add_line(net, 1, 2), "l")
    pp_acdc.create_dc_load(net, 1, 5)
    return net


@both_runs
def test_time_series_with_a_switch_that_opens(phases):
    net, suffix = meshed(), "_3ph" if phases == 3 else ""
    profiles = {("vsc", "p_mw", 1): [10.0, 20, 30, -10], ("dc_load", "p_mw", 0): [1.0, 2, 3, 4]}
    profiles["switch", "closed", 0] = [True, True, False, False]
    fresh = copy.deepcopy(net)
    for (table, column, index), values in profiles.items():
        ConstControl(net, table, column, index, "value", DFData(pd.DataFrame({"value": values})))
    logged = [(f"res_vsc{suffix}", "vm_pu"), (f"res_dc_bus{suffix}", "vm_pu"), (f"res_dc_line{suffix}", "i_ka")]
    writer = OutputWriter(net, output_path=None, log_variables=list(logged))
    run_timeseries(net, range(4), verbose=False, run=pp_acdc.runpp_acdc_3ph if phases == 3 else pp_acdc.runpp_acdc)

    for step in range(4):
        single = copy.deepcopy(fresh)
        for (table, column, index), values in profiles.items():
            single[table].at[index, column] = values[step]
        solve(single, phases)
        for table, column in logged:
            np.testing.assert_allclose(writer.output[f"{table}.{column}"].loc[step], single[table][column], atol=1e-10)


def test_time_series_goes_on_after_a_failed_step():
    net = meshed()
    ConstControl(net, "dc_load", "p_mw", 0, "p", DFData(pd.DataFrame({"p": [1.0, 1e5, 3.0]})))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_dc_load", "p_mw")])
    run_timeseries(net, range(3), continue_on_divergence=True, verbose=False, run=pp_acdc.runpp_acdc)
    assert writer.output["Parameters"].powerflow_failed.tolist() == [False, True, False]
    assert writer.output["res_dc_load.p_mw"][0][[0, 2]].tolist() == [1, 3]


@pytest.mark.parametrize(
    "run",
    [lambda net: run_control(net, run=pp_acdc.runpp_acdc), lambda net: pp_acdc.runpp_acdc(net, run_control=True)],
    ids=["loop", "option"],
)
def test_tap_control(run):
    net = link()
    lv = pp.create_bus(net, 20)
    pp.create_transformer(net, 2, lv, "40 MVA 110/20 kV")
    net.vsc.loc[1, ["bus", "q_mvar"]] = lv, 15
    DiscreteTapControl(net, 0, 0.99, 1.01)
    assert solve(net).vm(lv) < 0.96
    run(net)
    assert 0.99 < net.res_bus.vm_pu[lv] < 1.01 and net.trafo.tap_pos[0] < 0


def test_run_contingency():
    net = meshed()
    net.line["max_loading_percent"] = 100.0
    outages = {"line": {"index": [0, 1]}, "vsc": {"index": [1]}}
    result = run_contingency(net, outages, contingency_evaluation_function=pp_acdc.runpp_acdc, raise_errors=True)
    loadings = []
    for table, index in (("line", 0), ("line", 1), ("vsc", 1)):
        single = meshed()
        single[table].at[index, "in_service"] = False
        loadings.append(solve(single).line.loading_percent)
    np.testing.assert_allclose(result["line"]["max_loading_percent"], np.max(loadings, axis=0))
