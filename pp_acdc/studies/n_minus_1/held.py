"""The state just after an outage, in which stepped taps and shunts are still where the intact net has them."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import SPECS
from pp_acdc.equations.point import Point
from pp_acdc.studies.batch.grouping import with_equal_settings
from pp_acdc.studies.batch.inputs import Variation
from pp_acdc.studies.edits import edited
from pp_acdc.studies.n_minus_1.steps import Steps
from pp_acdc.studies.prepare import compile_case

CONTROLS = {"tap_control": ("tap_pos", "tap"), "step_control": ("step",)}  # with the columns of their positions


class Positions:
    """Those that the stepped controls take in each step."""

    def __init__(self, steps: Steps) -> None:
        self._steps, self._noted = steps, dict[tuple[str, str], Variation]()

    def note(self, steps: Array, point: Point) -> None:
        for name, device in self._steps.case.model.devices.items():
            for control in CONTROLS.keys() & device.spec.by_name.keys():
                if len(rows := np.flatnonzero((device.table[control] == "stepped") & device.table.in_service)):
                    column = next(column for column in CONTROLS[control] if column in device.spec.by_name)
                    given = np.tile(device.table[column][rows], (len(self._steps.places), 1))
                    noted = self._noted.setdefault((name, control), Variation(name, column, rows, given))
                    found = next((group[column] for group in device.results(point) if column in group), None)
                    if found is not None:
                        noted.values[steps] = np.where(np.isnan(found[..., rows]), given[steps], found[..., rows])

    def held(self, solved: Array) -> Iterator[Steps]:
        """The solved steps, in groups with equal positions, each on a case in which those are fixed."""
        steps, positions = self._steps, list(self._noted.values())
        if not positions:
            yield steps.take(solved)
            return
        fixed = [own._replace(column=control).edit(steps.case, "fixed") for (_, control), own in self._noted.items()]
        # A position that is a set point may be an input too, and then this one must come after it.
        setpoints = [own for own in positions if SPECS[own.table].by_name[own.column].setpoint]
        steps = steps._replace(inputs=steps.inputs._replace(setpoints=steps.inputs.setpoints + setpoints))
        for same in with_equal_settings(positions, solved):
            net = edited(steps.net, fixed + [own.edit(steps.case, own.values[solved[same[0]]]) for own in positions])
            yield steps.take(solved[same])._replace(net=net, case=compile_case(net, steps.case.options, steps.case))
