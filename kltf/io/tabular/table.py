"""What the reader asks of a table."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import pyarrow as pa

from kltf.core.cells import worker_count

T = TypeVar("T")
Place = Callable[[int], str]  # names a row in a message: the file and the line


class Piece(NamedTuple):
    """Some rows. Binary columns hold fields of a text file, whose type is still to be found."""

    columns: list[pa.Array]
    place: Place


class Part(NamedTuple):
    """Rows that one thread reads. `fraction` is the share of the table up to their end."""

    read: Callable[[], Iterable[Piece]]
    fraction: float


@dataclass(kw_only=True)
class Table:
    """Columns go by number. `numeric` may be a guess from the first rows of a text file.

    `spare` columns are row numbers and the like, which are no modes unless asked for. `sizes`
    holds the declared sizes, by column, `base` the first index and `rows` the declared length.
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


def each_piece(
    table: Table,
    columns: Sequence[int],
    work: Callable[[Piece], T],
    report: Callable[[float], None],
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
        return [work(piece) for piece in part.read() if len(piece.columns[0])]

    try:
        for part in table.parts(columns):
            running.append((pool.submit(do, part), part.fraction))
            yield from collect(threads + 1)
        yield from collect(0)
    finally:
        pool.shutdown(cancel_futures=True)
