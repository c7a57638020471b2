"""What a column's name and its first values say about its part."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice
from string import ascii_lowercase

import numpy as np
import pyarrow as pa

from kltf.core.arrays import Floats
from kltf.io import arrow
from kltf.io.tabular.table import Table
from kltf.io.tabular.times import from_numbers
from kltf.io.tabular.values import is_blank, number
from kltf.io.text.lines import decode


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


COUNT_NAMES = _set("count counts value n freq weight")

_KEY_ENDINGS = _set(
    "id ids uid key code index idx no nr zip year yr quarter month week weekday dow day date hour "
    "minute time timestamp ts epoch datetime port"
)
_KEYS = _KEY_ENDINGS | _set(  # only as a whole name: `T cell` labels a column of counts
    "zipcode postcode fips period season sport dport user userid item itemid movieid customer "
    "product sku store shop doc document word term gene geneid cell sample barcode otu row col "
    "column src dst source target destination node host station zone district chr chrom "
    "chromosome pos position status proto protocol class category group cluster type label "
    "version age plot"
)
_QUANTITIES = COUNT_NAMES | _set(
    "cnt num nb val values frequency hits reads umi umis qty quantity amount units total sum "
    "visits views clicks trips events occurrences packets plays sold sales cases flights rating "
    "calls messages emails orders downloads mutations observations requests abundance"
)
_ANNOTATIONS = _set(
    "length len start end stop strand gc lat lon lng latitude longitude mean average avg median "
    "percent pct ratio rate price pvalue padj"
)
_TITLES = (_KEYS | _QUANTITIES | _ANNOTATIONS) | _set(
    "name from to sender receiver recipient origin dest page url path ip city country state "
    "region author title venue keyword tag topic action event actor subject object relation "
    "species site who what where when kind genre artist brand color colour text token next"
)
_CALENDAR = _set(
    "jan feb mar apr may jun jul aug sep sept oct nov dec january february march april june july "
    "august september october november december mon tue wed thu fri sat sun monday tuesday "
    "wednesday thursday friday saturday sunday"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+|\d+")
_DEFAULT = re.compile(r"(?i)(v|x|c|f|_c|col|column|field|dim|mode|i|idx|index)[_ ]?\d+")
_PORTS = (20, 21, 22, 23, 25, 53, 67, 80, 110, 123, 137, 139, 143, 161, 389, 443, 445, 587, 993,
          995, 1433, 3306, 3389, 5432, 8000, 8080, 8443)  # fmt: skip
_SAMPLED_ROWS, _SAMPLED_PARTS = 1000, 2


def _words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name)] or [""]


def names_key(name: str) -> bool:
    """As `year`, `src_port` or `userId` do, and `trips_per_day` and `day3` do not."""
    words = _words(name)
    if words[0] == "mode" and words[-1].isdigit():
        return True
    quantity = "per" in words or (words[-1] != "id" and names_quantity(name))
    known = words[-1] in (_KEYS if len(words) == 1 else _KEY_ENDINGS)
    return known and not quantity and not any(map(str.isdigit, words))


def names_quantity(name: str) -> bool:
    words = _words(name)
    return not _QUANTITIES.isdisjoint(words) and not any(map(str.isdigit, words))


def names_annotation(name: str) -> bool:
    """A number that describes a row, and counts nothing."""
    words = _words(name)
    return names_key(name) or (not _ANNOTATIONS.isdisjoint(words) and not is_numbered(name))


def names_column(name: str) -> bool:
    """A word that people put into headers."""
    return _words(name)[-1] in _TITLES or bool(_DEFAULT.fullmatch(name))


def is_numbered(name: str) -> bool:
    return any(map(str.isdigit, name)) or name.casefold() in _CALENDAR


def is_series(names: Sequence[str]) -> bool:
    """Labels of one kind, such as `s1, s2`, `2023, 2024` or `sample_A, sample_B`."""
    if len(names) < 2:
        return False
    shared = len({name[:4] for name in names}) == 1 or len({name[-4:] for name in names}) == 1
    return shared or sum(map(is_numbered, names)) >= 0.75 * len(names)


def is_series_to_the_end(names: Sequence[str]) -> bool:
    """Unlike `axis1, axis2, axis3, x`, whose last column may count the others."""
    return is_series(names) and is_series(names[-2:])


def are_defaults(names: Sequence[str]) -> bool:
    """What a program calls columns that have no names, whatever they hold."""
    counting = list(names) == list(map(str, range(len(names))))
    return counting or all(_DEFAULT.fullmatch(name) for name in names)


def are_indices(names: Sequence[str]) -> bool:
    """As in `i, j, k, v` or `a, b, c`: letters that run on, but for the last, which may count."""
    letters = all(len(name) == 1 and name.isalpha() for name in names)
    return letters and "".join(names[:-1]).casefold() in ascii_lowercase


def is_frostt(table: Table) -> bool:
    """By its name, a file whose last column counts."""
    return not table.header and bool(re.search(r"(?i)\.tns(\.\w+)?$", table.where))


def sample(table: Table, columns: Sequence[int]) -> list[list[str]]:
    """The first rows of some columns, as text."""
    texts: list[list[str]] = [[] for _ in columns]
    for part in islice(table.parts(columns), _SAMPLED_PARTS if columns else 0):
        for piece in islice(part.read(), 1):
            for own, column in zip(texts, piece.columns, strict=True):
                own += as_texts(column.slice(0, _SAMPLED_ROWS - len(own)))
        if len(texts[0]) >= _SAMPLED_ROWS:
            break
    return texts


def as_texts(column: pa.Array) -> list[str]:
    """Times go as numbers: Python's own have neither their range nor their precision."""
    column = arrow.whole(column)
    if pa.types.is_temporal(column.type) and column.type.bit_width in (32, 64):
        column = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
    return list(map(_text, column.to_pylist()))


