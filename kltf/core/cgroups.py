"""Linux's control groups, through which containers and batch systems limit a process."""

from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its ancestors, in versions 1 and 2.

    Some may not exist: a container may see its own group as the root.
    """
    for line in text(MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner, mount = Path(group.lstrip("/")), ROOT / (controller if controllers else "")
            yield from (mount / folder for folder in (inner, *inner.parents))


def numbers(*paths: Path) -> list[int]:
    """Those in these files. "max" and -1 mean no limit, and are left out."""
    return [int(word) for path in paths for word in text(path).split() if word.isdecimal()]


def text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""
