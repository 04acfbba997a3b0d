"""Switches, islands, boundaries and areas of CGMES models, and the controls that they store."""

import numpy as np
import pytest
from checks.marks import quick_only
from nets.cgmes import Model, result, row, two_buses, zipped

from pp_acdc import NetworkError, NetworkWarning, from_cgmes, runpp_acdc


def read(folder, files, **options):
    (folder / "set.zip").write_bytes(zipped(files))
    return from_cgmes(folder / "set.zip", **options)


def substation():
    """The load's bay has a breaker and a disconnector. A second load lies behind an open one."""
    model = two_buses()
    for key in ("bay", "feeder", "spare"):
        model.node(key, 400)
    model.equipment("Breaker", "breaker", "B", "bay", open=False, normalOpen=True, retained=True)
    model.equipment("Disconnector", "disconnector", "bay", "feeder", normalOpen=False)
    model.equipment("Disconnector", "parted", "B", "spare", open=True)
    model.equipment("BusbarSection", "busbar", "B")
    model.load("behind", "feeder", 50, 0)
    model.load("dead", "spare", 0, 0)
    model.equipment("Dynamometer", "idle", "B", inService=False)
    return model


@pytest.mark.parametrize("has_tp", quick_only([True, False], [False]))
def test_a_node_breaker_model_goes_by_its_switches(tmp_path, has_tp):
    files = {name: text for name, text in substation().files().items() if has_tp or "TP" not in name}
    net = read(tmp_path, files)
    runpp_acdc(net)
    assert net.switch[["name", "type", "closed"]].values.tolist() == [
        ["breaker", "CB", True],
        ["disconnector", "DS", True],
        ["parted", "DS", False],
    ]
    assert result(net, "line", "line").p_to_mw == pytest.approx(-350)
    assert np.isnan(result(net, "bus", "spare").vm_pu)


@pytest.mark.slow
def test_a_topology_that_contradicts_the_switches_is_named(tmp_path):
    model = substation()
    model.change("spare-CN", TopologicalNode="#B")
    with pytest.warns(NetworkWarning, match=r"TopologicalNode 'B' \(_B\): its connectivity nodes are not all joined"):
        net = from_cgmes(model.save(tmp_path))
    assert not row(net, "switch", "parted")[0].closed


def test_each_island_gets_its_slack(tmp_path):
    model = Model()
    for island in ("priority", "flow", "reference", "size", "dead"):
        model.line(f"{island}-L", model.node(island, 400), model.node(f"{island}-far", 400))
        model.machine(f"{island}-large", island, 0, 400)
        model.machine(f"{island}-small", f"{island}-far", 0, 400)
        model.change(f"{island}-small-GU", maxOperatingP=100)
        model.stored(island, 0 if island == "dead" else 400, 0)
    model.change("priority-small", referencePriority=1, controlEnabled=False)
    model.change("priority-large", referencePriority=2)
    model.add("SvPowerFlow", "taken", Terminal="#flow-small-T1", p=-12, q=0)
    model.add("TopologicalIsland", "island", "SV", AngleRefTopologicalNode="#reference-far")
    with pytest.warns(NetworkWarning, match=r"'size-large' \(_size-large\): it is made the slack"):
        net = from_cgmes(model.save(tmp_path))
    assert set(net.gen.name[net.gen.slack]) == {"priority-small", "flow-small", "reference-small", "size-large"}


def neighbours():
    """The files of a boundary set, of a node-breaker model at 400 kV, and of a bus-branch model at 380 kV."""
    boundary = Model(name="boundary")
    boundary.node("X", 400, "BD")
    files = {"boundary": {"boundary_BD.xml": boundary.files()["boundary_BD.xml"]}}
    for name, kv, import_mw in ("west", 400, 150), ("east", 380, -150):
        model = Model(node_breaker=name == "west", name=name)
        model.machine(f"{name}-G", model.node(name, kv), 100, 405, weight=1, referencePriority=int(name == "west"))
        model.load(f"{name}-D", name, 180, 0)
        model.line(f"{name}-tie", name, "X", r=0)
        model.equipment("EquivalentInjection", f"{name}-beyond", "X", p=-import_mw + 7, q=0)
        area = model.add(
            "ControlArea", f"{name}-area", type="ControlAreaTypeKind.Interchange", netInterchange=import_mw
        )
        end = 2 if name == "west" else 1
        model.add("TieFlow", f"{name}-flow", ControlArea=area, Terminal=f"#{name}-tie-T{end}", positiveFlowIn=True)
        files[name] = model.files()
    return files


