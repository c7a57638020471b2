"""The Tensor Toolbox's `sptensor` and dense `tensor` text, and FROSTT's extended header."""

from __future__ import annotations

import math

import numpy as np

from kltf.core.errors import DataError
from kltf.core.limits import MAX_ORDER, check_total
from kltf.core.tensor import Tensor
from kltf.io.formats.header import Header, is_size
from kltf.io.tabular.table import Table

_ZERO_BASED = "indices-start-at-zero"


def read_toolbox(header: Header) -> Table | Tensor | None:
    """None if the text is of another format."""
    first = header.rows[0][1] if len(header.rows) > 1 and len(header.rows[1][1]) == 1 else [""]
    if first[0].lower() not in ("sptensor", "tensor", "ktensor", "matrix") or first[2:]:
        return None
    kind, *flags = map(str.lower, header.words("the format's name"))
    if kind == "ktensor":
        raise DataError(f"{header.source.where}: is a model, and data is wanted here.")
    if kind == "matrix":
        raise header.error("a `matrix` may be by rows or by columns. Save it as a `tensor`")
    shape = header.shape(*header.numbers(1, "the number of modes"))
    if kind == "sptensor":
        table = header.entries(shape, header.numbers(1, "the number of nonzeros")[0])
        table.base = 0 if _ZERO_BASED in flags else 1
        return table
    places, values = header.nonzero_values(math.prod(shape))
    check_total(len(values), header.source.where)
    return Tensor.from_coords(np.unravel_index(places, shape, order="F"), values, shape)


def read_extended(header: Header) -> Table | None:
    """FROSTT rows under a line with the order and the nonzeros, and a line with the sizes."""
    if len(header.rows) < 2:
        return None
    first, second, *rows = (words for _, words in header.rows[:3])
    if len(first) > 2 or not all(map(is_size, first + second)) or int(first[0]) != len(second):
        return None
    if not 2 <= len(second) <= MAX_ORDER or (rows and len(rows[0]) == len(first) == len(second)):
        return None
    order, *nonzeros = header.numbers(len(first), "the number of modes")
    return header.entries(header.shape(order), nonzeros[0] if nonzeros else None)
