"""Measure the chosen parts, then report on everything that has been saved."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
import time
import traceback
from pathlib import Path

from benchmarks.bench import command, fits, plot, races
from benchmarks.bench.plan import PEERS, RACE_SECONDS, Plan
from benchmarks.bench.report import report
from benchmarks.store import Store
from benchmarks.workloads import WORKLOADS

PARTS = {
    "fit": fits.default,
    "sweep": races.sweeps,
    "threads": fits.threads,
    "command": command.warm,
    "compile": command.cold,
    "kernels": command.kernels,
    "quality": fits.quality,
    "plain": fits.plain,
    "peers": races.peers,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.bench", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=[*PARTS, "report"], default=list(PARTS))
    add("--workloads", nargs="+", choices=list(WORKLOADS), default=[], metavar="NAME")
    add("--seeds", nargs="+", type=int, default=[])
    add("--limit", type=float, default=600, help="seconds per fit of kltf")
    add("--threads", type=int, default=2)
    add("--peers", nargs="+", choices=PEERS, default=[])
    add("--peer-seeds", nargs="+", type=int, default=[0])
    add("--cap", type=float, default=RACE_SECONDS, help="seconds per run of a peer")
    add("--sparten", help="a SparTen binary")
    add("--out", type=Path, default=Path("runs/bench"))
    args = parser.parse_args()
    if args.sparten and not shutil.which(args.sparten):
        parser.exit(2, f"error: SPARTEN={args.sparten} is not a program that can be run\n")
    return args


def main() -> None:
    args = _arguments()
    if hasattr(os, "sched_setaffinity"):  # every program gets the same cores
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: max(2, args.threads)])
    store = Store(args.out / "runs.jsonl")
    plan = Plan(store=store, threads=args.threads, limit=args.limit, cap=args.cap,
                sparten=args.sparten, peer_seeds=args.peer_seeds, chosen_workloads=args.workloads,
                chosen_seeds=args.seeds, chosen_peers=args.peers)  # fmt: skip
    failed = []
    for part in (part for part in args.parts if part in PARTS):
        began = time.perf_counter()
        try:
            PARTS[part](plan)
        except KeyboardInterrupt:
            print("\nStopped. The same command goes on from here.", file=sys.stderr)
            failed.append(part)
            break
        except Exception:  # the other parts may have an hour's work to do
            traceback.print_exc()
            failed.append(part)
        print(f"== {part}: {time.perf_counter() - began:.0f} s", file=sys.stderr)
    text = report(store)
    (args.out / "report.md").write_text(text + "\n")
    print(text)
    drawn = plot.draw(store, args.out / "performance.png")
    print(f"Wrote {args.out / 'report.md'}" + " and performance.png" * drawn, file=sys.stderr)
    if failed:
        sys.exit(f"error: unfinished parts: {' '.join(failed)}")


if __name__ == "__main__":
    main()
