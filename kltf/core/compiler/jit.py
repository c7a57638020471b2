"""The ways in which a function gets compiled, and the time that this takes."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import overload_method, register_jitable

from kltf.core.compiler import cache, numba_hooks

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# Kernels allocate nothing, so reference counting is off: threads would fight over the counts.
# Full fastmath would assume that no infinity or NaN occurs, and so delete the guards.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_FRAGMENT: dict[str, Any] = {**_OPTIONS, "pipeline_class": numba_hooks.pipeline()}


class _Compiler:
    """Guarded by Numba's compiler lock."""

    busy = False
    seconds = 0.0


class _ForgivingCache(caching.FunctionCache):
    """A damaged cache or a full disk costs a compilation, not the fit."""

    def __init__(self, function: Any, folder: str) -> None:
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = theirs
        # The folder is named after the sources' content, so their place and age do not matter.
        self._cache_file = caching.IndexDataCacheFile(folder, self._impl.filename_base, 0)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that it could compile, which takes a third of
            # a second. Compiled code needs only the runtime.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if (folder := cache.folder()) is not None:
        dispatcher._cache = _ForgivingCache(function, str(folder))
    compile_signature = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with global_compiler_lock:
            if _Compiler.busy:
                return compile_signature(signature)
            _Compiler.busy, began = True, time.perf_counter()
            try:
                with cache.locked():
                    return compile_signature(signature)
            finally:
                _Compiler.busy = False
                _Compiler.seconds += time.perf_counter() - began

    dispatcher.compile = compile_alone
    return cast(Function, dispatcher)


def jitable(function: Function) -> Function:
    """Let compiled code call a function. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_FRAGMENT)(function))


def inlined(function: Function) -> Function:
    """As `jitable`, and never a call: one that returns vectors would pass them through memory."""
    return cast(Function, register_jitable(forceinline=True, **_FRAGMENT)(function))


def jitable_methods(cls: Class) -> Class:
    """Let compiled code call the public methods of a named tuple."""

    for name, member in vars(cls).items():
        if callable(member) and not name.startswith("_"):
            if name not in _METHODS:
                _declare_method(name, member)
            _METHODS[name][cls] = member
    return cls


_METHODS: dict[str, dict[type, Callable[..., Any]]] = {}


def _declare_method(name: str, example: Callable[..., Any]) -> None:
    """Numba keeps one overload per name for all named tuples, and binds calls by its signature."""
    by_class = _METHODS[name] = {}

    @wraps(example)
    def select(self: Any, *args: Any) -> Any:
        return by_class.get(self.instance_class)

    settings: dict[str, Any] = {"jit_options": _FRAGMENT, "strict": False}
    overload_method(types.BaseNamedTuple, name, **settings)(select)


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels or loading them from the cache."""
    return _Compiler.seconds


def count_as_compiling(seconds: float) -> None:
    """For time spent waiting while other processes compile."""
    _Compiler.seconds += seconds


@contextmanager
def watch_compiler(callback: Callable[[], None]) -> Iterator[None]:
    """Call back many times a second while this thread compiles. A cached kernel calls nothing."""
    thread = threading.get_ident()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == thread:
                callback()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield
