"""Buses, with their zones and areas."""

import numpy as np
import pandas as pd

from pp_acdc.create.functions import create_areas
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.psse.case import SWING_BUS, Case
from pp_acdc.exchange.psse.substations import places


def add_buses(case: Case) -> None:
    bus, zone = case["bus"], case["zone"]
    zones = bus.whole("zone", 1).tolist()
    zone_names = dict(zip(zone.whole("izone").tolist(), zone.text("zoname"), strict=True))
    add_columns(
        case.net,
        "bus",
        index=case.number,
        name=bus.labels()["name"],
        vn_kv=case.kv,
        in_service=case.is_live,
        geo=places(case.sections, case.number),
        area=case.area,
        zone=zones,
        zone_name=[zone_names.get(number) or None for number in zones],
        min_vm_pu=bus.limit("nvlo", 0.9),
        max_vm_pu=bus.limit("nvhi", 1.1),
        stored_vm_pu=case.vm,
        stored_va_degree=case.va,
    )


def add_areas(case: Case) -> None:
    """The generators on an area's slack bus hold its export. An area with a swing bus takes what is left."""
    area, gen = case["area"], case.net.gen
    number, export_mw, slack = area.whole("iarea"), area.number("pdes", 0.0), abs(area.whole("isw", 0))
    area.refuse(number < 0, "its number must not be negative")
    is_last = ~pd.Index(number).duplicated(keep="last")
    wanted = is_last & (slack != 0) & np.isin(number, np.setdiff1d(case.area, case.area[case.type == SWING_BUS]))
    holds = wanted & np.isin(slack, gen.bus[gen.in_service]) & (case.area[case.positions(slack)] == number)
    if case.controls:
        area.note(wanted & ~holds, "its ISW is no bus of the area with a generator, so its export is not held")
        gen["slack_weight"] = gen.sn_mva.fillna(case.sn_mva).where(gen.bus.isin(slack[holds]), 0.0)

    columns = {
        "name": area.text("arname"),
        "p_export_mw": np.where(holds & case.controls, export_mw, np.nan),
        "scheduled_export_mw": export_mw,
    }
    table = pd.DataFrame(columns, index=number)[is_last].reindex(np.union1d(number, case.area))
    table["name"] = [name if name and isinstance(name, str) else None for name in table.name]
    create_areas(case.net, index=table.index.to_numpy(), **{name: table[name].to_numpy() for name in table})
