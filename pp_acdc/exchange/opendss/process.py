"""Run the engine in a process of its own, whose output all goes to a folder that is then removed."""

import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace as Record

LONGEST_STEP_S = 60  # for one command of a script; solving IEEE 8500 takes less than a hundredth of it


def read_circuit(path: Path) -> Record:
    """The records of `engine.circuit`, or only an `error`."""
    if find_spec("opendssdirect") is None:
        raise ImportError("from_opendss needs OpenDSSDirect.py: pip install 'pp_acdc[opendss]'")
    search_path = [os.path.abspath(folder) for folder in (os.path.dirname(__file__), *sys.path)]
    # Each thread of NumPy's would reserve memory, which counts against the engine's limit.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(search_path), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-B", "-m", "engine", str(path.expanduser().absolute())]
    with TemporaryDirectory() as name:
        answer, progress = Path(name, "circuit.pickle"), Path(name, "progress")
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=name, env=environment, **pipes) as process:  # type: ignore[call-overload]
            try:
                failure = _wait_for(process, progress)
            finally:
                process.kill()
        if answer.exists() and not process.returncode:
            return pickle.loads(answer.read_bytes())
        place = _step(progress).partition(" ")[2]
    return Record(error=f"{place}: {failure}" if place else failure)


def _wait_for(process: subprocess.Popen[bytes], progress: Path) -> str:
    """Until it ends or hangs. Returns what to say if it has left no answer."""
    step, since = "", time.monotonic()
    while time.monotonic() - since < LONGEST_STEP_S or not step:
        with suppress(subprocess.TimeoutExpired):
            last_words = process.communicate(timeout=1)[1].decode(errors="replace").strip().splitlines()[-1:]
            return " ".join([f"OpenDSS stopped here with status {process.returncode}.", *last_words])
        if (now := _step(progress)) != step:
            step, since = now, time.monotonic()
    return f"OpenDSS has not finished this within the limit of {LONGEST_STEP_S} s; leave it out, or make it smaller"


def _step(progress: Path) -> str:
    return progress.read_bytes().decode(errors="replace").strip() if progress.exists() else ""
