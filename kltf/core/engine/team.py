"""A small team of threads that share the tasks of a pass."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

from kltf.core.rows.tickets import Tickets, dismiss, enter, first_tickets, new_board

Share = Callable[[Tickets, int], Any]  # calls a kernel that claims all it can, as a given member


class Team:
    """The calling thread is member 0, so a team of one starts no thread."""

    def __init__(self, size: int) -> None:
        self.size, self._board = size, new_board()
        self._pool = ThreadPoolExecutor(max(size - 1, 1), "kltf")
        self._pass: tuple[Share, Tickets] | None = None
        self._asleep, self._lock = set(range(1, size)), threading.Lock()
        self._errors: list[BaseException] = []
        if size > 1:
            dismiss(self._board)
            enter(self._board, False)  # compile it here, where the caller sees the progress

    def run(self, share: Share, tasks: int) -> None:
        """Compiled tasks. The members that are there in time take part."""
        tickets = first_tickets(self._board, tasks)
        with self._lock:
            self._pass = share, Tickets(self._board, tasks, False)
            for _ in range(min(len(self._asleep), tasks - 1)):
                self._pool.submit(self._help, self._asleep.pop())
        try:
            share(tickets, 0)
        finally:
            self._pass = None
        if self._errors:
            raise self._errors.pop()

    def _help(self, member: int) -> None:
        inside = False
        while True:
            if inside := enter(self._board, inside):
                try:
                    assert self._pass is not None
                    self._pass[0](self._pass[1], member)
                except BaseException as error:
                    self._errors[:] = [error]
                continue
            with self._lock:
                if self._pass is None:
                    self._asleep.add(member)
                    return

    def map(self, task: Callable[[int, int], Any], tasks: int) -> list[Any]:
        """Tasks in Python: the results of `task(0, member)`, `task(1, member)`, and so on."""
        results: list[Any] = [None] * tasks
        numbers, failed = count(), threading.Event()

        def work(member: int) -> None:
            try:
                while not failed.is_set() and (k := next(numbers)) < tasks:
                    results[k] = task(k, member)
            except BaseException:
                failed.set()
                raise

        dismiss(self._board)
        others = [self._pool.submit(work, member) for member in range(1, min(tasks, self.size))]
        try:
            work(0)
        finally:
            for other in others:
                other.exception()
        for other in others:
            other.result()
        return results

    def close(self) -> None:
        dismiss(self._board)
        self._pool.shutdown()
