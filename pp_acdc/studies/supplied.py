"""Which phases of the AC buses have supply. NaN does not tell: a dead one beside live ones has an induced voltage."""

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.errors import NetworkError
from pp_acdc.options import read_options
from pp_acdc.studies.prepare import compile_case

# These let a net through that a run may refuse, and do not change what is supplied.
_LENIENT = {"uncontrolled_dc": "disconnect", "zero_sequence": "positive"}


def supplied_in(net: pandapowerNet, phases: int) -> Array:
    """(phases, buses), traced anew from the tables. All count as supplied where NaN tells, or nothing else does."""
    everywhere = np.ones((phases, len(net.bus)), dtype=bool)
    if phases != 3 or not len(net.bus):
        return everywhere
    try:
        with np.errstate(all="ignore"):
            return compile_case(net, read_options(net, _LENIENT, phases)).model.devices["bus"].is_supplied[:phases]
    except NetworkError:  # it was solved by pandapower, or edited since
        return everywhere
