"""An Arrow table in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Array
from kltf.io import arrow
from kltf.io.tabular.table import Part, Piece, Table

ROWS = 1 << 19  # in a piece
ROW_NUMBERS = re.compile(r"|Unnamed: \d+|__index_level_\d+__")  # how pandas and R leave them


def typed_column(column: pa.Array) -> pa.Array:
    """Binary values would pass for the fields of a text file."""
    if pa.types.is_dictionary(column.type) and not arrow.is_text(column.type.value_type):
        column = arrow.whole(column)
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if column.type in (pa.binary(), pa.large_binary(), pa.binary_view()):
        try:
            return column.cast(pa.large_string())
        except pa.ArrowInvalid:
            return column.cast(pa.large_binary())
    return column


def as_table(data: pa.Table, where: str = "The table") -> Table:
    def read(first: int, columns: Sequence[int]) -> Iterator[Piece]:
        for batch in data.select(columns).slice(first, ROWS).to_batches():
            yield Piece(list(map(typed_column, batch.columns)), partial(row_place, where, first))
            first += len(batch)

    def parts(columns: Sequence[int]) -> Iterator[Part]:
        for first in range(0, len(data), ROWS):
            yield Part(partial(read, first, columns), min((first + ROWS) / len(data), 1))

    return Table(
        where=where,
        names=data.column_names,
        numeric=[arrow.is_number(kind) for kind in data.schema.types],
        parts=parts,
        spare={n for n, name in enumerate(data.column_names) if ROW_NUMBERS.fullmatch(name)},
    )


def nonzero_cells(columns: Sequence[pa.Array], first: int, width: int) -> tuple[pa.Array, Array]:
    """For a `Table.grid`: the cells of some columns that are not 0, and their places."""
    arrays = list(map(arrow.whole, columns))
    if len({array.type for array in arrays}) > 1 or not arrow.is_number(arrays[0].type):
        arrays = [array.cast(pa.float64(), safe=False) for array in arrays]
    cells = pa.concat_arrays(arrays)
    cells = cells.cast(pa.float64(), safe=False) if pa.types.is_decimal(cells.type) else cells
    kept = np.flatnonzero((arrow.to_numpy(cells) != 0) | ~arrow.valid(cells))
    column, row = np.divmod(kept, max(len(arrays[0]), 1))
    return cells.take(arrow.from_numpy(kept)), row * width + first + column


def row_place(where: str, first: int, row: int) -> str:
    return f"{where}, row {first + row + 1:,}"
