"""A net with rows in every table, odd indices, and something attached to each table; and what points where, by name."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import Characteristic, CharacteristicControl, ConstControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController

import pp_acdc
from nets.cache import built_once
from nets.every_device import NETS
from pp_acdc import toolbox
from pp_acdc.convert.read import SPECS_OF
from pp_acdc.toolbox.edit import reindex

SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def native_link():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 5, "149-AL1/24-ST1A 110.0")
    start, end = pp.create_bus_dc(net, 200), pp.create_bus_dc(net, 200)
    pp.create_line_dc_from_parameters(net, start, end, 50, 0.03, 0.5)
    pp.create_vsc(net, 1, start, 0.3, 8, 0.5, 0.2, "q_mvar", 3, "p_mw", 5)
    pp.create_load_dc(net, start, 4)
    pp.create_source_dc(net, end, 1.01)
    return net


def parts(phases):
    """The nets that `every_table` consists of."""
    nets = [make() for make, kinds in NETS.values() if phases in kinds and make.__name__ != "negative_power"]
    return [*nets, native_link()]


def elements(net):
    return [table for table in SPECS_OF if len(net.get(table, ()))]


@built_once
def every_table(phases):
    """With one phase it has a `tcsc`, and with three `trafo1ph` and `earthing`."""
    net, *others = parts(phases)
    for other in others:
        net = toolbox.merge_nets(net, other)
    pp.create_switch(net, net.line.from_bus.iat[0], net.line.index[0], "l")
    pp.create_switch(net, net.trafo.hv_bus.iat[0], net.trafo.index[0], "t")
    pp.create_switch(net, net.trafo3w.hv_bus.iat[0], net.trafo3w.index[0], "t3")
    for table in elements(net):
        reindex(net, table, {old: 3 * (len(net[table]) - place) + 1 for place, old in enumerate(net[table].index)})
        net[table]["name"] = [f"{table} {place}" for place in range(len(net[table]))]
    _attach(net)
    return net


def _attach(net):
    tables = elements(net)
    lasts = [net[table].index[-1] for table in tables]
    net["poly_cost"] = pd.DataFrame({"et": tables, "element": np.array(lasts, np.uint32), "cp1_eur_per_mw": 1.0})
    net["measurement"] = pd.DataFrame({"element_type": tables, "element": np.array(lasts, np.uint32), "side": None})
    net.measurement.at[tables.index("line"), "side"] = int(net.line.to_bus.iat[-1])
    pp.create_group(net, tables, [net[table].index.tolist() for table in tables])
    pp.create_group(net, ["load"], [["load 0", "load 1"]], reference_columns="name")
    for table in tables:
        ConstControl(net, table, "name", net[table].index[-2:].tolist())
    far = net.bus.index[1]
    DiscreteShuntController(net, net.shunt.index[0], 1.0, bus_index=far, in_service=False)
    DiscreteTapControl(net, net.trafo3w.index[0], 0.9, 1.1, element="trafo3w", in_service=False)
    curve = Characteristic(net, [0.9, 1.1], [1.0, 2.0]).index
    CharacteristicControl(net, "sgen", "q_mvar", net.sgen.index[0], "res_bus", "vm_pu", far, curve, in_service=False)
    if "trafo1ph" in tables:
        net.trafo1ph[["tap_pos", "tap_min", "tap_max", "tap_step_percent"]] = 0.0, -9.0, 9.0, 1.0
        pp_acdc.Regulator(net, net.trafo1ph.index[:2], 120, 2, 2, bus=far, in_service=False)
    for table in ("poly_cost", "measurement", "controller", "characteristic"):
        net[table]["name"] = [f"{table} {place}" for place in range(len(net[table]))]


def links(net):
    """(name of a row, column, name of the row that it points to), found without the toolbox's declarations.

    Raises a KeyError for a reference to a row that is not there.
    """
    return {(owner, column, net[table]["name"].loc[index]) for owner, column, table, index in _pointers(net)}


def _pointers(net):
    for table in elements(net):
        for row in net[table].to_dict("records"):
            native = table == "vsc" and pd.isna(row.get("mode"))
            for column, cell in row.items():
                target = next((name for name in ("dc_bus", "bus_dc", "bus") if column.endswith(name)), None)
                is_placeholder = table == "vsc" and target == ("dc_bus" if native else "bus_dc")
                if target and pd.notna(cell) and not is_placeholder and column != "ref_bus":
                    yield row["name"], column, target, cell
    for switch in net.switch.itertuples():
        yield switch.name, "element", SWITCHED[switch.et], switch.element
    for cost in net.poly_cost.itertuples():
        yield cost.name, "element", cost.et, cost.element
    for meter in net.measurement.itertuples():
        yield meter.name, "element", meter.element_type, meter.element
        yield from [(meter.name, "side", "bus", meter.side)] if pd.notna(meter.side) else ()
    for group in net.group.itertuples():
        frame = net[group.element_type]
        listed = pd.isna(group.reference_column)
        for member in group.element_index if listed else frame.index[frame.name.isin(group.element_index)]:
            yield "group", "member", group.element_type, member
    for name, controller in zip(net.controller.get("name", ()), net.controller.object, strict=False):
        state = vars(controller)
        targets = {"bus": "bus", "controlled_bus": "bus", "shunt_index": "shunt", "index": "controller"}
        targets |= {"characteristic_index": "characteristic"}
        for role in ("element", "input_element", "output_element"):
            targets[f"{role}_index"] = state.get(role, "").removeprefix("res_")
        for attribute, table in targets.items():
            for index in np.atleast_1d(state[attribute]) if state.get(attribute) is not None else ():
                yield name, attribute, table, index
