"""The cluster of `--scheduler local`: one process for each worker, on loopback."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from multiprocessing import spawn
from typing import Any

from distributed import LocalCluster

from kltf.io.system.signals import sparing_children


@contextmanager
def own_cluster(workers: int) -> Iterator[Any]:
    with _without_main_script():
        with sparing_children():  # they have to outlast Ctrl-C, for the last check
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                dashboard=False,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        with closing(cluster):
            yield cluster


@contextmanager
def _without_main_script() -> Iterator[None]:
    """A new worker would first run the caller's script again. Ours need nothing of it."""
    usual = spawn.get_preparation_data

    def prepare(name: str) -> dict[str, Any]:
        skipped = ("init_main_from_name", "init_main_from_path") if "Dask" in name else ()
        return {key: value for key, value in usual(name).items() if key not in skipped}

    spawn.get_preparation_data = prepare
    try:
        yield
    finally:
        spawn.get_preparation_data = usual
