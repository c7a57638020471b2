"""Pointers and single machine instructions for compiled code.

Kernels index through pointers because an array index carries a check for negative values.
"""

import operator
import os
import platform
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import overload

intrinsic: Any = extending.intrinsic  # callers leave out the first parameter, which mypy expects
Pointer = Any  # for annotations: `p[i]` reads and writes, `p + n` moves by n elements

I32, I64 = ir.IntType(32), ir.IntType(64)
_FLUSH_TO_ZERO = 0x8040  # the FTZ and DAZ bits of x86's MXCSR
_PAUSES = 24  # a microsecond or two
_X86 = platform.machine().lower() in ("x86_64", "amd64")


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _as_bytes(builder: Any, address: Any) -> Any:
    return builder.bitcast(address, cgutils.voidptr_t)


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """The address of a contiguous array's first element."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def _advance(_: Any, address: Any, count: Any) -> Any:
    return address(address, types.intp), lambda _c, builder, _s, args: builder.gep(
        args[0], args[1:]
    )


@overload(operator.add, strict=False)
def _add(address: Any, count: Any) -> Any:
    if isinstance(address, types.CPointer) and isinstance(count, types.Integer):
        return lambda address, count: _advance(address, count)
    return None


def emit_prefetch(builder: Any, address: Any) -> None:
    read, into_level_2, data = I32(0), I32(2), I32(1)
    line = _as_bytes(builder, address)
    call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, read, into_level_2, data)


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start fetching a cache line. Any address is safe."""
    return types.void(address), lambda _c, builder, _s, args: emit_prefetch(builder, args[0])


@intrinsic
def add_shared(_: Any, counter: Any, amount: Any) -> Any:
    """Add to a counter that threads share, and return what it was."""
    return types.int64(counter, types.int64), lambda _c, builder, _s, args: builder.atomic_rmw(
        "add", *args, "seq_cst"
    )


@intrinsic
def write_shared(_: Any, counter: Any, value: Any) -> Any:
    return types.int64(counter, types.int64), lambda _c, builder, _s, args: builder.atomic_rmw(
        "xchg", *args, "seq_cst"
    )


@intrinsic
def read_shared(_: Any, counter: Any) -> Any:
    return types.int64(counter), lambda _c, builder, _s, args: builder.load_atomic(
        args[0], "seq_cst", 8
    )


@intrinsic
def give_way(_: Any) -> Any:
    """While waiting, let any other thread that wants this core have it."""

    def emit(_c: Any, builder: Any, _s: Any, _a: Any) -> None:
        for _ in range(_PAUSES if _X86 else 0):  # or a thread on the same core is slowed down
            call_llvm(builder, "llvm.x86.sse2.pause", ir.VoidType())
        call_llvm(builder, "sched_yield" if os.name == "posix" else "SwitchToThread", I32)

    return types.void(), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest set bit; 64 if there is none."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.int64), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, args: builder.ctpop(args[0])


def _swap_float_mode(builder: Any, change: Any) -> Any:
    if not _X86:
        return I32(0)
    slot = cgutils.alloca_once(builder, I32)
    call_llvm(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), _as_bytes(builder, slot))
    before = builder.load(slot)
    builder.store(change(before), slot)
    call_llvm(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), _as_bytes(builder, slot))
    return before


@intrinsic
def flush_subnormals(_: Any) -> Any:
    """Treat subnormal numbers as 0 on this thread, and return the mode to restore.

    Multiplicative steps make many, and x86 processors handle them slowly.
    """

    def emit(_c: Any, builder: Any, _s: Any, _a: Any) -> Any:
        return _swap_float_mode(builder, lambda mode: builder.or_(mode, I32(_FLUSH_TO_ZERO)))

    return types.int32(), emit


@intrinsic
def restore_float_mode(_: Any, mode: Any) -> Any:
    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> None:
        _swap_float_mode(builder, lambda _: args[0])

    return types.void(types.int32), emit
