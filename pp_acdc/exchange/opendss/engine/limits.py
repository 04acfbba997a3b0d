"""What a script may ask of the engine. Each limit is far above what real circuits need, and stands in the manual."""

import sys
from pathlib import Path

LARGEST_FILE_MB = 200
DEEPEST_REDIRECT = 100
MOST_REPEATS = 10_000  # redirects to a file that has been run before; a year of hours passes
MOST_REPEATED_LINES = 200_000
MEMORY_GB = 4
# The engine's time or memory grows with these properties and options, whatever the size of the file.
LARGEST_COUNT = {
    **dict.fromkeys(("phases", "nphases", "nconds", "windings"), 100),
    **dict.fromkeys(("numsteps", "seasons", "miniterations", "numallociterations"), 1000),
    **dict.fromkeys(("npts", "numharm"), 40_000_000),  # a year of seconds passes
}
MOST_ITERATIONS = 10_000  # a higher `MaxIterations` or `MaxControlIter` counts as this
_PLACE_BYTES = 200


class ScriptError(Exception):
    """The script cannot be read, and why."""


def limit_memory() -> None:
    """Only Linux enforces such a limit."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or soft > MEMORY_GB * 2**30:
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_GB * 2**30, hard))


class Progress:
    """A file that says where the engine is, so that the caller can tell a hang, and name the line of a crash."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=0)
        self._steps = 0

    def __call__(self, place: str) -> None:
        self._steps += 1
        self._file.seek(0)
        self._file.write(f"{self._steps} {place}".encode(errors="replace").ljust(_PLACE_BYTES)[:_PLACE_BYTES])
