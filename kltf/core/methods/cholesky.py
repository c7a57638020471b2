"""The damped Newton system of one row, solved by Cholesky's method without square roots."""

import math

from kltf.core.arrays import Array
from kltf.core.compiler.jit import kernel
from kltf.core.compiler.machine import pointer
from kltf.core.compiler.simd import LANES, load, store

_LEAST_PIVOT = 1e-13  # as a share of its diagonal entry; a smaller pivot is rounding error


@kernel
def solve_damped(hessian: Array, count: int, damping: float, upper: Array, x: Array) -> bool:
    """Overwrite x with (H + damping I)^-1 x, or return False if that is not positive definite.

    Only the upper triangle of H's leading `count` rows is read. `upper` is room for the factor.
    """
    width, h, u = hessian.shape[1], pointer(hessian), pointer(upper)
    for i in range(count):
        for k in range(i & -LANES, count, LANES):
            store(u + (i * width + k), load(h + (i * width + k)))
    for i in range(count):
        pivot_row = u + i * width
        pivot = pivot_row[i] + damping
        if not _LEAST_PIVOT * h[i * width + i] < pivot < math.inf:
            return False
        inverse = 1 / pivot
        for below in range(i + 1, count):
            share, row = pivot_row[below] * inverse, u + below * width
            x[below] -= share * x[i]
            for k in range(below & -LANES, count, LANES):
                store(row + k, load(row + k) - share * load(pivot_row + k))
        pivot_row[i] = inverse
    for i in range(count - 1, -1, -1):
        x[i] *= u[i * width + i]
        for above in range(i):
            x[above] -= u[above * width + i] * x[i]
    return True
