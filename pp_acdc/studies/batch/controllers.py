"""A batch with any kind of controller: one single run after the other, on a copy of the net."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding, NetworkError, NotConverged
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.batch.outputs import Record
from pp_acdc.studies.control.loop import undone_on_failure
from pp_acdc.studies.edits import apply_edits
from pp_acdc.studies.monitor import Monitor
from pp_acdc.studies.power_flow import solve_net
from pp_acdc.studies.prepare import Case


def run_controllers(
    net: pandapowerNet, case: Case, inputs: Profiles, options: dict[str, Any], record: Record
) -> Iterator[int]:
    """Fill the record, and yield 1 for each step. What the controllers set stays for the next, unless a step fails."""
    for step in range(len(inputs.steps)):
        try:
            with undone_on_failure(net):
                apply_edits(net, [variation.edit(case, variation.values[step]) for variation in inputs.variations])
                case, points, report, _ = solve_net(net, case.options, options, case)
        except (NetworkError, NotConverged) as error:
            record.write(np.array([step]), str(error))
        else:
            record.write(np.array([step]), partial(_columns, net, case, points[-1]))
            record.warn(report.warnings, step)
        yield 1


def _columns(net: pandapowerNet, case: Case, point: Point, table: str | Monitor) -> Mapping[str, Any]:
    return table.columns(case.model, point) if isinstance(table, Monitor) else net[table]


def idle_controllers(net: pandapowerNet, executor: Any) -> list[Finding]:
    """What has no effect in a batch with controllers."""
    running = net.controller.object[net.controller.in_service.astype(bool)]
    profiled = tuple(index for index, control in running.items() if getattr(control, "data_source", None) is not None)
    checks = [
        ("controller", profiled, "a batch does not read its data_source; give the profile as an input"),
        ("option", ("executor",) * (executor is not None), "is not used: each step waits for the controllers' last"),
    ]
    return [Finding(table, index, "", message) for table, index, message in checks if index]
