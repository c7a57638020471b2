"""Measurements, saved one line at a time, so that a stopped benchmark goes on where it was."""

from __future__ import annotations

import hashlib
import json
import platform
import re
from functools import cache
from pathlib import Path
from typing import Any

from kltf.version import VERSION

Record = dict[str, Any]
PROJECT = Path(__file__).parents[1]


@cache
def solver_code(root: Path = PROJECT) -> str:
    """A digest of the solver's source. A measurement of other code is never reused."""
    digest = hashlib.sha256()
    for path in sorted((root / "kltf" / "core").rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.machine()
    return f"kltf {VERSION}, Python {platform.python_version()}, {processor}"


class Store:
    """A JSON Lines file of records. Of those with the same key, the last one counts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._code = solver_code()
        self._records: dict[str, Record] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        for line in path.read_text().splitlines() if path.exists() else []:
            try:
                key, values = json.loads(line)
            except ValueError:  # a line cut short by a kill
                continue
            self._remember(key, values)

    def add(self, key: Record, values: Record, code: str | None = None) -> None:
        values = {**values, "code": code or self._code}
        with self._path.open("a") as file:
            file.write("\n" + json.dumps([key, values]))
        self._remember(key, values)

    def get(self, key: Record) -> Record | None:
        return self._records.get(json.dumps(key, sort_keys=True))

    def has_current(self, key: Record) -> bool:
        """Whether this was measured with the solver as it is now."""
        record = self.get(key)
        return record is not None and record["code"] == self._code

    def select(self, **wanted: Any) -> list[Record]:
        records = self._records.values()
        return [r for r in records if all(r.get(name) == value for name, value in wanted.items())]

    def _remember(self, key: Record, values: Record) -> None:
        self._records.pop(name := json.dumps(key, sort_keys=True), None)  # the newest comes last
        self._records[name] = {**key, **values}
