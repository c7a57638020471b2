"""Dates and times: reading them from text, and putting them into buckets."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array
from kltf.io import arrow
from kltf.io.messages import shown

BUCKETS = ("hour", "day", "week", "month", "year", "hour-of-day", "weekday")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = (
    r"(?:[T :,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)? ?(?P<half>[AaPp][Mm])?)?"
    r" ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = r"^(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_COMPACT = r"^(?P<year>[12]\d{3})(?P<month>[01]\d)(?P<day>[0-3]\d)"
_YEAR_LAST = r"^(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4}|\d\d)"
_NAMED = (
    r"^(?P<day>\d\d?)[-/ ](?P<month>[A-Za-z]{3})[a-z]*[-/ ](?P<year>\d{4}|\d\d)",
    r"^(?P<month>[A-Za-z]{3})[a-z]* (?P<day>\d\d?),? (?P<year>\d{4})",
)
_EPOCH_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH_RANGE = (10**8, 10**10)  # seconds: 1973 to 2286
_CENTURY_TURN = 69  # as POSIX reads a two-digit year


class BadLabel(ValueError):
    """The distinct value with this index cannot be a label."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def bucket(times: Array, name: str) -> Array:
    """A week is its Monday, a month its first day, and weekdays run from 1 (Monday) to 7."""
    days = times.astype("datetime64[D]")
    since_monday = (days.astype(np.int64) + 3) % 7
    if name == "hour":
        return times.astype("datetime64[h]").astype("datetime64[s]")
    if name == "hour-of-day":
        return times.astype("datetime64[h]").astype(np.int64) % 24
    if name == "year":
        return days.astype("datetime64[Y]").astype(np.int64) + 1970
    if name == "month":
        return days.astype("datetime64[M]").astype("datetime64[D]")
    return {"day": days, "week": days - since_monday, "weekday": since_monday + 1}[name]


def as_times(labels: Array, date_order: str | None) -> Array:
    """From times, from text, or from a count of seconds (or finer) since 1970."""
    if labels.dtype.kind == "M":
        return labels
    if labels.dtype.kind in "if":
        for per_second in _EPOCH_UNITS.values():
            seconds = labels // per_second
            if ((_EPOCH_RANGE[0] <= seconds) & (seconds < _EPOCH_RANGE[1])).all():
                return seconds.astype(np.int64).astype("datetime64[s]")
    return _parse(arrow.strings([str(label) for label in labels.tolist()]), date_order)


def _parse(texts: pa.Array, date_order: str | None) -> Array:
    """To the minute, by the clock as written: a zone's offset is not applied."""
    patterns = (_YEAR_FIRST, _COMPACT, _YEAR_LAST, *_NAMED)
    tried = ((pc.extract_regex(texts, pattern + _CLOCK), pattern) for pattern in patterns)
    parts, pattern = next(((p, f) for p, f in tried if p.null_count < len(p)), (None, None))
    if parts is None or parts.null_count:
        bad = 0 if parts is None else int(arrow.valid(parts).argmin())
        raise BadLabel(bad, f"{shown(texts[bad])} is no date. Write dates as 2024-01-31 18:30")

    def numbers(name: str) -> Array:
        return arrow.to_numpy(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()))

    year, day, hour, minute = map(numbers, ("year", "day", "hour", "minute"))
    if pattern in _NAMED:
        found = pc.index_in(pc.ascii_lower(parts.field("month")), arrow.strings(_MONTHS))
        month = np.where(arrow.valid(found), arrow.to_numpy(found) + 1, 0)
    else:
        month = numbers("month")
    if pattern == _YEAR_LAST and _month_comes_first(texts, day, month, date_order):
        day, month = month, day
    year = np.where(year < 100, year + np.where(year < _CENTURY_TURN, 2000, 1900), year)
    half = pc.ascii_lower(parts.field("half"))
    am, pm = (arrow.to_numpy(pc.match_substring(half, word)) for word in ("am", "pm"))
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if not (real := real & (hour < 24) & (minute < 60)).all():
        bad = int(real.argmin())
        raise BadLabel(bad, f"{shown(texts[bad])} is no date in the order that the others have")
    return days.astype("datetime64[m]") + (60 * hour + minute)


def _month_comes_first(texts: pa.Array, first: Array, second: Array, order: str | None) -> bool:
    if order or first.max() > 12 or second.max() > 12 or (first == second).all():
        return order == "mdy" if order else bool(first.max() <= 12)
    at = int((first != second).argmax())
    raise BadLabel(
        at,
        f"{shown(texts[at])} may have its day or its month first. "
        "Say which with --date-order dmy or --date-order mdy",
    )
