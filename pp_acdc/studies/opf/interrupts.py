"""casadi swallows the exceptions that Python code raises while it runs, Ctrl-C among them."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_exceptions() -> Iterator[list[BaseException]]:
    """A list for exceptions, of which the first is raised at the end. What a signal's handler raises goes there too."""
    raised: list[BaseException] = []

    def deferring(handler: Callable[..., Any]) -> Callable[..., None]:
        def handle(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                raised.append(error)

        return handle

    gets_signals = threading.current_thread() is threading.main_thread()
    numbers = signal.valid_signals() if gets_signals else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    try:
        for number, handler in handlers.items():
            signal.signal(number, deferring(handler))
        yield raised
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0]
