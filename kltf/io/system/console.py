"""The standard streams, and the user's shell."""

from __future__ import annotations

import os
import re
import shlex
import sys


def prepare_streams() -> None:
    """No label fails to print. Windows would write to files and pipes in a legacy code page."""
    legacy = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8" if legacy else None, errors="backslashreplace")


def quoted(word: str) -> str:
    """As it has to be typed in a command."""
    if sys.platform == "win32":
        return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'
    return shlex.quote(word)
