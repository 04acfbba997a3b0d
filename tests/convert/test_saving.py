import json
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.paths import DATA
from checks.runs import findings, solve
from nets.small import with_every_table

import pp_acdc
from pp_acdc.convert.catalogue import FORMAT_KEY, FORMAT_VERSION


@pytest.mark.parametrize(
    ("name", "save", "load"),
    [
        ("net.json", pp.to_json, pp.from_json),
        ("net.p", pp.to_pickle, pp.from_pickle),
        ("net.xlsx", pp.to_excel, pp.from_excel),
    ],
)
def test_round_trip(tmp_path, name, save, load):
    net = with_every_table()
    expected = [solve(net, phases).vsc for phases in (1, 3)]
    for _ in range(2):
        save(net, str(tmp_path / name))
        net = load(str(tmp_path / name))
    assert net[FORMAT_KEY] == FORMAT_VERSION and net.dc_bus.name[2] == "Süd"
    for phases, vsc in zip((1, 3), expected, strict=True):
        pd.testing.assert_frame_equal(solve(net, phases).vsc, vsc, atol=1e-9)
    pp_acdc.create_vsc(net, 1, 0, "p_q")
    assert len(solve(net).vsc) == 3


@pytest.mark.every_release
@pytest.mark.slow
def test_json_opens_without_pp_acdc(tmp_path):
    net = with_every_table()
    solve(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    script = "import sys, pandapower as pp; sys.modules['pp_acdc'] = None; print(len(pp.from_json('net.json').dc_bus))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "3"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_net_saved_in_each_format_still_gives_its_results(version):
    """These files are never written again."""
    net = pp.from_json(str(DATA / f"format_{version}.json"))
    assert net[FORMAT_KEY] == version and len(net.dc_trafo)
    saved = {name: net[name] for name in net if name.startswith("res_") and len(net[name])}
    solve(net, 1), solve(net, 3)
    assert {"res_vsc", "res_vsc_3ph", "res_dc_trafo"} <= saved.keys()
    for name, table in saved.items():
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(net[name][numbers.columns], numbers, atol=1e-6, err_msg=name)


def test_a_later_format_is_refused():
    net = with_every_table()
    net[FORMAT_KEY] = FORMAT_VERSION + 1
    assert "needs a later pp_acdc" in findings(net)[1]
    assert json.loads(pp.to_json(net))["_object"][FORMAT_KEY] == FORMAT_VERSION + 1
