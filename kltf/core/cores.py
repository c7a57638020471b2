"""How many threads this process should run."""

import math
import os
from collections.abc import Iterator

from kltf.core import cgroups

_WISHES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")


def usable_cores() -> int:
    """The default: no more than can run at once, or than any of the usual variables allows."""
    wishes = (os.environ.get(name, "").split(",")[0].strip() for name in _WISHES)
    return min([*_limits(), *(int(wish) for wish in wishes if wish.isdecimal() and int(wish))])


def team_size(threads: int | None) -> int:
    """Never more than can run at once: members wait awake, and would take each other's time."""
    return min(threads, *_limits()) if threads else usable_cores()


def _limits() -> Iterator[int]:
    yield len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in cgroups.groups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match cgroups.numbers(*(group / name for name in names)):
            case [quota, period] if quota and period:
                yield math.ceil(quota / period)
