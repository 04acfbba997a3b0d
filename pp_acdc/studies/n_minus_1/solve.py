"""Each outage by the fastest way that applies: on the intact model, on a model of its own, or with controllers."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged

from pp_acdc.equations.point import Point
from pp_acdc.errors import NetworkError, NotConverged
from pp_acdc.options import Options, read_options
from pp_acdc.studies.edits import Edit, edited
from pp_acdc.studies.n_minus_1.lost import Served, elements_of
from pp_acdc.studies.n_minus_1.monitor import Monitor
from pp_acdc.studies.n_minus_1.on_one_model import OnOneModel
from pp_acdc.studies.n_minus_1.outages import Outage, status_column
from pp_acdc.studies.n_minus_1.violations import ViolationLog
from pp_acdc.studies.power_flow import has_controllers, solve_net
from pp_acdc.studies.prepare import Case, build_case


class Job(NamedTuple):
    """All that a worker needs, apart from its outages."""

    net: pandapowerNet  # solved, with its controllers settled
    options: Options  # of the intact net
    after_outage: dict[str, Any]
    monitor: Monitor
    served: Served


def solve_outages(
    job: Job, case: Case, intact: list[Point] | None, outages: dict[int, Outage], log: ViolationLog
) -> Iterator[int]:
    """Fill the log with these numbered outages, and yield how many each time some are done.

    `case` is that of the intact net, and `intact` its solution, if that is known.
    """
    left = dict(outages)
    with np.errstate(all="ignore"):
        if not has_controllers(job.net, job.options):
            after_outage = read_options(job.net, job.after_outage, job.options.phases)
            on_one_model = OnOneModel(job.net, job.monitor, job.served, after_outage, log)
            for numbers in on_one_model.solve(case, intact or case.solve(), outages):
                for number in numbers.tolist():
                    del left[number]
                yield len(numbers)
        for number, outage in left.items():
            try:
                _alone(job, case, number, outage, log)
            except (NetworkError, NotConverged, ControllerNotConverged) as error:
                log.fail(number, str(error))
            yield 1


def _alone(job: Job, intact: Case, number: int, outage: Outage, log: ViolationLog) -> None:
    indices, phases = intact.reading.indices, job.options.phases
    edits = [
        Edit(table, status_column(table), indices[table].get_indexer([row]), False) for table, row in outage.elements
    ]
    net = edited(job.net, edits)
    options = read_options(net, job.after_outage, phases)
    if has_controllers(net, options):
        case, points, _, of_controllers = solve_net(copy.deepcopy(net), options, job.after_outage)
    else:
        case = build_case(net, options, intact)
        points, of_controllers = case.solve(), ()

    served, model = job.served, case.model
    log.add_one(job.monitor, served, number, job.monitor.read(model, points[-1]), served.lost_mw(case))
    log.aftermaths[number] = served.aftermath(outage, elements_of(model.tripped), [*model.warnings, *of_controllers])
