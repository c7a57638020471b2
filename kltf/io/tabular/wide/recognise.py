"""Whether a table is wide, and which of its columns then hold the labels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from kltf.core.errors import DataError
from kltf.core.limits import MAX_ORDER
from kltf.io.messages import listed
from kltf.io.read_options import Reading
from kltf.io.tabular import evidence
from kltf.io.tabular.choose import Choice, ignored
from kltf.io.tabular.collect import collect
from kltf.io.tabular.evidence import (
    COUNT_NAMES,
    is_series,
    is_series_to_the_end,
    names_key,
    numbers_in,
    sample,
)
from kltf.io.tabular.modes import Key, Mode, Names, join
from kltf.io.tabular.table import Table
from kltf.io.tabular.values import is_blank

_ENOUGH_ROWS = 12  # for distinct values in a column to be no accident
_TOO_MANY_KEYS = 8  # numeric columns: more than a long table is likely to have


class Wide(NamedTuple):
    """`strays` are columns of text among the counts."""

    labels: list[int]
    counts: list[int]
    strays: list[int]


def recognise(table: Table, reading: Reading) -> Wide | None:
    """None for a long table. Where both readings are plausible, that is an error."""
    long = reading.layout == "long" or reading.events or reading.value is not None or reading.shape
    declared = table.log or table.sizes or evidence.is_frostt(table)
    if not table.across and (long or (declared and reading.layout is None)):
        return None
    names, left_out = Names(table.names, table.where), ignored(table, reading)
    columns = [n for n in range(len(table.names)) if n not in left_out]
    numeric = sum(table.numeric[n] for n in columns)
    counted = any(table.names[n].casefold() in COUNT_NAMES for n in columns)
    told = reading.layout == "wide" or bool(table.across)
    if reading.modes is not None:
        asked = [part for mode in reading.modes for part in names.parts(mode)]
        told |= any(name.partition(":")[0] == "column" and not names.has(name) for name in asked)
        if not told and (len(reading.modes) > 1 or counted or numeric < 2):
            return None
        return _Columns(table, columns, True, [n for a in asked for n in names.find(a)]).wide
    if told:
        return _Columns(table, columns, True, []).wide
    if len(columns) < 3 or (counted and numeric < 5):
        return None
    found = _Columns(table, columns, False, [])
    return found.wide if found.is_wide(counted) else None


@dataclass
class _Columns:
    table: Table
    columns: list[int]
    told: bool
    asked: list[int]  # named in --modes

    def named(self, columns: list[int]) -> list[str]:
        return [self.table.names[n] for n in columns]

    @cached_property
    def wide(self) -> Wide:
        """The columns as they would be taken, if the table is wide."""
        table = self.table
        if table.across:
            first = len(table.names) - len(next(iter(table.across.values())))
            return Wide(list(range(first)), [n for n in self.columns if n >= first], [])
        text, columns = self._text()
        numbers = [n for n in columns if n not in text]
        # Among the words of a vocabulary, `year` and `id` are words like any other.
        vocabulary = len(numbers) > MAX_ORDER and not is_series(self.named(numbers))
        labels: list[int] = []
        for n in columns:
            keyed = table.header and names_key(table.names[n]) and not (vocabulary and labels)
            if not (n in text or n in table.spare | table.index or n in self.asked or keyed):
                break
            labels.append(n)
        if set(labels) - table.spare:
            labels = [n for n in labels if n in text or n not in table.spare]  # no row numbers
        labels = sorted({*labels, *self.asked}) or sorted(text) or self._numeric_ids(columns)
        rest = [n for n in columns if n not in table.spare and n not in labels]
        if more := self._completing(labels, rest):
            labels, rest = labels + more, rest[len(more) :]
        return Wide(labels, [n for n in rest if n not in text], [n for n in rest if n in text])

    def _text(self) -> tuple[set[int], list[int]]:
        """The columns of text, and all that are no mere padding. Blanks may be counts."""
        table = self.table
        others = [n for n in self.columns if not table.numeric[n]]
        flags = ("True", "False") if self.told or table.spare.intersection(others) else ()
        text = {
            n
            for n, values in zip(others, sample(table, others), strict=True)
            if not all(is_blank(value) or value in flags for value in values)
        }
        padding = table.spare.intersection(others) - text
        return text, [n for n in self.columns if n not in padding]

    def _completing(self, labels: list[int], rest: list[int]) -> list[int]:
        """Numeric columns before a series, without which the labels would repeat."""
        more = list(takewhile(lambda n: not evidence.is_numbered(self.table.names[n]), rest))
        series = self.named(rest[len(more) :])
        if self.asked or not labels or not 0 < len(more) <= 2 or not is_series_to_the_end(series):
            return []
        rows = list(zip(*sample(self.table, labels + more), strict=True))
        repeating = len({row[: len(labels)] for row in rows}) <= len(rows) / 2
        return more if repeating and len(set(rows)) == len(rows) else []

    def _numeric_ids(self, columns: list[int]) -> list[int]:
        """A first column of distinct whole numbers, whose name is not like the others'."""
        first, *others = self.named(columns) or [""]
        unlike = not evidence.is_numbered(first) and not is_series([first, *others[:1]])
        if not self.table.header or not unlike or not (self.told or is_series_to_the_end(others)):
            return []
        ids = numbers_in(sample(self.table, columns[:1])[0])
        distinct = len(set(ids)) == len(ids) and (ids == np.rint(ids)).all()
        return columns[:1] if distinct or is_series(others) else []

    @cached_property
    def _first_labels(self) -> list[tuple[str, ...]]:
        return list(zip(*sample(self.table, self.wide.labels), strict=True))

    @cached_property
    def distinct_share(self) -> float:
        """Of the rows, by their labels. The first rows of a sorted table prove nothing."""
        rows = self._first_labels
        if len(set(rows)) < 0.9 * len(rows) or len(self.wide.counts) > MAX_ORDER:
            return len(set(rows)) / len(rows)
        modes: list[Mode] = [(Key(n, self.table.names[n]),) for n in self.wide.labels]
        found = collect(self.table, Choice(modes, None, skip=True), None, lambda _: None)
        labels = [np.arange(len(column.distinct)) for column in found.columns]
        codes = [column.by_row(own) for column, own in zip(found.columns, labels, strict=True)]
        return len(join(labels, codes)[0]) / found.rows

    def is_wide(self, counted: bool) -> bool:
        table, (labels, counts, strays) = self.table, self.wide
        names = self.named(counts)
        if len(counts) < 2:
            return False
        if not labels:
            return not counted and self._without_labels()
        if not self._first_labels:
            return False
        if table.header and len(counts) > MAX_ORDER:
            return not counted or self.distinct_share > 0.9
        if labels == labels[:1] and labels[0] in table.spare and table.numeric[labels[0]]:
            return not counted and self._with_row_numbers()
        if not table.header:
            if len(counts) > 1 + len(labels) ** 2 and self._identified(5):
                self.refuse("each row has its own label, and the first line may be a header")
            return False
        plain = [name for name in names if not evidence.names_annotation(name)]
        series = is_series(plain) and not evidence.are_defaults(self.named(labels + counts))
        if counted:
            if (series or "N" in names) and not table.numeric[labels[0]] and self._identified(5):
                self.refuse("each row has its own label, yet one column is named like a count")
            return False
        if len(plain) < 2 or (strays and not series and len(plain) < _TOO_MANY_KEYS):
            return False
        if labels == labels[:1] and labels[0] in table.spare:
            return True
        if self.distinct_share < 1:
            nearly = self.distinct_share >= 0.9 and len(labels) == 1 and len(plain) > 2
            series &= is_series_to_the_end(plain)
            many = not strays and (len(plain) >= _TOO_MANY_KEYS or self._like_a_matrix())
            if series or nearly or many:
                self.refuse(f"it has several numeric columns, but {self._labels_named} repeats")
            return False
        return series or self._by_the_numbers(plain)

    @property
    def _labels_named(self) -> str:
        return listed(self.named(self.wide.labels))

    def _identified(self, rows: int) -> bool:
        return len(self._first_labels) >= rows and self.distinct_share == 1

    def _by_the_numbers(self, names: list[str]) -> bool:
        """The labels identify the rows, as they may by chance in a sparse long table."""
        *others, last = map(evidence.names_quantity, names)
        alone, rows = len(self.wide.labels) == 1, len(self._first_labels)
        keyed = evidence.names_column(names[0]) and not any(others) and len(names) < 5
        keyed &= alone and not evidence.are_defaults(names[:1])
        if rows < _ENOUGH_ROWS and (keyed or evidence.are_indices(self.named(self.columns))):
            return False
        if last and not any(others) and len(names) < 5 and "total" not in names[-1].casefold():
            if not alone or rows < _ENOUGH_ROWS:
                return False
        elif (alone and rows + len(names) > 4) or (len(names) > 2 and not self._are_sparse()):
            return True
        return self.refuse(f"{self._labels_named} identifies the rows, beside {listed(names)}")

    def _are_sparse(self) -> bool:
        """Few of the labels' combinations occur, though no one label is the row's own."""
        rows = self._first_labels
        sizes = [len(set(column)) for column in zip(*rows, strict=True)]
        return max(sizes) < len(rows) < math.prod(sizes) / 4

    @cached_property
    def _numbers(self) -> list[np.ndarray]:
        return list(map(numbers_in, sample(self.table, self.wide.counts)))

    def _like_a_matrix(self) -> bool:
        """A list of cells seldom counts 0 or has fractions as indices, and is often sorted."""
        *keys, last = columns = self._numbers
        if len(columns) < 4 or min(map(len, columns)) < 4:
            return False
        if any((np.diff(key) >= 0).all() for key in (keys[0], keys[-1])):
            return False
        means = [column.mean() for column in columns]
        if len(columns) == 4 and max(means) > 2 * min(means):
            return False
        if all((column != np.rint(column)).any() for column in columns):
            return True
        zeros = sum(not column.all() for column in columns)
        lowest = np.median([column.min() for column in columns])
        far_from_one = max(means) < 2 * min(means) and lowest > max(3, min(means) / 5)
        return (not last.all() and 2 * zeros > len(columns)) or bool(far_from_one)

    def _without_labels(self) -> bool:
        names = self.named(self.wide.counts)
        if len(names) > MAX_ORDER + 1:
            return False  # the limit on modes says the rest
        if self.table.header and not evidence.are_defaults(names):
            if (
                is_series_to_the_end(names)
                or sum(not names_key(name) for name in names) > _TOO_MANY_KEYS
            ):
                self.refuse("its header is like that of a matrix, but no column labels the rows")
            first = self._numbers[0]
            if len(set(first)) == len(first) >= _ENOUGH_ROWS and len(names) > 3:
                self.refuse(f"the numbers in {listed(names[:1])} may label the rows")
        if self._like_a_matrix():
            self.refuse("its numbers are like those of a matrix without labels")
        return False

    def _with_row_numbers(self) -> bool:
        """pandas and R number the rows of any table."""
        if self.wide.strays:
            return False
        names = self.named(self.wide.counts)
        if (
            is_series_to_the_end(names) and not evidence.are_defaults(names)
        ) or self._like_a_matrix():
            return True
        *keys, last = self._numbers
        indices = all(len(key) and (key.min() <= 1 or (np.diff(key) >= 0).all()) for key in keys)
        means = [key.mean() for key in keys if len(key)] or [0]
        unlike = len(last) > 0 and max(means) > 5 * last.mean()
        listing = evidence.names_quantity(names[-1]) or ((indices or unlike) and last.all())
        if len(names) < 3 or len(names) > _TOO_MANY_KEYS or not listing:
            self.refuse("its first column may label the rows, or only number them")
        return False

    def refuse(self, why: str) -> bool:
        header = "" if self.table.header else " (with --header, if the first line is one)"
        raise DataError(
            f"{self.table.where}: may be a wide or a long table: {why}. Use --layout wide if the "
            f"numeric columns all hold counts{header}, or --layout long if each row is one cell."
        )
