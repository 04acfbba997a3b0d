"""Each element of a circuit gives OpenDSS's own solution, or is refused by name."""

import warnings

import numpy as np
import opendssdirect
import pandapower as pp
import pandas as pd
import pytest
from checks.paths import DATA
from checks.runs import phasors

import pp_acdc
from pp_acdc import NetworkError, NetworkWarning
from pp_acdc.exchange import opendss

CIRCUITS = sorted((DATA / "opendss").glob("*.dss"))
FEEDER = """New Circuit.small basekv=11 bus1=s mvasc3=200 mvasc1=180
New Line.main bus1=s bus2=m length=2 units=km r1=0.3 x1=0.35 r0=0.6 x0=1.2 c1=10 c0=5
New Load.base bus1=m.1 phases=1 kv=6.35 kw=300 kvar=80
"""


def write(folder, text, name="master.dss"):
    (folder / name).write_text(text)
    return folder / name


def error_pu(net, path):
    """The largest difference between our phase voltages and OpenDSS's, as complex numbers."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{path}"')
    for settings in ("maxiterations=500 maxcontroliter=200", "controlmode=off tolerance=1e-11"):
        dss.Text.Command(f"set {settings}")
        dss.Solution.Solve()
    pp_acdc.runpp_acdc_3ph(net)
    ours = pd.DataFrame(np.nan_to_num(phasors(net)), net.bus.name, list("123"))
    base = (1e3 * net.bus.vn_kv / np.sqrt(3)).set_axis(net.bus.name)
    nodes = [node.lower().split(".") for node in dss.Circuit.YNodeOrder()]
    theirs = zip(nodes, np.array(dss.Circuit.YNodeVArray()).view(complex), strict=True)
    return np.max([abs(ours.at[bus, node] - volts / base[bus]) for (bus, node), volts in theirs if node in ours])


@pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
@pytest.mark.parametrize("path", CIRCUITS, ids=lambda path: path.stem)
def test_every_kind_of_element_against_opendss(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NetworkWarning)
        net = pp_acdc.from_opendss(path)
    assert not [warning for warning in caught if "admittance matrix" in str(warning.message)]
    assert error_pu(net, path) < 1e-6
    assert error_pu(pp.from_json_string(pp.to_json(net)), path) < 1e-6


def test_an_element_that_is_misread_is_rebuilt_from_the_numbers_of_opendss(tmp_path, monkeypatch):
    def misread(path, read=opendss.read_circuit):
        circuit = read(path)
        elements = {element.name: element for element in circuit.elements}
        elements["station"].xscarray = [7.0]
        elements["house"].kw *= 1.001
        elements["source"].pu = 1.001
        return circuit

    monkeypatch.setattr(opendss, "read_circuit", misread)
    station = "New Transformer.station buses=[m h] conns=[delta wye] kvs=[11 0.4] kvas=[50 50] xhl=3\n"
    path = write(tmp_path, FEEDER + station + "New Load.house bus1=h kv=0.4 kw=20")
    with pytest.warns(NetworkWarning) as caught:
        net = pp_acdc.from_opendss(path)
    assert {warning.message.finding.index for warning in caught} == {("station",), ("house",), ("source",)}
    assert error_pu(net, path) < 1e-6


def test_near_ideal_links_join_their_buses(tmp_path):
    """OpenDSS itself loses digits on them, so the reference is the circuit without them."""
    tiny = "r1=1e-12 x1=1e-12 r0=1e-12 x0=1e-12"
    stiff = FEEDER + "Edit Vsource.source {0}\nNew Load.k bus1={1} kv=11 kw=500\n"
    links = f"New Line.bar bus1=m bus2=j {tiny} c1=0 c0=0\nNew Reactor.bar bus1=j bus2=k r=0 x=1e-10"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(OpenDSS finds no solution|is inexact)")
        net = pp_acdc.from_opendss(write(tmp_path, stiff.format(tiny, "k") + links))
    assert net.line.name.tolist() == ["main"]
    assert error_pu(net, write(tmp_path, stiff.format(tiny.replace("e-12", "e-7"), "m"), "plain.dss")) < 1e-6


def test_a_late_base_frequency_counts_from_the_start(tmp_path):
    setting = "Set DefaultBaseFrequency=50\n"
    net = pp_acdc.from_opendss(write(tmp_path, FEEDER + setting))
    assert net.f_hz == 50
    assert error_pu(net, write(tmp_path, setting + FEEDER, "early.dss")) < 1e-6


def test_a_fault_that_has_not_begun_is_out_of_service(tmp_path):
    faults = "New Fault.now bus1=m.2 r=90 temporary=yes\n"
    plain = write(tmp_path, FEEDER + faults, "plain.dss")
    faults += "New Fault.one bus1=m.1 r=9 {0}\nNew Fault.two bus1=m.2.3 phases=2 gmatrix=[0.1 | -0.02 0.05] {0}"
    net = pp_acdc.from_opendss(write(tmp_path, FEEDER + faults.format("ontime=0.3")))
    assert error_pu(net, plain) < 1e-6
    net.line["in_service"] = True
    assert error_pu(net, write(tmp_path, FEEDER + faults.format(""), "begun.dss")) < 1e-6


@pytest.mark.filterwarnings("ignore:.*unsupplied")
def test_a_load_with_a_dead_phase_keeps_its_model(tmp_path):
    lateral = "New Line.k bus1=m bus2=k r1=1 r0=1 x1=0 x0=0 c1=0 c0=0\nOpen Line.k 1 2\nNew Load.k bus1=k kv=11 kw=300"
    net = pp_acdc.from_opendss(path := write(tmp_path, FEEDER + lateral))
    assert net.load.p_mw.tolist() == [0.3, 0.3]
    assert error_pu(net, path) < 1e-6


def test_a_grid_former_supplies_its_island(tmp_path):
    """OpenDSS gives 1.0002 pu. It is not run here, since in a long-lived process it can give NaN for this model."""
    script = f"""{FEEDER}
        New Storage.battery bus1=island kv=11 kwrated=500 kva=500 state=discharging controlmode=gfm
        New Load.island bus1=island kv=11 kw=100
        Set VoltageBases=[11]
        CalcVoltageBases
    """
    with pytest.warns(NetworkWarning, match="storage battery: is rebuilt"):
        net = pp_acdc.from_opendss(write(tmp_path, script))
    pp_acdc.runpp_acdc_3ph(net)
    assert net.res_load_3ph.p_mw.tolist() == pytest.approx([0.3, 0.1])
    assert net.res_bus_3ph.vm_a_pu[net.bus.name == "island"].item() == pytest.approx(1.0002, abs=1e-4)


def test_what_is_no_real_line_has_a_type(tmp_path):
    net = pp_acdc.from_opendss(write(tmp_path, FEEDER + "New Reactor.r bus1=m bus2=k x=1\nNew Fault.f bus1=k.1 r=90"))
    types = dict(zip(net.line.name, net.line.type.fillna(""), strict=True))
    assert types == {"main": "", "vsource.source": "source", "reactor.r": "lumped", "fault.f": "lumped"}


def test_a_regulator_watches_the_node_that_its_bus_names(tmp_path):
    script = f"""{FEEDER}
        New Transformer.reg buses=[m r] kvs=[11 11] kvas=[5000 5000] xhl=0.01
        New Line.on bus1=r bus2=far r1=0.3 x1=0.5 r0=0.6 x0=1.5 length=5 units=km
        New Load.c bus1=far.3 phases=1 kv=6.35 kw=300 pf=0.95
        New RegControl.r transformer=reg winding=2 vreg=120 band=2 ptratio=53 bus=far.3
    """
    net = pp_acdc.from_opendss(write(tmp_path, script))
    settled = net.trafo1ph.tap_pos.tolist()
    pp_acdc.runpp_acdc_3ph(net, run_control=True)
    assert net.trafo1ph.tap_pos.tolist() == settled != [0, 0, 0]


def test_what_cannot_be_expressed_is_refused_by_name_with_a_cure(tmp_path):
    script = f"""{FEEDER}
        New Line.double bus1=m.1.2 bus2=c.11.21 phases=2
        New Load.across bus1=c.11.21 phases=1 kv=11 kw=100
        New Vsource.foreign bus1=m basekv=11 frequency=50 mvasc3=5 mvasc1=4
        New Reactor.empty bus1=m kv=11 kvar=0
    """
    with pytest.raises(NetworkError) as caught:
        pp_acdc.from_opendss(write(tmp_path, script))
    cures = {(finding.table, *finding.index): finding.message.partition("; ")[2] for finding in caught.value.findings}
    assert cures.keys() == {("load", "across"), ("vsource", "foreign"), ("reactor", "empty")}
    assert "zero or no number" in cures["reactor", "empty"]
    assert "a bus of its own" in cures["load", "across"]
    assert "DefaultBaseFrequency" in cures["vsource", "foreign"]


ISLAND_LOAD = "\nNew Load.x bus1=x.1.2 phases=1 kv=0.24 kw=5"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("New Load.six bus1=m.1.2.3.1.2.3 phases=6 kv=6.35", "line 4: Load.six has 6 phases; split"),
        ("New Load.odd bus1=m.-1 phases=1 kv=6.35", "line 4: Load.odd has a negative node in m.-1; write 0"),
        ("New Isource.i bus1=x amps=10\nNew Load.x bus1=x kv=11 kw=200 model=2", "isource i: .*add a Vsource"),
        ("New Vsource.v bus1=x.1 bus2=x.2 phases=1 basekv=0.24 z1=[.01 .01]" + ISLAND_LOAD, "vsource v: .*an earthing"),
    ],
    ids=["six phases", "negative node", "current source alone", "floating source"],
)
def test_what_would_crash_or_not_solve_is_refused_by_name(tmp_path, script, message):
    with pytest.raises(NetworkError, match=message):
        pp_acdc.from_opendss(write(tmp_path, FEEDER + script))


def test_another_solution_than_that_of_opendss_gets_a_warning(tmp_path):
    """A star of constant powers has two places for its floating star point."""
    path = write(tmp_path, FEEDER + "New Load.star bus1=m.1.2.3.4 kv=11 kw=600")
    with pytest.warns(NetworkWarning, match="pu away from OpenDSS's"):
        net = pp_acdc.from_opendss(path)
    assert "res_bus_3ph" not in net or net.res_bus_3ph.empty


def test_allocated_loads_balance_with_the_source(tmp_path):
    """Until its matrix is built anew, OpenDSS's own solution does not."""
    script = f"""{FEEDER}
        New Load.allocated bus1=m kv=11 xfkva=500
        New Energymeter.head line.main peakcurrent=[90 50 50]
        Solve
        AllocateLoads
    """
    net = pp_acdc.from_opendss(write(tmp_path, script))
    assert error_pu(net, write(tmp_path, script + "BuildY", "rebuilt.dss")) < 1e-6


