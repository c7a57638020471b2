"""Ctrl-C and SIGTERM during a fit: end it at the next block of rows, and keep the model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kltf.core.result import Result
from kltf.io.system.signals import handling


class Interrupted(KeyboardInterrupt):
    """A signal ended a fit. `result` is the model so far, and is saved if the fit had `out`."""

    def __init__(self, result: Result, signal: int) -> None:
        super().__init__(f"the fit was interrupted after {result.sweeps} sweeps")
        self.result, self.signal = result, signal

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result, self.signal), vars(self)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect the signals that ask to stop. The third does not wait.

    One request can arrive twice, when it is sent to a process and to its group.
    """
    received: list[int] = []

    def note(number: int) -> None:
        received.append(number)
        if len(received) > 2:
            raise KeyboardInterrupt

    with handling(note):
        yield received
