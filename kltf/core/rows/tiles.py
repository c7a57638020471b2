"""The one pass over a row that needs its products only a tile at a time."""

from kltf.core.compiler.jit import jitable
from kltf.core.compiler.logarithm import log
from kltf.core.compiler.machine import Pointer
from kltf.core.compiler.simd import (
    GROUP,
    add_up,
    at_least,
    lanes,
    load,
    load_strided,
    repeat_each,
    store,
    store_totals,
    total,
    zeros,
)
from kltf.core.rows.products import Products, Source, fetch_ahead, group_products, open_tile
from kltf.core.rows.workspace import TILE


@jitable
def scan(
    source: Source, kept: Products, b: Pointer, floor: float, phi: Pointer, sums: bool, logs: bool
) -> float:
    """With `sums`, set phi = sum_j (x_j / m_j) pi_j. With `logs`, return sum_j x_j log m_j.

    Here m_j = max(b . pi_j, floor).
    """
    width, step, tile = source.width, lanes(b), kept.tile
    counts, rates, ratios = kept.counts, kept.rates, kept.spare
    likelihood = zeros(b, 1)
    for r in range(0, width, step):
        store(phi + r, zeros(b, 1))
    # Wide products are summed after each vector of nonzeros, while they are still in L1.
    run = step if width > 4 * step else TILE
    for first in range(0, source.size, TILE):
        size = open_tile(source, first, width, kept.places, counts)
        for top in range(0, size, run):
            end = min(top + run, size)
            for k in range(top, end, GROUP):
                if source.ahead and k % 8 == 0:
                    fetch_ahead(source, first + k)
                dots, lines = zeros(b, GROUP), tile + (k - top) * width
                for r in range(0, width, step):
                    products = group_products(source, kept.places + k, r)
                    if sums:
                        store(lines + GROUP * r, products)
                    dots += products * load(b + r)
                store_totals(rates + k, dots)
            for k in range(top, end, step):
                rate = at_least(load(rates + k), floor)
                store(ratios + k, load(counts + k) / rate)
                if logs:
                    likelihood += load(counts + k) * log(rate)
            for k in range(top, end if sums else 0, GROUP):
                weights, lines = repeat_each(ratios + k, GROUP), tile + (k - top) * width
                for r in range(0, width, step):
                    products = load_strided(lines + GROUP * r, step, GROUP)
                    store(phi + r, load(phi + r) + add_up(products * weights))
    return total(likelihood)
