"""What holds for every device, from its declaration alone."""

import ast
import runpy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.marks import quick_only
from checks.paths import ROOT
from checks.results import assert_unchanged, input_tables
from checks.runs import solve
from nets.every_device import EVERY_RUN, NETS

import pp_acdc
from pp_acdc import toolbox
from pp_acdc.convert.catalogue import OUR_SPECS
from pp_acdc.convert.limits import tables_with_limits
from pp_acdc.convert.write import result_name
from pp_acdc.devices import DEVICES
from pp_acdc.devices.base import Context
from pp_acdc.model.limits import LOADING
from pp_acdc.options import Options

every_run = pytest.mark.parametrize(("name", "phases"), EVERY_RUN)


def test_the_nets_have_every_device():
    nets = [build() for build, _ in NETS.values()]
    assert not [kind.spec.name for kind in DEVICES if not any(len(net.get(kind.spec.name, ())) for net in nets)]


@every_run
def test_power_is_conserved_and_inputs_stay(name, phases):
    net = NETS[name][0]()
    before = input_tables(net)
    solve(net, phases)
    assert abs(toolbox.power_balance(net, phases == 3).mismatch_mw).max() < 1e-6
    assert_unchanged(net, before)


@every_run
def test_a_device_with_a_loading_declares_its_limit(name, phases):
    """Else N-1 and the optimal power flow would pass over it."""
    net = solve(NETS[name][0](), phases).net
    context = Context(tables_with_limits(net), Options(phases=phases), net.f_hz, [])
    for device in (kind(context) for kind in DEVICES if len(net.get(kind.spec.name, ()))):
        if "loading_percent" in net[result_name(device.spec.name, phases)]:
            assert LOADING in [limit.quantity for limit in device.limits(device.table)], device.spec.name


@pytest.mark.every_release
@pytest.mark.parametrize(("name", "phases"), quick_only(EVERY_RUN, [("converters", 1), ("four_wires", 3)]))
def test_a_saved_or_merged_net_gives_the_same_results(name, phases):
    net = NETS[name][0]()
    expected = solve(net, phases).bus
    pd.testing.assert_frame_equal(solve(pp.from_json_string(pp.to_json(net)), phases).bus, expected, atol=1e-7)
    twice = solve(toolbox.merge_nets(net, net), phases).bus
    np.testing.assert_allclose(twice, np.tile(expected, (2, 1)), atol=1e-6)


@every_run
def test_a_row_out_of_service_is_as_if_it_were_not_there(name, phases):
    net = NETS[name][0]()
    expected = solve(net, phases).bus
    for table in (kind.spec.name for kind in DEVICES if kind.spec.role not in ("bus", "area")):
        if len(net.get(table, ())):
            status = "in_service" if "in_service" in net[table] else "closed"
            net[table] = pd.concat([net[table], net[table].iloc[:1].assign(**{status: False})], ignore_index=True)
    pd.testing.assert_frame_equal(solve(net, phases).bus, expected, atol=1e-7)


@pytest.mark.parametrize("name", ["thyristors", "four_wires", "poles", "converters"])
def test_pandapower_raises_on_rows_that_it_cannot_see(name):
    with pytest.raises(Exception):  # noqa: B017 (which one depends on its release)
        pp.runpp(NETS[name][0](), numba=False)


def test_the_create_functions_follow_the_declarations():
    tool = runpy.run_path(str(ROOT / "tools/update_create.py"))
    assert ast.dump(ast.parse(tool["source"]())) == ast.dump(ast.parse(tool["MODULE"].read_text(encoding="utf-8")))
    assert all(hasattr(pp_acdc, f"create_{name}") for name in OUR_SPECS)


def test_an_editor_shows_every_public_signature():
    import jedi

    for name in pp_acdc.__all__:
        function = getattr(pp_acdc, name)
        if name.islower() and callable(function):
            script = jedi.Script(f"import pp_acdc\npp_acdc.{name}(", environment=jedi.InterpreterEnvironment())
            (signature,) = script.get_signatures()
            assert function.__doc__ and all(":" in parameter.to_string() for parameter in signature.params), name
