import copy
import gc
import os
import pickle
import sys
from functools import cache

import pandapower as pp
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers of `-n`, which share the cores
pytest.register_assert_rewrite("checks")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 20)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the garbage collector from searching all that was imported, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@cache
def _pickled_empty_network(create=pp.create_empty_network, **keywords):
    return pickle.dumps(copy.deepcopy(create(**keywords)))  # a copy is more compact


def _empty_network(name="", f_hz=50.0, sn_mva=1, **keywords):
    """Making an empty net takes longer than most tests; unpickling one does not."""
    net = pickle.loads(_pickled_empty_network(**keywords))
    net.update(name=name, f_hz=f_hz, sn_mva=sn_mva)
    return net


for module in ("pandapower", "pandapower.file_io", "pandapower.io_utils", "pandapower.convert_format"):
    sys.modules[module].create_empty_network = _empty_network
