"""Where compiled code is kept between runs.

Each kernel and signature has one file, which is named after its key and sealed with a checksum of
key and code. So there is no index to spoil and no lock, and a damaged file is just compiled anew.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

_SEAL = hashlib.sha256().digest_size
_BEAT, _SILENCE = 0.25, 2.0  # seconds between signs of life, and until a process is given up on


def _source_digest() -> str:
    # Naming the folder after all compiled sources means that stale code is never found.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name in ("compiler", "rows", "start") or b"compiler.jit import" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def _candidates() -> Iterator[Path]:
    for variable in ("KLTF_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "kltf").absolute()
    with suppress(RuntimeError, OSError):
        if (own := platformdirs.user_cache_path("kltf", appauthor=False)).is_absolute():
            yield own  # else there is no home folder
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
            (probe := _temporary(root / name)).touch()
            probe.unlink()
            return root / name
    return None


def _temporary(place: Path) -> Path:
    return place / f"{os.urandom(8).hex()}.partial"


class Entry:
    """The file of one kernel and signature. `key` holds all that its code depends on."""

    def __init__(self, place: Path, name: str, key: str) -> None:
        self._key = hashlib.sha256(key.encode())
        self.path = place / f"{name}-{self._key.hexdigest()[:24]}.kernel"
        self._claim = self.path.with_suffix(".compiling")

    def read(self) -> bytes | None:
        with suppress(OSError):
            content = self.path.read_bytes()
            if content[:_SEAL] == self._seal(content[_SEAL:]):
                return content[_SEAL:]
        return None

    def write(self, code: bytes) -> None:
        """A full disk costs a compilation in the next run, and no more."""
        temporary = _temporary(self.path.parent)
        with suppress(OSError):
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(self._seal(code) + code)
                temporary.replace(self.path)
            finally:
                temporary.unlink(missing_ok=True)

    def _seal(self, code: bytes) -> bytes:
        (digest := self._key.copy()).update(code)
        return digest.digest()

    def wait(self, callback: Callable[[], None]) -> None:
        """While another process compiles this, but not for one that is suspended or dead."""
        with suppress(OSError):
            while abs(time.time() - self._claim.stat().st_mtime) < _SILENCE:
                callback()
                time.sleep(0.02)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep telling other processes that this one is compiling, to save them the work."""
        done = threading.Event()

        def beat() -> None:
            with suppress(OSError):
                self._claim.touch()
                while not done.wait(_BEAT):
                    self._claim.touch()
                self._claim.unlink()

        (thread := threading.Thread(target=beat, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
