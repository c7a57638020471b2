"""Copying a run of up to 16 nonzeros with a few masked instructions, instead of a loop."""

from typing import Any

from llvmlite import ir
from numba.core import types

from kltf.core.compiler.machine import I32, call_llvm, intrinsic
from kltf.core.compiler.simd import repeat, write

RUN = 16


def read_first(
    builder: Any, address: Any, count: Any, rest: Any, name: str, size: int = RUN
) -> Any:
    """A vector of the first `count` elements, filled up with `rest`. No others are touched."""
    numbers = ir.VectorType(I32, size)(list(range(size)))
    there = builder.icmp_signed("<", numbers, repeat(builder, builder.trunc(count, I32), size))
    filling = repeat(builder, rest, size)
    source = builder.bitcast(address, filling.type.as_pointer())
    function = f"llvm.masked.load.v{size}{name}.p0"
    return call_llvm(builder, function, filling.type, source, I32(4), there, filling)


@intrinsic
def store_counts(_: Any, out: Any, values: Any, count: Any) -> Any:
    """out[k] = values[k] for k below `count`, and 0 for the rest of the run."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> None:
        run = read_first(builder, args[1], args[2], ir.DoubleType()(0), "f64")
        write(builder, args[0], run)

    return types.void(out, values, types.int64), emit


@intrinsic
def store_places(_: Any, out: Any, indices: Any, count: Any, offset: Any, scale: Any) -> Any:
    """out[k] = (indices[k] + offset) * scale for k below `count`, and out[0] for the rest."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> None:
        run = read_first(builder, args[1], args[2], builder.load(args[1]), "i32")
        offsets, scales = (repeat(builder, number, RUN) for number in args[3:])
        places = builder.mul(builder.add(builder.zext(run, offsets.type), offsets), scales)
        write(builder, args[0], places)

    return types.void(out, indices, types.int64, types.int64, types.int64), emit
