"""The two recipes of batch.mk: check a batch's settings, and run one of its fits.

It runs once per fit, so it imports nothing heavy.
"""

from __future__ import annotations

import argparse
import fcntl
import hashlib
import json
import os
import re
import shlex
import sys
import time
from pathlib import Path

from kltf.core.cores import usable_cores
from kltf.core.method_table import METHODS

RUN_NAME = re.compile(r"r(?P<rank>\d+)-(?P<method>\w+)-s(?P<seed>\d+)")
_OWN_FLAGS = {"--rank": "RANKS", "--method": "METHODS", "--seed": "SEEDS", "--out": "OUT",
              "--threads": "THREADS"}  # fmt: skip


class BatchError(Exception):
    """The batch cannot start."""


def threads_per_fit(makeflags: str, runs: int, available: int) -> int:
    """Share the cores among the fits that Make runs at once. A bare -j runs them all."""
    found = re.search(r"(?:^|\s)-j(\d*)(?:\s|$)", makeflags.partition(" -- ")[0])
    jobs = int(found[1] or runs) if found else 1
    return max(1, available // min(jobs, runs))


def prepare(args: argparse.Namespace) -> None:
    """Refuse bad settings before any fit, and touch the stamp if the data has changed."""
    _check_numbers("RANKS", args.ranks, least=1)
    _check_numbers("SEEDS", args.seeds, least=0)
    if not re.fullmatch(r"([1-9][0-9]*)?", args.threads):
        raise BatchError(f"THREADS takes one whole number from 1, not {args.threads!r}")
    for method in args.methods.split():
        if method not in METHODS:
            raise BatchError(f"there is no method {method!r}; METHODS takes {' '.join(METHODS)}")
    for name, path in (("DATA", args.data), ("TRUTH", args.truth)):
        if path and not os.path.exists(path):
            raise BatchError(f"{name}: there is no file or folder {path!r}")

    stamp, data = Path(args.target), Path(args.data)
    new = {"data": str(data.resolve()), "sha256": _digest(data), "flags": _flags(args.flags)}
    if stamp.exists():
        old = json.loads(stamp.read_text())
        remedy = "name another folder with OUT=, or remove that one"
        if old["flags"] == new["flags"] and old["sha256"] == new["sha256"]:
            return
        if any(stamp.parent.glob("*/fit.json")):
            if old["flags"] != new["flags"]:
                used = shlex.join(old["flags"])
                raise BatchError(f"{stamp.parent} holds fits with FLAGS={used!r}; {remedy}")
            if old["data"] != new["data"]:
                raise BatchError(f"{stamp.parent} holds fits of {old['data']!r}; {remedy}")
            print("The data has changed, so its fits are redone.", file=sys.stderr)
    stamp.parent.mkdir(parents=True, exist_ok=True)
    draft = stamp.with_suffix(".tmp")
    draft.write_text(json.dumps(new, indent=2) + "\n")
    draft.replace(stamp)


def fit(args: argparse.Namespace) -> None:
    """Wait for free cores, then become `kltf fit`."""
    folder = Path(args.target)
    run = RUN_NAME.fullmatch(folder.name)
    if not run:
        raise BatchError(f"{folder.name!r} is not a run's name, such as r20-pdnr-s0")
    shared = threads_per_fit(os.environ.get("MAKEFLAGS", ""), args.runs, usable_cores())
    threads = int(args.threads or shared)
    _take_slot(folder.parent / ".slots", max(1, usable_cores() // threads))
    print(f"fitting {folder} on {threads} thread{'s' * (threads > 1)}", file=sys.stderr)
    command = [sys.executable, "-c", "from kltf.cli.app import main; main()", "fit"]
    command += [f"--{name}={value}" for name, value in run.groupdict().items()]
    command += [f"--out={folder}", f"--threads={threads}", "--force", "--quiet"]
    command += [*_flags(args.flags), "--", args.data]
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.execve(command[0], command, {**os.environ, "OPENBLAS_NUM_THREADS": str(threads)})


def _take_slot(folder: Path, slots: int) -> None:
    """Hold one of `slots` locks until the process ends, so that no -j overloads the machine."""
    folder.mkdir(exist_ok=True)
    while True:
        for slot in range(slots):
            handle = os.open(folder / str(slot), os.O_CREAT | os.O_WRONLY, 0o666)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(handle)
            else:
                os.set_inheritable(handle, True)
                return
        time.sleep(0.2)


def _check_numbers(name: str, words: str, least: int) -> None:
    for word in words.split():
        if not re.fullmatch("0|[1-9][0-9]*", word) or int(word) < least:
            raise BatchError(f"{name} takes whole numbers from {least} with spaces between them, "
                             f"not {word!r}")  # fmt: skip


def _flags(text: str) -> list[str]:
    try:
        flags = shlex.split(text)
    except ValueError as error:
        raise BatchError(f"FLAGS: {str(error).lower()}") from None
    for flag in (word.partition("=")[0] for word in flags):
        if flag in _OWN_FLAGS:
            raise BatchError(f"FLAGS cannot hold {flag}; set {_OWN_FLAGS[flag]}= instead")
    return flags


def _digest(data: Path) -> str:
    digest = hashlib.sha256()
    for part in sorted(data.rglob("*")) if data.is_dir() else [data]:
        if part.is_file():
            with part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["prepare", "fit"])
    parser.add_argument("target")
    for name in ("data", "flags", "truth", "ranks", "methods", "seeds", "threads"):
        parser.add_argument(f"--{name}", default="")
    parser.add_argument("--runs", type=int, default=1)
    args = parser.parse_args()
    try:
        (prepare if args.step == "prepare" else fit)(args)
    except (BatchError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
