"""A small team of threads that all run the same function."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """The calling thread is member 0, so a team of one starts no thread."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(max(size - 1, 1), "kltf")

    def run(self, work: Callable[[int], Any], members: int) -> None:
        """Call `work(member)` on up to `members` members, and wait for all, whatever happens."""
        others = [self._pool.submit(work, member) for member in range(1, min(members, self.size))]
        try:
            work(0)
        finally:
            for other in others:
                other.exception()
        for other in others:
            other.result()

    def close(self) -> None:
        self._pool.shutdown()
