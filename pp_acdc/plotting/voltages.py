"""The voltages that plots show, and that `min_vm_pu` and `max_vm_pu` bound."""

import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.write import result_name
from pp_acdc.studies.supplied import supplied_in
from pp_acdc.tables.conductors import PHASES


def supplied_voltages(net: pandapowerNet, table: str, phases: int) -> pd.DataFrame:
    """For a table of buses, a column for each phase against the neutral, or else the one column "".

    What has no supply is NaN, also where live conductors induce a voltage in it.
    """
    result = net[result_name(table, phases)]
    if phases == 1 or table != "bus":
        return pd.DataFrame({"": result.vm_pu})
    # pandapower's results, and those saved by older versions, have only the voltages to earth.
    voltages = pd.DataFrame({phase: result.get(f"vm_{phase}n_pu", result[f"vm_{phase}_pu"]) for phase in PHASES})
    return voltages.where(supplied_in(net, phases).T)
