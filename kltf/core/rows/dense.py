"""A row's products when most of their entries are nonzero.

They lie in panels of 8 nonzeros, as `entries[panel, component, nonzero]`. A vector then holds one
component of 8 nonzeros, so a pass can skip the components that it does not need.
"""

from kltf.core.compiler.jit import jitable
from kltf.core.compiler.machine import Pointer
from kltf.core.compiler.simd import (
    GROUP,
    LANES,
    add_totals,
    load,
    load_at,
    load_strided,
    store,
    store_totals,
    transpose,
    zeros,
)
from kltf.core.rows.products import Products, Source, fetch_ahead, open_tile, panel_products
from kltf.core.rows.workspace import TILE

_GRAM_RUN = 256  # nonzeros over which a block of the Hessian stays in registers


@jitable
def gather(source: Source, kept: Products) -> None:
    width = source.width
    for first in range(0, source.size, TILE):
        for k in range(0, open_tile(source, first, width, kept.places, kept.counts + first), LANES):
            if source.ahead:
                fetch_ahead(source, first + k)
            panel = kept.entries + (first + k) * width
            for r in range(0, width, LANES):
                store(panel + r * LANES, transpose(panel_products(source, kept.places + k, r)))


@jitable
def rates(kept: Products, size: int, width: int, b: Pointer, out: Pointer) -> None:
    """out_j = b . pi_j"""
    used = 0
    for r in range(width):
        kept.chosen[used] = r
        used += b[r] != 0
    for j in range(0, size, LANES):
        panel, rate = kept.entries + j * width, zeros(b, 1)
        for k in range(used):
            r = kept.chosen[k]
            rate += b[r] * load(panel + r * LANES)
        store(out + j, rate)


@jitable
def weighted_sum(kept: Products, size: int, width: int, weights: Pointer, out: Pointer) -> None:
    """out = sum_j weights_j pi_j"""
    for r in range(0, width, GROUP):
        sums = zeros(out, GROUP)
        for j in range(0, size, LANES):
            products = load_strided(kept.entries + (j * width + r * LANES), LANES, GROUP)
            sums += products * load(weights + j)
        store_totals(out + r, sums)


@jitable
def gram(
    kept: Products, size: int, width: int, weights: Pointer, free: Pointer, count: int, out: Pointer
) -> None:
    """Add sum_j weights_j pi_j pi_j' over the free components to the upper triangle of `out`."""
    at = kept.chosen
    for k in range(count + GROUP - 1):
        at[k] = int(free[min(k, count - 1)]) * LANES
    for first in range(0, size, _GRAM_RUN):
        for i in range(count):
            for k in range(i & -GROUP, count, GROUP):
                sums = zeros(out, GROUP)
                for j in range(first, min(first + _GRAM_RUN, size), LANES):
                    panel = kept.entries + j * width
                    weighted = load(panel + at[i]) * load(weights + j)
                    sums += load_at(panel, at + k, GROUP) * weighted
                add_totals(out + (i * width + k), sums)
