"""Random nets with hard operating points, whose saved solutions a separate program has audited.

In `soft_dc_*`, losses fix a DC voltage or its holder has little room. In `many_limits_*`, many limits bind at once.
"""

import numpy as np
import pytest
from checks.marks import quick_only
from checks.runs import solve
from nets.saved import REGRESSIONS, load_regression

NAMES = sorted(path.stem for path in REGRESSIONS.glob("*.json"))
LONG_SEARCHES = {"many_limits_418", "many_limits_51625", "many_limits_700072", "many_limits_901006"}
TOLERANCE = {"pu": 1e-8, "degree": 1e-6, "mw": 1e-7, "mvar": 1e-7, "ka": 1e-7, "percent": 1e-5}


@pytest.mark.every_release
@pytest.mark.parametrize("name", quick_only(NAMES, set(NAMES) - LONG_SEARCHES))
def test_the_saved_solution_is_found(name):
    case = load_regression(REGRESSIONS / f"{name}.json")
    results = solve(case.net, case.phases, **case.options)
    for element, expected in case.solution.items():
        found = getattr(results, element)
        assert found.index.equals(expected.index), element
        for column, values in expected.items():
            if column == "limited":
                assert found.limited.tolist() == values.tolist(), element
            else:
                tolerance = TOLERANCE[column.rpartition("_")[2]]
                np.testing.assert_allclose(found[column], values, 1e-8, tolerance, err_msg=f"{element}.{column}")
