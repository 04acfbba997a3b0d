"""A case in which some ideal switches keep their two sides apart, so that a step can open them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pp_acdc.arrays import Array, any_of, lookup, marked
from pp_acdc.convert.build import build_model
from pp_acdc.devices.base import Context
from pp_acdc.devices.bus import Bus
from pp_acdc.errors import NetworkError
from pp_acdc.model import Model
from pp_acdc.solver.solve import Solver
from pp_acdc.studies.prepare import Case
from pp_acdc.studies.switching.switchable import crowded_nodes


def with_retained(net: Mapping[str, Any], case: Case, to_switch: Mapping[str, Array]) -> Case:
    """`to_switch` has rows by device. If none needs to be retained, or can be, this is the case itself."""
    model = case.model
    switches = {name: rows for name, rows in to_switch.items() if model.devices[name].fused_sites() is not None}
    if not switches:
        return case
    last, key = model.system.once(_last, model), [(name, np.unique(rows).tobytes()) for name, rows in switches.items()]
    if last.get("key") != key:
        last.update(key=key, solver=_solver(net, case, switches))
    if (solver := last["solver"]) is None:
        return case
    return replace(case, model=solver.model, s=solver.model.equations.setpoints(case.merged), solver=solver)


def _last(_: Model) -> dict[str, Any]:
    return {}


def _solver(net: Mapping[str, Any], case: Case, switches: Mapping[str, Array]) -> Solver | None:
    model, tables = case.model, {}
    # Units that regulate one node share its control, which they would not across a retained switch.
    is_crowded = any_of(lookup(crowded_nodes(model) | model.ac.is_watched[:-1], model.device(Bus).nodes, False))
    for name, rows in switches.items():
        device = model.devices[name]
        if (retained := device.retainable(marked(rows, len(device.table)), is_crowded)).any():
            tables[name] = case.merged[name].with_columns(retained=retained)
    try:
        return Solver(build_model(Context(case.merged | tables, model.options, case.f_hz, [], net))) if tables else None
    except NetworkError:
        return None
