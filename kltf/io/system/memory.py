"""The memory that this process may have, and refusals of work that exceeds a limit."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from kltf.core import cgroups
from kltf.core.errors import LimitError, OptionError
from kltf.core.limits import MAX_RANK, check_shape

MAX_LINE = 16 * 2**20  # bytes

_PROC = Path("/proc")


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


def address_space_is_limited() -> bool:
    return "ulimit -v" in dict(_ulimits({}))


def _figures(path: Path) -> dict[str, int]:
    """The lines `name number` of a kernel file."""
    rows = [line.split() for line in cgroups.text(path).splitlines()]
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _caps() -> Iterator[tuple[int, str]]:
    """The room under each cap, with the cap's name."""
    status = _figures(_PROC / "self/status")
    for room in _machine():
        yield room, "this machine"
    for name, room in _ulimits(status):
        yield room, name
    for group in cgroups.groups("memory"):
        for cap in cgroups.numbers(group / "memory.max", group / "memory.limit_in_bytes"):
            yield (
                cap - max(_in_use(group), 1024 * status.get("RssAnon", 0)),
                "the container's limit",
            )


def _machine() -> Iterator[int]:
    if sys.platform != "linux":
        import psutil

        memory = psutil.virtual_memory()
        # macOS keeps its memory full, and compresses it or makes swap files when more is needed.
        room = memory.total if sys.platform == "darwin" else memory.available
        with suppress(OSError, RuntimeError):
            room += psutil.swap_memory().free
        yield room
    elif "MemAvailable" in (machine := _figures(_PROC / "meminfo")):
        yield 1024 * (machine["MemAvailable"] + machine.get("SwapFree", 0))


def _ulimits(status: dict[str, int]) -> Iterator[tuple[str, int]]:
    if sys.platform != "win32":
        import resource

        for kind, used, name in (
            (resource.RLIMIT_AS, "VmSize", "ulimit -v"),
            (resource.RLIMIT_DATA, "VmData", "ulimit -d"),
        ):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                yield name, cap - 1024 * status.get(used, 0)


def _in_use(group: Path) -> int:
    """By all processes of a control group, less the caches that the system can drop."""
    stat = _figures(group / "memory.stat")
    caches = ("active_file", "inactive_file", "slab_reclaimable")
    spare = sum(stat.get(f"total_{name}", stat.get(name, 0)) for name in caches)
    return sum(cgroups.numbers(group / "memory.current", group / "memory.usage_in_bytes")) - spare
