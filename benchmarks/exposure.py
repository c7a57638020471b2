"""What an exposure costs: the same fits with and without a table as long as the data.

python -m benchmarks.exposure
"""

import time
from pathlib import Path

import numpy as np

import kltf
from benchmarks.tables import table
from kltf.core.exposure import Exposure, Table
from kltf.core.fit.solve import solve

FLIGHTS = Path(__file__).parents[1] / "sample_data" / "flights.parquet"
SWEEPS, REPEATS = 10, 3


def scattered(tensor: kltf.Tensor) -> Exposure:
    """Random cells over all modes, the dearest kind. Values near 1 keep the fits alike."""
    rng = np.random.default_rng(0)
    cells = rng.choice(np.prod(tensor.shape), tensor.nonzeros, replace=False)
    coords = np.array(np.unravel_index(np.sort(cells), tensor.shape), np.int32)
    return Exposure((Table(tuple(range(tensor.order)), coords, rng.uniform(0.9, 1.1, len(cells))),))


def seconds(tensor: kltf.Tensor, exposure: Exposure | None, options: kltf.Options) -> list[float]:
    """The processor time of the start, and of one of the first sweeps."""
    times = [time.process_time()]

    def note(report: kltf.Progress) -> None:
        if report.sweep:
            times.append(time.process_time())

    solve(tensor, options, exposure=exposure, progress=note)
    return [times[1] - times[0], (times[-1] - times[1]) / (len(times) - 2)]


def main() -> None:
    planted = kltf.generate((200, 300, 400), 20, 500_000)[0]
    lines = []
    for name, tensor in (("the paper's", planted), ("the flights", kltf.read(FLIGHTS))):
        for method in ("pdnr", "pqnr", "mu"):
            options = kltf.Options(rank=20, method=method, max_sweeps=SWEEPS, threads=1)
            both = (None, scattered(tensor))
            runs = [[seconds(tensor, each, options) for each in both] for _ in range(REPEATS)]
            plain, exposed = np.min(runs, axis=0)
            start, sweep = exposed / plain
            lines.append([name, method, f"{sweep:.2f}", f"{start:.2f}"])
    print(table(["data, at rank 20", "method", "a sweep", "all before the first sweep"], lines))


if __name__ == "__main__":
    main()
