"""Locks between processes, which the system drops if the holder is killed.

They are on files open for writing: NFS passes no other kind on to its other clients. The package
filelock would add a twentieth to a command's start-up, for the two calls in `try_lock`.
"""

from __future__ import annotations

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path


def try_lock(path: Path) -> int | None:
    """The descriptor that holds the lock, or None if another does."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return descriptor  # a file system without locks
            os.close(descriptor)
            return None
        with suppress(OSError):  # the last holder removed the file that we opened
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def unlock(path: Path, descriptor: int) -> None:
    """Remove the file too. Windows removes none that is open, and so none that another has."""
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
