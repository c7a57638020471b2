"""Matrix Market: `coordinate` or `array`; `real`, `integer` or `pattern`; general or symmetric."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from kltf.core.cells import sum_cells
from kltf.core.errors import DataError
from kltf.io.formats.positional.header import Header
from kltf.io.formats.positional.label_files import as_matrix
from kltf.io.read_options import Reading
from kltf.io.system.memory import check_declared
from kltf.io.tabular.matrix import Matrix
from kltf.io.tabular.table import Table
from kltf.io.text.decompress import Source
from kltf.io.text.lines import head

BANNER = "%%matrixmarket"
_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "hermitian"),
)


def is_matrix_market(source: Source) -> bool:
    return head(source)[0].lower().startswith(BANNER)


def read_matrix_market(source: Source, reading: Reading) -> Table | Matrix:
    header, where, words = Header(source), source.where, head(source)[0].lower().split()[1:]
    if len(words) != len(_WORDS) or any(w not in ok for w, ok in zip(words, _WORDS, strict=True)):
        wanted = " ".join("|".join(options) for options in _WORDS)
        raise DataError(f"{where}, line 1: a matrix of counts is `%%MatrixMarket {wanted}`.")
    _, layout, field, symmetry = words
    rows, columns, *entries = header.numbers(3 if layout == "coordinate" else 2, "the sizes")
    check_declared((rows, columns), where)
    if symmetry != "general" and rows != columns:
        raise header.error("a symmetric matrix must be square")
    if layout == "coordinate":
        table = header.entries((rows, columns), entries[0], values=field != "pattern")
        table.numeric[:2], table.spare = (False, False), {2} if reading.events else set()
        if any(map(os.path.exists, _barcodes(source))):
            table.notes.append("give the folder instead, to read it as 10x's cells and genes")
        if symmetry == "general":
            return table
        return _mirrored(as_matrix(table, reading))
    if symmetry == "general":
        places, values = header.nonzero_values(rows * columns)
        coords = np.array([places % rows, places // rows])
    else:  # the lower triangle, column by column
        places, values = header.nonzero_values(rows * (rows + 1) // 2)
        starts = np.cumsum(np.r_[0, np.arange(rows, 1, -1)])
        column = np.searchsorted(starts, places, "right") - 1
        coords = np.array([places - starts[column] + column, column])
    matrix = replace(Matrix.sparse(coords, values, (rows, columns), where), complete=True)
    return matrix if symmetry == "general" else _mirrored(matrix)


def _barcodes(source: Source) -> list[Path]:
    sample, matrix, _ = source.path.name.rpartition("matrix.mtx")
    return [source.path.with_name(f"{sample}barcodes.tsv{end}") for end in ("", ".gz") if matrix]


def read_transposed(source: Source) -> Matrix:
    """Files that go column by column, as is the custom, then need no sorting."""
    content = read_matrix_market(source, Reading())
    if isinstance(content, Table):
        return as_matrix(replace(content, notes=[]), Reading(), modes=("2", "1"))
    return transposed(content)


def transposed(matrix: Matrix) -> Matrix:
    return replace(matrix, coords=matrix.coords[::-1], axes=matrix.axes[::-1], fractions=None)


def _mirrored(half: Matrix) -> Matrix:
    own, shape = np.asarray(half.coords), [axis.size for axis in half.axes]
    off = own[0] != own[1]
    coords = np.concatenate([own, own[::-1, off]], axis=1)
    values = np.concatenate([half.values, half.values[off]])
    if sum_cells(coords[:, values > 0], values[values > 0], shape).duplicates:
        raise DataError(
            f"{half.where}: is symmetric, yet lists a cell on both sides. Call it `general`."
        )
    notes = [*half.notes, "the matrix is symmetric, so its triangle was mirrored"]
    return replace(
        Matrix.sparse(coords, values, shape, half.where), notes=notes, complete=half.complete
    )
