"""A row's products when most of their entries are zero.

The AND of the other modes' support masks is the support of a product. Entries are kept by
component: those of component r run from `r * column_room(size)` to `ends[r]`.
"""

from kltf.core.arrays import Array
from kltf.core.compiler.jit import jitable, kernel
from kltf.core.compiler.machine import Pointer, count_bits, lowest_bit, pointer
from kltf.core.compiler.simd import LANES, load, nonzero_bits, store, zeros
from kltf.core.rows.products import Products, Source, factor_row, fetch_ahead, open_tile
from kltf.core.rows.workspace import TILE

_BATCH = 6  # entries; few products have more in one word of their mask
_SAMPLE = 16  # nonzeros on which a row's fill is measured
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
def _find_entries(source: Source, kept: Products, size: int) -> int:
    """List a tile's entries. A batch is written whole, there or not: a branch costs more."""
    count, found = 0, kept.found
    for word in range(source.words):
        for k in range(size):
            bits = source.masks[kept.places[k] * source.words + word]
            for other in range(1, source.others):
                bits &= source.masks[kept.places[other * TILE + k] * source.words + word]
            place, base = count, (k << 32) + 64 * word
            count += count_bits(bits)
            while True:
                for offset in range(_BATCH):
                    found[place + offset] = base + lowest_bit(bits)
                    bits &= bits - 1
                place += _BATCH
                if bits == 0:
                    break
    return count


@jitable
def gather(source: Source, kept: Products) -> None:
    width, room, ends, places = source.width, column_room(source.size), kept.ends, kept.places
    for r in range(width):
        ends[r] = r * room
    for first in range(0, source.size, TILE):
        open_tile(source, first, 1, places, kept.counts + first)
        size = min(TILE, source.size - first)
        for k in range(0, size if source.far else 0, 8):
            fetch_ahead(source, first + k)
        for n in range(_find_entries(source, kept, size)):
            k, r = kept.found[n] >> 32, kept.found[n] & 0xFFFFFFFF
            product = source.factors[places[k] * width + r]
            if source.others > 1:
                product *= source.factors[places[TILE + k] * width + r]
                for other in range(2, source.others):
                    product *= source.factors[places[other * TILE + k] * width + r]
            entry = ends[r]
            ends[r] = entry + 1
            kept.owners[entry], kept.entries[entry] = first + k, product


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
