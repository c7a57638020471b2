"""A row's products when most of their entries are nonzero.

They lie in panels of 8 nonzeros, as `entries[panel, component, nonzero]`. A vector then holds one
component of 8 nonzeros, so a pass can skip the components that it does not need.
"""

from kltf.core.compiler.jit import inlined, jitable
from kltf.core.compiler.machine import Pointer
from kltf.core.compiler.simd import (
    GROUP,
    LANES,
    Vector,
    add_totals,
    at_least,
    load,
    load_at,
    load_strided,
    store,
    transpose,
    zeros,
)
from kltf.core.rows.products import Products, Source, fetch_ahead, open_tile, panel_products
from kltf.core.rows.workspace import TILE

_RUN_ENTRIES = 2560  # products that stay in the level-1 cache while they are used again and again


@jitable
def _run(width: int) -> int:
    return min(max(_RUN_ENTRIES // width & -LANES, 8 * LANES), TILE * width)


@jitable
def gather(source: Source, kept: Products) -> None:
    width = source.width
    for first in range(0, source.size, TILE):
        for k in range(0, open_tile(source, first, width, kept.places, kept.counts + first), LANES):
            if source.far:
                fetch_ahead(source, first + k)
            panel = kept.entries + (first + k) * width
            for r in range(0, width, LANES):
                store(panel + r * LANES, transpose(panel_products(source, kept.places + k, r)))


@inlined
def _choose(kept: Products, width: int, b: Pointer) -> int:
    used = 0
    for r in range(width):
        kept.chosen[used] = r
        used += b[r] != 0
    return used


@inlined
def _rate(kept: Products, panel: Pointer, b: Pointer, used: int) -> Vector:
    even = odd = zeros(b, 1)
    for k in range(0, used - 1, 2):
        r, s = kept.chosen[k], kept.chosen[k + 1]
        even, odd = even + b[r] * load(panel + r * LANES), odd + b[s] * load(panel + s * LANES)
    if used & 1:
        even += b[kept.chosen[used - 1]] * load(panel + kept.chosen[used - 1] * LANES)
    return even + odd


@jitable
def rates(kept: Products, size: int, width: int, b: Pointer, out: Pointer) -> None:
    """out_j = b . pi_j"""
    used = _choose(kept, width, b)
    for j in range(0, size, LANES):
        store(out + j, _rate(kept, kept.entries + j * width, b, used))


@jitable
def move_to(kept: Products, size: int, width: int, b: Pointer, floor: float, phi: Pointer) -> None:
    """Set the rates at b, and phi = sum_j (x_j / max(m_j, floor)) pi_j."""
    used, run, ratios = _choose(kept, width, b), _run(width), kept.tile
    for r in range(0, width, LANES):
        store(phi + r, zeros(b, 1))
    for first in range(0, size, run):
        count, entries = min(run, size - first), kept.entries + first * width
        for j in range(0, count, LANES):
            rate = _rate(kept, entries + j * width, b, used)
            store(kept.rates + (first + j), rate)
            store(ratios + j, load(kept.counts + (first + j)) / at_least(rate, floor))
        for r in range(0, width, GROUP):
            sums = zeros(b, GROUP)
            for j in range(0, count, LANES):
                sums += load_strided(entries + (j * width + r * LANES), LANES, GROUP) * load(
                    ratios + j
                )
            add_totals(phi + r, sums)


@jitable
def gram(
    kept: Products, size: int, width: int, weights: Pointer, free: Pointer, count: int, out: Pointer
) -> None:
    """Add sum_j weights_j pi_j pi_j' over the free components to the upper triangle of `out`."""
    at, run, weighted = kept.chosen, _run(width), kept.tile
    for k in range(count + GROUP - 1):
        at[k] = int(free[min(k, count - 1)]) * LANES
    for first in range(0, size, run):
        last, entries = min(run, size - first), kept.entries + first * width
        for i in range(count):
            for j in range(0, last, LANES):
                store(
                    weighted + j, load(entries + (j * width + at[i])) * load(weights + (first + j))
                )
            for k in range(i & -GROUP, count, GROUP):
                sums = zeros(out, GROUP)
                for j in range(0, last, LANES):
                    sums += load_at(entries + j * width, at + k, GROUP) * load(weighted + j)
                add_totals(out + (i * width + k), sums)
