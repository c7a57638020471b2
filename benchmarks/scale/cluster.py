"""Two one-thread workers beside two local threads, and a cost model fitted to both."""

from __future__ import annotations

from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.scale.one_machine import RANK, SWEEPS, generate, sweep_seconds
from benchmarks.tables import figure, table
from benchmarks.workloads import FLIGHTS
from kltf.cluster.engine import open_engine
from kltf.core.fit.solve import solve
from kltf.core.options import Options
from kltf.core.result import Progress
from kltf.io.read import read
from kltf.io.read_options import Reading

_SAMPLES, _WORKERS = 20_000_000, 2
# What is projected: a billion nonzeros in three modes, on machines of so many cores.
_NONZEROS, _CORES, _MACHINES, _MODE_SIZES = 1e9, 16, (8, 16, 32, 64), (1e6, 1e7)


def round_trips() -> str:
    """The default fit of the flights is thousands of short passes, so their overhead shows."""
    options, tensor = Options(rank=RANK, threads=_WORKERS), read(FLIGHTS)
    with open_engine("local", str(FLIGHTS), Reading(), _WORKERS, None) as engine:
        # The first pair loads the kernels.
        _, *runs = [(solve(tensor, options), solve(engine, options)) for _ in range(4)]
    here, there = (median(pair[k].seconds for pair in runs) for k in (0, 1))
    same = all(np.array_equal(a.model.weights, b.model.weights) for a, b in runs)
    return table(
        ["flights-20", "seconds on two threads", "on two workers", "ratio", "bits"],
        [["the default fit", figure(here), figure(there), f"{figure(there / here)}x",
          "the same" if same else "DIFFERENT"]],
    )  # fmt: skip


def compare(scratch: Path) -> str:
    generate(parts := scratch / "parts", _SAMPLES)
    options = Options(rank=RANK, plain=True, max_sweeps=SWEEPS + 1)
    here = solve(read(parts), options)
    moved: list[int] = []
    with open_engine("local", str(parts), Reading(), _WORKERS, None) as engine:

        def count(report: Progress) -> None:
            moved.extend([engine.moved] * (report.sweep is not None))

        there = solve(engine, options, progress=count)
    held = [
        sum(int(mode[k].facts["lengths"].sum()) for mode in engine.shards) for k in range(_WORKERS)
    ]
    local, remote = sweep_seconds(here), sweep_seconds(there)
    pairs = zip(here.model.factors, there.model.factors, strict=True)
    factor_bytes, sent = 8 * (-(-RANK // 8) * 8) * sum(engine.shape), moved[-1] - moved[-2]
    core_seconds, rate = _WORKERS * local / engine.nonzeros, sent / max(remote - local, 1e-9)
    measured = [
        ["nonzeros", f"{engine.nonzeros:,}"],
        ["sweep on two local threads", f"{figure(local)} s"],
        ["sweep on two workers", f"{figure(remote)} s ({remote / local:.2f}x)"],
        ["each worker's share of the nonzeros", " and ".join(f"{n / sum(held):.1%}" for n in held)],
        ["largest difference of a factor entry", f"{max(abs(a - b).max() for a, b in pairs):.1e}"],
        ["moved per sweep", f"{sent / 1e6:,.0f} MB ({sent / factor_bytes:.1f} times the factors)"],
        ["c, core time per nonzero and sweep", f"{core_seconds * 1e9:.0f} ns"],
        ["b, bytes moved per second of the difference", f"{rate / 1e6:,.0f} MB/s"],
    ]
    fixed = sent / factor_bytes - _WORKERS  # each worker gets one copy; the rest is the open mode
    projection = _project(core_seconds, rate, fixed)
    return f"{table(['', 'measured'], measured)}\n\nProjection:\n\n{projection}"


def _project(core_seconds: float, rate: float, fixed: float) -> str:
    lines = []
    for size in _MODE_SIZES:
        factors = 3 * size * 8 * (-(-RANK // 8) * 8)
        for machines in _MACHINES:
            compute = core_seconds * _NONZEROS / (machines * _CORES)
            moving = (fixed + machines) * factors / rate
            memory = 3 * 16 * _NONZEROS / machines + 2 * factors
            lines.append(
                [f"{size:,.0f}", machines, figure(compute), figure(moving), figure(memory / 1e9)]
            )
    return table(["rows per mode", "machines", "computing, s", "moving, s", "GB per worker"], lines)
