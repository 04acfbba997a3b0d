"""A balanced or a three-phase run, and its results under the same names."""

import numpy as np
import pandapower as pp
import pytest
from packaging.version import Version

import pp_acdc

both_runs = pytest.mark.parametrize("phases", [1, 3])
TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3


def pandapower_before(release):
    return Version(pp.__version__) < Version(release)


def solve(net, phases=1, **options):
    """Run either way, and return the result tables under the names of their elements."""
    if phases == 1:
        pp_acdc.runpp_acdc(net, **options)
    else:
        pp_acdc.runpp_acdc_3ph(net, **{"zero_sequence": "positive", **options})
    return Results(net, phases)


class Results:
    def __init__(self, net, phases):
        self.net, self.suffix = net, "_3ph" if phases == 3 else ""

    def __getattr__(self, element):
        return self.net[f"res_{element}{self.suffix}"]

    def vm(self, bus):
        return self.bus.loc[bus].filter(regex="^vm(_[abc])?_pu").mean()

    def total(self, element, column="p_mw"):
        """A power column, summed over the phases."""
        quantity, _, rest = column.partition("_")
        return getattr(self, element).filter(regex=f"^{quantity}(_[abc])?_{rest}$").iloc[:, -3:].sum(axis=1)


def phasors(net):
    """(buses, phases)."""
    result = net.res_bus_3ph
    return np.array([result[f"vm_{p}_pu"] * np.exp(1j * np.deg2rad(result[f"va_{p}_degree"])) for p in "abc"]).T


def findings(net, phases=1, **options):
    """The (table, index, column) of all that a run refuses, and the whole message."""
    with pytest.raises(pp_acdc.NetworkError) as error:
        (pp_acdc.runpp_acdc if phases == 1 else pp_acdc.runpp_acdc_3ph)(net, **options)
    return {(f.table, index, f.column) for f in error.value.findings for index in f.index}, str(error.value)
