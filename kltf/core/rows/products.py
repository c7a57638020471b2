"""Where a row's products come from, and where they are kept.

The product of nonzero j, pi_j in the paper, is the elementwise product of the other modes' factor
rows at that nonzero. Products exist for one row at a time, never for the whole tensor.
"""

from typing import NamedTuple

from kltf.core.rows.jit import jitable
from kltf.core.rows.machine import Pointer, prefetch
from kltf.core.rows.simd import lanes


class Source(NamedTuple):
    """A run of nonzeros, and the factors that they point into."""

    size: int
    values: Pointer  # [size]
    index: Pointer  # index[k * stride + j]: nonzero j's index in the k-th other mode
    stride: int
    others: int  # how many other modes there are
    offsets: Pointer  # the first row of each other mode in `factors`
    factors: Pointer  # [all modes' rows, width]
    width: int  # the rank, padded with zero columns to whole vectors
    masks: Pointer  # [all modes' rows, words]: bit r is set where a factor entry is nonzero
    words: int
    ahead: int  # the nonzeros, from this run's first, to prefetch for; 0 if the factors are small


class Products(NamedTuple):
    """One row's buffers. Arrays by nonzero are padded to whole vectors with counts of zero."""

    tile: Pointer  # [TILE, width]: dense products on their way
    counts: Pointer  # x_j
    rates: Pointer  # m_j at the point of the last gradient
    spare: Pointer  # one more number per nonzero
    entries: Pointer  # the products, as `dense` or `sparse` lays them out
    owners: Pointer  # sparse: the nonzero that each entry belongs to
    ends: Pointer  # sparse: where each component's entries end
    unpacked: Pointer  # sparse: the free components' products, made dense for the Hessian
    chosen: Pointer  # dense: the offsets of the components in use


@jitable
def factor_row(source: Source, other: int, j: int) -> int:
    return source.offsets[other] + source.index[other * source.stride + j]


@jitable
def fetch_ahead(source: Source, first: int, last: int) -> None:
    """Ask for the factor rows of later nonzeros, which may belong to the next rows."""
    for j in range(first, min(last, source.ahead)):
        for other in range(source.others):
            row = source.factors + factor_row(source, other, j) * source.width
            for r in range(0, source.width, lanes(row)):
                prefetch(row + r)
