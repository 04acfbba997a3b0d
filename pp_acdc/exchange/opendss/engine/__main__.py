"""Run the script that the argument names, and pickle its circuit into the working directory."""

import gc
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

sys.modules["pandas"] = None  # type: ignore[assignment]  # optional for OpenDSSDirect.py, and half of its start-up time
gc.disable()  # the records have no cycles, and searching them for some takes a tenth of the time

from opendssdirect import DSSException, dss  # noqa: E402

from .circuit import read_circuit  # noqa: E402
from .limits import MEMORY_GB, Progress, ScriptError, limit_memory  # noqa: E402
from .script import run_script  # noqa: E402

folder = Path.cwd()
progress = Progress(folder / "progress")
limit_memory()
try:
    notes = run_script(dss, sys.argv[1], folder, progress)
    circuit = read_circuit(dss, progress)
    circuit.notes += notes
except (ScriptError, DSSException) as error:
    circuit = SimpleNamespace(error=" ".join(str(error).split()))
except MemoryError:
    circuit = SimpleNamespace(error=f"the circuit needs more memory than the limit of {MEMORY_GB} GB")
(folder / "circuit.pickle").write_bytes(pickle.dumps(circuit))