def _text(value: object) -> str:
    return (
        "" if value is None else (decode(value) if isinstance(value, bytes) else str(value)).strip()
    )


def numbers_in(texts: Sequence[str]) -> Floats:
    found = (number(text, ".") for text in texts if not is_blank(text))
    numbers = np.array([value for value in found if value is not None], float)
    return numbers[np.isfinite(numbers)]


def key_like(texts: Sequence[str]) -> str | None:
    """What these numbers are, if they are plainly no counts."""
    numbers = numbers_in(texts)
    distinct, rows = np.unique(numbers), len(numbers)
    if rows < 2:
        return None
    low, high = distinct[0], distinct[-1]
    if 10**7 <= low < high < 2 * low and from_numbers(distinct) is not None:
        return "times"
    if (distinct != np.rint(distinct)).any() or rows < 3:
        return None
    if low >= 1800 and high <= 2100 and (low < high or low % 100):
        return "years"
    known, service = np.isin(numbers, _PORTS), np.isin(distinct, _PORTS) & (distinct >= 53)
    if (known.mean() >= 0.6 and service.sum() > 1) or (
        known.all() and low < high and service.any()
    ):
        return "ports"
    padded = len(set(map(len, texts))) == 1 and any(re.fullmatch(r"0\d{3,}", t) for t in texts)
    return "ids" if padded or (rows >= 10 and low < high and _are_ids(numbers, distinct)) else None


def _are_ids(numbers: Floats, distinct: Floats) -> bool:
    rows, low, high = len(numbers), distinct[0], distinct[-1]
    if high - low < rows == len(distinct) and (low >= 100 or rows >= 30):
        return bool(low > 1 or (np.diff(numbers) == 1).all())
    # Counts of one size scatter by about their square root, and those of many sizes by far more.
    digits = len(str(int(low))) == len(str(int(high)))
    spread = (high - low) / np.sqrt(max(low, 1))
    return bool(
        (low >= 1000 and spread < 1) or (low >= 10**4 and digits and rows >= 20 and spread > 20)
    )
