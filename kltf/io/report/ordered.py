"""Which modes have an order, such as months, and the axis to draw their profiles on."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.io.report.wording import shown

MOST_BARS = 96
_SHORT_RUN = 31
_YEARS = (1500, 2200)
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_TIME_WORD = re.compile(
    r"(?<![a-z])(year|yr|quarter|month|week|weekday|day|dow|date|hour|hr|minute|time|timestamp"
    r"|decade|season|period|epoch|age)s?(?![a-z])"
)
_DATE_TEXT = re.compile(
    r"\d{4}-(0\d|1[0-2])(-\d\d([ T][\d:.+Z-]+)?)?|\d{4}-?[WQ]\d\d?|\d\d:\d\d(:\d\d)?"
)


@dataclass(frozen=True, eq=False)
class Axis:
    """`bars[i]` is the bar that row i falls in, or -1 for a label outside the order.

    A bar stands for `steps[b]` steps of the axis, and is named after the first.
    """

    bars: Array
    names: list[str]
    steps: Array

    def profile(self, column: Floats) -> Floats:
        """The share per step, so that a shorter last bar is not drawn lower."""
        return np.bincount(self.bars + 1, column, len(self.names) + 1)[1:] / self.steps

    def ticks(self, characters: int) -> list[int]:
        """Evenly spaced bars whose names fit in that many characters."""
        room = max(2, characters // (max(map(len, self.names)) + 2))
        return list(range(0, len(self.names), math.ceil(len(self.names) / room)))


def find_axis(mode: str, labels: Array, insist: bool = False) -> Axis | None:
    """The mode's axis, if its labels or its name show an order or the user insists on one."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", mode).lower()
    timely = insist or bool(_TIME_WORD.search(name))
    texts = None if labels.dtype.kind in "iufbM" else [str(label) for label in labels.tolist()]
    present = np.array([t != "(missing)" for t in texts]) if texts else np.ones(len(labels), bool)
    if present.sum() < 2:
        return None
    if texts:
        texts = [text for text in texts if text != "(missing)"]
        axis = _text_axis(name, texts, timely, insist)
    elif labels.dtype.kind == "M":
        axis = _date_axis(labels)
    elif labels.dtype.kind in "iu":
        axis = _number_axis(name, labels, timely)
    else:
        axis = _in_sequence(labels, np.argsort(labels)) if timely else None
    if axis is None:
        return None
    bars = np.full(len(labels), -1)
    bars[present] = axis.bars
    return Axis(bars, axis.names, axis.steps)


def _text_axis(name: str, texts: list[str], timely: bool, insist: bool) -> Axis | None:
    if all(re.fullmatch(r"-?\d{1,18}", text) for text in texts):
        return _number_axis(name, np.array(list(map(int, texts))), timely)
    labels = np.array(texts, object)
    for words in (_MONTHS, _WEEKDAYS):
        places = {form: k for k, word in enumerate(words) for form in (word, word[:3])}
        if all(text.lower() in places for text in texts):
            return _in_sequence(labels, np.argsort([places[text.lower()] for text in texts]))
    if all(_DATE_TEXT.fullmatch(text) for text in texts):
        try:
            if len(set(map(len, texts))) == 1 and len(texts[0]) in (7, 10):
                return _date_axis(np.array(texts, "datetime64"))
        except ValueError:
            pass  # weeks and quarters, which NumPy does not parse
        return _in_sequence(labels, np.arange(len(texts)))
    return _in_sequence(labels, np.arange(len(texts))) if insist else None


def _number_axis(name: str, numbers: Array, timely: bool) -> Axis | None:
    low, high = int(numbers.min()), int(numbers.max())
    run = high - low + 1 == len(numbers) and 2 < len(numbers) <= _SHORT_RUN and low in (0, 1)
    anonymous = re.fullmatch(r"mode\d+", name) is not None
    years = _YEARS[0] <= low and high <= _YEARS[1] and high - low < 2 * len(numbers)
    if not (timely or years or (run and anonymous)):
        return None
    if max(-low, high) >= 2**62:
        return _in_sequence(numbers, np.argsort(numbers))
    bars, starts, steps = _on_grid(numbers.astype(np.int64))
    if "month" in name and "day" not in name and low >= 1 and high <= 12:
        return Axis(bars, [_MONTHS[k - 1][:3].title() for k in starts], steps)
    return Axis(bars, shown(starts), steps)


def _date_axis(dates: Array) -> Axis:
    for unit in ("Y", "M", "D", "m", "s"):
        coarse = dates.astype(f"datetime64[{unit}]")
        if (coarse == dates).all():
            dates = coarse
            break
    bars, starts, steps = _on_grid(dates.astype(np.int64))
    return Axis(bars, shown(starts.astype(dates.dtype)), steps)


def _in_sequence(labels: Array, order: Array) -> Axis:
    bars, starts, steps = _on_grid(np.argsort(order))
    return Axis(bars, shown(labels[order[starts]], 24), steps)


def _on_grid(numbers: Array) -> tuple[Array, Array, Array]:
    """Space the numbers truly, gaps included, and pool neighbours if there are too many."""
    offsets = numbers - numbers.min()
    step = max(1, int(np.gcd.reduce(offsets)))
    length = int(offsets.max()) // step + 1
    pooled = -(-length // MOST_BARS)
    firsts = np.arange(-(-length // pooled)) * pooled
    return (
        offsets // (step * pooled),
        numbers.min() + firsts * step,
        np.minimum(pooled, length - firsts),
    )
