"""A second process that compiles some kernels into the cache, while this one does the others.

Nothing depends on it: a kernel that it has not begun is compiled by whoever needs it.
"""

import gc
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kltf.core.compiler import cache, jit

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Assistant:
    """Its process starts only if there is something to compile, and ends with `close`."""

    def __init__(self, wanted: bool) -> None:
        place = cache.folder() if wanted else None
        # In a frozen or embedded program, the executable is no Python.
        self._able = bool(place) and os.path.basename(sys.executable or "").startswith("python")
        self._process: Any = None
        if place and not any(place.glob("*.kernel")):
            self._start()  # now, since it takes a second to be ready

    def _start(self) -> None:
        if self._able and self._process is None:
            import subprocess

            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """Here a call of a kernel that is not compiled yet does nothing but order it."""
        earlier = jit.delegate.set(self._order)
        try:
            yield
        finally:
            jit.delegate.reset(earlier)

    def _order(self, kernel: Any, signature: Any) -> bool:
        self._start()
        with suppress(OSError, AttributeError, pickle.PicklingError):  # gone, or a local function
            if self._process:
                self._process.stdin.write(pickle.dumps((kernel, signature)))
                self._process.stdin.flush()
                return True
        return False

    def close(self) -> None:
        if self._process:
            self._process.kill()
            with suppress(OSError):
                self._process.stdin.close()
            self._process.wait()


def serve() -> None:
    """The assistant's own program. It ends with its input, even if the fit is killed."""
    gc.disable()
    jit.warm_up()
    while True:
        kernel, signature = pickle.load(sys.stdin.buffer)
        kernel.provide(signature)
