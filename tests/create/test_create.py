import inspect
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets.small import link

import pp_acdc


def test_create_stores_columns_and_returns_the_index():
    net = pp.create_empty_network()
    assert pp_acdc.create_dc_bus(net, 0.8, name="A", geodata=(1, 2), zone="north") == 0
    assert pp_acdc.create_dc_bus(net, vn_kv=0.8, index=7, in_service=False) == 7
    assert pp_acdc.create_dc_bus(net, 0.8) == 8
    assert json.loads(net.dc_bus.geo[0]) == {"coordinates": [1, 2], "type": "Point"}
    assert net.dc_bus.zone.tolist() == ["north", None, None]
    assert net.dc_bus.in_service.dtype == bool and net.dc_bus.vn_kv.dtype == float


def test_plural_forms_equal_repeated_calls():
    one, many = link(), link()
    curve = [[0, 1.0], [100, 2.0]]
    for bus, mode in ((1, "p_q"), (2, "vdc_q")):
        pp_acdc.create_vsc(one, bus, 0, mode, p_mw=3, v_ce_curve=curve, owner="x")
    index = pp_acdc.create_vscs(many, buses=[1, 2], dc_bus=0, mode=["PQ", "vdc_q"], p_mw=3, v_ce_curve=curve, owner="x")
    assert index.tolist() == [2, 3]
    pd.testing.assert_frame_equal(one.vsc, many.vsc)
    assert pp_acdc.create_dc_buses(many, vn_kv=[1, 2], geodata=[(0, 0), (1, 1)]).tolist() == [2, 3]
    assert pp_acdc.create_dc_buses(many, [1, 2, 3]).tolist() == [4, 5, 6]


def test_pandapowers_columns_keep_their_dtypes():
    expected = pp.create_empty_network().vsc.dtypes
    pd.testing.assert_series_equal(link().vsc.dtypes[expected.index], expected)


@pytest.mark.parametrize(
    ("create", "match"),
    [
        (lambda net: pp_acdc.create_dc_bus(net, 1, index=0), "already in use"),
        (lambda net: pp_acdc.create_dc_line(net, 0, 1, 5), "r_ohm_per_km: a value is required"),
        (lambda net: pp_acdc.create_vsc(net, 1, 0, "pv"), "not one of p_q"),
        (lambda net: pp_acdc.create_dc_loads(net, [0, 1], [1, 2, 3]), "3 values are given for 2 rows"),
        (lambda net: pp_acdc.set_line_matrices(net, 0, np.eye(2), np.eye(3)), "3x3"),
    ],
)
def test_a_refused_row_is_not_added(create, match):
    net = link()
    sizes = {name: table.shape for name, table in net.items() if isinstance(table, pd.DataFrame)}
    with pytest.raises(pp_acdc.NetworkError, match=match):
        create(net)
    assert sizes == {name: table.shape for name, table in net.items() if isinstance(table, pd.DataFrame)}


@pytest.mark.parametrize(("typed", "meant"), [("vm_dc", "vm_dc_pu"), ("p_kw", "p_mw"), ("Q_Mvar", "q_mvar")])
def test_a_misspelt_keyword_is_pointed_out(typed, meant):
    with pytest.warns(UserWarning, match=f"did you mean {meant}") as caught:
        pp_acdc.create_vsc(link(), 1, 0, "p_q", **{typed: 1.0})
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error:.*extra column")
def test_the_users_own_columns_pass_in_silence():
    net = link()
    pp_acdc.create_vsc(net, 1, 0, "p_q", owner="TSO", zone=3, type="MMC", cost_eur=5.0)
    assert net.vsc.cost_eur[2] == 5


def test_public_functions_are_documented():
    for module in (pp_acdc, pp_acdc.networks, pp_acdc.plotting, pp_acdc.toolbox):
        assert all(inspect.getdoc(getattr(module, name)) for name in module.__all__)
    assert list(inspect.signature(pp_acdc.create_vsc).parameters)[:4] == ["net", "bus", "dc_bus", "mode"]
    assert "positive rectifies" in pp_acdc.create_vsc.__doc__
