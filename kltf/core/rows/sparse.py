"""A row's products when most of their entries are zero.

The AND of the other modes' support masks is the support of a product. Entries are kept by
component: those of component r run from `r * column_room(size)` to `ends[r]`.
"""

from kltf.core.arrays import Array
from kltf.core.rows.jit import jitable, kernel
from kltf.core.rows.machine import Pointer, count_bits, lowest_bit, pointer
from kltf.core.rows.products import Products, Source, factor_row, fetch_ahead
from kltf.core.rows.simd import LANES, load, nonzero_bits, store, zeros

_SAMPLE = 16  # nonzeros on which a row's fill is measured
_AHEAD = 16
# The cost of a sparse product in dense entries: so much to begin with, and so much per entry.
_FIXED_COST, _ENTRY_COST = 24, 6


@kernel
def mark_supports(factors: Array, masks: Array) -> None:
    width = factors.shape[1]
    for i in range(len(factors)):
        for word in range(masks.shape[1]):
            bits = 0
            for r in range(64 * word, min(64 * word + 64, width), LANES):
                bits |= nonzero_bits(load(pointer(factors) + (i * width + r))) << (r & 63)
            masks[i, word] = bits


@jitable
def _support(source: Source, j: int, word: int) -> int:
    bits = -1
    for other in range(source.others):
        bits &= source.masks[factor_row(source, other, j) * source.words + word]
    return bits


@jitable
def pays(source: Source) -> bool:
    """Whether this row is cheaper sparse. A short one is not: its loops are all overhead."""
    if source.words == 0 or source.size < 2 * source.width:
        return False
    entries = 0
    for k in range(_SAMPLE):
        for word in range(source.words):
            entries += count_bits(_support(source, k * source.size // _SAMPLE, word))
    return _FIXED_COST + _ENTRY_COST * entries / _SAMPLE < source.width


def may_pay(width: int) -> bool:
    return width > _FIXED_COST + _ENTRY_COST


@jitable
def column_room(size: int) -> int:
    # An odd number of cache lines, so that the columns do not compete for the same cache sets.
    return (size + 15) & -16 | 16


@jitable
def gather(source: Source, kept: Products) -> None:
    width, room, ends = source.width, column_room(source.size), kept.ends
    for r in range(width):
        ends[r] = r * room
    store(kept.counts + (source.size & -LANES), zeros(kept.counts, 1))
    for j in range(source.size):
        if source.ahead:
            fetch_ahead(source, j + _AHEAD, j + _AHEAD + 1)
        kept.counts[j] = source.values[j]
        a = source.factors + factor_row(source, 0, j) * width
        c = source.factors + factor_row(source, min(1, source.others - 1), j) * width
        for word in range(source.words):
            bits = _support(source, j, word)
            while bits:
                r = 64 * word + lowest_bit(bits)
                bits &= bits - 1
                entry = ends[r]
                ends[r] = entry + 1
                kept.owners[entry] = j
                kept.entries[entry] = a[r] * c[r] if source.others > 1 else a[r]
    for other in range(2, source.others):
        for r in range(width):
            for entry in range(r * room, ends[r]):
                row = factor_row(source, other, kept.owners[entry])
                kept.entries[entry] *= source.factors[row * width + r]


@jitable
def rates(kept: Products, size: int, width: int, b: Pointer, out: Pointer) -> None:
    """out_j = b . pi_j"""
    for j in range(0, size, LANES):
        store(out + j, zeros(out, 1))
    for r in range(width):
        scale = b[r]
        if scale != 0:
            for entry in range(r * column_room(size), kept.ends[r]):
                out[kept.owners[entry]] += scale * kept.entries[entry]


@jitable
def weighted_sum(kept: Products, size: int, width: int, weights: Pointer, out: Pointer) -> None:
    """out = sum_j weights_j pi_j"""
    for r in range(width):
        entry, end = r * column_room(size), kept.ends[r]
        even = odd = 0.0
        while entry + 1 < end:
            even += kept.entries[entry] * weights[kept.owners[entry]]
            odd += kept.entries[entry + 1] * weights[kept.owners[entry + 1]]
            entry += 2
        if entry < end:
            even += kept.entries[entry] * weights[kept.owners[entry]]
        out[r] = even + odd


@jitable
def gram(
    kept: Products, size: int, width: int, weights: Pointer, free: Pointer, count: int, out: Pointer
) -> None:
    """Add sum_j weights_j pi_j pi_j' over the free components to the upper triangle of `out`.

    Eight free components at a time are unpacked, one vector per nonzero. Each entry of another
    component then adds to eight places of the Hessian with one instruction.
    """
    room, unpacked = column_room(size), kept.unpacked
    for first in range(0, count, LANES):
        last = min(first + LANES, count)
        for j in range(size):
            store(unpacked + j * LANES, zeros(out, 1))
        for k in range(first, last):
            r = int(free[k])
            for entry in range(r * room, kept.ends[r]):
                j = kept.owners[entry]
                unpacked[j * LANES + k - first] = kept.entries[entry] * weights[j]
        for i in range(last):
            r = int(free[i])
            entry, end = r * room, kept.ends[r]
            even = odd = zeros(out, 1)
            while entry + 1 < end:
                even += kept.entries[entry] * load(unpacked + kept.owners[entry] * LANES)
                odd += kept.entries[entry + 1] * load(unpacked + kept.owners[entry + 1] * LANES)
                entry += 2
            if entry < end:
                even += kept.entries[entry] * load(unpacked + kept.owners[entry] * LANES)
            place = out + (i * width + first)
            store(place, load(place) + even + odd)
