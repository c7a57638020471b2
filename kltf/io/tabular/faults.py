"""Rows that cannot be read: an error, or under `--skip-bad-rows` a tally."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from kltf.core.errors import DataError
from kltf.io.messages import WARNING, counted

_SHOWN = 3


@dataclass
class BadRows:
    skip: bool
    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, count: int, causes: Iterable[str]) -> None:
        """Only the causes that are shown are asked for: finding a line reads the file again."""
        if not count:
            return
        if not self.skip:
            raise DataError(f"{next(iter(causes))} --skip-bad-rows leaves such rows out.")
        self.count += count
        self.first += islice(causes, _SHOWN - len(self.first))

    def refuse_all(self) -> None:
        """For when no row is left."""
        if self.count:
            raise DataError(f"{self.first[0]} No row is left once the bad ones are skipped.")

    def notes(self) -> list[str]:
        if not self.count:
            return []
        return [f"{WARNING}skipped {counted(self.count, 'bad row')}: {' '.join(self.first)}"]
