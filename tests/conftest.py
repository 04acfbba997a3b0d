import copy
import gc
import os
import sys

import pandapower as pp
import pytest
from hypothesis import HealthCheck, settings
from nets.cache import built_once

import pp_acdc
from pp_acdc.solver import kernel

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers of `-n`, which share the cores
kernel.PAYS_FROM = 0  # with numba all tests use the kernel, and else NumPy
pytest.register_assert_rewrite("checks")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 5)),  # a sample; CI draws more
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the garbage collector from searching all that was imported, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@built_once
def _blank_network(create=pp.create_empty_network, **keywords):
    return copy.deepcopy(create(**keywords))  # a copy is more compact, and loads faster


def _empty_network(name="", f_hz=50.0, sn_mva=1, **keywords):
    net = _blank_network(**keywords)
    net.update(name=name, f_hz=f_hz, sn_mva=sn_mva)
    return net


for module in ("pandapower", "pandapower.file_io", "pandapower.io_utils", "pandapower.convert_format"):
    sys.modules[module].create_empty_network = _empty_network
for name in pp_acdc.networks.__all__:
    setattr(pp_acdc.networks, name, built_once(getattr(pp_acdc.networks, name)))
for name in ("case9", "case30", "case39", "example_multivoltage"):
    setattr(pp.networks, name, built_once(getattr(pp.networks, name)))
