"""Dense products a tile at a time, and the one pass that needs no more than that."""

from kltf.core.rows.jit import jitable
from kltf.core.rows.logarithm import log
from kltf.core.rows.machine import Pointer
from kltf.core.rows.products import Products, Source, factor_row, fetch_ahead
from kltf.core.rows.simd import (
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
from kltf.core.rows.workspace import TILE


@jitable
def fill_tile(source: Source, first: int, tile: Pointer, counts: Pointer) -> int:
    """Form the products from nonzero `first` on, one to a line, and return how many.

    They fill whole vectors: the row's last product is repeated with a count of zero.
    """
    width, step = source.width, lanes(tile)
    real = min(TILE, source.size - first)
    size = (real + step - 1) & -step
    fetch_ahead(source, first + TILE, first + TILE + real)
    for k in range(size):
        j = first + min(k, real - 1)
        counts[k] = source.values[j] if k < real else 0.0
        line = tile + k * width
        a = source.factors + factor_row(source, 0, j) * width
        r = 0
        if source.others == 1:
            while r < width:
                store(line + r, load(a + r))
                r += step
        for other in range(1, source.others):
            c = source.factors + factor_row(source, other, j) * width
            r = 0
            while r < width:
                store(line + r, load(a + r) * load(c + r))
                r += step
            a = line
    return size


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
    for first in range(0, source.size, TILE):
        size = fill_tile(source, first, tile, counts)
        for k in range(0, size, 8):
            dots = zeros(b, 8)
            for r in range(0, width, step):
                dots += load_strided(tile + (k * width + r), width, 8) * load(b + r)
            store_totals(rates + k, dots)
        for k in range(0, size, step):
            rate = at_least(load(rates + k), floor)
            store(ratios + k, load(counts + k) / rate)
            if logs:
                likelihood += load(counts + k) * log(rate)
        if sums:
            for k in range(0, size, 8):
                weights = repeat_each(ratios + k, 8)
                for r in range(0, width, step):
                    lines = load_strided(tile + (k * width + r), width, 8)
                    store(phi + r, load(phi + r) + add_up(lines * weights))
    return total(likelihood)
