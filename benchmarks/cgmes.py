"""Reading a CGMES set, against pypowsybl's reader."""

import tempfile
import zipfile
from pathlib import Path

import pandapower.networks as pn
from pandapower.converter.matpower import to_mpc
from timing import agreement, median_ms, show

import pp_acdc


def cgmes() -> None:
    """pypowsybl writes the set, from case9241pegase. Both then solve what they have read."""
    from pypowsybl import loadflow, network

    settings = loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9", "generatorsWithZeroMwTargetAreNotStarted": "false"},
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case9241pegase.zip"
        to_mpc(pn.case9241pegase(), str(path.with_suffix(".mat")), init="flat")  # from that it makes substations
        written = network.load(path.with_suffix(".mat"))
        loadflow.run_ac(written, settings)
        written.save(path, "CGMES", {"iidm.export.cgmes.cim-version": "100"})
        with zipfile.ZipFile(path) as archive:
            megabytes = sum(member.file_size for member in archive.infolist()) / 1e6
        read = {}
        ours, theirs = median_ms(
            lambda turn: read.update(net=pp_acdc.from_cgmes(path)),
            lambda turn: read.update(grid=network.load(path, {"iidm.import.cgmes.convert-sv-injections": "false"})),
            turns=2,
        )
    net, grid = read["net"], read["grid"]
    pp_acdc.runpp_acdc(net)
    slack = grid.get_generators().bus_id[net.gen.origin_id[net.gen.slack].item().removeprefix("_")]
    settings.read_slack_bus = False
    settings.provider_parameters |= {"slackBusSelectionMode": "NAME", "slackBusesIds": slack}
    loadflow.run_ac(grid, settings)
    loads = grid.get_loads().loc[net.load.origin_id.str.removeprefix("_")]
    their_pu = grid.get_buses().v_mag[loads.bus_id].to_numpy() / net.bus.vn_kv[net.load.bus]
    note = f"{megabytes:.0f} MB, {agreement(net.res_bus.vm_pu[net.load.bus], their_pu, 1e-5)}"
    show(f"Reading CGMES 3.0, {len(net.bus)} buses", ours, "pypowsybl", theirs, note)
