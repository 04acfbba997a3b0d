"""Nets of pandapower's own tables, which `pp.runpp` solves too."""

import pandapower as pp
import pandapower.networks as cases

from nets.cache import built_once
from nets.small import add_line


@built_once
def native(controls=(("q_mvar", 5, "vm_pu", 1.02), ("vm_pu", 1.01, "p_mw", 20), ("q_mvar", -3, "p_mw", -8))):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110)
    pp.create_ext_grid(net, 0)
    for k, (mode_ac, value_ac, mode_dc, value_dc) in enumerate(controls):
        add_line(net, 0, k + 1, 5, in_service=mode_ac != "slack")  # on longer ones, pp.runpp collapses to 0.04 pu
        pp.create_load(net, k + 1, 10, 3)
        pp.create_bus_dc(net, 200, name=f"DC {k}")
        pp.create_vsc(net, k + 1, k, 0.3, 8, 0.5, 0.2, mode_ac, value_ac, mode_dc, value_dc)
        if k:
            pp.create_line_dc_from_parameters(net, k - 1, k, 100, 0.03, 0.5, parallel=k)
    pp.create_load_dc(net, 0, 4, scaling=0.5)
    return net


def with_source():
    net = native([("q_mvar", 3, "p_mw", 5)])
    pp.create_source_dc(net, pp.create_bus_dc(net, 200), 1.01)
    pp.create_line_dc_from_parameters(net, 0, 1, 50, 0.03, 0.5)
    return net


@built_once
def everything():
    net = cases.example_multivoltage()
    pp.create_motor(net, 40, 0.2, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_storage(net, 41, 0.1, 1, q_mvar=0.02, scaling=0.5)
    pp.create_ward(net, 42, 0.1, 0.02, 0.05, -0.03)
    pp.create_asymmetric_load(net, 43, 0.01, 0.02, 0.03, 0.01, scaling=0.9)
    pp.create_asymmetric_sgen(net, 43, 0.02, 0.0, 0.01, q_b_mvar=0.01)
    pp.create_dcline(net, 33, 36, 3.0, 1.0, 0.1, 1.02, 1.01)
    pp.create_shunt(net, 38, 0.2, 0.01, vn_kv=11, step=2, max_step=3)
    net.impedance[["gf_pu", "bt_pu", "xtf_pu"]] = 0.001, 0.002, 0.04
    net.switch["in_ka"] = 0.5
    return net
