"""Matrix Market: `coordinate` or `array`; `real`, `integer` or `pattern`; general or symmetric."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kltf.core.cells import sum_cells
from kltf.core.errors import DataError
from kltf.core.limits import check_total
from kltf.core.tensor import Tensor
from kltf.io.formats.header import Header
from kltf.io.read_options import Reading
from kltf.io.system.memory import check_declared
from kltf.io.tabular.assemble import assemble

BANNER = "%%matrixmarket"
_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "hermitian"),
)


def read_matrix_market(
    banner: str, header: Header, reading: Reading, report: Callable[[float], None]
) -> Tensor:
    where, words = header.source.where, banner.lower().split()[1:]
    if len(words) != len(_WORDS) or any(w not in ok for w, ok in zip(words, _WORDS, strict=True)):
        wanted = " ".join("|".join(options) for options in _WORDS)
        raise DataError(f"{where}, line 1: a matrix of counts is `%%MatrixMarket {wanted}`.")
    _, layout, field, symmetry = words
    rows, columns, *entries = header.numbers(3 if layout == "coordinate" else 2, "the sizes")
    check_declared((rows, columns), where)
    if symmetry != "general" and rows != columns:
        raise header.error("a symmetric matrix must be square")
    reading.refuse("a Matrix Market file", "encoding", "events", "drop_missing")
    if layout == "coordinate":
        table = header.entries((rows, columns), entries[0], values=field != "pattern")
        events = reading.events or field == "pattern"
        tensor = assemble(table, Reading(modes=("1", "2"), events=events), report)
    elif symmetry == "general":
        places, values = header.nonzero_values(rows * columns)
        check_total(len(values), where)
        tensor = Tensor.from_coords([places % rows, places // rows], values, (rows, columns))
    else:  # the lower triangle, column by column
        places, values = header.nonzero_values(rows * (rows + 1) // 2)
        check_total(len(values), where)
        starts = np.cumsum(np.r_[0, np.arange(rows, 1, -1)])
        column = np.searchsorted(starts, places, "right") - 1
        tensor = Tensor.from_coords(
            [places - starts[column] + column, column], values, (rows, rows)
        )
    return tensor if symmetry == "general" else _mirrored(tensor, where)


def _mirrored(half: Tensor, where: str) -> Tensor:
    off = half.coords[0] != half.coords[1]
    coords = np.concatenate([half.coords, half.coords[::-1, off]], axis=1)
    cells = sum_cells(coords, np.concatenate([half.values, half.values[off]]), half.shape)
    if cells.duplicates:
        raise DataError(
            f"{where}: is symmetric, yet lists a cell on both sides. Call it `general`."
        )
    notes = (*half.notes, "the matrix is symmetric, so its triangle was mirrored")
    return replace(half, coords=cells.coords, values=cells.values, notes=notes)
