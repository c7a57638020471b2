"""The connection to a scheduler. No call on it waits for ever, and every one can be interrupted."""

from __future__ import annotations

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from distributed import Client

from kltf.cluster.own_cluster import own_cluster
from kltf.core.cores import usable_cores
from kltf.core.errors import ClusterError, KltfError
from kltf.io.messages import printable, reason
from kltf.version import VERSION

T = TypeVar("T")

CONNECT_SECONDS = 10
SILENCE_SECONDS = 15  # without an answer from the scheduler
NO_WORKER_SECONDS = 120  # time enough for a nanny or a batch system to bring one back
PAUSE_SECONDS = 15  # for a worker to spill to disk, and go on
_LONGEST_WAIT = 1.5  # between two checks; a longer gap was no waiting
_CLOSE_SECONDS = 3
_ATTEMPTS = 6
_RESUME = "--resume goes on from the last checkpoint, with or without a cluster."


class Link:
    """`workers` holds the thread count of each live worker, by address; `losses` only grows."""

    def __init__(self, client: Client, name: str) -> None:
        self.client, self._name = client, name
        self.workers: dict[str, int] = {}
        self.losses = 0
        # Patience runs on a clock of the seconds waited, which stands while we are suspended.
        self._waited = self._answered = self._staffed = self._flowing = 0.0
        self._looked, self._paused = time.monotonic(), ""
        self._closed = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _listen(self) -> None:
        while not self._closed.is_set():
            with suppress(Exception):  # silence is what `_check` looks for
                found = self.client.sync(self.client.scheduler.identity)["workers"]
                before, self.workers = self.workers, {at: found[at]["nthreads"] for at in found}
                self.losses += len(before.keys() - self.workers.keys())
                self._answered, self._paused = self._waited, self._holding_up(found)
            if self.workers:
                self._staffed = self._waited
            if not self._paused:
                self._flowing = self._waited
            self._closed.wait(0.5)

    def _holding_up(self, workers: dict[str, Any]) -> str:
        """A worker that has paused for memory, if our tasks wait while no worker runs any."""
        paused = [at for at, worker in workers.items() if worker["status"] == "paused"]
        counts = (worker["metrics"].get("task_counts", {}) for worker in workers.values())
        if not paused or any(count.get("executing") for count in counts):
            return ""
        states = list(self.client.futures.values())
        return paused[0] if any(state.status in ("pending", "lost") for state in states) else ""

    def _check(self) -> None:
        before, self._looked = self._looked, time.monotonic()
        self._waited = now = self._waited + min(self._looked - before, _LONGEST_WAIT)
        if now - self._answered > SILENCE_SECONDS or self.client.status != "running":
            raise ClusterError(f"the scheduler {self._name} is lost. {_RESUME}")
        if now - self._staffed > NO_WORKER_SECONDS:
            raise ClusterError(f"the scheduler {self._name} has no workers; start some. {_RESUME}")
        if now - self._flowing > PAUSE_SECONDS and (worker := self._paused):
            raise ClusterError(
                f"the worker {worker} has paused for lack of memory; give the workers more, or "
                f"start more of them. {_RESUME}"
            )

    def call(self, action: Callable[[], T], watch: Callable[[], None]) -> T:
        """Do `action` on another thread, as `insist` does."""
        return self.insist(partial(_in_background, action), watch)

    def insist(self, begin: Callable[[], Future[T]], watch: Callable[[], None]) -> T:
        """Wait for the action that `begin` starts, and start it again if a worker is lost.

        An action that was sending to that worker, or that needs what it was sent, may never end.
        """
        cause = "workers keep dying"
        for attempt in range(1, _ATTEMPTS + 1):
            losses, outcome = self.losses, begin()
            while not _done(outcome, 0.1) and self.losses == losses:
                self._check()
                watch()
            if outcome.done():
                error = outcome.exception()
                if error is None or isinstance(error, KltfError):
                    return outcome.result()
                cause = reason(error)
                time.sleep(attempt / 4)  # until the scheduler and `workers` know of a loss
            self._check()
        raise ClusterError(f"a task on {self._name} keeps failing: {cause}. {_RESUME}")

    def wait_for_workers(self, watch: Callable[[], None]) -> list[str]:
        """The workers' addresses, once there are some and all have this version of kltf."""

        def version() -> str:  # sent by value, since a worker may have no kltf
            try:
                return str(__import__("kltf").__version__)
            except ImportError:
                return "no"

        self.call(partial(self.client.wait_for_workers, 1), watch)
        found = self.call(partial(self.client.run, version), watch)
        for worker, theirs in found.items():
            check_version(VERSION, theirs, f"the worker {worker}")
        return sorted(found)


def check_version(ours: str, theirs: str, who: str) -> None:
    if theirs != ours:
        has = "no kltf" if theirs == "no" else f"kltf {theirs}"
        raise ClusterError(f"{who} has {has}, and the client kltf {ours}; install the same on both")


def _in_background(action: Callable[[], T]) -> Future[T]:
    """On a daemon thread, which cannot keep the process from ending."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _done(outcome: Future[Any], seconds: float) -> bool:
    with suppress(TimeoutError):
        outcome.exception(seconds)
    return outcome.done()


@contextmanager
def connect(scheduler: Any, local_workers: int | None) -> Iterator[Link]:
    """`scheduler` is an address, "local", or a `Client`, which is left open."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="distributed")
        if isinstance(scheduler, Client):
            client, name = scheduler, getattr(scheduler.scheduler, "address", "of this client")
        else:
            stack.enter_context(_silenced_logs())
            name = target = printable(str(scheduler))
            if scheduler == "local":
                target = stack.enter_context(own_cluster(local_workers or usable_cores()))
            try:
                client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise ClusterError(
                    f"the scheduler {name} cannot be reached ({reason(error)}); check its address"
                ) from None
            stack.callback(lambda: _done(_in_background(client.close), _CLOSE_SECONDS))
        stack.callback((link := Link(client, name)).close)
        yield link


@contextmanager
def _silenced_logs() -> Iterator[None]:
    """Dask logs a traceback for every lost connection; our errors say the same in a line."""
    loggers = [
        logging.getLogger(name)
        for name in (
            "distributed",
            "distributed.client",
            "tornado",
            "tornado.application",
            "asyncio",
        )
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
