"""The data of a fit, on this machine or on a cluster, and the start on the data's rows."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from kltf.core.data.fingerprint import fingerprint
from kltf.core.engine.interface import Engine
from kltf.core.errors import ClusterError, OptionError
from kltf.core.memory import fit_bytes
from kltf.core.method_table import METHODS
from kltf.core.model import Model
from kltf.core.options import Options, mode_numbers
from kltf.core.result import ProgressCallback
from kltf.core.start.from_model import adopt, move_rows
from kltf.core.tensor import Tensor
from kltf.io.interop import as_tensor
from kltf.io.read_options import Reading, ReadOptions
from kltf.io.record import DataFacts
from kltf.io.system.memory import require_memory


@dataclass(frozen=True)
class Input:
    data: Tensor | Engine
    facts: DataFacts
    notes: tuple[str, ...]

    def starting_from(self, model: Model, options: Options) -> tuple[Input, Model]:
        """Match a model and the data by label."""
        data = self.data
        adopted = adopt(model, data.modes, data.labels, mode_numbers(options.fix, data.modes))
        notes = self.notes + adopted.notes
        if not adopted.moves:
            return replace(self, notes=notes), adopted.model
        if not isinstance(data, Tensor):
            raise ClusterError("on a cluster, a fixed mode must have the same labels as the data")
        moved, lost = move_rows(data, adopted)
        facts = replace(self.facts, left_out=data.total - moved.total)
        return Input(moved, facts, notes + lost), adopted.model


def check_scheduler(scheduler: Any, options: Options) -> None:
    if scheduler is None:
        return
    if find_spec("distributed") is None:
        raise ClusterError("--scheduler needs Dask; install it with: pip install 'kltf[cluster]'")
    if not METHODS[options.method].by_rows:
        able = ", ".join(name for name, method in METHODS.items() if method.by_rows)
        raise OptionError(f"{options.method} does not run on a cluster; use {able}")


@contextmanager
def open_input(
    data: Any,
    reading: ReadOptions,
    rank: int,
    scheduler: Any,
    threads: int | None,
    progress: ProgressCallback | None,
) -> Iterator[Input]:
    name = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    if scheduler is None:
        tensor = as_tensor(data, progress=progress, **reading)
        require_room(tensor, rank)
        yield Input(tensor, _facts(name, tensor, fingerprint(tensor)), tensor.notes)
        return
    from kltf.cluster.engine import open_engine

    with open_engine(scheduler, name, Reading.of(**reading), threads, progress) as engine:
        require_memory(fit_bytes(engine.shape, 0, rank), f"A model of rank {rank:,}")
        yield Input(engine, _facts(name, engine, engine.fingerprint), engine.notes)


def require_room(tensor: Tensor, rank: int) -> None:
    needed = fit_bytes(tensor.shape, tensor.nonzeros, rank)
    what = f"A fit of {tensor.nonzeros:,} nonzeros and {sum(tensor.shape):,} rows at rank {rank:,}"
    require_memory(needed, what, held=tensor.coords.nbytes + tensor.values.nbytes)


def _facts(name: str | None, data: Tensor | Engine, digest: str) -> DataFacts:
    return DataFacts(
        name=name and os.path.basename(os.path.abspath(name) if name != "-" else "standard input"),
        modes=data.modes,
        shape=data.shape,
        nonzeros=data.nonzeros,
        total=data.total,
        fingerprint=digest,
    )
