"""Logarithms of whole vectors; the C library's take one number at a time."""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from kltf.core.compiler.machine import intrinsic
from kltf.core.compiler.simd import pack, unpack

# A step that leaves less than this share of a rate counts as making it zero. Rounding in the
# rate's change is about 1e-16 of the rate, so a true zero could otherwise pass for a tiny rate.
_VANISHED = 1e-12


def emit_log(builder: Any, y: Any, floor: float, y_minus_1: Any = None) -> Any:
    """Write y = 2^e (1 + f) with 1 + f in [sqrt(1/2), sqrt(2)), and sum the series of atanh."""
    bits, lanes = 64 if isinstance(y.type.element, ir.DoubleType) else 32, y.type.count
    numbers = np.finfo(f"f{bits // 8}")
    whole = ir.VectorType(ir.IntType(bits), lanes)

    def real(value: float) -> Any:
        return y.type([value] * lanes)

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

    least = int(np.array(math.sqrt(0.5), numbers.dtype).view(f"i{bits // 8}"))
    shift = whole([numbers.nmant] * lanes)
    raw = builder.bitcast(y, whole)
    e = builder.ashr(builder.sub(raw, whole([least] * lanes)), shift)
    f = builder.fsub(builder.bitcast(builder.sub(raw, builder.shl(e, shift)), y.type), real(1))
    if y_minus_1 is not None:
        f = builder.select(builder.icmp_signed("==", e, whole(None)), y_minus_1, f)
    s = builder.fdiv(f, builder.fadd(f, real(2)))
    square = builder.fmul(s, s)
    terms = 10 if bits == 64 else 5  # s^2 < 0.03, so a term adds five bits
    series = real(2 / (2 * terms - 1))
    for k in reversed(range(terms - 1)):
        series = multiply_add(series, square, real(2 / (2 * k + 1)))
    result = multiply_add(builder.sitofp(e, y.type), real(math.log(2)), builder.fmul(s, series))
    result = builder.select(builder.fcmp_ordered("<", y, real(math.inf)), result, real(math.nan))
    return builder.select(builder.fcmp_ordered("<=", y, real(floor)), real(-math.inf), result)


@intrinsic
def log(_: Any, vector: Any) -> Any:
    """log(y): minus infinity at zero, NaN where y is not finite."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return pack(builder, [emit_log(builder, y, 0.0) for y in unpack(builder, args[0])])

    return vector(vector), emit


@intrinsic
def log1p(_: Any, vector: Any) -> Any:
    """log(1 + u), to full precision for small u."""

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        (u,) = unpack(builder, args[0])
        y = builder.fadd(u, vector.vector([1.0] * vector.lanes))
        return pack(builder, [emit_log(builder, y, _VANISHED, u)])

    return vector(vector), emit
