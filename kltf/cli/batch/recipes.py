"""The recipes of rules.mk: check a batch's settings, run one of its fits, and gather them.

`prepare` runs on every call of Make, so nothing heavy is imported before it is needed.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
import shlex
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from kltf.cli.app import run as run_command
from kltf.cli.batch.table import show_runs
from kltf.cli.output import Output
from kltf.core.cores import usable_cores
from kltf.core.errors import OptionError
from kltf.core.method_table import METHODS
from kltf.io.messages import safe
from kltf.io.system.locks import try_lock

RUN_NAME = re.compile(r"r(?P<rank>\d+)-(?P<method>\w+)-s(?P<seed>\d+)")
_OWN_FLAGS = {"--rank": "RANKS", "--method": "METHODS", "--seed": "SEEDS", "--out": "OUT",
              "--threads": "THREADS"}  # fmt: skip
_COLUMNS = ("run", "rank", "method", "seed", "status", "objective", "kkt", "sweeps", "seconds")


@dataclass(frozen=True)
class Batch:
    """Make's variables, as they were written, and the number of fits."""

    data: str
    flags: str
    truth: str
    ranks: str
    methods: str
    seeds: str
    threads: str
    runs: int


def threads_per_fit(makeflags: str, runs: int, available: int) -> int:
    """Share the cores among the fits that Make runs at once. A bare -j runs them all."""
    found = re.search(r"(?:^|\s)-j(\d*)(?:\s|$)", makeflags.partition(" -- ")[0])
    jobs = int(found[1] or runs) if found else 1
    return max(1, available // min(jobs, runs))


def prepare(batch: Batch, target: str) -> None:
    """Refuse bad settings before any fit, and touch the stamp if the data has changed."""
    _check_numbers("RANKS", batch.ranks, least=1)
    _check_numbers("SEEDS", batch.seeds, least=0)
    if not re.fullmatch(r"([1-9][0-9]*)?", batch.threads):
        raise OptionError(f"THREADS takes one whole number from 1, not {batch.threads!r}")
    for method in batch.methods.split():
        if method not in METHODS:
            raise OptionError(f"there is no method {method!r}; METHODS takes {' '.join(METHODS)}")
    for name, path in (("DATA", batch.data), ("TRUTH", batch.truth)):
        if path and not os.path.exists(path):
            raise OptionError(f"{name}: there is no file or folder {path!r}")

    stamp, data = Path(target), Path(batch.data)
    new = {"data": str(data.resolve()), "sha256": _digest(data), "flags": _flags(batch.flags)}
    if stamp.exists():
        old = json.loads(stamp.read_text())
        remedy = "name another folder with OUT=, or remove that one"
        if old["flags"] == new["flags"] and old["sha256"] == new["sha256"]:
            return
        if any(stamp.parent.glob("*/fit.json")):
            if old["flags"] != new["flags"]:
                used = shlex.join(old["flags"])
                raise OptionError(f"{stamp.parent} holds fits with FLAGS={used!r}; {remedy}")
            if old["data"] != new["data"]:
                raise OptionError(f"{stamp.parent} holds fits of {old['data']!r}; {remedy}")
            print("The data has changed, so its fits are redone.", file=sys.stderr)
    stamp.parent.mkdir(parents=True, exist_ok=True)
    draft = stamp.with_suffix(".tmp")
    draft.write_text(json.dumps(new, indent=2) + "\n")
    draft.replace(stamp)


def fit(batch: Batch, target: str) -> int:
    """Wait for free cores, then run `kltf fit`."""
    folder = Path(target)
    run = RUN_NAME.fullmatch(folder.name)
    if not run:
        raise OptionError(f"{folder.name!r} is not a run's name, such as r20-pdnr-s0")
    shared = threads_per_fit(os.environ.get("MAKEFLAGS", ""), batch.runs, usable_cores())
    threads = int(batch.threads or shared)
    _take_slot(folder.parent / ".slots", max(1, usable_cores() // threads))
    sys.stderr.write(f"fitting {safe(folder)} on {threads} thread{'s' * (threads > 1)}\n")
    sys.stderr.flush()
    command = ["fit", *(f"--{name}={value}" for name, value in run.groupdict().items())]
    command += [f"--out={folder}", f"--threads={threads}", "--force", "--quiet"]
    with redirect_stdout(io.StringIO()):
        return run_command([*command, *_flags(batch.flags), "--", batch.data])


def table(batch: Batch, target: str) -> None:
    """Gather the runs of a folder, but for those that are unfinished or older than the data."""
    import pyarrow as pa

    from kltf.api.gather import gather
    from kltf.io.write import write_table

    since, found = Path(target, "batch.json").stat().st_mtime_ns, []
    for path in Path(target).glob("*/fit.json"):
        if (run := RUN_NAME.fullmatch(path.parent.name)) and path.stat().st_mtime_ns >= since:
            found.append((int(run["rank"]), run["method"], int(run["seed"]), path.parent))
    paths = [path for *_, path in sorted(found)]
    runs = gather(paths, truth=batch.truth or None)
    runs = runs.set_column(0, "run", pa.array([path.name for path in paths]))
    runs = runs.filter([status != "interrupted" for status in runs["status"].to_pylist()])
    runs = runs.select([*_COLUMNS, *["score"] * bool(batch.truth)])
    write_table(runs, out := os.path.join(target, "runs.tsv"), force=True)
    show_runs(Output(), runs, out)


STEPS: dict[str, Callable[[Batch, str], int | None]] = {
    "prepare": prepare,
    "fit": fit,
    "table": table,
}


def _take_slot(folder: Path, slots: int) -> None:
    """Hold one of `slots` locks until the process ends, so that no -j overloads the machine."""
    folder.mkdir(exist_ok=True)
    while True:
        if any(try_lock(folder / str(slot)) is not None for slot in range(slots)):
            return
        time.sleep(0.2)


def _check_numbers(name: str, words: str, least: int) -> None:
    for word in words.split():
        if not re.fullmatch("0|[1-9][0-9]*", word) or int(word) < least:
            raise OptionError(f"{name} takes whole numbers from {least} with spaces between them, "
                             f"not {word!r}")  # fmt: skip


def _flags(text: str) -> list[str]:
    try:
        flags = shlex.split(text)
    except ValueError as error:
        raise OptionError(f"FLAGS: {str(error).lower()}") from None
    for flag in (word.partition("=")[0] for word in flags):
        if flag in _OWN_FLAGS:
            raise OptionError(f"FLAGS cannot hold {flag}; set {_OWN_FLAGS[flag]}= instead")
    return flags


def _digest(data: Path) -> str:
    digest = hashlib.sha256()
    for part in sorted(data.rglob("*")) if data.is_dir() else [data]:
        if part.is_file():
            with part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
