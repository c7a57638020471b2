"""The nonzeros of a dense or compressed array, read in steps from memory or from a file."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kltf.core.arrays import Array
from kltf.core.cells import in_parallel, worker_count
from kltf.core.errors import DataError
from kltf.io.system.memory import check_declared, require_memory
from kltf.io.tabular.matrix import Matrix

_STEP = 1 << 18  # values: they are checked while they are in the cache
_DENSE_STEP = 1 << 20
_SORTING = 48  # bytes per nonzero
_MODERATE = 1e100  # no sum of such values reaches the limit on the total


class Dense(NamedTuple):
    """`data` is anything that slices like an array. `flipped`: it has its axes in reverse."""

    data: Any
    flipped: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[:: -1 if self.flipped else 1])


class Compressed(NamedTuple):
    """Compressed rows, or, if `flipped`, compressed columns."""

    data: Any
    indices: Any
    pointers: Any
    shape: tuple[int, ...]
    flipped: bool = False


class Listed(NamedTuple):
    """A row of indices from 0 for each mode."""

    data: Any
    coords: Any
    shape: tuple[int, ...]


Stored = Dense | Compressed | Listed


def stored(array: Any) -> Stored:
    """From a NumPy or a SciPy array."""
    if isinstance(array, np.ndarray):
        array = np.asarray(array)  # a `matrix` stays two-dimensional when it is flattened
        return Dense(array.T, True) if np.isfortran(array) else Dense(array)
    if array.format in ("csr", "csc"):
        flipped = array.format == "csc"
        return Compressed(array.data, array.indices, array.indptr, array.shape, flipped)
    array = array.tocoo()
    return Listed(array.data, array.coords, array.shape)


def as_matrix(array: Stored, where: str) -> Matrix:
    shape = tuple(map(int, array.shape))
    check_declared(shape, where)
    if array.data.dtype.kind not in "biuf":
        paired = array.data.dtype.kind == "c" or array.data.dtype.names == ("real", "imag")
        kind = "complex numbers" if paired else "text, times or records"
        raise DataError(f"{where}: holds {kind}, and counts are real numbers.")
    if isinstance(array, Listed):
        return _listed(array, shape, where)
    return _dense(array, where) if isinstance(array, Dense) else _compressed(array, shape, where)


def are_counts(array: Stored) -> bool:
    """Whether the first values are whole and not negative."""
    data = array.data
    if data.dtype.kind not in "biuf" or not data.shape or not math.prod(data.shape):
        return False
    sample = np.asarray(data[: _STEP // math.prod(data.shape[1:]) + 1], np.float64)
    return bool(((sample >= 0) & (sample == np.rint(sample))).all())


def _damaged(where: str, cause: str) -> DataError:
    return DataError(f"{where}: is damaged: {cause}.")


def _require(size: int, where: str) -> None:
    require_memory(size, f"{where}: reading its nonzeros")


def _fractions(values: Array) -> int | None:
    """How many are not whole; None unless all are positive and finite."""
    if len(values) and not (values.min() > 0 and float(values.max()) < _MODERATE):
        return None
    return int(np.count_nonzero(values != np.rint(values))) if values.dtype.kind == "f" else 0


def _tidied(matrix: Matrix, steps: list[int | None]) -> Matrix:
    if None not in steps and len(matrix.values):
        matrix.fractions = sum(filter(None, steps))
    else:
        _require(len(matrix.values) * _SORTING, matrix.where)
    return matrix


def _listed(array: Listed, shape: tuple[int, ...], where: str) -> Matrix:
    data, coords = array.data, [np.asarray(index) for index in array.coords]
    if len(coords) != len(shape) or any(i.shape != data.shape or i.ndim != 1 for i in coords):
        raise _damaged(where, "its indices do not go with its values and its shape")
    for n, (index, size) in enumerate(zip(coords, shape, strict=True), 1):
        kind = index.dtype.kind
        if kind not in "iu" and (kind != "f" or (index != np.rint(index)).any()):
            raise _damaged(where, f"an index of mode {n} is no whole number")
        if len(index) and not (index.min() >= 0 and index.max() < size):
            raise _damaged(where, f"an index of mode {n} is outside its size of {size:,}")
    _require(len(data) * _SORTING, where)
    return Matrix.sparse(np.array(coords, np.int32), data, shape, where)


class _Slab(NamedTuple):
    """The nonzeros of a run of the first axis."""

    first: int
    shape: tuple[int, ...]
    places: Array
    values: Array


def _slabs(data: Any) -> Iterator[_Slab]:
    """They are read in turn, in whole chunks if the file has those, and searched on threads."""

    def search(first: int, slab: Array) -> _Slab:
        places = np.flatnonzero((flat := slab.ravel()) != 0)
        narrow = places.astype(np.uint32) if slab.size < 2**32 else places
        return _Slab(first, slab.shape, narrow, flat.take(places))

    rows, threads = (getattr(data, "chunks", None) or (1,))[0], worker_count()
    step = rows * max(_DENSE_STEP // (rows * math.prod(data.shape[1:])), 1)
    running: deque[Future[_Slab]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, data.shape[0], step):
            running.append(pool.submit(search, first, data[first : first + step]))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _dense(array: Dense, where: str) -> Matrix:
    order, parts, count, checked = len(array.shape), [], 0, 0
    for slab in _slabs(array.data):
        parts.append(slab)
        if (count := count + len(slab.values)) > checked + _DENSE_STEP:
            _require((checked := count) * (4 * order + 24), where)
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    coords, values = np.empty((order, count), np.int32), np.empty(count)
    turned = coords[::-1] if array.flipped else coords

    def fill(k: int) -> int | None:
        (first, shape, places, found), own = parts[k], slice(starts[k], starts[k + 1])
        for axis in range(order - 1, 0, -1):
            above = places // shape[axis]
            turned[axis, own], places = places - above * shape[axis], above
        turned[0, own], values[own] = places + first, found
        return None if array.flipped else _fractions(found)

    matrix = Matrix.sparse(coords, values, array.shape, where)
    matrix.complete = True
    return _tidied(matrix, in_parallel(fill, len(parts)))


def _compressed(array: Compressed, shape: tuple[int, ...], where: str) -> Matrix:
    """Rows with sorted columns, which are the rule, are already in the tensor's order."""
    if len(shape) != 2 or len(array.data.shape) != 1 or len(array.indices.shape) != 1:
        raise _damaged(where, "it is no compressed matrix")
    rows, columns = shape[::-1] if array.flipped else shape
    if array.pointers.shape != (rows + 1,) or array.indices.dtype.kind not in "iu":
        raise _damaged(where, "its indices do not go with its shape")
    pointers = np.asarray(array.pointers[:]).astype(np.int64)
    lengths, count = np.diff(pointers), int(pointers[-1])
    if pointers[0] or lengths.min() < 0 or count > min(len(array.data), len(array.indices)):
        raise _damaged(where, "its pointers do not go with its values")
    _require((40 if array.flipped else 20) * count + 40 * sum(shape), where)
    if array.flipped:
        return _compressed(_by_rows(array, pointers, where), shape, where)
    coords, values = np.empty((2, count), np.int32), np.empty(count)
    major, minor = coords
    cuts = sorted({0, *np.searchsorted(pointers, np.arange(0, count, _STEP)).tolist(), rows})
    steps = [(first, stop) for first, stop in pairwise(cuts) if pointers[first] < pointers[stop]]

    def fill(k: int) -> int | None:
        first, stop = steps[k]
        own = slice(int(pointers[first]), int(pointers[stop]))
        index, data = _within(array.indices[own], columns, where), array.data[own]
        minor[own], heads = index, pointers[first:stop] - own.start
        major[own] = np.repeat(np.arange(first, stop, dtype=np.int32), lengths[first:stop])
        if not (rising := _rises(minor[own], heads)):
            if rising := _rises(-minor[own], heads):  # Cell Ranger's fall
                order = np.repeat(2 * heads + lengths[first:stop] - 1, lengths[first:stop])
                order -= np.arange(len(order))
            else:
                order = _row_order(major[own] - first, minor[own], columns)
            minor[own], data = minor[own].take(order), data.take(order)
            rising = rising or _rises(minor[own], heads)
        values[own] = data
        return _fractions(data) if rising else None

    return _tidied(Matrix.sparse(coords, values, shape, where), in_parallel(fill, len(steps)))


