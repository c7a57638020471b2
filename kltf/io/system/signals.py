"""The signals that ask a process to stop: Ctrl-C, SIGTERM and a closed terminal."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def handling(handler: Callable[[int], None]) -> Iterator[None]:
    """Send those signals to `handler` for a while. Under nohup, a hang-up stays ignored."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in _STOPS:
            current = signal.getsignal(number)
            if current is not None and (number.name, current) != ("SIGHUP", signal.SIG_IGN):
                earlier[number] = signal.signal(number, lambda number, _: handler(number))
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, restored)
