"""What a fit has to say of its components and its labels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from kltf.core.arrays import Array
from kltf.core.engine.exposed import ExposedEngine
from kltf.core.engine.factors import Factors
from kltf.core.engine.interface import Engine
from kltf.core.errors import WARNING
from kltf.core.labels import as_text, some

_MUCH = 0.1  # of a component's weight


def on_labels(engine: Engine, free: Iterable[int]) -> Iterator[str]:
    if isinstance(engine, ExposedEngine):
        unobserved = engine.unobserved_rows()
        for n in free:
            if len(rows := unobserved[n]):
                yield (
                    f"{engine.modes[n]}: no cell was observed for {len(rows):,} of its labels "
                    f"({some(as_text(engine.labels[n][rows[:4]]))}), so their fitted rates are 0"
                )


def on_components(engine: Engine, factors: Factors, order: Array, known: int) -> Iterator[str]:
    """`order` lists the components as the model will number them, the `known` ones first."""
    if dead := int((factors.weights[known:] == 0).sum()):
        yield f"{dead} of {factors.rank} components have the weight 0"
    if isinstance(engine, ExposedEngine):
        hidden = (engine.unseen_shares(factors) > _MUCH) & (factors.weights > 0)
        if numbers := [f"c{r + 1}" for r in np.flatnonzero(hidden[order])]:
            yield (
                f"{WARNING}much of the weight of {', '.join(numbers)} lies in cells that were "
                "hardly observed, where the data does not bound it; doubt that weight"
            )
