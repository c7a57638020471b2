"""Run the chosen experiments, and print their tables."""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.paper.experiments import EXPERIMENTS
from benchmarks.paper.lab import Lab
from benchmarks.paper.published import OBJECTIVE
from benchmarks.store import machine
from benchmarks.tables import words
from kltf.core.cores import usable_cores


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(EXPERIMENTS), default=list(EXPERIMENTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--ranks", nargs="+", type=int, choices=list(OBJECTIVE), default=[20, 60])
    parser.add_argument("--limit", type=float, default=12, help="seconds per fit")
    parser.add_argument("--threads", type=int, default=usable_cores())
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    lab = Lab(args.out.resolve(), args.seeds, args.ranks, args.limit, args.threads)
    setting = f"Seeds {words(lab.seeds)}; LIMIT={lab.limit:g}; {lab.threads} threads; {machine()}."
    (args.out / "setting.md").write_text(setting + "\n")
    print(setting)
    try:
        for part in args.parts:
            (args.out / f"{part}.md").write_text((text := EXPERIMENTS[part](lab)) + "\n")
            print(f"\n### {part}\n\n{text}", flush=True)
    except (KeyboardInterrupt, subprocess.CalledProcessError):
        sys.exit("Stopped. The same command goes on from here.")


if __name__ == "__main__":
    main()
