"""Dates and times: reading them from text, and putting them into buckets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kltf.core.arrays import Array
from kltf.io import arrow
from kltf.io.messages import shown

BUCKETS = ("hour", "day", "week", "month", "year", "hour-of-day", "weekday")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = (
    r"(?:[-T :,_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)? ?(?P<half>[AaPp][Mm])?)?"
)
_COMPACT_CLOCK = r"(?:[-T _]?(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:\d\d(?:\.\d+)?)?)?)?(?P<half>)"
_ZONE = r" ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
_COMPACT = r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)"
_YEAR_LAST = r"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4}|\d\d)" + _CLOCK
_NAMED = (
    r"(?P<day>\d\d?)[-/ ](?P<month>[A-Za-z]{3})[a-z]*[-/ ](?P<year>\d{4}|\d\d)" + _CLOCK,
    r"(?P<month>[A-Za-z]{3})[a-z]* (?P<day>\d\d?),? (?P<year>\d{4})" + _CLOCK,
)
_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _CLOCK,
    _COMPACT + _COMPACT_CLOCK,
    _COMPACT + _CLOCK,
    _YEAR_LAST,
    *_NAMED,
)
_NUMBER = r"^\d+([.,]\d*)?([eE]\+?\d+)?$"
_EPOCH_UNITS = (1, 10**3, 10**6, 10**9)  # in a second
_EPOCH_RANGE = (10**8, 10**10)  # seconds: 1973 to 2286
_SERIAL_RANGE = (20_000, 80_000)  # a spreadsheet's days: 1954 to 2119
_SERIAL_OF_1970 = 25_569
_CENTURY_TURN = 69  # as POSIX reads a two-digit year
_NO_TIME = np.datetime64("NaT", "s")


class Times(NamedTuple):
    """NaT where a value is no time. `guess` says how numbers were read."""

    times: Array
    guess: str = ""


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


def as_times(labels: Array, date_order: str | None) -> Times:
    """From times, numbers or text. The form that most of the values have is that of all."""
    if labels.dtype.kind == "M":
        return Times(labels)
    if labels.dtype.kind in "iuf":
        found = from_numbers(labels)
    else:
        texts = arrow.strings([str(label) for label in labels.tolist()])
        numeric = arrow.to_numpy(pc.match_substring_regex(texts, _NUMBER))
        if 2 * numeric.sum() > len(texts):
            plain = pc.replace_substring(texts.filter(arrow.from_numpy(numeric)), ",", ".")
            numbers = np.zeros(len(texts))
            numbers[numeric] = arrow.to_numpy(plain.cast(pa.float64()))
            found = from_numbers(numbers)
        else:
            found = _from_text(texts, date_order)
    if found is None or np.isnat(found.times).all():
        raise BadLabel(0, f"{shown(labels[0])} is no date. Write dates as 2024-01-31 18:30")
    return found


def from_numbers(numbers: Array) -> Times | None:
    """As in 202401311830; else since 1970 in seconds or finer; else a spreadsheet's days."""

    def inside(values: Array, bounds: tuple[float, float]) -> Array:
        return (bounds[0] <= values) & (values < bounds[1])

    def since_1970(seconds: Array, real: Array) -> Array:
        return np.where(real, np.where(real, seconds, 0).astype(np.int64).view("M8[s]"), _NO_TIME)

    for clock, form in enumerate(("YYYYMMDD", "YYYYMMDDhh", "YYYYMMDDhhmm", "YYYYMMDDhhmmss")):
        # Longer ones outside these years are Unix times, whose digits may also spell a date.
        first, last = (1900, 2100) if clock else (1000, 3000)
        near = inside(numbers, (first * 100 ** (clock + 2), last * 100 ** (clock + 2)))
        if 2 * near.sum() >= len(numbers):
            digits = np.where(near, numbers, 0).astype(np.int64) * 100 ** (3 - clock)
            month, day, hour, minute = (digits // 100**place % 100 for place in (4, 3, 2, 1))
            times = _compose(
                digits // 100**5, month, day, hour, minute, near & (digits % 100 <= 60)
            )
            if 2 * np.isnat(times).sum() <= len(times) and not np.isnat(times).all():
                return Times(times, guess=f"the numbers were read as {form}" * bool(clock))
    for per_second in _EPOCH_UNITS:
        real = inside(numbers, (_EPOCH_RANGE[0] * per_second, _EPOCH_RANGE[1] * float(per_second)))
        if 2 * real.sum() >= len(numbers):
            seconds = np.where(real, numbers, 0) // np.int64(per_second)
            return Times(since_1970(seconds, real), guess="the numbers were read as Unix times")
    if 2 * (real := inside(numbers, _SERIAL_RANGE)).sum() >= len(numbers):
        seconds = np.rint((np.where(real, numbers, 0) - float(_SERIAL_OF_1970)) * 86_400)
        guess = "the numbers were read as a spreadsheet's days since 1899-12-30"
        return Times(since_1970(seconds, real), guess=guess)
    return None


def _from_text(texts: pa.Array, date_order: str | None) -> Times | None:
    """To the minute, by the clock as written: a zone's offset is not applied."""
    patterns = {form: rf"^\[?{form}{_ZONE}\]?$" for form in _FORMS}
    some = texts.take(arrow.from_numpy(np.arange(0, len(texts), len(texts) // 1000 + 1)))
    form = max(_FORMS, key=lambda f: pc.match_substring_regex(some, patterns[f]).true_count)
    parts = pc.extract_regex(texts, patterns[form])
    if parts.null_count == len(parts):
        return None
    matched, parts = arrow.valid(parts), parts.drop_null()

    def numbers(name: str) -> Array:
        return arrow.to_numpy(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()))

    year, day, hour, minute = map(numbers, ("year", "day", "hour", "minute"))
    if form in _NAMED:
        found = pc.index_in(pc.ascii_lower(parts.field("month")), arrow.strings(_MONTHS))
        month = np.where(arrow.valid(found), arrow.to_numpy(found) + 1, 0)
    else:
        month = numbers("month")
    year = np.where(year < 100, year + np.where(year < _CENTURY_TURN, 2000, 1900), year)
    half = pc.ascii_lower(parts.field("half"))
    am, pm = (arrow.to_numpy(pc.match_substring(half, word)) for word in ("am", "pm"))
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    times = np.full(len(texts), _NO_TIME)
    times[matched] = _compose(year, month, day, hour, minute)
    if form == _YEAR_LAST:
        swapped = np.full(len(texts), _NO_TIME)
        swapped[matched] = _compose(year, day, month, hour, minute)
        if (date_order or _date_order(texts, times, swapped)) == "mdy":
            return Times(swapped)
    return Times(times)


def _compose(
    year: Array, month: Array, day: Array, hour: Array, minute: Array, real: Array | bool = True
) -> Array:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = real & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    times = days.astype("datetime64[m]") + (60 * hour + minute)
    return np.where(real & (hour < 24) & (minute < 60), times, _NO_TIME)


def _date_order(texts: pa.Array, day_first: Array, month_first: Array) -> str:
    """The order under which more of the dates exist."""
    lead = int(np.isnat(month_first).sum() - np.isnat(day_first).sum())
    differ = ~np.isnat(day_first) & ~np.isnat(month_first) & (day_first != month_first)
    if lead or not differ.any():
        return "dmy" if lead > 0 else "mdy"
    at = int(differ.argmax())
    raise BadLabel(
        at,
        f"{shown(texts[at])} may have its day or its month first. "
        "Say which with --date-order dmy or --date-order mdy",
    )
