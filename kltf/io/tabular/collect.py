"""One pass over a table, which keeps the chosen columns as codes and counts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array
from kltf.core.cells import Cells, CellSorter, in_parallel
from kltf.core.errors import DataError
from kltf.io import arrow
from kltf.io.messages import counted, shown
from kltf.io.system.memory import require_memory
from kltf.io.tabular.choose import Choice
from kltf.io.tabular.codes import Coded, Column, encode
from kltf.io.tabular.table import Piece, Place, Table, each_piece
from kltf.io.tabular.values import parse_values
from kltf.io.text.lines import decode

Report = Callable[[float], None]
_NOTHING = Coded(np.zeros(0, np.int32), None)
_CHECK_EVERY = 1 << 21  # rows between two looks at the memory


class _Kept(NamedTuple):
    modes: list[Coded]
    values: Array | None
    place: Place


@dataclass
class Collected:
    columns: list[Column]
    values: list[Array | None]  # by piece; None where each row counts 1
    places: list[Place]
    rows: int

    def place(self, mode: int, marked: Array) -> str:
        """Where one of a mode's marked distinct values first occurs."""
        piece, row = self.columns[mode].first(marked)
        return self.places[piece](row)

    def cells(self, rows: list[Array], shape: tuple[int, ...]) -> tuple[Cells, int]:
        """Use up the pieces, given each distinct value's row. Also count the rows dropped."""
        lookups = [column.lookups(found) for column, found in zip(self.columns, rows, strict=True)]
        dropping = any((found < 0).any() for found in rows)

        def indices(n: int) -> tuple[list[Array], Array | float]:
            index = [
                own[n].take(column.pieces[n].codes)
                for own, column in zip(lookups, self.columns, strict=True)
            ]
            values = self.values[n]
            if dropping:
                kept = np.minimum.reduce(index) >= 0
                index, values = [i[kept] for i in index], None if values is None else values[kept]
            return index, 1.0 if values is None else values

        def put(n: int) -> None:
            sorter.put(starts[n], *indices(n))
            self.values[n] = None
            for column in self.columns:
                column.pieces[n] = _NOTHING

        sizes = [
            len(indices(n)[0][0] if dropping else piece.codes)
            for n, piece in enumerate(self.columns[0].pieces)
        ]
        starts = np.cumsum([0, *sizes]).tolist()
        sorter = CellSorter(shape, starts[-1])
        in_parallel(put, len(sizes))
        arrow.release_memory()
        return sorter.finish(), self.rows - starts[-1]


def collect(table: Table, choice: Choice, mark: str | None, report: Report) -> Collected:
    remedy = " If that column is no count, use --value or --events." * choice.guessed

    def keep(piece: Piece) -> _Kept:
        values = None
        if choice.value is not None:
            values = parse_values(piece.columns[-1], piece.place, mark, table.delimiter, remedy)
        modes = []
        for mode, column in zip(choice.modes, piece.columns, strict=False):
            try:
                modes.append(encode(column))
            except pa.ArrowNotImplementedError:
                raise DataError(
                    f"{table.where}: the column {shown(mode.name)} holds {column.type}, which "
                    "cannot be labels. Choose the modes with --modes."
                ) from None
        return _Kept(modes, values, piece.place)

    kept, rows, checked = [], 0, 0
    for piece in each_piece(table, choice.columns, keep, report):
        kept.append(piece)
        rows += len(piece.modes[0].codes)
        if rows - checked >= _CHECK_EVERY:
            held, checked = rows * 4 * len(choice.modes), rows
            require_memory(held + 26 * rows, f"{table.where}: reading {rows:,} rows", held)
    if table.rows not in (None, rows):
        raise DataError(
            f"{table.where}: the header announces {counted(table.rows or 0, 'row')}, and there are "
            f"{rows:,}. The file is truncated, or its header is wrong."
        )
    columns = [Column([piece.modes[n] for piece in kept]) for n in range(len(choice.modes))]
    return Collected(columns, [p.values for p in kept], [p.place for p in kept], rows)


def survey(table: Table, column: int) -> Counter[str]:
    """How often each field of a text column occurs."""

    def count(piece: Piece) -> dict[str, int]:
        fields, counts = pc.value_counts(arrow.whole(piece.columns[0]).cast(pa.binary())).flatten()
        pairs = zip(fields.to_pylist(), counts.to_pylist(), strict=True)
        return {decode(field or b""): times for field, times in pairs}

    total: Counter[str] = Counter()
    for counts in each_piece(table, [column], count, lambda _: None):
        total.update(counts)
    return total