def test_a_node_beyond_3_is_the_phase_that_lines_join_it_to(tmp_path):
    lateral = "New Line.x bus1=m.1.3 bus2=x.1.4 phases=2\nNew Line.y bus1=x.1.4 bus2=y.1.4 phases=2\n"
    net = pp_acdc.from_opendss(path := write(tmp_path, FEEDER + lateral + "New Load.y bus1=y.4 phases=1 kv=6.35"))
    assert net.line.phases[net.line.name == "y"].item() == "ac"
    assert error_pu(net, path) < 1e-6


def test_a_bond_between_neutrals_leaves_each_level_its_voltage(tmp_path):
    script = f"""{FEEDER}
        New Reactor.rod bus1=m.4 phases=1 r=10 x=0
        New Transformer.pole phases=1 buses=[m.1.4 house.1.4] kvs=[6.35 0.23] kvas=[25 25]
        New Line.bond phases=1 bus1=m.4 bus2=house.4 length=0.01
        New Load.house bus1=house.1.4 phases=1 kv=0.23 kw=5
    """
    with pytest.warns(NetworkWarning, match="line bond: is rebuilt"):
        net = pp_acdc.from_opendss(path := write(tmp_path, script))
    assert net.bus.vn_kv[net.bus.name == "house"].item() == pytest.approx(0.23 * np.sqrt(3))
    assert error_pu(net, path) < 1e-6