def _within(index: Array, size: int, where: str) -> Array:
    if len(index) and (index.min() < 0 or index.max() >= size):
        raise _damaged(where, "an index is outside its shape")
    return index


def _by_rows(array: Compressed, pointers: Array, where: str) -> Compressed:
    from scipy import sparse

    count = int(pointers[-1])
    index, data = _within(array.indices[:count], array.shape[0], where), array.data[:count]
    small = np.int32 if count < 2**31 else np.int64
    data = data.astype(np.promote_types(data.dtype, np.float32), copy=False)
    parts = data, index.astype(small, copy=False), pointers.astype(small)
    rows = sparse.csc_array(parts, shape=array.shape).tocsr()
    return Compressed(rows.data, rows.indices, rows.indptr, array.shape)


def _rises(index: Array, heads: Array) -> bool:
    """Whether the indices rise within each row. The rows start at `heads`."""
    rising = np.ones(len(index) + 1, bool)
    np.greater(index[1:], index[:-1], out=rising[1:-1])
    rising[heads] = True
    return bool(rising.all())


def _row_order(rows: Array, index: Array, columns: int) -> Array:
    """The permutation that sorts `index` within each row."""
    key, bits = rows.astype(np.int64) * columns + index, len(index).bit_length()
    if (int(rows[-1]) + 1) * columns >> (63 - bits):
        return key.argsort()
    key <<= bits  # plain numbers sort many times faster than a permutation is found
    key |= np.arange(len(key))
    key.sort()
    return key & ((1 << bits) - 1)
