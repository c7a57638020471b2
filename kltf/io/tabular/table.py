"""What the reader asks of a table."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, TypeVar

import pyarrow as pa

from kltf.core.arrays import Array
from kltf.core.cells import worker_count

T = TypeVar("T")
Place = Callable[[int], str]  # names a row in a message: the file and the line


class Piece(NamedTuple):
    """Some rows. Binary columns hold fields of a text file, whose type is still to be found.

    `bad` has the place and the fault of each row that the format had to leave out. In a piece of
    a `Table.grid`, the columns after the labels hold any of the cells, and `at` has their places,
    counted row by row.
    """

    columns: list[pa.Array]
    place: Place
    bad: Sequence[str] = ()
    at: Sequence[Array] | None = None


class Part(NamedTuple):
    """Rows that one thread reads. `fraction` is the share of the table up to their end."""

    read: Callable[[], Iterable[Piece]]
    fraction: float


@dataclass(kw_only=True)
class Table:
    """Columns go by number. `numeric` may be a guess from the first rows of a text file.

    `spare` columns are row numbers and the like, which are no modes unless asked for, and `index`
    those that pandas took from one. `sizes` holds the declared sizes, by column, `base` the first
    index and `rows` the declared length. The rows of a `log` are events.

    `grid` is a faster way than `parts` to read a wide table: it takes the label columns and the
    count columns. `across` holds the labels of a cross-tabulation's last columns, by level.
    """

    where: str
    names: list[str]
    numeric: list[bool]
    parts: Callable[[Sequence[int]], Iterable[Part]]
    header: bool = True
    spare: set[int] = field(default_factory=set)
    sizes: dict[int, int] = field(default_factory=dict)
    base: int = 1
    rows: int | None = None
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    index: set[int] = field(default_factory=set)
    log: bool = False
    grid: Callable[[Sequence[int], Sequence[int]], Iterable[Part]] | None = None
    across: dict[str, pa.Array] = field(default_factory=dict)
    format: str | None = None


def places_in_turn(places: Sequence[Place], lengths: Sequence[int]) -> Place:
    """The place of a row, counted through all pieces."""
    starts = [0, *accumulate(lengths)]

    def place(row: int) -> str:
        piece = bisect_right(starts, row) - 1
        return places[piece](int(row) - starts[piece])

    return place


def each_piece(
    parts: Iterable[Part],
    work: Callable[[Piece], T],
    report: Callable[[float], None] = lambda _: None,
) -> Iterator[T]:
    """Do `work` on threads, a few parts ahead at most, and give its results in the rows' order."""
    threads = worker_count()
    pool = ThreadPoolExecutor(threads)
    running: deque[tuple[Future[list[T]], float]] = deque()

    def collect(leaving: int) -> Iterator[T]:
        while len(running) > leaving:
            future, fraction = running.popleft()
            yield from future.result()
            report(fraction)

    def do(part: Part) -> list[T]:
        return [work(piece) for piece in part.read() if len(piece.columns[0]) or piece.bad]

    try:
        for part in parts:
            running.append((pool.submit(do, part), part.fraction))
            yield from collect(threads + 1)
        yield from collect(0)
    finally:
        pool.shutdown(cancel_futures=True)
