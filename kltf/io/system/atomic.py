"""Writing a file so that a kill or a full disk leaves the earlier one whole."""

from __future__ import annotations

import errno
import itertools
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from kltf.core.errors import OutputError

PathLike = str | os.PathLike[str]
T = TypeVar("T")

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)  # seconds


def check_target(path: PathLike, force: bool = False) -> None:
    """Refuse, before any work, a file that could not or must not be written. Creates nothing."""
    with writing(path):
        target = resolve(path)
        if target.is_dir():
            raise OutputError(f"{path} is a folder; name a file")
        if target.exists() and not target.is_file():
            raise OutputError(f"{path} is not a regular file; name another")
        if target.exists() and not force:
            raise OutputError(f"{path} exists; use --force to replace it")
        check_writable(target.parent)


@contextmanager
def atomic_file(path: PathLike, force: bool = False) -> Iterator[Path]:
    """Give a temporary path to write to. It becomes `path` if the block ends without an error."""
    check_target(path, force)
    target = resolve(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix[:16]}")
    try:
        with writing(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            sync(temporary)
            if target.exists():
                check_target(path, force)  # another run may have finished meanwhile
                shutil.copymode(target, temporary)
            rename(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report the system's refusals as errors about `path`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "free some space" if full else "choose another place"
        if _may_be_open(error):
            remedy = f"close any program that has it open, or {remedy}"
        raise OutputError(f"cannot write {path}: {cause}; {remedy}") from error


def rename(source: Path, target: Path) -> Path:
    return patiently(partial(source.replace, target))


def patiently(change: Callable[[], T]) -> T:
    """Windows moves or removes nothing that is open, as new files briefly are in virus scanners."""
    for pause in _PAUSES:
        try:
            return change()
        except OSError as error:
            if not _may_be_open(error):
                raise
        time.sleep(pause)
    return change()


def _may_be_open(error: OSError) -> bool:
    return getattr(error, "winerror", None) in (5, 32)  # access denied, sharing violation


def resolve(path: PathLike) -> Path:
    """The real place, so that a symbolic link is followed and not replaced."""
    return Path(os.path.realpath(path))


def check_writable(folder: Path) -> None:
    """Raise OSError unless files can be made in `folder`, or it can be made. Only trying tells."""
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder")
    try:  # not by `tempfile`, which on Windows meets a refusal with two billion more names
        (probe := nearest / f".{secrets.token_hex(6)}.partial").touch()
        probe.unlink()
    except FileNotFoundError:  # what /proc answers
        raise PermissionError(f"no file can be made in {nearest}") from None


def sync(path: Path) -> None:
    """Have a file or a folder reach the disk. Some file systems report a full disk only now."""
    if sys.platform == "win32" and path.is_dir():
        return  # it cannot be opened
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def unused_name(name: str) -> str:
    """The name, or the first of name-2, name-3, ... (before the extension) that is free."""
    base, extension = os.path.splitext(name)
    numbered = (f"{base}-{n}{extension}" if n > 1 else name for n in itertools.count(1))
    return next(candidate for candidate in numbered if not os.path.lexists(candidate))
