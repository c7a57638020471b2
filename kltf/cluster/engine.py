"""The `Engine` of a cluster. Factors go out, and rows and their statistics come back."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kltf.cluster.link import Link, connect
from kltf.cluster.load import Loaded, Loader, Shard, parquet_files
from kltf.cluster.tasks import Order, facts_of, keep, on_cells
from kltf.core.arrays import Array, Floats
from kltf.core.compiler.jit import count_as_compiling
from kltf.core.data.fingerprint import combine
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Watch
from kltf.core.result import Progress, ProgressCallback
from kltf.core.rows.batch import STATISTICS, Job
from kltf.io.messages import printable
from kltf.io.read_options import Reading
from kltf.version import VERSION


class ClusterEngine:
    """`moved` counts the bytes that have gone to and from the workers since the data was read."""

    def __init__(self, link: Link, data: Loaded, threads: int | None) -> None:
        self._link, self._threads = link, threads
        self.modes, self.labels, self.notes = data.modes, data.labels, data.notes
        self.shape = tuple(map(len, data.labels))
        self._take(data.shards)
        self.watch: Watch = lambda fraction: None
        self.moved = self._losses = 0
        self._sent: dict[int, tuple[Array, Any]] = {}  # by mode: what the workers have, its future
        self._homes: dict[Any, list[str]] = {}  # by a shard's key: the workers that hold it

    def _take(self, shards: list[list[Shard]]) -> None:
        self.shards = shards
        self.lengths, self.marginals = (
            [np.concatenate([shard.facts[name] for shard in mode]) for mode in shards]
            for name in ("lengths", "marginal")
        )
        self.nonzeros, self.total = int(self.lengths[0].sum()), float(self.marginals[0].sum())
        self.saturated = sum(shard.facts["saturated"] for shard in shards[0])
        self.fingerprint = combine(self.labels, sum(shard.facts["hash"] for shard in shards[0]))

    def close(self) -> None:
        """Let go of all that the workers hold for us: a caller's client lives on."""
        held = [shard.held for mode in self.shards for shard in mode]
        for future in (*held, *(future for _, future in self._sent.values())):
            future.release()

    def prepare(self, job: Job, dtype: Any) -> None:
        client, order = self._link.client, Order(job, 0, 1, 1, VERSION)

        def everywhere() -> None:
            submit = partial(
                client.submit, order.prepare, dtype, pure=False, allow_other_workers=True
            )
            client.gather([submit(workers=[worker]) for worker in client.nthreads()])

        began = time.perf_counter()
        self._link.call(everywhere, lambda: self.watch(0.0))
        count_as_compiling(time.perf_counter() - began)

    def run(
        self,
        job: Job,
        mode: int,
        factors: Factors,
        aux: Array | None = None,
        rows: Array | None = None,
    ) -> Floats:
        block, shards = factors.padded(mode), self.shards[mode]
        order = Order(job, mode, factors.rank, self._threads, VERSION)

        def own(shard: Shard) -> dict[str, Any]:
            span = slice(shard.first, shard.last)
            chosen = (
                None
                if rows is None
                else rows[(rows >= shard.first) & (rows < shard.last)] - shard.first
            )
            return {"block": block[span], "aux": None if aux is None else aux[span], "rows": chosen}

        def attempt() -> list[dict[str, Any]]:
            sent, homes, self._sent, self._homes = self._sent, self._homes, {}, {}
            client = self._link.client
            if self._losses != self._link.losses:
                sent, homes, self._losses = {}, {}, self._link.losses
            others = [self._publish(sent, n, factors) for n in range(len(factors)) if n != mode]
            futures = []
            for shard in shards:
                if not homes.get(shard.held.key):
                    homes |= client.who_has([shard.held])
                home = list(homes.get(shard.held.key, ()))[:1] or None
                part = self._scatter(own(shard), home)
                futures.append(
                    client.submit(order.run, shard.held, part, *others, pure=False, workers=home,
                                  allow_other_workers=home is not None)
                )  # fmt: skip
            results = client.gather(futures, direct=True)
            self._sent, self._homes = sent, homes  # after a failure, everything is sent anew
            return results

        self.watch(0.0)
        stats = np.empty((len(block), STATISTICS))
        for shard, result in zip(
            shards, self._link.call(attempt, lambda: self.watch(0.0)), strict=True
        ):
            for name, target in (("block", block), ("aux", aux), ("stats", stats)):
                if target is not None and result[name] is not None:
                    target[shard.first : shard.last] = result[name]
                    self.moved += result[name].nbytes
        self.moved += block.nbytes + (0 if aux is None else aux.nbytes)
        return stats

    def map_cells(self, function: Callable[[Array, Floats], Any]) -> list[Any]:
        """The results of a function of coordinates and counts, on each part of the nonzeros."""

        def attempt() -> list[Any]:
            client, sent = self._link.client, self._scatter(function, None)
            submit = partial(client.submit, on_cells, sent, pure=False)
            return client.gather([submit(shard.held, shard.first) for shard in self.shards[0]])

        return self._link.call(attempt, lambda: self.watch(0.0))

    def keep_cells(self, test: Callable[[Array], Array]) -> None:
        """Leave out the nonzeros for whose coordinates `test` gives 0."""
        client = self._link.client

        def thinned(mode: int, shard: Shard) -> Shard:
            task = partial(keep, test, mode, shard.first, shard.last, self.shape)
            held = client.submit(task, shard.held, pure=False)
            facts = client.submit(facts_of, held, pure=False)
            found = self._link.call(facts.result, lambda: self.watch(0.0))
            shard.held.release()
            return replace(shard, held=held, facts=found)

        self._take([[thinned(n, shard) for shard in mode] for n, mode in enumerate(self.shards)])

    def _publish(self, sent: dict[int, tuple[Array, Any]], mode: int, factors: Factors) -> Any:
        """Send a changed factor to one worker, from which the others fetch it.

        Dask's own broadcast never returns if a worker dies meanwhile, and blocks all later ones.
        """
        factor, old = factors.padded(mode), sent.get(mode)
        if old is None or old[0].dtype != factor.dtype or not np.array_equal(old[0], factor):
            sent[mode] = (copy := factor.copy()), self._scatter(copy, None)
            self.moved += factor.nbytes * len(self._link.workers)
        return sent[mode][1]

    def _scatter(self, content: Any, workers: list[str] | None) -> Any:
        key = f"kltf-{uuid.uuid4().hex}"
        return self._link.client.scatter({key: content}, workers, direct=True)[key]


@contextmanager
def open_engine(
    scheduler: Any,
    path: str | None,
    reading: Reading,
    threads: int | None,
    progress: ProgressCallback | None,
) -> Iterator[ClusterEngine]:
    """`threads` is for each worker; but with the scheduler "local", it is the number of workers."""

    def report(fraction: float) -> None:
        if progress:
            progress(Progress(phase="read", fraction=fraction))

    files, local = parquet_files(path), isinstance(scheduler, str) and scheduler == "local"
    with connect(scheduler, threads) as link:
        data = Loader(link, report).load(files, printable(str(path)), reading)
        with closing(ClusterEngine(link, data, None if local else threads)) as engine:
            yield engine
