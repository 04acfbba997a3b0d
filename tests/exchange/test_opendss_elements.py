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
        warnings.filterwarnings("ignore", ".*OpenDSS finds no solution")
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
