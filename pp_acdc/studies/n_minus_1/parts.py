"""An outage study, cut into parts that can be solved each on its own."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, in_parts
from pp_acdc.errors import Finding, NetworkError, NotConverged
from pp_acdc.studies.batch.grouping import with_equal_settings
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.batch.limits import Monitored
from pp_acdc.studies.control.loop import undone_on_failure
from pp_acdc.studies.edits import apply_edits, edited
from pp_acdc.studies.n_minus_1.outages import Outage
from pp_acdc.studies.n_minus_1.solve import Part
from pp_acdc.studies.power_flow import solve_net
from pp_acdc.studies.prepare import Case

_INTACT_VALUES = 2_000_000  # monitored values that a part keeps of its intact steps


class Parts:
    def __init__(self, inputs: Profiles, outages: list[Outage], monitored: Monitored, size: int | None) -> None:
        """`size` is about how many power flows a part may have."""
        self.inputs, self.monitored, numbered = inputs, monitored, list(enumerate(outages))
        self._steps = max(_INTACT_VALUES // len(monitored.monitor.names), 1)
        if size is not None:
            self._steps = min(self._steps, max(size // max(len(outages), 1), 1))
        size = size or max(len(outages), 1)
        self._outages = [dict(numbered[first : first + size]) for first in range(0, len(outages) or 1, size)]

    def of(self, net: pandapowerNet, case: Case, warnings: tuple[Finding, ...] = ()) -> Iterator[Part]:
        inputs = self.inputs
        for same in with_equal_settings(inputs.settings, np.arange(len(inputs.steps))):
            edits = [setting.edit(case, setting.values[same[0]]) for setting in inputs.settings]
            own = edited(net, edits) if edits else net
            for steps in in_parts(same, self._steps):
                yield from self._for(own, steps, inputs.take(steps)._replace(settings=[]), warnings=warnings)

    def with_controllers(self, net: pandapowerNet, case: Case, options: dict[str, Any]) -> Iterator[Part]:
        """In each step they start from where they ended in the intact net of the step before."""
        net = copy.deepcopy(net)
        for step in np.arange(len(self.inputs.steps))[:, None]:
            inputs = self.inputs.take(step)
            in_net = inputs._replace(setpoints=[], settings=[])
            try:
                with undone_on_failure(net):
                    apply_edits(net, [own.edit(case, own.values[0]) for own in inputs.variations])
                    warnings = solve_net(net, case.options, options).of_controllers
            except (NetworkError, NotConverged) as error:
                yield from self._for(net, step, in_net, failure=str(error))
            else:
                yield from self._for(copy.deepcopy(net), step, in_net, warnings=warnings)

    def _for(self, net: pandapowerNet, steps: Array, inputs: Profiles, **more: Any) -> Iterator[Part]:
        bounds = self.monitored.bounds(inputs)
        for number, outages in enumerate(self._outages):
            yield Part(net, inputs, steps, bounds, outages, logs_intact=number == 0, **more)
