"""Numbers and labels as a reader wants them."""

from __future__ import annotations

from collections.abc import Sequence

from kltf.core.arrays import Array
from kltf.core.labels import as_text
from kltf.io.messages import safe


def visible(text: str, most: int = 200) -> str:
    """Spell out what cannot be shown, and cut the middle out of a long text."""
    text = safe(text)
    tail = most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def shown(labels: Array, most: int = 200) -> list[str]:
    return [visible(text, most) for text in as_text(labels)]


def percent(share: float) -> str:
    """Never 0% for something, nor 100% for less than all."""
    if 0 < share < 0.0005:
        return "<0.1%"
    if 0.9995 <= share < 1 - 1e-9:
        return ">99.9%"
    tenths = 0 < abs(share) < 0.0995 or 0.99 < share < 0.9995
    return f"{share:.1%}" if tenths else f"{share:.0%}"


def amount(number: float) -> str:
    return f"{number:,.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"


def listed(items: Sequence[object], most: int = 8) -> str:
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
