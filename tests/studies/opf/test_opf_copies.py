"""Copies of a net side by side give the power flow of each."""

import numpy as np
import pytest
from nets.mixed import mixed_study

import pp_acdc
from pp_acdc.errors import Finding
from pp_acdc.studies.edits import Edit, edited
from pp_acdc.studies.opf.copies import Copies


@pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
@pytest.mark.parametrize("seed", [2, 6, 10])
def test_each_copy_has_the_state_of_the_net_with_its_edits(seed):
    net, three_phase, options = mixed_study(seed)
    run, suffix = (pp_acdc.runpp_acdc_3ph, "_3ph") if three_phase else (pp_acdc.runpp_acdc, "")
    edits = {"as given": [], "lighter": [Edit("load", "scaling", np.array([0]), 0.5)]}
    copies = Copies(net, edits)
    run(copies.net, **options)
    for number, own in enumerate(edits.values()):
        run(alone := edited(net, own), **options)
        for table in (table for table in ("bus", "line", "switch", "dc_bus") if len(net.get(table, ()))):
            expected = alone[f"res_{table}{suffix}"].select_dtypes(float)
            found = copies.net[f"res_{table}{suffix}"].iloc[copies.rows(table, np.arange(len(expected)))[number]]
            np.testing.assert_allclose(found[expected.columns], expected, atol=1e-5)
    last = Finding("bus", (copies.net.bus.index[-1],), "", "")
    assert copies.original(last) == (Finding("bus", (net.bus.index[-1],), "", ""), "lighter")
