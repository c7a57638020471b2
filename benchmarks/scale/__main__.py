"""Run the chosen parts, and print their tables. The largest tensor needs 8 GB of memory."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from benchmarks.scale import cluster, one_machine
from benchmarks.store import machine

PARTS = {"growth": one_machine.growth, "skew": one_machine.skew, "cluster": cluster.compare}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    print(machine())
    for part in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"\n### {part}\n\n{PARTS[part](Path(scratch))}", flush=True)


if __name__ == "__main__":
    main()
