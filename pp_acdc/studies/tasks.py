"""Sharing out a long study: its chunks run on an executor, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from pp_acdc.errors import Finding, NetworkError, raise_if_any

_QUIET_SECONDS = 2
_NO_EXECUTOR = "is neither a concurrent.futures executor nor a Dask client"

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")


def read_sharing(executor: Any, chunk_size: Any) -> Executor | None:
    """The executor to use. A Dask client has futures of its own kind, so it is asked for one."""
    is_executor = hasattr(executor, "submit") and not isinstance(executor, type)
    is_count = isinstance(chunk_size, int | np.integer) and chunk_size > 0
    faults = [
        ("executor", not (executor is None or is_executor), _NO_EXECUTOR),
        ("chunk_size", not (chunk_size is None or is_count), f"{chunk_size!r} is not a positive whole number"),
    ]
    raise_if_any([Finding("option", (name,), "", message) for name, broken, message in faults if broken])
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def progress_bar(total: int, unit: str, shown: bool) -> tqdm:
    return tqdm(total=total, unit=unit, delay=_QUIET_SECONDS, disable=not shown)


def run_tasks(
    task: Callable[[Part], Outcome], parts: Sequence[Part], executor: Executor
) -> Iterator[tuple[int, Outcome]]:
    """The number of each part and the task's outcome for it, as they finish."""
    futures = {executor.submit(task, part): number for number, part in enumerate(parts)}
    if not all(isinstance(future, Future) for future in futures):
        raise NetworkError([Finding("option", ("executor",), "", _NO_EXECUTOR)])
    try:
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        for future in futures:
            future.cancel()
