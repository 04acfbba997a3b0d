import os
import pickle
from functools import cache

import pandapower as pp
import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("checks")
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 20)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@cache
def _pickled_empty_network(*arguments, create=pp.create_empty_network, **keywords):
    return pickle.dumps(create(*arguments, **keywords))


# Making an empty net takes longer than most tests; unpickling one does not.
pp.create_empty_network = lambda *arguments, **keywords: pickle.loads(_pickled_empty_network(*arguments, **keywords))
