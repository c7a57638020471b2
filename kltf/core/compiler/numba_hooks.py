"""A compiler pipeline for functions that only compiled code calls.

Numba optimizes every function and makes machine code for it, and does both again within each
caller. A fragment is left as it was lowered, so this happens once, in the kernel that links it.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUContext


class _Fragment(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _entry_point(library: _Fragment, *_: Any) -> Any:
    """Numba never calls this, but files the function under it. It must be a distinct built-in."""
    return library.__sizeof__


class _FragmentCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(typing, target, _Fragment(target.codegen(), "fragment"), *args, **kwargs)
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=_entry_point)


def pipeline() -> type[Compiler]:
    """With a Numba that lacks one of these private hooks, compiling just takes longer."""
    hooks = [
        hasattr(JITCodeLibrary, "_optimize_final_module"),
        hasattr(JITCodeLibrary, "_finalize_final_module"),
        hasattr(CPUContext, "get_executable"),
    ]
    return _FragmentCompiler if all(hooks) else Compiler
