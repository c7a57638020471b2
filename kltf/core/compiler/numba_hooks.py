"""All that kltf takes from Numba's private parts. Each hook only saves time.

With a Numba that lacks one, kernels are compiled by its own pipeline, or anew in every run.
"""

import dis
import pickle
import pkgutil
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numba
from llvmlite import binding as llvm

Signature = tuple[Any, ...]


def _find(name: str, *attributes: str) -> Any:
    """The object of this name in `numba.core`, if it exists and has these attributes."""
    with suppress(ImportError, AttributeError):
        found = pkgutil.resolve_name(f"numba.core.{name}")
        if all(hasattr(found, attribute) for attribute in attributes):
            return found
    return None


_Library: Any = _find(
    "codegen:JITCodeLibrary",
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
    "enable_object_caching",
    "get_defined_functions",
)
_Compiler: Any = _find("compiler:Compiler", "compile_extra")
_Result = _find("compiler:CompileResult", "_reduce", "_rebuild")
_RUNTIME = _find("runtime._nrt_python:c_helpers")
_dumps = _find("serialize:dumps")
_Context = _find("cpu:CPUContext", "get_executable", "subtarget")
_PASSES = _find("codegen:JITCPUCodegen", "_module_pass_manager")
_LEAN = all((_Library, _Compiler, _Context, _PASSES))
_STORABLE = all((_Result, _RUNTIME, _dumps))
_WRAPPER = "_ZN7cpython"  # begins the name of the function that unpacks Python's arguments

lock: Any = _find("compiler_lock:global_compiler_lock") or threading.RLock()


class _Lean(_Library or object):  # type: ignore[misc]
    """Numba optimizes each function thrice, and again within each caller. Once is enough."""

    def _optimize_functions(self, module: Any) -> None:
        pass


class _Fragment(_Lean):
    """A function that compiled code calls. It gets no machine code of its own."""

    apart = False

    def finalize(self) -> None:
        for function in self.get_defined_functions() if self.apart else ():
            function.add_function_attribute("noinline")
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in library._linking_libraries if isinstance(library, _Fragment) else ():
                    visit(callee)
                callees_first[library] = None

        visit(self)
        # The linker takes only what is already called for, so callers go first.
        own, *others = map(_Library._get_module_for_linking, reversed(callees_first))
        module = own.clone()
        for other in others:
            module.link_in(other, preserve=True)
        return module


class _Kernel(_Lean):
    """A function that Python calls, and compiled code never."""

    def _optimize_final_module(self) -> None:
        for function in self._defined(llvm.Linkage.external):
            function.add_function_attribute("noinline")
            if function.name.startswith(_WRAPPER):  # long, and only calls into Python
                function.add_function_attribute("optnone")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        # Names hold a serial number, so another process may give the same one to other code.
        for function in self._defined(llvm.Linkage.linkonce_odr):
            function.linkage = llvm.Linkage.internal

    def _get_module_for_linking(self) -> Any:
        """Stored beside the machine code, and parsed at each load for the names in it."""
        names = (function.name for function in self._defined(llvm.Linkage.external))
        return llvm.parse_assembly("".join(f'define void @"{n}"() {{ ret void }}\n' for n in names))

    def _defined(self, linkage: Any) -> list[Any]:
        return [f for f in self.get_defined_functions() if f.linkage == linkage]


def _entry_point(library: _Fragment, *_: Any) -> Any:
    """Numba never calls this, but files the function under it. It must be a distinct built-in."""
    return library.__sizeof__


class _FragmentCompiler(_Compiler or object):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(typing, target, _Fragment(target.codegen(), "fragment"), *args, **kwargs)
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=_entry_point)

    def compile_extra(self, function: Any) -> Any:
        # Not yet unrolled, nested loops look small enough to inline, and then take the registers
        # of the loop around them.
        self.state.library.apart = _nests_loops(function) and not self.state.flags.forceinline
        return super().compile_extra(function)


def _nests_loops(function: Any) -> bool:
    loops = [step for step in dis.get_instructions(function) if step.opname == "FOR_ITER"]
    return any(inner.offset < outer.argval for outer, inner in pairwise(loops))


class _KernelCompiler(_Compiler or object):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *args: Any, **kwargs: Any) -> None:
        (library := _Kernel(target.codegen(), "kernel")).enable_object_caching()
        super().__init__(typing, target, library, *args, **kwargs)


def _lean_options(**options: Any) -> dict[str, Any]:
    # Kernels allocate nothing, so reference counting is off: threads would fight over the counts.
    offered = _find("cpu:CPUTargetOptions")
    unchecked = {"_nrt": False, "no_cfunc_wrapper": True}
    known = {name: value for name, value in unchecked.items() if hasattr(offered, name)}
    return known | options if _LEAN else known


FRAGMENT_OPTIONS = _lean_options(pipeline_class=_FragmentCompiler)
KERNEL_OPTIONS = _lean_options(pipeline_class=_KernelCompiler)


def intercept(dispatcher: Any, provide: Callable[[Signature], Any]) -> Callable[[Signature], Any]:
    """Have `provide` give the function for arguments of new types. Return the usual way."""
    usual, dispatcher.compile = dispatcher.compile, provide
    # This would import other packages' extensions, which only compiling needs and does itself.
    dispatcher._compilation_chain_init_hook = lambda: None
    return usual


def target(dispatcher: Any) -> Any:
    """What machine code depends on, beside its source. None if it cannot be stored."""
    if _STORABLE and hasattr(dispatcher, "add_overload"):
        with suppress(AttributeError):
            settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK")]
            return dispatcher.targetctx.codegen().magic_tuple(), settings
    return None


def dump(dispatcher: Any, signature: Signature) -> bytes | None:
    """The machine code that was just compiled, unless it holds this process's addresses."""
    with suppress(Exception):
        result = dispatcher.overloads[signature]
        if not result.library.has_dynamic_globals:
            return bytes(_dumps((signature, result._reduce())))
    return None


def load(dispatcher: Any, signature: Signature, dumped: bytes) -> Any:
    """The function from `dump`, or None.

    Numba's own cache first imports all that it could compile, and compiles its runtime.
    """
    with suppress(Exception):
        stored, parts = pickle.loads(dumped)
        if stored == signature:
            for name, address in _RUNTIME.items():
                llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)
            result = _Result._rebuild(dispatcher.targetctx, *parts)
            dispatcher.add_overload(result)
            return result.entry_point
    return None
