"""`kltf.evaluate`."""

from __future__ import annotations

import math
from typing import Any, Unpack

from kltf.api.inputs import require_room
from kltf.api.matching import (
    events_behind,
    labelled,
    unseen_labels,
    worse_deviance,
    worse_per_event,
)
from kltf.core.answers.likelihood import Assessment, PerEvent, per_event
from kltf.core.answers.smooth import marginals, predictive
from kltf.core.compare.align import cover, find_cells, match_modes
from kltf.core.exposure import Exposure
from kltf.core.model import Model
from kltf.core.result import ProgressCallback
from kltf.core.tensor import Tensor
from kltf.io.interop import as_tensor
from kltf.io.messages import WARNING
from kltf.io.models.other_libraries import as_model
from kltf.io.read_options import ReadOptions


def evaluate(
    model: Any,
    data: Any,
    *,
    labels: Any = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[ReadOptions],
) -> Assessment:
    """The objective, the KKT violation and the deviance of a model on data, matched by label.

    The log-likelihood per event is for judging a model on other data, of any total. `labels`
    names the rows of a model that has none.

    >>> import kltf
    >>> result = kltf.fit("sample_data/tiny.tsv", rank=2)
    >>> evaluate(result, "sample_data/tiny.tsv").kkt <= 1e-4
    True
    """
    given, tensor = as_model(model), as_tensor(data, progress=progress, **options)
    given, guesses = labelled(given, model, labels, tensor.modes, tensor.labels)
    likely = _per_event(match_modes(given, tensor.modes), events_behind(given, model), tensor)
    whole, tensor, unseen = cover(given, tensor)
    require_room(tensor, whole.rank)

    from kltf.core.fit.evaluate import evaluate as evaluate_rows

    found = evaluate_rows(whole, tensor)
    notes = [*tensor.notes, *guesses, *unseen_labels(tensor.modes, unseen)]
    if found.objective == math.inf:
        notes.append(
            f"{WARNING}the model gives some counts the rate zero, so the objective is infinite; "
            "kltf predict finds them, and the likelihood per event allows for them"
        )
    worse = worse_deviance(found.deviance_explained, float(given.weights.sum()), tensor.total)
    notes += worse or worse_per_event(likely)
    return Assessment(
        **{**vars(found), "notes": tuple(notes)},
        log_likelihood_per_event=likely.own,
        independent_log_likelihood_per_event=likely.independent,
        gain=likely.own - likely.independent,
    )


def _per_event(model: Model, events: float | None, tensor: Tensor) -> PerEvent:
    if not model.weights.any():
        return PerEvent()
    coords, _ = find_cells(model, tensor.labels, tensor.coords)
    smoothed, independent = predictive(model, events), marginals(model, events)
    return per_event(smoothed, independent, coords, tensor.values, Exposure())
