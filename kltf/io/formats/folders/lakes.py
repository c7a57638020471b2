"""Tables whose folders also hold deleted files, so that only their log says what to read.

Delta Lake's log is followed, as its PROTOCOL.md describes. Iceberg and Hudi are refused.
"""

from __future__ import annotations

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from kltf.core.errors import DataError
from kltf.io.messages import printable, reason

_DELTA = "Delta Lake"
_REMEDY = "Export it to plain Parquet with a tool that knows it, such as DuckDB or Spark."
_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
# Features that change nothing for us, or whose use shows elsewhere in the log.
_HARMLESS = {
    "timestampNtz", "vacuumProtocolCheck", "typeWidening", "variantType", "deletionVectors",
    "columnMapping", "v2Checkpoint",
}  # fmt: skip
_ACTIONS = ("protocol", "metaData", "add", "sidecar")


def kind_of(folder: Path) -> str | None:
    if os.path.isdir(folder / "_delta_log"):
        return _DELTA
    if os.path.isdir(folder / ".hoodie"):
        return "Apache Hudi"
    if os.path.isdir(folder / "metadata") and any(folder.glob("metadata/*.metadata.json*")):
        return "Apache Iceberg"
    return None


def table_above(folder: Path) -> tuple[Path, str] | None:
    """The table that `folder` is, or that it is a part of, and its kind."""
    inner = Path(os.path.realpath(folder))
    for place in (inner, *inner.parents):
        if kind := kind_of(place):
            return place, kind
        named = "=" in place.name or place.name == "data"
        if not named and not os.path.exists(inner / ".hoodie_partition_metadata"):
            break
    return None


def live_files(folder: Path) -> list[tuple[Path, dict[str, str]]] | None:
    """The files under `folder` and their partition values, or None outside such a table.

    The newest comes first, since it has the columns that were added last.
    """
    if not (found := table_above(folder)):
        return None
    (root, kind), where, inner = found, printable(str(folder)), Path(os.path.realpath(folder))
    if kind != _DELTA:
        raise DataError(f"{where}: is a table of {kind}, whose log kltf cannot follow. {_REMEDY}")
    try:
        adds = _replay(root / "_delta_log")
        fixed = {unquote(part.partition("=")[0]) for part in inner.relative_to(root).parts}
        return [
            (
                folder / (root / name).relative_to(inner),
                {k: v or "" for k, v in dict(add["partitionValues"]).items() if k not in fixed},
            )
            for name, add in sorted(adds.items(), key=lambda item: -item[1]["modificationTime"])
            if (root / name).is_relative_to(inner)
        ]
    except NotImplementedError as feature:
        raise DataError(
            f"{where}: this {_DELTA} table uses {reason(feature)}, which kltf cannot follow. "
            + _REMEDY
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise DataError(f"{where}: its {_DELTA} log is damaged ({reason(error)}).") from None


def _replay(log: Path) -> dict[str, dict[str, Any]]:
    files: dict[tuple[str, str], dict[str, Any]] = {}
    latest: dict[str, Any] = {}
    for action in _actions(log):
        latest |= {kind: action[kind] for kind in ("protocol", "metaData") if action.get(kind)}
        if action.get("sidecar"):
            raise NotImplementedError("checkpoints with sidecars")
        if change := action.get("add") or action.get("remove"):
            vector = change.get("deletionVector") or {}
            key = unquote(change["path"]), f"{vector.get('pathOrInlineDv')}@{vector.get('offset')}"
            files.pop(key, None)
            if action.get("add"):
                files[key] = change
    if unknown := set(latest["protocol"].get("readerFeatures") or ()) - _HARMLESS:
        raise NotImplementedError(min(unknown))
    settings = dict(latest["metaData"].get("configuration") or {})
    if settings.get("delta.columnMapping.mode", "none") != "none":
        raise NotImplementedError("column mapping")
    if any((add.get("deletionVector") or {}).get("pathOrInlineDv") for add in files.values()):
        raise NotImplementedError("deletion vectors")
    if any(re.match(r"\w+:/|/", name) or ".." in Path(name).parts for name, _ in files):
        raise NotImplementedError("files outside its folder")
    return {name: add for (name, _), add in files.items()}


def _actions(log: Path) -> Iterator[dict[str, Any]]:
    """Those of the last whole checkpoint, and of every commit after it."""
    commits, checkpoints = set(), defaultdict(list)
    for name in os.listdir(log):
        if found := _COMMIT.fullmatch(name):
            commits.add(int(found[1]))
        elif found := _CHECKPOINT.fullmatch(name):
            checkpoints[int(found[1]), int(found[2] or 1)].append(log / name)
    whole = (key for key, parts in checkpoints.items() if len(parts) == key[1])
    version, count = max(whole, default=(-1, 0))
    for part in checkpoints[version, count]:
        with part.open("rb") as file:
            reader = pq.ParquetFile(file)
            kinds = [kind for kind in _ACTIONS if kind in reader.schema_arrow.names]
            for batch in reader.iter_batches(columns=kinds):
                yield from batch.to_pylist()
    later = range(version + 1, max(commits, default=0) + 1)
    if len(present := list(takewhile(commits.__contains__, later))) < len(later):
        raise ValueError(f"version {later[len(present)]} is missing")
    for number in later:
        lines = (log / f"{number:020}.json").read_bytes().splitlines()
        yield from (json.loads(line) for line in lines if line.strip())