@pytest.mark.parametrize(("controls", "export_mw"), quick_only([(False, -80), (True, 150)], [(True, 150)]))
def test_two_areas_meet_at_the_boundary(tmp_path, controls, export_mw):
    files = neighbours()
    net = read(tmp_path, files["boundary"] | files["west"] | files["east"], controls=controls)
    runpp_acdc(net)
    assert set(net.load.name[~net.load.in_service]) == {"west-beyond", "east-beyond"}
    assert result(net, "area", "east-area").p_export_mw == pytest.approx(export_mw)
    assert result(net, "area", "west-area").p_export_mw == pytest.approx(-export_mw)
    assert result(net, "gen", "east-G").p_mw == pytest.approx(180 + export_mw)


def test_one_area_alone_keeps_its_boundary_injection(tmp_path):
    files = neighbours()
    net = read(tmp_path, files["boundary"] | files["west"])
    runpp_acdc(net)
    assert result(net, "gen", "west-G").p_mw == pytest.approx(180 - 143)


def test_a_missing_boundary_is_named(tmp_path):
    with pytest.raises(NetworkError, match=r"west_EQ.xml: .*its node X-CN is in none of the files; the boundary set"):
        read(tmp_path, neighbours()["west"])


def controlled():
    """A tap changer, a phase shifter and a capacitor bank, each outside its band."""
    model = two_buses()
    stepped = {"kind": "TapChangerControl", "discrete": True}
    model.transformer("T", ("B", 400, {"x": 40}), (model.node("C", 110), 110, {}))
    model.tap("RatioTapChanger", "T-E1", 5, stepVoltageIncrement=1.25)
    model.change("T-E1-ratio", **model.control("T", "T-T2", 114, targetDeadband=1.6, **stepped))
    model.load("town", "C", 100, 20)
    model.transformer("P", ("A", 400, {"x": 60}), ("B", 400, {}))
    model.tap("PhaseTapChangerSymmetrical", "P-E1", 5, voltageStepIncrement=1)
    model.change("P-E1-phase", **model.control("P", "P-T2", -160, "activePower", targetDeadband=22, **stepped))
    model.line("feeder", "A", model.node("D", 400), x=80)
    control = model.control("bank", "bank-T1", 414, discrete=True, targetDeadband=3)
    model.equipment("LinearShuntCompensator", "bank", "D", bPerSection=1e-4, sections=0, maximumSections=5, **control)
    return model


@pytest.mark.slow
def test_controls_are_stored_but_stay_fixed(tmp_path):
    net = from_cgmes(controlled().save(tmp_path))
    assert {*net.trafo.tap_control, *net.shunt.step_control} == {"fixed"}
    tap, shifter, bank = row(net, "trafo", "T")[0], row(net, "trafo", "P")[0], row(net, "shunt", "bank")[0]
    assert (tap.vm_lower_pu * 110, tap.vm_upper_pu * 110) == pytest.approx((113.2, 114.8))
    assert (shifter.p_lower_mw, shifter.p_upper_mw) == (149, 171)
    assert (bank.controlled_bus, bank.vm_lower_pu * 400) == pytest.approx((bank.bus, 412.5))


def test_with_controls_each_reaches_its_band(tmp_path):
    net = from_cgmes(controlled().save(tmp_path), controls=True)
    runpp_acdc(net)
    assert result(net, "bus", "C").vm_pu * 110 == pytest.approx(114, abs=0.8)
    assert result(net, "trafo", "P").p_lv_mw == pytest.approx(-160, abs=11)
    assert result(net, "bus", "D").vm_pu * 400 == pytest.approx(414, abs=1.5)
    assert 5 not in net.res_trafo.tap_pos.tolist()
    assert result(net, "shunt", "bank").step == 2
