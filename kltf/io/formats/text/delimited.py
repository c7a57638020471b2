"""Delimited text. PyArrow parses it; only an untidy block takes a Python loop."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from kltf.io import arrow
from kltf.io.formats.text.dialect import STAND_IN, Dialect, Record, ragged, records, sniff
from kltf.io.formats.text.grid import split_records, split_tidy
from kltf.io.read_options import Reading
from kltf.io.tabular.table import Part, Piece, Table
from kltf.io.text.decompress import Source
from kltf.io.text.lines import Block, blocks, head

_COMMENT = re.compile(rb"(?m)^[ \t]*[#%][^\r\n]*")
_EDGE_SPACES = re.compile(rb"(?m)^ | (?=\r?$)")
_REPEATED = "the header occurs again further down, and was skipped there"
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")


def open_text(source: Source, reading: Reading) -> Table:
    return as_table(source, sniff(head(source), reading, source.where))


def as_table(source: Source, dialect: Dialect) -> Table:
    text = _Text(source, dialect)
    return Table(
        where=source.where,
        names=dialect.names,
        numeric=dialect.numeric,
        parts=text.parts,
        grid=text.grid,
        header=dialect.header,
        spare=dialect.spare,
        delimiter=dialect.delimiter,
        notes=dialect.notes,
    )


class _Text:
    def __init__(self, source: Source, dialect: Dialect) -> None:
        self._source, self._dialect = source, dialect

    def _blocks(self) -> Iterator[Block]:
        return blocks(self._source, self._dialect.skip, quoted=True)

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        held = None  # a block is only known to be the last once the text has ended
        for block in self._blocks():
            if block.text.strip():
                if held:
                    yield Part(partial(self._read, held, columns), self._source.fraction)
                held = block
        if held:
            held, totals = self._without_totals(held)
            yield Part(partial(self._read, held, columns, totals), 1.0)

    def grid(self, labels: Sequence[int], counts: Sequence[int]) -> Iterator[Part]:
        read = partial(self._read_grid, labels, np.array(counts))
        for block in self._blocks():
            if block.text.strip():
                yield Part(partial(read, block), self._source.fraction)

    def _read_grid(self, labels: Sequence[int], counts: np.ndarray, block: Block) -> list[Piece]:
        dialect, bad = self._dialect, list[str]()
        text, delimiter = self._for_parser(self._cleaned(block.text))
        split = (
            None if dialect.padding else split_tidy(text, delimiter, dialect.width, labels, counts)
        )
        if split is None:
            split = split_records((r.fields for r in self._records(block, bad)), labels, counts)
        return [Piece(split[0], partial(self._place, block.line), bad, [split[1]])]

    def _cleaned(self, text: bytes) -> bytes:
        """With empty lines in place of comments among numbers, and of a repeated header."""
        dialect = self._dialect
        if dialect.numbers and (b"#" in text or b"%" in text):
            text = _COMMENT.sub(b"", text)
        if dialect.header_line and dialect.header_line in text:
            again = rb"(?m)^(?:\xef\xbb\xbf)?%b(?=\r?$)" % re.escape(dialect.header_line)
            text, count = re.subn(again, b"", text)
            if count and _REPEATED not in dialect.notes:
                dialect.notes.append(_REPEATED)
        return text

    def _for_parser(self, text: bytes) -> tuple[bytes, str]:
        if self._dialect.delimiter == "::":
            return text.replace(b"::", STAND_IN.encode()), STAND_IN
        return text, self._dialect.delimiter

    def _read(
        self, block: Block, columns: Sequence[int], faults: Sequence[str] = ()
    ) -> list[Piece]:
        arrays = self._parse(self._cleaned(block.text), columns)
        bad: list[str] = []
        if arrays is None:
            rows = [record.fields for record in self._records(block, bad)]
            fields = ([row[n].encode("utf-8", "surrogateescape") for row in rows] for n in columns)
            arrays = [arrow.binaries(column) for column in fields]
        return [Piece(arrays, partial(self._place, block.line), [*bad, *faults])]

    def _parse(self, text: bytes, columns: Sequence[int]) -> list[pa.Array] | None:
        """The columns, unless the block needs more care."""
        dialect = self._dialect
        if b'"' in text and (dialect.delimiter + ' "').encode() in text:
            return None
        arrays = None if dialect.delimiter == " " and b"\t" in text else self._split(text, columns)
        if dialect.delimiter == " " and b'"' not in text and not _all_filled(arrays):
            text = text.replace(b"\t", b" ")
            while b"  " in text:
                text = text.replace(b"  ", b" ")
            arrays = self._split(_EDGE_SPACES.sub(b"", text), columns)
        if arrays is None or (dialect.delimiter == " " and not _all_filled(arrays)):
            return None
        own, padding = arrays[: len(columns)], arrays[len(columns) :]
        blank = _starts_blank(own[0])
        if blank.any() and np.logical_and.reduce([_starts_blank(array) for array in own]).any():
            return None
        return None if any(_lengths(array).any() for array in padding) else own

    def _split(self, text: bytes, columns: Sequence[int]) -> list[pa.Array] | None:
        dialect = self._dialect
        names = [str(n) for n in range(dialect.width + dialect.padding)]
        text, delimiter = self._for_parser(text)
        wanted = [*map(str, columns), *names[dialect.width :]]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(text) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.binary()),
                    include_columns=list(dict.fromkeys(wanted)),
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [arrow.whole(table[name]) for name in wanted]

    def _records(self, block: Block, bad: list[str]) -> Iterator[Record]:
        dialect = self._dialect
        text = self._cleaned(block.text)
        lines = (line.decode("utf-8", "surrogateescape") for line in text.splitlines(keepends=True))
        for record in records(lines, dialect.delimiter, block.line):
            fields = record.fields
            if len(fields) >= dialect.width and not "".join(fields[dialect.width :]).strip():
                yield record
            elif not fields[0].lstrip().startswith(("#", "%", "```")) and fields != ["\x1a"]:
                bad.append(ragged(self._source.where, record, dialect.width))

    def _place(self, first_line: int, row: int) -> str:
        """Read the block again: line numbers are only for errors."""
        block = next(block for block in self._blocks() if block.line == first_line)
        lines = (record.line for n, record in enumerate(self._records(block, [])) if n == row)
        return f"{self._source.where}, line {next(lines, first_line):,}"

    def _without_totals(self, block: Block) -> tuple[Block, list[str]]:
        """A closing row of totals is a bad row."""
        text = block.text.rstrip(b"\r\n")
        last = text.rsplit(b"\n", 1)[-1].rsplit(b"\r", 1)[-1]
        for _, fields in records([last.decode("utf-8", "replace")], self._dialect.delimiter):
            others = zip(fields[1:], self._dialect.numeric[1:], strict=False)
            texts = [text for text, numeric in others if not numeric]
            summed = not any(texts) and (texts or not all(fields) or self._dialect.numeric[0])
            if _TOTAL.fullmatch(fields[0].strip()) and summed:
                place = f"{self._source.where}, line {block.line + len(text.splitlines()) - 1:,}"
                fault = f"{place}: a row of totals, which would count everything twice."
                return block._replace(text=text[: -len(last)]), [fault]
        return block, []


def _lengths(array: pa.Array) -> np.ndarray:
    return np.diff(arrow.text_buffers(array)[0])


def _all_filled(arrays: list[pa.Array] | None) -> bool:
    return arrays is not None and all(_lengths(array).all() for array in arrays)


def _starts_blank(array: pa.Array) -> np.ndarray:
    offsets, data = arrow.text_buffers(array)
    empty = offsets[1:] == offsets[:-1]
    if len(data) and data.min() <= ord(" "):
        return empty | (data.take(offsets[1:] - 1, mode="clip") <= ord(" "))
    return empty
