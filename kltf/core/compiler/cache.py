"""Where compiled code is kept between runs, and who may write there when."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


def _source_digest() -> str:
    # Numba notices an edit to a kernel's own file only, not to the files that it calls into.
    # Naming the folder after all compiled sources means that stale code is never found.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name in ("compiler", "rows") or b"compiler.jit import" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def _candidates() -> Iterator[Path]:
    for variable in ("KLTF_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "kltf")
    with suppress(RuntimeError):  # no home folder
        yield Path.home() / ".cache" / "kltf"
    if sys.platform != "win32":
        with suppress(OSError):
            shared = Path(tempfile.gettempdir(), f"kltf-{os.getuid()}")
            shared.mkdir(mode=0o700, exist_ok=True)
            # The cache holds code, so a folder that someone else can fill is no cache.
            owner = shared.lstat()
            if owner.st_uid == os.getuid() and not owner.st_mode & 0o022:
                yield shared


@cache
def folder() -> Path | None:
    """The first writable cache folder. Without one, every run compiles."""
    name = _source_digest()
    for root in _candidates():
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


@contextmanager
def locked() -> Iterator[None]:
    """Keep other processes out: Numba numbers a kernel's cache files without a lock."""
    descriptor = None
    try:
        if sys.platform != "win32" and (place := folder()) is not None:
            import fcntl

            with suppress(OSError):  # a file system without locks
                descriptor = os.open(place, os.O_RDONLY)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)
