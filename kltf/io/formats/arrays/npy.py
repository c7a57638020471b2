"""NumPy's `.npy`, by itself or within an `.npz`. Nothing is ever unpickled."""

from __future__ import annotations

import math
import tokenize
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from kltf.core.arrays import Array
from kltf.core.errors import DataError, KltfError
from kltf.io.formats.arrays.nonzeros import Dense, as_matrix
from kltf.io.messages import reason
from kltf.io.read_options import Reading
from kltf.io.system.memory import require_memory
from kltf.io.tabular.matrix import Matrix
from kltf.io.text.decompress import DAMAGE, Source

MAGIC = b"\x93NUMPY"
MALFORMED = (KeyError, ValueError, TypeError, IndexError, OverflowError)


@contextmanager
def guarded(where: str, what: str) -> Iterator[None]:
    try:
        yield
    except KltfError:
        raise
    except (*DAMAGE, *MALFORMED, RuntimeError, SyntaxError, tokenize.TokenError) as error:
        raise DataError(f"{where}: cannot be read as {what}: {reason(error)}.") from None


class Npy:
    """An array of `size` bytes with its header. Slices of it must be asked for in turn."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        npy: Any = np.lib.format
        old = npy.read_magic(file) == (1, 0)
        with warnings.catch_warnings(action="ignore"):  # about files of Python 2
            header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        self.own_shape, self.flipped, self.dtype = header
        self.shape = self.own_shape[:: -1 if self.flipped else 1]
        self._file, self._left = file, size - file.tell()

    def check(self) -> None:
        if self.dtype.hasobject:
            raise ValueError("it holds pickled objects, which kltf never loads")
        if (
            min(self.shape, default=0) < 0
            or math.prod(self.shape) * max(self.dtype.itemsize, 1) > self._left
        ):
            raise ValueError("an array is shorter than its header says")

    def _next(self, shape: tuple[int, ...]) -> Array:
        size = math.prod(shape) * self.dtype.itemsize
        require_memory(4 * size, f"Reading an array of {math.prod(shape):,} values")
        return np.frombuffer(self._file.read(size), self.dtype).reshape(shape)

    def __getitem__(self, rows: slice) -> Array:
        return self._next((len(range(self.shape[0])[rows]), *self.shape[1:]))

    def whole(self) -> Array:
        self.check()
        return self._next(self.shape).T if self.flipped else self._next(self.shape)

    def as_matrix(self, where: str) -> Matrix:
        self.check()
        return as_matrix(Dense(self, self.flipped), where)


def read_npy(source: Source, _: Reading) -> Matrix:
    with guarded(source.where, ".npy"), source.path.open("rb") as file:
        return Npy(file, source.path.stat().st_size).as_matrix(source.where)
