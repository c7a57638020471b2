"""`make bench-read`: from a TSV file to a tensor, beside PyArrow's own read of that file."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.process import watch
from benchmarks.store import machine
from benchmarks.tables import figure, table

_SIZES = (100_000, 20_000, 1000)
_BATCH = 1_000_000
_TIMED = "import sys, time; {}; began = time.perf_counter(); {}; print(time.perf_counter() - began)"
_ARROW = _TIMED.format(
    "from pyarrow import csv",
    "csv.read_csv(sys.argv[1], parse_options=csv.ParseOptions(delimiter='\\t'))",
)
_OURS = _TIMED.format("from kltf import read", "read(sys.argv[1])")


def _write(path: Path, rows: int, labels: str) -> None:
    """Cells in random order, so that the reader has to sort them."""
    rng = np.random.default_rng(0)
    names = [pa.array(np.arange(1, size + 1)) for size in _SIZES]
    if labels == "text":
        names[:2] = [
            pa.array([f"{word}{k}" for k in range(n)])
            for word, n in zip(("user", "item"), _SIZES, strict=False)
        ]
    with path.open("wb") as file:
        file.write(b"a\tb\tc\tcount\n")
        for _ in range(0, rows, _BATCH):
            columns = [own.take(rng.integers(len(own), size=_BATCH)) for own in names]
            batch = pa.table([*columns, pa.array(rng.geometric(0.5, _BATCH))], list("abcn"))
            csv.write_csv(
                batch,
                file,
                csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none"),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", nargs="+", type=int, default=[10, 100])
    lines = []
    for k, millions in enumerate(parser.parse_args().millions):
        for labels in ("integers",) if k else ("integers", "text"):
            with tempfile.TemporaryDirectory() as scratch:
                _write(path := Path(scratch, "data.tsv"), millions * 10**6, labels)
                runs = [
                    [watch(sys.executable, "-c", code, path) for code in (_ARROW, _OURS)]
                    for _ in range(1 if k else 5)
                ]
            theirs, ours = (median(float(pair[n].output) for pair in runs) for n in (0, 1))
            peak = max(pair[1].megabytes for pair in runs)
            lines.append(
                [
                    f"{millions} million",
                    labels,
                    figure(theirs),
                    figure(ours),
                    f"{ours / theirs:.1f}x",
                    f"{peak:,.0f}",
                ]
            )
    print(f"{machine()}\n")
    print(table(["rows", "labels", "PyArrow, s", "kltf, s", "ratio", "kltf's peak, MB"], lines))


if __name__ == "__main__":
    main()
