"""A case in which some ideal switches keep their two sides apart, so that a step can open them."""

from collections.abc import Mapping
from dataclasses import replace

from pp_acdc.arrays import Array, lookup, marked
from pp_acdc.convert.build import build_model
from pp_acdc.devices.base import Context
from pp_acdc.devices.bus import Bus
from pp_acdc.errors import NetworkError
from pp_acdc.solver.solve import Solver
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.switching.pattern import crowded_nodes


def with_retained(case: Case, to_switch: Mapping[str, Array]) -> Case:
    """`to_switch` has rows by device. If none needs to be retained, or can be, this is the case itself."""
    model, tables = case.model, {}
    switches = {name: rows for name, rows in to_switch.items() if model.devices[name].fused_sites() is not None}
    if not switches:
        return case
    # Units that regulate one node share its control, which they would not across a retained switch.
    is_crowded = crowded_nodes(model) | model.ac.is_watched[:-1]
    is_crowded = lookup(is_crowded, model.device(Bus).nodes, False).any(axis=0)
    for name, rows in switches.items():
        device = model.devices[name]
        if (retained := device.retainable(marked(rows, len(device.table)), is_crowded)).any():
            tables[name] = case.merged[name].with_columns(retained=retained)
    if not tables:
        return case
    try:
        model = build_model(Context(case.merged | tables, model.options, case.f_hz, []))
    except NetworkError:
        return case
    return replace(case, model=model, s=model.equations.setpoints(case.merged), solver=Solver(model))
