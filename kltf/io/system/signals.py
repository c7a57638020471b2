"""The signals that ask a process to stop: Ctrl-C, Ctrl-Break, SIGTERM and a closed terminal."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class _Ours:
    def __init__(self, handler: Callable[[int], None]) -> None:
        self._handler, self.received = handler, set[int]()

    def __call__(self, number: int, _: Any) -> None:
        self.received.add(number)
        self._handler(number)


@contextmanager
def handling(handler: Callable[[int], None]) -> Iterator[None]:
    """Send those signals to `handler` for a while, and afterwards to the host's own handlers.

    A hang-up that the host ignores or handles is left to it: there it need not mean "stop".
    """
    ours = _Ours(handler)

    def restore(number: int, earlier: Any, hosts: bool) -> None:
        signal.signal(number, earlier)
        if hosts and callable(earlier) and number in ours.received:
            signal.raise_signal(number)

    with ExitStack() as stack:
        for number in _STOPS if _on_main_thread() else ():
            earlier = signal.getsignal(number)
            usual = earlier in (signal.SIG_DFL, signal.default_int_handler)
            hosts = not (usual or isinstance(earlier, _Ours))
            if earlier is not None and not (hosts and number.name == "SIGHUP"):
                stack.callback(restore, number, earlier, hosts)
                signal.signal(number, ours)
        yield


@contextmanager
def sparing_children() -> Iterator[None]:
    """Processes that are started meanwhile inherit that Ctrl-C is ignored."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            import ctypes

            ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
            ignore(None, True)
            stack.callback(ignore, None, False)
        elif _on_main_thread() and (earlier := signal.getsignal(signal.SIGINT)) is not None:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGINT, earlier)
        yield


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
