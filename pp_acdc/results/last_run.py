"""Which kind of run a net has results of. A balanced run leaves the three-phase results in place, and the reverse."""

from collections.abc import Mapping
from typing import Any

LAST_RUN_KEY = "last_run_three_phase"  # saved with the net, unlike pandapower's `_options`


def was_three_phase(net: Mapping[str, Any]) -> bool:
    """Whether the last power flow, ours or pandapower's, had three phases."""
    mode = (net.get("_options") or {}).get("mode")
    return mode == "pf_3ph" if mode in ("pf", "pf_3ph", "opf", "dc") else bool(net.get(LAST_RUN_KEY))
