"""The voltages that plots show, and that `min_vm_pu` and `max_vm_pu` bound."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.write import result_name
from pp_acdc.devices.bus import Bus
from pp_acdc.errors import NetworkError
from pp_acdc.options import read_options
from pp_acdc.studies.prepare import compile_case
from pp_acdc.tables.conductors import PHASES

# These let a net through that a run may refuse, and do not change what is supplied.
_LENIENT = {"uncontrolled_dc": "disconnect", "zero_sequence": "positive"}


def supplied_voltages(net: pandapowerNet, table: str, phases: int) -> pd.DataFrame:
    """For a table of buses, a column for each phase against the neutral, or else the one column "".

    What has no supply is NaN, also where live conductors induce a voltage in it.
    """
    result = net[result_name(table, phases)]
    if phases == 1 or table != "bus":
        return pd.DataFrame({"": result.vm_pu})
    # pandapower's results, and those saved by older versions, have only the voltages to earth.
    voltages = pd.DataFrame({phase: result.get(f"vm_{phase}n_pu", result[f"vm_{phase}_pu"]) for phase in PHASES})
    return voltages.where(_supplied_phases(net).T)


def _supplied_phases(net: pandapowerNet) -> Array:
    """(phases, buses), traced anew from the tables."""
    try:
        with np.errstate(all="ignore"):
            return compile_case(net, read_options(net, _LENIENT, 3)).model.device(Bus).is_supplied[:3]
    except NetworkError:  # it was solved by pandapower, or edited since
        return np.ones((3, len(net.bus)), dtype=bool)
