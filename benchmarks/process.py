"""Running a program for its time and its peak memory."""

from __future__ import annotations

import os
import subprocess
import sys
from typing import NamedTuple

KLTF = (sys.executable, "-m", "kltf")
# A child inherits its parent's peak memory, so a small process stands between.
_WATCH = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def watch(*command: object, **environment: str) -> Usage:
    words = list(map(str, command))
    done = subprocess.run([sys.executable, "-c", _WATCH, *words], text=True, capture_output=True,
                          env={**os.environ, **environment})  # fmt: skip
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    *output, last = done.stdout.splitlines()
    seconds, peak = map(float, last.split())
    return Usage(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, "\n".join(output))
