"""`kltf.top` and `kltf.mix`."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import pyarrow as pa

from kltf.core.answers.leaders import Leaders, check_order, leaders
from kltf.core.answers.mixes import mixes
from kltf.core.arrays import Array
from kltf.core.errors import OptionError
from kltf.core.labels import as_text
from kltf.core.options import mode_numbers
from kltf.io import arrow
from kltf.io.labels import to_arrow
from kltf.io.models.other_libraries import as_model
from kltf.io.report.runs import Modes, Run, chosen_modes, labels_of, load_runs
from kltf.io.system.atomic import PathLike, check_target
from kltf.io.write import TABLE_FORMATS, format_of, write_table


def top(
    model: Any, *, by: str = "weight", count: int = 10, mode: Modes | None = None
) -> dict[str, Any]:
    """Each component with its `count` leading labels in every mode, or in those of `mode`.

    `by="distinct"` prefers the labels that tell a component from the others. `stability` is None
    unless `model` is the result or the folder of several starts.

    >>> import kltf
    >>> first = top(kltf.fit("sample_data/tiny.tsv", rank=2), count=1, mode="item")["components"][0]
    >>> first["component"], first["stability"], first["labels"]
    (1, None, {'item': ['coffee']})
    """
    return list_top(model, by, count, mode)[0]


def list_top(
    source: Any, by: str, count: int, mode: Modes | None
) -> tuple[dict[str, Any], Run, dict[str, list[Leaders]]]:
    """As `top`, and gives the run too, and for each mode the `Leaders` of each component."""
    check_order(by)
    if not isinstance(count, Integral) or count < 1:
        raise OptionError(f"--count must be a whole number from 1, not {count!r}")
    run = load_runs([source])[0]
    model, numbers = run.model, range(1, run.model.rank + 1)
    modes: Sequence[int] = range(model.order) if mode is None else chosen_modes(mode, model)
    found = {model.modes[n]: list(leaders(model, n, numbers, count, by)) for n in modes}
    labels = dict(zip(model.modes, labels_of(model), strict=True))
    components = [
        {
            "component": r + 1,
            **({"name": model.names[r]} if r < len(model.names) else {}),
            "weight": float(model.weights[r]),
            "share": run.share(r + 1),
            "stability": run.stability(r + 1),
            "labels": {name: _plain(labels[name][each[r].rows]) for name, each in found.items()},
        }
        for r in range(model.rank)
    ]
    return {"components": components}, run, found


def _plain(labels: Array) -> list[Any]:
    """As JSON holds them: numbers stay numbers, and all else is text."""
    return labels.tolist() if labels.dtype.kind in "biuf" else as_text(labels)


def mix(
    model: Any, mode: str | int = 1, *, out: PathLike | None = None, force: bool = False
) -> pa.Table:
    """A row for each label of a mode: `label`, `expected`, `component`, and `c1` to `cR`.

    `c1` to `cR` are the components' shares of the label's `expected` count, and sum to 1.
    `component` is the one of largest share. A label that the model never expects has zeros, and
    no `component`. `mode` is a name, or a number from 1.

    >>> import kltf
    >>> mix(kltf.fit("sample_data/tiny.tsv", rank=2), "shop").column_names
    ['label', 'expected', 'component', 'c1', 'c2']
    """
    if out is not None:
        format_of(out, TABLE_FORMATS)
        check_target(out, force)
    model = as_model(model)
    (n,) = mode_numbers([mode], model.modes)
    totals, shares = mixes(model.factors[n], model.weights)
    columns = {
        "label": to_arrow(labels_of(model)[n]),
        "expected": arrow.from_numpy(totals),
        "component": arrow.from_numpy(shares.argmax(axis=1) + 1, totals > 0),
        **{f"c{r + 1}": arrow.from_numpy(shares[:, r]) for r in range(model.rank)},
    }
    table = pa.table(list(columns.values()), list(columns))
    if out is not None:
        write_table(table, out, force)
    return table
