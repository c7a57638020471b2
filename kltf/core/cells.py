"""Sort the cells of a tensor and sum the repeated ones, in about 32 bytes per cell.

The indices of a cell are packed into 64-bit words, as few as hold them, so the product of the
sizes may have any magnitude. NumPy sorts plain integers many times faster than it finds a sorting
permutation, so whatever must travel with a key (a count or a position) rides in its low bits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from kltf.core.arrays import Array, Floats, Indices
from kltf.core.cores import usable_cores

T = TypeVar("T")

STEP = 1 << 17  # cells handled at a time: temporaries stay in the cache
WORD = 64


class Cells(NamedTuple):
    coords: Indices
    values: Floats
    duplicates: int  # entries that were added to an earlier one
    zeros: int  # entries whose value was zero


class _Field(NamedTuple):
    word: int
    shift: int
    bits: int


def worker_count() -> int:
    """Threads for reading and sorting. Memory bandwidth gives out before many more would help."""
    return min(usable_cores(), 8)


def in_parallel(work: Callable[[int], T], count: int) -> list[T]:
    """[work(0), ..., work(count - 1)], on threads."""
    if count <= 2:
        return [work(i) for i in range(count)]
    pool = ThreadPoolExecutor(worker_count())
    try:
        return list(pool.map(work, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)


def _by_steps(work: Callable[[slice], T], size: int) -> list[T]:
    return in_parallel(lambda i: work(slice(i * STEP, min(size, (i + 1) * STEP))), -(-size // STEP))


class CellSorter:
    """Takes `size` entries through `put`, in any order and from any thread; `finish` sorts them."""

    def __init__(self, shape: Sequence[int], size: int) -> None:
        self._fields: list[_Field] = []
        self._bits = [0]  # used in each word; word 0 is the least significant
        for length in reversed(shape):
            bits = max(int(length) - 1, 0).bit_length()
            if self._bits[-1] + bits > WORD:
                self._bits.append(0)
            self._fields.insert(0, _Field(len(self._bits) - 1, self._bits[-1], bits))
            self._bits[-1] += bits
        # The words, then the values. This list alone holds them, so replacing one frees it.
        self._arrays: list[Array] = [np.zeros(size, np.uint64) for _ in self._bits]
        self._arrays.append(np.empty(size))

    def put(self, start: int, indices: Sequence[Array], values: Array | float) -> None:
        """Store entries from position `start` on. The indices must lie within the shape."""
        part = slice(start, start + len(indices[0]))
        for field, index in zip(self._fields, indices, strict=True):
            shifted = index.astype(np.uint64)
            shifted <<= np.uint64(field.shift)
            self._arrays[field.word][part] |= shifted
        self._arrays[-1][part] = values

    def finish(self) -> Cells:
        arrays = self._arrays
        size = len(arrays[-1])
        zeros = sum(_by_steps(lambda part: int(np.count_nonzero(arrays[-1][part] == 0)), size))
        if not _is_sorted(arrays) and not _sort_with_counts(arrays, self._bits):
            _sort(arrays, self._bits)
        distinct = _merge(arrays)
        coords = np.empty((len(self._fields), len(arrays[-1])), np.int32)

        def unpack(part: slice) -> None:
            for row, field in zip(coords, self._fields, strict=True):
                row[part] = _digit(arrays[field.word][part], field.shift, field.bits)

        _by_steps(unpack, coords.shape[1])
        self._arrays = []
        return Cells(coords, arrays[-1], size - distinct, zeros)


def sum_cells(coords: Sequence[Array] | Array, values: Array, shape: Sequence[int]) -> Cells:
    """Sort valid entries, sum those of one cell and drop the zeros. The inputs are not changed."""
    sorter = CellSorter(shape, len(values))
    _by_steps(
        lambda part: sorter.put(part.start, [index[part] for index in coords], values[part]),
        len(values),
    )
    return sorter.finish()


def _sort_words(words: Array) -> None:
    """In place. NumPy sorts on one thread, so a long array is first cut at its median."""
    if len(words) < 8 * STEP:
        words.sort()
        return
    words.partition(half := len(words) // 2)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(np.ndarray.sort, (words[:half], words[half:])))


def _digit(word: Array, shift: int, bits: int) -> Array:
    digit = word >> np.uint64(shift)
    digit &= np.uint64((1 << bits) - 1)
    return digit


def _is_sorted(arrays: list[Array]) -> bool:
    if len(arrays) > 2:
        return len(arrays[0]) < 2
    key = arrays[0]
    steps = (key[start : start + STEP + 1] for start in range(0, len(key), STEP))
    return all((step[:-1] <= step[1:]).all() for step in steps)


def _sort_with_counts(arrays: list[Array], bits: list[int]) -> bool:
    """Sort in place with no permutation, if the values are whole and fit beside the key."""
    if len(bits) > 1:
        return False
    key, values = arrays
    spare = min(WORD - bits[0], 53)

    def fits(part: slice) -> bool:
        return bool(values[part].max() < 2**spare and (values[part] == np.rint(values[part])).all())

    def pack(part: slice) -> None:
        key[part] <<= np.uint64(spare)
        key[part] |= values[part].astype(np.int64).view(np.uint64)

    def unpack(part: slice) -> None:
        values[part] = _digit(key[part], 0, spare).view(np.int64)
        key[part] >>= np.uint64(spare)

    if not all(_by_steps(fits, len(key))):
        return False
    _by_steps(pack, len(key))
    _sort_words(key)
    _by_steps(unpack, len(key))
    return True


def _sort(arrays: list[Array], bits: list[int]) -> None:
    """A stable sort: by the leading digit, and then by all digits where that left ties."""
    size = len(arrays[0])
    width = WORD - size.bit_length()
    top, shift = len(bits) - 1, max(bits[-1] - width, 0)
    _sort_by_digit(arrays, _Field(top, shift, bits[top] - shift))
    if top == 0 and shift == 0:
        return
    same = np.zeros(size + 1, bool)  # same[i]: entry i has the leading digit of entry i - 1

    def compare(part: slice) -> None:
        digit = arrays[top][part.start : part.stop + 1] >> np.uint64(shift)
        same[part.start + 1 : part.stop + 1] = digit[1:] == digit[:-1]

    _by_steps(compare, size - 1)
    tied = same[1:] | same[:-1]
    if np.count_nonzero(tied) > size // 3:
        _sort_by_all_digits(arrays, bits)
        return
    where = np.flatnonzero(tied)
    subset = [array[where] for array in arrays]
    _sort_by_all_digits(subset, bits)
    for array, ordered in zip(arrays, subset, strict=True):
        array[where] = ordered


def _sort_by_all_digits(arrays: list[Array], bits: list[int]) -> None:
    width = WORD - len(arrays[0]).bit_length()
    for word, used in enumerate(bits):
        for shift in range(0, used, width):
            _sort_by_digit(arrays, _Field(word, shift, min(width, used - shift)))


def _sort_by_digit(arrays: list[Array], field: _Field) -> None:
    size = len(arrays[0])
    low = size.bit_length()
    order = np.empty(size, np.uint64)

    def pack(part: slice) -> None:
        digit = _digit(arrays[field.word][part], field.shift, field.bits)
        digit <<= np.uint64(low)
        np.bitwise_or(digit, np.arange(part.start, part.stop, dtype=np.uint64), out=order[part])

    def permuted(array: Array) -> Array:
        out = np.empty_like(array)
        _by_steps(
            lambda part: array.take(
                _digit(order[part], 0, low).view(np.int64), None, out[part], "clip"
            ),
            size,
        )
        return out

    _by_steps(pack, size)
    _sort_words(order)
    for i in range(len(arrays)):
        arrays[i] = permuted(arrays[i])


def _merge(arrays: list[Array]) -> int:
    """Sum runs of equal keys and drop zero sums. Returns the number of distinct keys."""
    size = len(arrays[0])
    first = np.zeros(size, bool)
    first[:1] = True
    for i in range(len(arrays) - 1):
        first[1:] |= arrays[i][1:] != arrays[i][:-1]
    distinct = int(np.count_nonzero(first))
    if distinct == size and arrays[-1].all():
        return distinct
    start = kept = 0
    while start < size:
        stop = min(start + STEP, size)
        while stop < size and not first[stop]:  # a run is never cut, so its sum has one order
            ahead = first[stop : stop + STEP]
            stop += int(ahead.argmax()) or len(ahead)
        heads = np.flatnonzero(first[start:stop])
        sums = np.bincount(np.cumsum(first[start:stop]), arrays[-1][start:stop])[1:]
        if not sums.all():
            heads, sums = heads[sums > 0], sums[sums > 0]
        for i in range(len(arrays) - 1):
            arrays[i][kept : kept + len(heads)] = arrays[i][start:stop].take(heads)
        arrays[-1][kept : kept + len(heads)] = sums
        start, kept = stop, kept + len(heads)
    for i in range(len(arrays)):
        arrays[i] = arrays[i][:kept].copy() if kept < 0.95 * size else arrays[i][:kept]
    return distinct
