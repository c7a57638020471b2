"""Users' text inside a message: short, on one line, and without control characters."""

from __future__ import annotations

import re
from collections.abc import Sequence

from kltf.core.errors import WARNING as WARNING

# Control characters, lone surrogates, non-characters, and marks that reverse the text after them.
_ACTIVE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def safe(text: object) -> str:
    """Spell out the characters that a terminal or a page would act on."""
    return _ACTIVE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def printable(text: str, limit: int = 200) -> str:
    """Stricter than `safe`: an error must also show the invisible character that caused it."""
    cut = text if len(text) <= limit else text[: limit - 3] + "..."
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in cut)


def shown(text: object, limit: int = 40) -> str:
    return f"'{printable(str(text), limit)}'"


def listed(names: Sequence[str], limit: int = 40) -> str:
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(printable(name, 40) for name in names[:limit]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def reason(error: BaseException) -> str:
    """A library's own account of a failure."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return printable(text.strip().split("\n")[0], 160).rstrip(".")
