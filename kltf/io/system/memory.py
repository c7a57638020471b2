"""The memory that this process may have, and refusals of work that exceeds a limit."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from kltf.core.errors import LimitError, OptionError
from kltf.core.limits import MAX_RANK, check_shape

MAX_LINE = 16 * 2**20  # bytes
MAX_COLUMNS = 10_000

_PROC = Path("/proc")
_CGROUP = Path("/sys/fs/cgroup")


def check_rank(rank: int) -> None:
    if rank < 1:
        raise OptionError(f"The rank is {rank}; it must be at least 1.")
    if rank > MAX_RANK:
        raise LimitError(f"The rank is {rank:,}, and the limit is {MAX_RANK:,}.")


def check_declared(shape: Sequence[int], where: str) -> None:
    """Refuse a declared shape before anything of its size is allocated."""
    check_shape(shape, where)
    sizes = " x ".join(f"{size:,}" for size in shape)
    require_memory(16 * sum(shape), f"{where}: the shape {sizes}")


def require_memory(needed: float, what: str, held: float = 0) -> None:
    """Refuse `what` if its peak, of which `held` bytes are allocated already, would not fit."""
    for room, cause in sorted(_caps()):
        if needed > room + held:
            raise LimitError(
                f"{what} needs about {format_bytes(needed)} of memory, and {cause} leaves "
                f"{format_bytes(max(room + held, 0))}. Allow more, or make the problem smaller."
            )


def available_memory() -> int | None:
    """Bytes that this process may still allocate, if the system tells."""
    return min((max(room, 0) for room, _ in _caps()), default=None)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _figures(path: Path) -> dict[str, int]:
    """The lines `name number` of a kernel file."""
    try:
        rows = [line.split() for line in path.read_text(errors="replace").splitlines()]
    except OSError:
        return {}
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _caps() -> Iterator[tuple[int, str]]:
    """The room under each cap, with the cap's name."""
    status, machine = _figures(_PROC / "self/status"), _figures(_PROC / "meminfo")
    if "MemAvailable" in machine:
        yield 1024 * (machine["MemAvailable"] + machine.get("SwapFree", 0)), "this machine"
    else:
        with suppress(AttributeError, ValueError, OSError):
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine"
    if sys.platform != "win32":
        import resource

        for kind, used, name in (
            (resource.RLIMIT_AS, "VmSize", "ulimit -v"),
            (resource.RLIMIT_DATA, "VmData", "ulimit -d"),
        ):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                yield cap - 1024 * status.get(used, 0), name
    for cap in _container_caps():
        yield cap - 1024 * status.get("RssAnon", 0), "the container's limit"


def _container_caps() -> Iterator[int]:
    """The memory limits of this process's control group and its ancestors (versions 1 and 2)."""
    try:
        lines = (_PROC / "self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            with suppress(OSError, ValueError):  # absent, or "max"
                yield int((_CGROUP / controllers / folder / name).read_text())
