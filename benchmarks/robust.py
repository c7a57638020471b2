"""`make robust`: do PDN-R and PQN-R converge from every seed, with and without --plain?

A seed draws both the tensor and the start, and the seeds take a family's ranks in turn.
Convergence is confirmed with NumPy. The exit status is 1 if a run did not converge.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from benchmarks.check import Checker
from benchmarks.store import Record, Store
from benchmarks.tables import spread, table
from benchmarks.workloads import RECIPES, WORKLOADS
from kltf.core.cores import usable_cores
from kltf.core.fit.solve import solve
from kltf.core.method_table import METHODS
from kltf.core.options import Options
from kltf.core.tensor import Tensor

SEED_COUNTS = {"flights": 50, "sparser": 10, "sparsest": 10, "matrix": 10, "collinear5": 10,
               "collinear1": 10}  # fmt: skip
STYLES = ("default", "plain")
_GROUP = ("family", "method", "style")


def planned(args: argparse.Namespace) -> Iterator[Record]:
    """The runs, ordered so that a pass that is stopped early has seen every family."""
    tensors = []
    for family in args.families:
        ranks = args.ranks or (RECIPES[family].ranks if family in RECIPES else (20,))
        seeds = args.seeds or range(SEED_COUNTS.get(family, 10))
        for place, seed in enumerate(seeds):
            tensors.append((place / len(seeds), family, ranks[seed % len(ranks)], seed))
    for (_, family, rank, seed), method, style in itertools.product(
        sorted(tensors), args.methods, args.styles
    ):
        yield {"family": family, "rank": rank, "seed": seed, "method": method, "style": style}


@lru_cache(maxsize=1)
def _tensor(family: str, rank: int, seed: int) -> Tensor:
    if family in RECIPES:
        return RECIPES[family].build(rank, seed)[0]
    return WORKLOADS[f"{family}-20"].build(seed)[0]


def run(job: tuple[Record, float]) -> tuple[Record, Record]:
    key, limit = job
    tensor = _tensor(key["family"], key["rank"], key["seed"])
    options = Options(rank=key["rank"], method=key["method"], seed=key["seed"], threads=1,
                      plain=key["style"] == "plain", time_limit=limit)  # fmt: skip
    result = solve(tensor, options)
    checked = Checker(tensor)(result.model.weights, result.model.factors)
    refuted = result.converged and not checked["kkt"] <= options.tol * (1 + 1e-6)
    status = "refuted by NumPy" if refuted else result.status
    return key, {"status": status, "sweeps": result.sweeps, "seconds": result.seconds, **checked}


def report(records: list[Record], wanted: int) -> str:
    rows = []
    for group in sorted({tuple(record[name] for name in _GROUP) for record in records}):
        runs = [r for r in records if tuple(r[name] for name in _GROUP) == group]
        good = sum(r["status"] == "converged" for r in runs)
        sweeps = spread((r["sweeps"] for r in runs), "{:,.0f}".format)
        rows.append([*group, f"{good} of {len(runs)}", sweeps, spread(r["seconds"] for r in runs)])
    failed = [r for r in records if r["status"] != "converged"]
    parts = [table([*_GROUP, "converged", "sweeps", "seconds on one thread"], rows)]
    parts.append(f"{len(records) - len(failed)} of {len(records)} runs converged.")
    if len(records) < wanted:
        parts[-1] += f" Another {wanted - len(records)} have not run."
    if failed:
        names = [*_GROUP, "rank", "seed", "status", "sweeps"]
        rows = [[*map(r.get, names), f"{r['kkt']:.1e}", f"{r['seconds']:.1f}"] for r in failed]
        parts += ["These did not:", table([*names, "KKT", "seconds"], rows)]
    return "\n\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    families = [*RECIPES, "flights", "zipf", "cells"]
    parser.add_argument("--families", nargs="+", choices=families, default=list(SEED_COUNTS))
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=["pdnr", "pqnr"])
    parser.add_argument("--styles", nargs="+", choices=STYLES, default=STYLES)
    parser.add_argument("--seeds", nargs="+", type=int)
    parser.add_argument("--ranks", nargs="+", type=int)
    parser.add_argument("--limit", type=float, default=600, help="seconds per fit")
    parser.add_argument("--jobs", type=int, default=usable_cores(), help="fits at once")
    parser.add_argument("--out", type=Path, default=Path("runs/robust"))
    args = parser.parse_args()
    store, keys = Store(args.out / "runs.jsonl"), list(planned(args))

    def finished(key: Record) -> bool:
        old = store.get(key) or {}
        cut_short = old.get("status") == "time_limit" and old["limit"] < args.limit
        return store.has_current(key) and not cut_short

    jobs = [(key, args.limit) for key in keys if not finished(key)]
    context = multiprocessing.get_context("spawn")
    try:
        with context.Pool(args.jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
            for count, (key, values) in enumerate(pool.imap_unordered(run, jobs), 1):
                store.add(key, {**values, "limit": args.limit})
                print(f"{count}/{len(jobs)}", *key.values(), values["status"],
                      f"{values['seconds']:.1f} s", file=sys.stderr)  # fmt: skip
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.", file=sys.stderr)
    records = [store.select(**key)[0] for key in keys if store.has_current(key)]
    text = report(records, len(keys))
    (args.out / "report.md").write_text(text + "\n")
    print(text)
    sys.exit(sum(r["status"] == "converged" for r in records) < len(keys))


if __name__ == "__main__":
    main()
