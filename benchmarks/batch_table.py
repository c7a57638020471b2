"""The table that ends `make batch`: every finished run of a folder, as TSV and on screen."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa

from benchmarks.batch import RUN_NAME
from benchmarks.tables import table
from kltf.core.compare.congruence import score
from kltf.core.errors import KltfError
from kltf.io.models.folder import load
from kltf.io.write import write_table

_SHOWN = {"run": "", "status": "", "objective": ",.1f", "kkt": ".1e", "sweeps": "",
          "seconds": ".2f", "score": ".3f"}  # fmt: skip


def collect(folder: Path, truth_path: str) -> list[dict[str, Any]]:
    """One row per run, leaving out those that are unfinished or older than the data."""
    truth = load(truth_path) if truth_path else None
    since = (folder / "batch.json").stat().st_mtime_ns
    rows = []
    for path in folder.glob("*/fit.json"):
        run = RUN_NAME.fullmatch(path.parent.name)
        if not run or path.stat().st_mtime_ns < since:
            continue
        fit = json.loads(path.read_text(encoding="utf-8"))
        if fit["status"] == "interrupted":
            continue
        row = {"run": run[0], "rank": int(run["rank"]), "method": run["method"],
               "seed": int(run["seed"])}  # fmt: skip
        row |= {key: fit[key] for key in ("status", "objective", "kkt", "sweeps", "seconds")}
        if truth is not None:
            row["score"] = score(load(path.parent), truth).score
        rows.append(row)
    return sorted(rows, key=lambda row: (row["rank"], row["method"], row["seed"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--truth", default="")
    args = parser.parse_args()
    target = args.folder / "runs.tsv"
    try:
        rows = collect(args.folder, args.truth)
        write_table(pa.Table.from_pylist(rows), target, force=True)
    except (KltfError, OSError) as error:
        sys.exit(f"error: {error}")
    shown = [key for key in _SHOWN if key != "score" or args.truth]
    print(table(shown, [[format(row[key], _SHOWN[key]) for key in shown] for row in rows]))
    print(f"Wrote {target}", file=sys.stderr)


if __name__ == "__main__":
    main()
