"""Profiles of droop slopes and slack weights as set points. Only whether one is above 0 shapes the equations."""

from dataclasses import replace

import numpy as np

from pp_acdc.convert.catalogue import SPECS
from pp_acdc.options import Options
from pp_acdc.studies.batch.inputs import Profiles
from pp_acdc.studies.prepare import Case


def with_tuning(inputs: Profiles, case: Case) -> tuple[Profiles, Options]:
    """The inputs for a model with these options. What a step switches on or off in that way remains a setting."""
    setpoints, settings, tuned = list(inputs.setpoints), [], set()
    for own in inputs.settings:
        if SPECS[own.table].by_name[own.column].is_tunable:
            setpoints.append(own)
            tuned.add(f"{SPECS[own.table].source}.{own.column}")
            given = case.tables[own.table][own.column][own.rows]
            typical = np.where(given > 0, given, own.values.max(axis=0))
            own = own._replace(values=np.where(own.values > 0, typical, own.values))
            if (own.values == given).all():
                continue
        settings.append(own)
    return inputs._replace(setpoints=setpoints, settings=settings), replace(case.options, tuned=frozenset(tuned))
