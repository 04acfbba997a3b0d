"""Keeps `pp.runpp` from solving a net with rows that it cannot see, without patching pandapower.

`pp.runpp` looks up `net.user_pf_options["algorithm"]`, and raises a KeyError with the text that it finds there.
"""

from collections.abc import MutableMapping
from typing import Any

GUARD = (
    "pp.runpp cannot see all of this net: use pp_acdc.runpp_acdc or runpp_acdc_3ph. "
    "If those rows are gone, delete net.user_pf_options['algorithm']"
)


def guard_against_runpp(net: MutableMapping[str, Any]) -> None:
    """Call it wherever such a row is made. The guard is saved with the net, and our own runs pass over it."""
    net["user_pf_options"] = {**(net.get("user_pf_options") or {}), "algorithm": GUARD}


def lift_guard(net: MutableMapping[str, Any]) -> None:
    options = net.get("user_pf_options") or {}
    net["user_pf_options"] = {name: value for name, value in options.items() if str(value) != GUARD}
