"""Refusing a study whose outputs the machine cannot hold, before any are allocated."""

import os
from contextlib import suppress
from pathlib import Path

from pp_acdc.errors import Finding, NetworkError

_BYTES_PER_NUMBER = 8
_ALWAYS_FITS = 2**26  # bytes; smaller outputs are not worth asking the system
_IF_UNKNOWN = 2**37  # 128 GiB, for a system that does not tell
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(rows: int, columns: int, cure: str) -> None:
    needed = int(rows) * int(columns) * _BYTES_PER_NUMBER
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit()):
        message = (
            f"{rows:,} by {columns:,} numbers would need {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB; {cure}"
        )
        raise NetworkError([Finding("outputs", (), "", message)])


def memory_limit() -> int:
    """In bytes: the machine's memory, or less if the container or the process is allowed less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource  # not on Windows

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no container, or the word "max"
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_IF_UNKNOWN)
