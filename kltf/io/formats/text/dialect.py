"""What the first lines of delimited text tell: the separator, the header, and what to skip."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from kltf.core.errors import DataError
from kltf.io import arrow
from kltf.io.formats.arrow_table import ROW_NUMBERS
from kltf.io.messages import counted
from kltf.io.read_options import Reading
from kltf.io.system.memory import MAX_LINE
from kltf.io.tabular.choose import COUNT_NAMES
from kltf.io.tabular.values import is_number
from kltf.io.text.tsv import unguard

_DELIMITERS = "\t;|, "  # of those that suit the lines equally, the first wins
_COMMENT = re.compile(r"\s*(#+(\s|$)|%+(\s|$)|```|//\s)")
_ABSENT = frozenset({"", "na", "n/a", "null", "none", "-", "?"})
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")


class Record(NamedTuple):
    line: int
    fields: list[str]


@dataclass(kw_only=True)
class Dialect:
    """The data starts after `skip` lines. Its rows have `width` fields, and then `padding` empty.

    Among `numbers` between spaces, any line that starts with # or % is a comment. Elsewhere,
    such a line is one only if it does not have the table's width: a hashtag is a label.
    """

    delimiter: str
    width: int
    skip: int
    names: list[str]
    numeric: list[bool]
    header: bool = False
    padding: int = 0
    numbers: bool = False
    spare: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def records(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Record]:
    """The lines that are not blank, as fields. A space as the delimiter stands for any run."""
    if csv.field_size_limit() < 4 * MAX_LINE:
        csv.field_size_limit(4 * MAX_LINE)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \r\n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    for fields in reader:
        if any(text.strip() for text in fields):
            yield Record(line, fields)
        line = first + reader.line_num


def ragged(where: str, record: Record, width: int) -> str:
    return (
        f"{where}, line {record.line:,}: has {counted(len(record.fields), 'field')}, and the table "
        f"has {width}. Look for a stray separator or quote, or a truncated file."
    )


def sniff(lines: Sequence[str], reading: Reading, where: str) -> Dialect:
    hint = re.fullmatch(r"sep=([\t!-~])\s*", lines[0])  # Excel's
    content = [
        "\n" if _COMMENT.match(line) else line
        for line in ["\n"] * bool(hint) + list(lines[bool(hint) :])
    ]
    delimiter = reading.delimiter or (hint[1] if hint else _delimiter(content))
    top = next((line for line in content if line.strip()), "")
    if reading.expected is not None and not reading.delimiter:
        alone = top.strip().strip('"') in reading.expected or len(top.split(delimiter)) == 1
        delimiter = "\t" if alone else delimiter
    rows = [Record(r.line, [f.strip() for f in r.fields]) for r in records(content, delimiter)]
    unmarked = [row for row in rows if not row.fields[0].startswith(("#", "%"))]
    if not rows:
        raise DataError(f"{where}: holds nothing but comments.")
    full = _commonest(len(row.fields) for row in unmarked or rows)
    width = max(_filled(row.fields) for row in rows if len(row.fields) == full)
    body = [row.fields for row in unmarked or rows if len(row.fields) == full]
    numbers = bool(unmarked) and all(_is_numeric(body[1:] or body, n) for n in range(width))
    rows = unmarked if numbers else rows
    start = _start(rows, width, full)
    first, rest = (
        rows[start].fields,
        [r.fields for r in rows[start + 1 :] if len(r.fields) >= width],
    )
    if len(first) == width - 1:
        first = ["", *first]  # R writes no name above its row names
    numeric = [_is_numeric(rest or [first], n) for n in range(width)]
    header = _is_header(first, rest, numeric, reading) if reading.header is None else reading.header
    dialect = Dialect(
        delimiter=delimiter,
        width=width,
        padding=full - width,
        skip=rows[start].line - 1,
        names=[f"mode{n + 1}" for n in range(width)],
        numeric=numeric if rest else [True] * width if header else numeric,
        numbers=numbers and delimiter == " ",
    )
    if header:
        dialect.skip += len(f"[{delimiter.join(first)}]".encode().splitlines())
        _name(dialect, first, rest, reading, where)
    else:
        for row in rows[: start + (len(rows[start].fields) < width)]:
            if len(row.fields) > 1 and is_number(row.fields[-1]):
                dialect.skip = min(dialect.skip, row.line - 1)  # a ragged row, and no title
        if names := _commented_names(lines[: dialect.skip], dialect, reading):
            _name(dialect, names, rest, reading, where)
        elif reading.header is None and not all(map(is_number, first[:width])):
            line = rows[start].line
            dialect.notes.append(f"line {line} was taken as data; --header makes it the header")
    if start and dialect.skip >= rows[start].line - 1:
        dialect.notes.append(f"skipped {counted(start, 'line')} above line {rows[start].line}")
    if not rest and not header and len(first) == 1:
        raise DataError(f"{where}: no separator was found. Name it with --delimiter.")
    return dialect


def _commonest(widths: Iterable[int]) -> int:
    """Of equally common ones, the first that a table can have."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width > 1), default=0)


