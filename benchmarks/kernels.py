"""How near the kernels are to the machine's limit, on one thread, and what they compile to."""

from __future__ import annotations

import os
import re
import tempfile
import timeit
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.tables import table

_BLAS_SIZE = 1500


def _seconds(work: Callable[[], object]) -> float:
    work()
    return min(timeit.repeat(work, number=1, repeat=7))


def _blas_rate(dtype: Any) -> float:
    square = np.random.default_rng(0).random((_BLAS_SIZE, _BLAS_SIZE)).astype(dtype)
    with threadpool_limits(1):
        return 2 * _BLAS_SIZE**3 / _seconds(lambda: square @ square) / 1e9


def _lines() -> Iterator[list[str]]:
    # Importing a kernel fixes its cache folder, so these wait until `main` has named one.
    from benchmarks.workloads import WORKLOADS
    from kltf.core.engine.factors import Factors
    from kltf.core.engine.local import LocalEngine
    from kltf.core.engine.measure import Measure
    from kltf.core.fit.solve import solve
    from kltf.core.methods.pdn import Direction
    from kltf.core.options import Options
    from kltf.core.start import uniform

    blas = {dtype: _blas_rate(dtype) for dtype in (np.float32, np.float64)}
    yield [
        "BLAS matrix product, float32 and float64",
        "",
        "",
        " and ".join(f"{r:.0f}" for r in blas.values()),
        "",
    ]
    for rank in (20, 60, 100):
        tensor, truth = WORKLOADS[f"standard-{rank}"].build(0)
        engine = LocalEngine(tensor, 1)
        drawn = uniform.uniform(engine, rank, 0)
        fitted = solve(tensor, Options(max_sweeps=5), init=truth).model
        newton, gradient = Direction(0.0, 1e-5), Measure(False)
        passes: list[tuple[str, Any, Factors, int]] = [
            (
                "dense gradient, float32",
                gradient,
                drawn.take(np.arange(rank), np.float32),
                5 * rank,
            ),
            ("dense gradient, float64", gradient, drawn, 5 * rank),
            ("dense Newton direction", newton, drawn.copy(), rank * (rank + 6)),
            (
                "Newton direction at a fitted model",
                newton,
                Factors.of(fitted.weights, fitted.factors),
                0,
            ),
        ]
        for name, job, factors, flops in passes:
            factors.scale(0, factors.weights)
            aux = np.zeros((tensor.shape[0], 2 * factors.width)) if job is newton else None
            each = _seconds(partial(engine.run, job, 0, factors, aux)) / tensor.nonzeros * 1e9
            share = flops / each / blas[factors.array.dtype.type]
            yield [
                name,
                str(rank),
                f"{each:.1f}",
                *([f"{flops / each:.1f}", f"{share:.0%}"] if flops else ["", ""]),
            ]


def _instructions() -> str:
    from kltf.core.rows.batch import solve_rows

    assembly = "".join(solve_rows.inspect_asm().values())  # type: ignore[attr-defined]
    fused = Counter(re.findall(r"vfn?madd\d+p[sd]\s.*%([xyz]mm)\d+\n", assembly))
    found = ", ".join(f"{count} on {kind}" for kind, count in fused.most_common())
    return f"Packed fused multiply-adds in these kernels' x86 assembly: {found or 'none'}."


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:  # Numba shows no assembly of cached code
        os.environ["KLTF_CACHE_DIR"] = cache
        print(table(["pass", "rank", "ns per nonzero", "GFLOP/s", "of BLAS"], list(_lines())))
        print(f"\n{_instructions()}")


if __name__ == "__main__":
    main()
