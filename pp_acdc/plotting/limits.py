"""The limits that plots show: those that the devices declare."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.native import merge_native
from pp_acdc.convert.read import read_tables
from pp_acdc.devices import DEVICES
from pp_acdc.devices.base import Context
from pp_acdc.errors import raise_if_any
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

AT_LIMIT = 1e-6  # relative; as in an outage study, a value held at its limit violates nothing


def tables_to_plot(net: pandapowerNet) -> Tables:
    """pandapower may have solved a net that we would refuse, so only a limit that cannot be read is an error."""
    reading = read_tables(net, for_studies=True)
    raise_if_any([finding for finding in reading.findings if finding.column.startswith(("min_", "max_"))])
    return merge_native(reading.tables)


@np.errstate(all="ignore")
def bounds_of(net: pandapowerNet, phases: int, quantity: str) -> pd.DataFrame:
    """`lower`, `upper` and `rated`, by table and index. NaN is no limit."""
    context = Context(tables_to_plot(net), Options(phases=phases), net.f_hz, [])
    devices = [kind(context) for kind in DEVICES if len(context.tables[kind.spec.name])]
    limits = [(device.table.names, limit) for device in devices for limit in device.limits(device.table)]
    chosen = [(names, limit) for names, limit in limits if limit.quantity == quantity]
    rows = [row for at, limit in chosen for row in np.broadcast(at.table, at.index, *limit.bounds, limit.rated)]
    return pd.DataFrame(rows, columns=["table", "index", "lower", "upper", "rated"]).set_index(["table", "index"])