def _filled(fields: list[str]) -> int:
    return max((n + 1 for n, text in enumerate(fields) if text), default=0)


def _delimiter(lines: Sequence[str]) -> str:
    """The one that gives the most lines one width. Labels hold spaces, so those must do better."""
    widths = {d: [len(row.fields) for row in records(lines, d)] for d in _DELIMITERS}

    def merit(delimiter: str) -> float:
        width = _commonest(widths[delimiter])
        if width < 2:
            return 0
        share = widths[delimiter].count(width) / len(widths[delimiter])
        return share * {" ": 0.45, ",": 0.75}.get(delimiter, 1)

    best = max(_DELIMITERS, key=merit)
    spaced = [row.fields for row in records(lines, " ")][1:]
    if best in "\t," and spaced and len({len(row) for row in spaced}) == 1:
        # Numbers that are lined up with tabs and spaces, or that have a decimal comma.
        wider = len(spaced[0]) > _commonest(widths[best]) or len(set(widths[best])) > 1
        if wider and all(is_number(text) for row in spaced for text in row):
            return " "
    return best


def _start(rows: list[Record], width: int, full: int) -> int:
    """The first row of the table: neither a title nor a row of group names."""
    for n, (_, fields) in enumerate(rows):
        later = [row.fields for row in rows[n + 1 :] if len(row.fields) == full]
        if len(fields) == width - 1 > 1 and not any(map(is_number, fields)):
            row_names = len({row[0] for row in later}) == len(later) > 0
            if row_names and len(rows[n + 1].fields) == full and any(map(is_number, later[0])):
                return n
        elif len(fields) == full or _filled(fields) == width:
            named = all(fields[1:width]) or any(f.casefold() in COUNT_NAMES for f in fields)
            if named or is_number(fields[width - 1]):
                return n
    return next(n for n, row in enumerate(rows) if len(row.fields) == full)


def _is_numeric(rows: list[list[str]], column: int) -> bool:
    fields = [row[column] for row in rows if row[column].casefold() not in _ABSENT]
    return 2 * sum(map(is_number, fields)) > len(fields)


def _is_header(
    first: list[str], rest: list[list[str]], numeric: list[bool], reading: Reading
) -> bool:
    first = first[: len(numeric)]
    folded = [text.casefold() for text in first]
    if first == ["", *map(str, range(len(first) - 1))]:  # pandas, with columns that have no names
        return True
    asked = {
        name.casefold().partition(":")[0]
        for name in (*(reading.modes or ()), *(reading.expected or ()), reading.value or "")
    }
    asked |= {name.casefold() for name in reading.expected or ()}
    if any(text in asked and text and not is_number(text) for text in folded):
        return True
    if any(text in COUNT_NAMES and number for text, number in zip(folded, numeric, strict=True)):
        return True
    if any(_DATE.match(text) for text in first):
        return False
    if any(is_number(text) and number for text, number in zip(first, numeric, strict=True)):
        return False
    return not any(text and text == row[n] for row in rest for n, text in enumerate(first))


def _commented_names(above: Sequence[str], dialect: Dialect, reading: Reading) -> list[str] | None:
    """A header behind a #, as NumPy's savetxt writes it."""
    if reading.header is False or not above or not above[-1].startswith("#"):
        return None
    for _, names in records([above[-1].lstrip("# \t")], dialect.delimiter):
        if len(names) == dialect.width and names[-1].strip().casefold() in COUNT_NAMES:
            return [name.strip() for name in names]
    return None


def _name(
    dialect: Dialect, first: list[str], rest: list[list[str]], reading: Reading, where: str
) -> None:
    texts: pa.Array = unguard(arrow.strings(first[: dialect.width]))
    names = texts.to_pylist()
    dialect.header = True
    dialect.names = [name or f"column{n + 1}" for n, name in enumerate(names)]
    dialect.spare = {
        n for n, name in enumerate(names) if ROW_NUMBERS.fullmatch(name) and (name or not n)
    }
    dialect.spare |= {
        n for n, name in enumerate(names) if not name and not any(row[n] for row in rest)
    }
    if 0 in dialect.spare and reading.modes is None:
        counted_ = reading.value or any(name.casefold() in COUNT_NAMES for name in names)
        if not dialect.numeric[0] and all(dialect.numeric[1:]) and not counted_:
            raise DataError(
                f"{where}: this looks like a matrix with row and column names. Give it one line "
                "per cell (row, column, count), or choose columns with --modes."
            )
