"""The limits that a net's devices declare, for the studies that only watch them."""

from collections.abc import Mapping
from typing import Any

from pp_acdc.convert.characteristics import with_capability_curves
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.read import Reading, read_tables
from pp_acdc.errors import raise_if_any
from pp_acdc.tables.table import Tables


def tables_with_limits(net: Mapping[str, Any], previous: Reading | None = None) -> Tables:
    """For `Device.limits`: the merged tables, with the columns and curves that a power flow does not read."""
    return merge_native(limit_tables(net, previous))


def limit_tables(net: Mapping[str, Any], previous: Reading | None = None) -> Tables:
    """Likewise, but not merged."""
    reading = read_tables(net, previous, for_studies=True)
    tables = with_capability_curves(reading.tables, net, reading.findings)
    raise_if_any(reading.findings)
    return tables
