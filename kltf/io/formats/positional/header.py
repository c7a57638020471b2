"""The formats that declare their sizes in a few lines above rows of numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array, Floats
from kltf.core.errors import DataError
from kltf.core.limits import check_order
from kltf.core.tensor import default_modes
from kltf.io import arrow
from kltf.io.formats.text import delimited
from kltf.io.formats.text.dialect import Dialect
from kltf.io.messages import counted, shown
from kltf.io.system.memory import check_declared
from kltf.io.tabular.table import Part, Piece, Table
from kltf.io.tabular.values import parse_values
from kltf.io.text.decompress import Source
from kltf.io.text.lines import Block, blocks, head

_LONGEST = 4  # lines of a header
_COMMENT = re.compile(rb"[#%][^\r\n]*")


class Header:
    """Gives the words of one line after the other, past blank lines and comments."""

    def __init__(self, source: Source) -> None:
        self.source, self.line = source, 0
        rows = ((n, re.split("[#%]", line)[0].split()) for n, line in enumerate(head(source), 1))
        self.rows = list(islice(((n, words) for n, words in rows if words), _LONGEST))

    def words(self, what: str) -> list[str]:
        if not self.rows:
            raise DataError(f"{self.source.where}: ends before {what}. The file is truncated.")
        self.line, words = self.rows.pop(0)
        return words

    def numbers(self, count: int, what: str) -> list[int]:
        words = self.words(what)
        if len(words) != count or not all(map(is_size, words)):
            raise self.error(f"expected {what}, and found {shown(' '.join(words))}")
        return list(map(int, words))

    def shape(self, order: int) -> list[int]:
        check_order(order, self.source.where)
        shape = self.numbers(order, counted(order, "size"))
        check_declared(shape, self.source.where)
        return shape

    def error(self, cause: str) -> DataError:
        return DataError(f"{self.source.where}, line {self.line}: {cause}.")

    def entries(self, shape: Sequence[int], rows: int | None, values: bool = True) -> Table:
        """The rest of the file: on each line, one index per mode and then the count."""
        names = [*default_modes(len(shape)), *["count"] * values]
        dialect = Dialect(delimiter=" ", width=len(names), skip=self.line, names=names,
                          numeric=[True] * len(names), header=True, numbers=True)  # fmt: skip
        table = delimited.as_table(self.source, dialect)
        table.sizes, table.rows, parts = dict(enumerate(shape)), rows, table.parts

        def pieces(read: Callable[[], Iterable[Piece]]) -> Iterator[Piece]:
            for piece in read():
                yield piece._replace(columns=[*piece.columns[:-1], _with_e(piece.columns[-1])])

        table.parts = lambda columns: (
            Part(partial(pieces, part.read), part.fraction) for part in parts(columns)
        )
        return table

    def nonzero_values(self, count: int) -> tuple[Array, Floats]:
        """The rest of the file as `count` numbers: the places of the nonzeros, and their values."""
        places, values, seen = [np.zeros(0, np.int64)], [np.zeros(0)], 0
        for block in blocks(self.source, self.line):
            if len(numbers := _numbers(block, self.source.where)):
                found = np.flatnonzero(numbers)
                places.append(seen + found)
                values.append(numbers[found])
                seen += len(numbers)
        if seen != count:
            raise DataError(
                f"{self.source.where}: the header announces {counted(count, 'value')}, and there "
                f"are {seen:,}. The file is truncated, or its header is wrong."
            )
        return np.concatenate(places), np.concatenate(values)


def _with_e(fields: pa.Array) -> pa.Array:
    """Fortran writes a double's exponent with a D, as in 1.0D+01."""
    if not ((arrow.text_buffers(fields)[1] | 32) == ord("d")).any():
        return fields
    return pc.replace_substring_regex(fields, r"^([-+]?[0-9.]+)[dD]([-+]?[0-9]+)$", r"\1e\2")


def is_size(word: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,40}", word))


def words_of(block: Block) -> pa.Array:
    text = _COMMENT.sub(b"", block.text).strip()
    if not text:
        return arrow.binaries([])
    return (
        pc.ascii_split_whitespace(arrow.binaries([text]).view(pa.string()))
        .flatten()
        .view(pa.binary())
    )


def word_lines(block: Block) -> Iterator[int]:
    """The line of each of those words."""
    for n, line in enumerate(_COMMENT.sub(b"", block.text).splitlines(), block.line):
        yield from [n] * len(line.split())


def _numbers(block: Block, where: str) -> Array:
    def place(word: int) -> str:
        return f"{where}, line {list(word_lines(block))[word]:,}"

    words = words_of(block)
    return parse_values(_with_e(words), place, ".", " ") if len(words) else np.zeros(0)
