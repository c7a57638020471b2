"""Models to and from pyttb and TensorLy, and factors as labelled tables."""

from __future__ import annotations

import importlib
import os
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow as pa

from kltf.core.errors import KltfError, ModelError
from kltf.core.model import Model
from kltf.core.result import Result
from kltf.io.interop import is_instance
from kltf.io.labels import to_arrow
from kltf.io.models import load


class MissingLibraryError(KltfError, ImportError):
    """A conversion needs a library that is not installed."""


def as_model(source: Any) -> Model:
    """Take a model, a result, a path, a pyttb `ktensor` or a TensorLy `CPTensor`."""
    if isinstance(source, Model):
        return source
    if isinstance(source, Result):
        return source.model
    if isinstance(source, str | os.PathLike):
        return load(os.fspath(source))
    if is_instance(source, "pyttb", "ktensor"):
        return _from_factors(source.weights, source.factor_matrices)
    if is_instance(source, "tensorly.cp_tensor", "CPTensor"):
        return _from_factors(source.weights, source.factors)
    raise ModelError(
        f"a {type(source).__name__} is no model; give a path, a kltf model or result, "
        "a pyttb ktensor or a TensorLy CPTensor"
    )


def to_pyttb(model: Model | Result) -> Any:
    """A copy of the model as a `pyttb.ktensor`. Rows keep the order of `model.labels`."""
    model = as_model(model)
    return _library("pyttb").ktensor(list(model.factors), model.weights, copy=True)


def to_tensorly(model: Model | Result) -> Any:
    """A copy of the model as a TensorLy `CPTensor`, on TensorLy's current backend."""
    model, tensorly = as_model(model), _library("tensorly")
    factors = [tensorly.tensor(factor.copy()) for factor in model.factors]
    return tensorly.cp_tensor.CPTensor((tensorly.tensor(model.weights.copy()), factors))


def to_tables(model: Model | Result) -> dict[str, pa.Table]:
    """For each mode's name, its factor as an Arrow table: `label`, then `c1` to `cR`."""
    model = as_model(model)
    labels = model.labels or tuple(np.arange(1, size + 1) for size in model.shape)
    names = ["label", *(f"c{r + 1}" for r in range(model.rank))]
    return {
        mode: pa.table([to_arrow(rows), *factor.T.copy()], names=names)
        for mode, rows, factor in zip(model.modes, labels, model.factors, strict=True)
    }


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingLibraryError(f"this needs {name}; run: pip install {name}") from error


def _from_factors(weights: Any, factors: Any) -> Model:
    """Move the columns' sums into the weights."""
    weights = np.array(weights, np.float64)
    factors = [np.array(factor, np.float64, order="C") for factor in factors]
    if len(factors) < 2:
        raise ModelError(f"the model has {len(factors)} mode(s); it needs at least 2")
    if not all(np.isfinite(part).all() and (part >= 0).all() for part in (weights, *factors)):
        raise ModelError("the model has negative or non-finite entries, so it gives no counts")
    for factor in factors:
        sums = factor.sum(axis=0)
        weights *= sums
        factor[:, sums == 0] = 1
        factor /= factor.sum(axis=0)
    return Model(weights, tuple(factors), tuple(f"mode{n + 1}" for n in range(len(factors))))
