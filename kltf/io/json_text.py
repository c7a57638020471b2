"""Strict JSON, which has no word for infinity or NaN: both become null."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any


def dumps(record: Mapping[str, Any]) -> str:
    """One object, in ASCII, so that no label can act on a terminal."""
    return json.dumps(_plain(record), indent=2, default=str).replace("\x7f", "\\u007f") + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
