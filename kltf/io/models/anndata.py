"""A model's factors, put into an AnnData object where scanpy looks for them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kltf.core.arrays import Array, Floats
from kltf.core.errors import ModelError
from kltf.core.labels import as_text
from kltf.core.model import Model
from kltf.io.formats.single_cell.annotated import gene_labels
from kltf.io.formats.single_cell.in_memory import frame_of
from kltf.io.formats.unique import unique_names
from kltf.io.interop import is_instance
from kltf.io.models.other_libraries import as_model, library


def to_anndata(model: Any, adata: Any = None, *, key: str = "kltf") -> Any:
    """Put a model, a result or a model folder into `adata`, or into a new AnnData; return that.

    `obsm["X_kltf"]` holds each cell's expected counts by component, `varm["kltf"]` the genes'
    factor, and `uns["kltf"]` the weights and every other mode's factor. Rows are matched by
    label; a cell or gene that the model lacks gets NaN. `key` replaces `kltf`.
    """
    if is_instance(model, "anndata", "AnnData"):  # scanpy's functions take it first
        model, adata = adata, model
    model = as_model(model)
    if adata is None:
        adata = _new(model)
    elif not is_instance(adata, "anndata", "AnnData"):
        raise ModelError(f"a {type(adata).__name__} is no AnnData")
    cell, gene, cells, genes = _axes(model, adata)
    if cell is not None:
        adata.obsm[f"X_{key}"] = _placed(model.factors[cell] * model.weights, cells)
    if gene is not None:
        adata.varm[key] = _placed(model.factors[gene], genes)
    others = [n for n in range(model.order) if n not in (cell, gene)]
    adata.uns[key] = {
        "modes": list(model.modes),
        "weights": model.weights.copy(),
        "factors": {_key(model, n): model.factors[n].copy() for n in others},
        "labels": {_key(model, n): _labels(model, n) for n in others},
    }
    return adata


def _key(model: Model, mode: int) -> str:
    return model.modes[mode].replace("/", "_")  # which HDF5 would take for a path


def _labels(model: Model, mode: int) -> list[str]:
    numbers = np.arange(1, model.shape[mode] + 1)
    return as_text(numbers if model.labels is None else model.labels[mode])


def _new(model: Model) -> Any:
    gene = model.modes.index("gene") if "gene" in model.modes else model.order - 1
    cell = model.modes.index("cell") if "cell" in model.modes else int(gene == 0)
    frames = (library("pandas").DataFrame(index=_labels(model, n)) for n in (cell, gene))
    return library("anndata").AnnData(obs=next(frames), var=next(frames))


def _axes(model: Model, adata: Any) -> tuple[int | None, int | None, Array, Array]:
    """The modes of the cells and of the genes, and the model's row for each cell and gene."""
    obs, var = frame_of(adata.obs), frame_of(adata.var)
    spellings = [gene_labels(var, []), var.names]
    if ids := var.ids():  # scanpy numbers the repeated symbols that kltf joins to their ids
        symbols = (re.sub(r"-\d+$", "", name) for name in var.names)
        spellings.insert(0, [f"{a}_{b}" for a, b in zip(symbols, ids, strict=True)])
        spellings += [[f"{a}_{b}" for a, b in zip(var.names, ids, strict=True)], ids]
    cell, cells = _best(model, [unique_names(obs.names, "cell", [])], "cell", None)
    gene, genes = _best(model, spellings, "gene", cell)
    if cell is None and gene is None:
        numbered = all(_labels(model, n)[-1] == str(size) for n, size in enumerate(model.shape))
        if numbered and model.shape == adata.shape:  # fitted to the bare matrix
            return 0, 1, np.arange(adata.n_obs), np.arange(adata.n_vars)
        raise ModelError(
            "no mode of the model has the names of this AnnData's cells or genes; "
            "leave out the AnnData to get a new one"
        )
    return cell, gene, cells, genes


def _best(
    model: Model, spellings: Sequence[list[str]], name: str, taken: int | None
) -> tuple[int | None, Array]:
    """The mode of this name; else the one that has most of these labels, and little else."""
    best, rows = None, np.full(len(spellings[0]), -1)
    named = name in model.modes
    for n in [model.modes.index(name)] if named else range(model.order):
        labels = _labels(model, n)
        row_of, found = {label: row for row, label in enumerate(labels)}, np.full(len(rows), -1)
        for texts in reversed(spellings):
            own = np.array([row_of.get(text, -1) for text in texts], np.int64)
            found = np.where(own < 0, found, own)
        # Positions from 1 would match AnnData's default names from 0, one row off.
        numbers = model.labels is None or model.labels[n].dtype != object
        shared, least = (
            (found >= 0).sum(),
            len(labels) if numbers else min(len(labels), len(rows)) / 2,
        )
        grouped = "cell" not in model.modes and "gene" in model.modes and name == "cell"
        if (
            n != taken
            and shared > (rows >= 0).sum()
            and (named or (shared >= least and not grouped))
        ):
            best, rows = n, found
    return best, rows


def _placed(factor: Floats, rows: Array) -> Floats:
    return np.where(rows[:, None] < 0, np.nan, factor[rows])
