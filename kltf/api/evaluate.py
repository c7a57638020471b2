"""`kltf.evaluate`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Unpack

from kltf.api.inputs import require_room
from kltf.core.compare.align import cover
from kltf.core.result import Evaluation, ProgressCallback
from kltf.io.interop import as_tensor
from kltf.io.messages import WARNING, counted
from kltf.io.models.other_libraries import as_model
from kltf.io.read_options import ReadOptions


def evaluate(
    model: Any,
    data: Any,
    *,
    progress: ProgressCallback | None = None,
    **options: Unpack[ReadOptions],
) -> Evaluation:
    """The objective, the KKT violation and the deviance of a model on data, matched by label.

    >>> import kltf
    >>> result = kltf.fit("sample_data/tiny.tsv", rank=2)
    >>> evaluate(result, "sample_data/tiny.tsv").kkt <= 1e-4
    True
    """
    model, tensor = as_model(model), as_tensor(data, progress=progress, **options)
    model, tensor, unseen = cover(model, tensor)
    require_room(tensor, model.rank)

    from kltf.core.fit.evaluate import evaluate as evaluate_rows

    found = evaluate_rows(model, tensor)
    notes = [
        f"{WARNING}{mode} has {counted(int(new.sum()), 'label')} that the model has not seen"
        for mode, new in zip(tensor.modes, unseen, strict=True)
        if new.any()
    ]
    if found.objective == math.inf:
        notes.append(
            f"{WARNING}the model gives some counts the rate zero, so the objective is infinite; "
            "kltf predict finds them"
        )
    return replace(found, notes=(*tensor.notes, *notes))
