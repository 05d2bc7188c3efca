"""Let a request to end the process, as from `kill` or a cluster's scheduler, act as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_REQUESTS_TO_END = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def ending_as_ctrl_c() -> Iterator[list[int]]:
    """Inside, SIGTERM and SIGHUP raise KeyboardInterrupt. Yields a list of those that came.

    A signal that the program already handles or ignores is left alone.
    """
    received: list[int] = []

    def interrupt(number: int, frame: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    taken = []
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        taken = [
            number for number in _REQUESTS_TO_END if signal.getsignal(number) == signal.SIG_DFL
        ]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield received
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def saving_before_the_end() -> Iterator[None]:
    """As `ending_as_ctrl_c`, for a function: afterwards the process ends, as it was asked to."""
    received: list[int] = []
    try:
        with ending_as_ctrl_c() as received:
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
