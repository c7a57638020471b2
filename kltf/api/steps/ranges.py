"""Lists of whole numbers as users write them: `5,10,20`, `2-8`, `10-40:10`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Integral

from kltf.core.errors import OptionError

_ITEM = re.compile(r"(\d{1,9})(?:(?:-|\.\.|:)(\d{1,9})(?::(\d{1,9}))?)?")
_MOST_NUMBERS = 10_000


def whole_numbers(given: str | int | Iterable[int], flag: str) -> list[int]:
    """The distinct numbers, rising, each at least 1. A range includes both of its ends."""
    items: Iterable[object]
    if isinstance(given, str):
        items = re.sub(r"\s*([-:]|\.\.)\s*", r"\1", given).replace(",", " ").split()
    else:
        items = given if isinstance(given, Iterable) else [given]
    numbers: set[int] = set()
    for item in items:
        match = _ITEM.fullmatch(str(item)) if isinstance(item, str | Integral) else None
        first, last, step = (
            map(int, (match[1], match[2] or match[1], match[3] or 1)) if match else (0, 0, 0)
        )
        if not 1 <= first <= last or step < 1:
            raise OptionError(
                f"{flag} takes whole numbers from 1 and rising ranges, "
                f"as in 5,10,20 or 2-8 or 10-40:10, not {item!r}"
            )
        numbers.update(range(first, last + 1, step)[: _MOST_NUMBERS + 1])
        if len(numbers) > _MOST_NUMBERS:
            raise OptionError(f"{flag} names more than {_MOST_NUMBERS:,} numbers; give fewer")
    if not numbers:
        raise OptionError(f"{flag} is empty; give numbers, as in 5,10,20")
    return sorted(numbers)
