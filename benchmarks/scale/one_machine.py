"""The command's time per sweep and peak memory, as a tensor grows and with skewed rows."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import cast

import numpy as np
import pyarrow as pa

from benchmarks.process import KLTF, Usage, watch
from benchmarks.tables import figure, table
from kltf.core.result import Result
from kltf.io.models.folder import load_result
from kltf.io.record import DataFacts, Fit
from kltf.io.write import write_table

RANK = 20
SWEEPS = 3
_ROW_LENGTH = 100


def generate(out: Path, samples: int) -> Usage:
    """Three equal modes, whose rows have a hundred nonzeros on average at every size."""
    shape = "x".join([str(samples // _ROW_LENGTH)] * 3)
    return watch(
        *KLTF,
        "generate",
        f"--shape={shape}",
        f"--rank={RANK}",
        f"--samples={samples}",
        f"--out={out}",
    )


def sweep_seconds(result: Result) -> float:
    return median(b.seconds - a.seconds for a, b in pairwise(result.history[:-1]))


def memory_bound(data: DataFacts) -> float:
    return (64 * data.nonzeros + 6 * 8 * RANK * sum(data.shape)) / 1e6 + 400


def _fit(data: Path, *flags: str) -> tuple[Result, DataFacts, list[str]]:
    """The result, the data's facts, and table cells for the peak memory and its bound."""
    out = data.with_name("model")
    used = watch(
        *KLTF,
        "fit",
        data,
        f"--rank={RANK}",
        f"--max-sweeps={SWEEPS + 1}",
        f"--out={out}",
        "--force",
        *flags,
    )
    fit = cast(Fit, load_result(out))
    assert fit.data is not None
    print(data.name, *flags, f"{used.seconds:.0f} s", file=sys.stderr)
    return fit, fit.data, [f"{used.megabytes:,.0f}", f"{memory_bound(fit.data):,.0f}"]


def growth(scratch: Path, sizes: Sequence[float]) -> str:
    lines = []
    for samples in (round(millions * 10**6) for millions in sizes):
        made = generate(parts := scratch / f"parts-{samples}", samples)
        fit, data, memory = _fit(parts)
        sweep = sweep_seconds(fit)
        lines.append([f"{data.nonzeros:,}", f"{data.shape[0]:,}", f"{made.megabytes:,.0f}",
                      figure(fit.history[0].seconds), figure(sweep),
                      figure(sweep / data.nonzeros * 1e9), *memory])  # fmt: skip
    header = ["nonzeros", "rows per mode", "`generate`, peak MB", "start, s", "sweep, s",
              "ns per nonzero", "peak MB", "bound, MB"]  # fmt: skip
    return table(header, lines)


def skew(scratch: Path) -> str:
    rng, size, lines = np.random.default_rng(0), 4_000_000, []
    first_modes = {
        "rows of one or two nonzeros": np.arange(size) * 2 // 3,
        "one row with half of all nonzeros": rng.integers(20_000, size=size)
        * (np.arange(size) % 2),
    }
    for name, first in first_modes.items():
        columns = [first, *rng.integers(10_000, size=(2, size)), rng.geometric(0.5, size)]
        write_table(pa.table(columns, list("abcn")), path := scratch / "skewed.parquet", force=True)
        one, _, _ = _fit(path, "--plain", "--threads=1")
        two, data, _ = _fit(path, "--plain", "--threads=2")
        memory = _fit(path, "--time-limit=30")[2]
        times = sweep_seconds(one), sweep_seconds(two)
        lines.append(
            [
                name,
                f"{data.shape[0]:,}",
                *map(figure, times),
                f"{times[0] / times[1]:.2f}x",
                *memory,
            ]
        )
    header = ["4 million nonzeros", "rows in mode 1", "sweep on one thread, s", "on two", "gain",
              "peak MB", "bound, MB"]  # fmt: skip
    return table(header, lines)