def test_several_levels_on_one_bus_keep_their_volts_and_warn_of_their_base(tmp_path):
    script = f"""{FEEDER}
        New Transformer.down buses=[m m.4.5.6.0] kvs=[11 0.4] kvas=[100 100]
        New Line.out bus1=m.4.5.6 bus2=low switch=yes r1=1e-9 r0=1e-9 x1=0 x0=0 c1=0 c0=0
        Set VoltageBases=[11 0.4]
        CalcVoltageBases
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(OpenDSS finds no solution|is inexact)")
        with pytest.warns(NetworkWarning, match="bus low: its vn_kv"):
            net = pp_acdc.from_opendss(write(tmp_path, script))
    pp_acdc.runpp_acdc_3ph(net)
    low = net.bus.name == "low"
    assert (net.res_bus_3ph.vm_b_pu * net.bus.vn_kv)[low].item() == pytest.approx(0.4, rel=0.02)


def test_a_regulator_with_a_setting_of_zero_keeps_its_tap(tmp_path):
    script = "New Transformer.t buses=[m r] kvs=[11 11]\nNew RegControl.t transformer=t winding=2 ptratio=53 ctprim=0"
    with pytest.warns(NetworkWarning, match="regcontrol t: its tap stays"):
        assert pp_acdc.from_opendss(write(tmp_path, FEEDER + script)).controller.empty


def test_a_solution_within_the_default_tolerance_of_opendss_counts(tmp_path):
    script = "New Generator.slow bus1=m kv=11 kw=500 model=3 pvfactor=0.001"
    with pytest.warns(NetworkWarning, match="generator slow: .* keeps its present P and Q"):
        net = pp_acdc.from_opendss(write(tmp_path, FEEDER + script))
    assert net.sgen.p_mw.sum() == pytest.approx(0.5, rel=1e-4)
