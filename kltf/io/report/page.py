"""The report as one HTML file, which needs no other file and no network."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from kltf.core.answers.diagnose import dead_components
from kltf.core.compare.sparsity import THRESHOLDS, count_small
from kltf.io.report import compare
from kltf.io.report.cards import by_weight, find_axes, make_cards
from kltf.io.report.curves import draw_curves
from kltf.io.report.figure import COLORS, render
from kltf.io.report.index import LEAST_SHARE, build_index
from kltf.io.report.pictures import draw_sparsity
from kltf.io.report.runs import Run, summary
from kltf.io.report.wording import amount, percent, visible
from kltf.version import VERSION

_LABEL_WIDTH = 200  # as in the index, so that the search finds what a card shows


def model_page(
    run: Run,
    warnings: Sequence[tuple[str, str]],
    numbers: Sequence[int] | None,
    ordered: Sequence[str | int] | None,
    top: int,
) -> str:
    model = run.model
    axes = find_axes(model, ordered)
    numbers = [n for n in by_weight(model) if numbers is None or n in numbers]
    modes = [visible(mode, 60) for mode in model.modes]
    cards = make_cards(model, numbers, axes, top, _LABEL_WIDTH)
    index = build_index(model)
    return _fill(
        "model.html",
        title=run.name,
        run=run,
        summary=summary(run),
        warnings=warnings,
        cards=cards,
        dead=dead_components(model),
        example=next((p.names[0] for p in cards[0].panels if p.names and not p.axis), ""),
        index=index,
        search={"modes": modes, "sizes": index.sizes, "entries": index.entries},
        least_share=LEAST_SHARE,
        thresholds=THRESHOLDS,
        small=[
            (mode, len(factor), count_small(factor).sum(axis=0) / factor.size)
            for mode, factor in zip(modes, model.factors, strict=True)
        ],
        sparsity=_picture(lambda figure: draw_sparsity(figure, model, axes)),
        curves=_curves([run]),
    )


def comparison_page(runs: Sequence[Run], warnings: Sequence[tuple[str, str]]) -> str:
    return _fill(
        "comparison.html",
        title=f"{len(runs)} models compared",
        runs=runs,
        summary=compare.summary(runs),
        warnings=warnings,
        headings=compare.HEADINGS,
        rows=[compare.row(run) for run in runs],
        scores=compare.scores(runs),
        curves=_curves(runs),
    )


def _curves(runs: Sequence[Run]) -> str | None:
    if not any(run.fit and run.fit.history for run in runs):
        return None
    return _picture(lambda figure: draw_curves(figure, runs))


def _picture(draw: Callable[[Figure], None]) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(draw, "svg")[0]).decode()


def _fill(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, amount=amount)
    folder = files(__package__) / "templates"
    script = (folder / "search.js").read_text("utf-8")
    return environment.get_template(template).render(
        style=Markup((folder / "page.css").read_text("utf-8")),
        script=Markup(script),
        # The page's security policy lets this one script run, and nothing load.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        colors=COLORS,
        version=VERSION,
        **values,
    )
