"""Reading a generated RAW file of 10,000 buses."""

import tempfile
from pathlib import Path

import numpy as np
from timing import agreement, median_ms, show

import pp_acdc

_OWNERS = "   1,1.0000,   0,1.0000,   0,1.0000,   0,1.0000"


def raw_text(side: int = 71) -> str:
    """A square mesh at 345 kV, with a transformer at each node to a bus with a load, and a plant at every fifth.

    It is version 33, with the fields and the padding that PSS/E writes.
    """
    random, count = np.random.default_rng(0), side**2
    bus, load, generator, branch, transformer, shunt = ([] for _ in range(6))
    for high in range(1, count + 1):
        low, has_plant, area = high + count, high % 5 == 1, 1 + 10 * (high - 1) // count
        kind = 3 if high == 1 + 5 * (count // 10) else 2 if has_plant else 1
        for number, kv, own in ((high, 345, kind), (low, 138, 1)):
            state = "1.00000,   0.0000,1.10000,0.90000,1.10000,0.90000"
            bus.append(f"{number:6},'BUS {number:<8}',{kv:9.4f},{own},{area:4},   1,   1,{state}")
        p, q, zero = random.uniform(15, 25), random.uniform(2, 8), "     0.000"
        load.append(f"{low:6},'1 ',1,{area:4},   1,{p:10.3f},{q:10.3f},{zero},{zero},{zero},{zero},   1,1,0")
        if has_plant:
            generator.append(
                f"{high:6},'1 ',   100.100,{zero},   300.000,  -300.000,1.02000,     0,   200.000, 0.00000E+0, "
                f"2.00000E-1, 0.00000E+0, 0.00000E+0,1.00000,1,  100.0,   200.000,{zero},{_OWNERS},0, 1.0000"
            )
        for other in [high + 1] * (high % side > 0) + [high + side] * (high + side <= count):
            x = random.uniform(0.005, 0.02)
            branch.append(
                f"{high:6},{other:6},'1 ',{x / 10:.5E},{x:.5E},   0.02000, 1200.00, 1300.00, 1400.00,"
                f"  0.00000,  0.00000,  0.00000,  0.00000,1,1,  50.00,{_OWNERS}"
            )
        transformer.append(
            f"{high:6},{low:6},     0,'1 ',1,2,1, 0.00000E+0, 0.00000E+0,2,'T {high:<10}',1,{_OWNERS},'            '\n"
            f" 3.00000E-3, 1.00000E-1,    50.00\n{1 + 0.00625 * random.integers(-4, 5):.5f},   0.000,   0.000,"
            f"    50.00,    55.00,    60.00, 1,{low:7}, 1.10000, 0.90000, 1.03000, 0.99000,  33, 0, 0.00000, 0.00000,"
            "  0.000\n1.00000,   0.000"
        )
        if high % 10 == 0:
            shunt.append(f"{low:6},1,0,1,1.05000,0.95000,     0,  100.0,'            ',    4.00, 2,   2.00, 1,   5.00")
    areas = [f"{number:4},     0,     0.000,    10.000,'AREA {number:<7}'" for number in range(1, 11)]
    sections = [bus, load, [], generator, branch, transformer, areas, *[[]] * 9, shunt, [], []]
    lines = [line for section in sections for line in [*section, "0 / END OF DATA"]]
    return "\n".join(["0,   100.00, 33, 0, 1, 60.00", "A generated mesh", "", *lines, "Q", ""])


def psse() -> None:
    from pypowsybl import loadflow, network

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mesh.raw"
        path.write_text(raw_text())
        ours, theirs = median_ms(lambda _: pp_acdc.from_psse(path), lambda _: network.load(path))
        net, grid = pp_acdc.from_psse(path), network.load(path)
    pp_acdc.runpp_acdc(net)
    exact = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    loadflow.run_ac(grid, loadflow.Parameters(distributed_slack=False, provider_parameters=exact))
    kv = grid.get_bus_breaker_view_buses().v_mag[[f"B{number}" for number in net.bus.index]]
    note = agreement(net.res_bus.vm_pu, kv.to_numpy() / net.bus.vn_kv, 1e-6)
    show(f"Reading a RAW file, {len(net.bus):,} buses", ours, "pypowsybl", theirs, note)
