"""The ways in which a function gets compiled, and the time that this takes."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import event, types
from numba.extending import overload, overload_method, register_jitable

from kltf.core.compiler import cache, numba_hooks
from kltf.core.compiler.numba_hooks import Signature

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# Full fastmath would assume that no infinity or NaN occurs, and so delete the guards.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_FRAGMENT: Any = _OPTIONS | numba_hooks.FRAGMENT_OPTIONS
_KERNEL: Any = _OPTIONS | numba_hooks.KERNEL_OPTIONS | {"nogil": True}
_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_PLAIN = int, float, str  # what reads the same in every process

_watcher: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)
# Is offered each kernel that has to be compiled, and says whether it will see to that.
delegate: ContextVar[Callable[[Any, Signature], bool] | None] = ContextVar("delegate", default=None)


class _Clock:
    seconds = 0.0


class _Kernel:
    """Finds the machine code for a signature: in the cache, from another process, or compiled."""

    def __init__(self, function: Any, public: Any) -> None:
        self._function, self._public = function, public
        with _jit_enabled():
            self.dispatcher = numba.njit(**_KERNEL)(function)
        self._compile = numba_hooks.intercept(self.dispatcher, self.provide)

    def provide(self, signature: Signature) -> Any:
        with numba_hooks.lock, _jit_enabled():
            began = time.perf_counter()
            try:
                entry = None if signature in self.dispatcher.signatures else self._entry(signature)
                return self._cached(signature, entry) if entry else self._compile(signature)
            finally:
                _Clock.seconds += time.perf_counter() - began

    def _cached(self, signature: Signature, entry: cache.Entry) -> Any:
        def load() -> Any:
            return (code := entry.read()) and numba_hooks.load(self.dispatcher, signature, code)

        if found := load():
            return found
        if (other := delegate.get()) and other(self._public, signature):
            return lambda *_, **__: None
        entry.wait(_watcher.get())
        if found := load():
            return found
        with entry.claimed():
            compiled = self._compile(signature)
            if code := numba_hooks.dump(self.dispatcher, signature):
                entry.write(code)
        return compiled

    def _entry(self, signature: Signature) -> cache.Entry | None:
        place, target = cache.folder(), numba_hooks.target(self.dispatcher)
        function, code = self._function, self._function.__code__
        bound = [cell.cell_contents for cell in function.__closure__ or ()]
        if place is None or target is None or not all(isinstance(b, _PLAIN) for b in bound):
            return None
        constants = [c for c in code.co_consts if isinstance(c, _PLAIN)]
        source = function.__module__, function.__qualname__, code.co_code, constants, bound
        key = repr((source, signature, target, _VERSIONS))
        return cache.Entry(place, function.__name__.strip("<>"), key)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the host's own code: vectors and pointers cannot run as Python."""
    config: Any = numba.config
    theirs, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = theirs


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    To compiled code it is `jitable`.
    """

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return dispatcher(*args, **kwargs)

    made = _Kernel(function, call)
    dispatcher = made.dispatcher
    vars(call).update(provide=made.provide, inspect_asm=dispatcher.inspect_asm)
    overload(call, jit_options=_FRAGMENT, strict=False)(lambda *_, **__: function)
    return cast(Function, call)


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


# Methods whose call, with a row's many fields as arguments, would cost as much as a short row.
_THIN = "solve_row", "nonzeros", "thinned", "scan", "curve"
_METHODS: dict[str, dict[type, Callable[..., Any]]] = {}


def _declare_method(name: str, example: Callable[..., Any]) -> None:
    """Numba keeps one overload per name for all named tuples, and binds calls by its signature."""
    by_class = _METHODS[name] = {}

    @wraps(example)
    def select(self: Any, *args: Any) -> Any:
        return by_class.get(self.instance_class)

    settings: dict[str, Any] = {
        "jit_options": _FRAGMENT | {"forceinline": name in _THIN},
        "strict": False,
    }
    overload_method(types.BaseNamedTuple, name, **settings)(select)


def warm_up() -> None:
    """Have Numba do now what it does before its first compilation."""
    with _jit_enabled():
        numba.njit(**_KERNEL)(lambda: None)()


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels or loading them from the cache."""
    return _Clock.seconds


def count_as_compiling(seconds: float) -> None:
    """For time spent waiting while other processes compile."""
    _Clock.seconds += seconds


@contextmanager
def watch_compiler(callback: Callable[[], None]) -> Iterator[None]:
    """Call back many times a second while this thread compiles, or waits for another process to."""
    thread = threading.get_ident()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == thread:
                callback()

        def on_end(self, _: Any) -> None:
            pass

    earlier = _watcher.set(callback)
    try:
        with event.install_listener("numba:run_pass", Listener()):
            yield
    finally:
        _watcher.reset(earlier)
