"""The Tensor Toolbox's `sptensor` and dense `tensor` text, and FROSTT's extended header."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kltf.core.errors import DataError
from kltf.core.limits import MAX_ORDER
from kltf.io.formats.positional.header import Header, is_size
from kltf.io.read_options import MATRIX_OPTIONS, Reading
from kltf.io.tabular.matrix import Matrix
from kltf.io.tabular.table import Table
from kltf.io.text.decompress import Source

_ZERO_BASED = "indices-start-at-zero"


def is_toolbox(source: Source) -> bool:
    rows = [words for _, words in Header(source).rows]
    if len(rows) < 2 or len(rows[1]) != 1 or rows[0][2:]:
        return False
    return rows[0][0].lower() in ("sptensor", "tensor", "ktensor", "matrix")


def read_toolbox(source: Source, reading: Reading) -> Table | Matrix:
    header = Header(source)
    kind, *flags = map(str.lower, header.words("the format's name"))
    if kind == "ktensor":
        raise DataError(f"{source.where}: is a model, and data is wanted here.")
    if kind == "matrix":
        raise header.error("a `matrix` may be by rows or by columns. Save it as a `tensor`")
    shape = header.shape(*header.numbers(1, "the number of modes"))
    if kind == "sptensor":
        table = header.entries(shape, header.numbers(1, "the number of nonzeros")[0])
        table.base = 0 if _ZERO_BASED in flags else 1
        return table
    reading.refuse("a dense tensor", *MATRIX_OPTIONS, "encoding")
    places, values = header.nonzero_values(math.prod(shape))
    matrix = Matrix.sparse(np.unravel_index(places, shape, order="F"), values, shape, source.where)
    return replace(matrix, complete=True)


def is_extended(source: Source) -> bool:
    """FROSTT rows under a line with the order and the nonzeros, and a line with the sizes."""
    if len(header := Header(source).rows) < 2:
        return False
    first, second, *rows = (words for _, words in header[:3])
    if len(first) > 2 or not all(map(is_size, first + second)) or int(first[0]) != len(second):
        return False
    return 2 <= len(second) <= MAX_ORDER and not (
        rows and len(rows[0]) == len(first) == len(second)
    )


def read_extended(source: Source, _: Reading) -> Table:
    header = Header(source)
    order, *nonzeros = header.numbers(len(header.rows[0][1]), "the number of modes")
    return header.entries(header.shape(order), nonzeros[0] if nonzeros else None)
