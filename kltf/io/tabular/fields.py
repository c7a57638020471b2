"""The distinct fields of a text column, as labels of the one type that suits them all."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array
from kltf.core.labels import text_labels
from kltf.core.limits import MAX_EXACT
from kltf.io import arrow
from kltf.io.messages import WARNING, shown
from kltf.io.tabular.times import BadLabel
from kltf.io.text.lines import decode
from kltf.io.text.tsv import unguard

_INTEGER = r"^(0|-?[1-9][0-9]*)$"
_WHOLE = r"^-?(0|[1-9][0-9]*)(\.[0-9]*|,00?)?([eE][-+]?[0-9]{1,2})?$"
_FRACTION = r"\.0*[1-9][0-9]*$"
_BARE_EXPONENT = r"^-?[0-9]+[eE][0-9]+$"  # also how wells, clones and hashes are named
_SHORT_EXPONENT = r"^-?[1-9]e[0-9]+$"
_DATE = r"^\d{4}-\d\d-\d\d$"
_TIME = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?$"
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|^[\x80-\xff]{2,}$")


def as_text(fields: pa.Array, notes: list[str]) -> pa.Array:
    """Decode the fields, and take off stray spaces and the guards of kltf's own text."""
    try:
        texts = fields.cast(pa.large_string())
    except pa.ArrowInvalid:
        texts = _decode(fields.to_pylist(), notes)
    return unguard(pc.utf8_trim(texts, " \t\u00a0"))


def _decode(fields: list[bytes | None], notes: list[str]) -> pa.Array:
    texts, example = [], ""
    for n, field in enumerate(field or b"" for field in fields):
        try:
            texts.append(field.decode())
        except UnicodeError:
            if _NOT_WESTERN.search(field):
                cause = "the text is neither UTF-8 nor Windows-1252. Name its encoding"
                raise BadLabel(n, f"{cause}, as in --encoding cp1251 or --encoding gbk") from None
            texts.append(example := decode(field))
    notes.append(
        f"{WARNING}the text is not UTF-8, and was read as Windows-1252, as in {shown(example)}; "
        "--encoding names another"
    )
    return arrow.strings(texts)


def typed(texts: pa.Array) -> Array:
    """Whole numbers (3, 3.0 or 3e0), dates or times if all are; else the text as it was typed."""

    def count(pattern: str) -> int:
        return pc.match_substring_regex(texts, pattern).true_count

    def every(pattern: str) -> bool:
        return count(pattern) == len(texts) > 0

    def plainly_numeric() -> bool:
        bare = count(_BARE_EXPONENT)
        return bare == count(_SHORT_EXPONENT) and 2 * bare <= len(texts)

    with suppress(pa.ArrowInvalid):
        if every(_INTEGER):
            return arrow.to_numpy(texts.cast(pa.int64()))
        if every(_DATE):
            return arrow.to_numpy(texts.cast(pa.date32()))
        if every(_TIME):
            return arrow.to_numpy(texts.cast(pa.timestamp("us")))
    words = texts.to_pylist()
    if every(_WHOLE) and not count(_FRACTION) and plainly_numeric():
        numbers = [Decimal(word.replace(",", ".")) for word in words]
        if all(abs(number) <= MAX_EXACT and number == int(number) for number in numbers):
            return np.array([int(number) for number in numbers])
    return text_labels(words)


def join_equivalents(texts: Array) -> Array:
    """Give one spelling to labels that differ only in how their accents are stored."""
    spellings: dict[str, set[str]] = {}
    for text in texts:
        if not text.isascii():
            spellings.setdefault(unicodedata.normalize("NFC", text), set()).add(text)
    joined = {text: nfc for nfc, group in spellings.items() if len(group) > 1 for text in group}
    return text_labels([joined.get(text, text) for text in texts]) if joined else texts


def look_alikes(texts: Array) -> tuple[str, str] | None:
    """Two labels that differ only in case, in letter width or in a final period."""
    seen: dict[str, str] = {}
    for text in texts:
        key = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
        if seen.setdefault(key, text) != text:
            return seen[key], text
    return None
