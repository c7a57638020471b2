"""`kltf.report`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from kltf.api.steps.ranges import whole_numbers
from kltf.core.answers.leaders import check_order
from kltf.core.errors import ModelError, OptionError
from kltf.io.record import Fit
from kltf.io.report.cards import View, find_axes, make_cards
from kltf.io.report.compare import all_warnings
from kltf.io.report.figure import figure_format, render
from kltf.io.report.mixes import make_strip
from kltf.io.report.runs import Modes, Run, chosen_modes, load_runs
from kltf.io.system.atomic import PathLike, atomic_file, check_target

_FIGURE_COMPONENTS = 6
_MOST_FIGURE_COMPONENTS = 100
_MOST_TOP = 100
_FIGURE_LABEL_WIDTH = 24
_MARK = b'<meta name="generator" content="kltf '


def report(
    models: Any,
    out: PathLike | None = None,
    *,
    components: str | int | Iterable[int] | None = None,
    top: int = 8,
    by: str = "weight",
    ordered: Modes | None = None,
    mix: Modes | None = None,
    force: bool = False,
) -> Path:
    """Write the report on a model, or on a list of models side by side, and return its path.

    A model is a path, a `Result` or a `Model`. `out` ends in .html for the page, and in .png,
    .svg or .pdf for the main figure. `components` picks the ones to show, by number from 1, with
    `top` labels per mode in the order `by`, weight or distinct. `ordered` names the modes to draw
    as profiles, in place of the guess. `mix` names those whose labels' mixes the page shows, in
    place of all; a figure then shows these mixes.
    """
    view = make_view(components, top, by, ordered, mix)
    return write_report(models, out, view, force)[0]


def make_view(
    components: str | int | Iterable[int] | None,
    top: int,
    by: str,
    ordered: Modes | None,
    mix: Modes | None,
) -> View:
    check_order(by)
    if not isinstance(top, Integral) or not 1 <= top <= _MOST_TOP:
        raise OptionError(f"--top must be a whole number from 1 to {_MOST_TOP}, not {top!r}")
    numbers = None if components is None else whole_numbers(components, "--components")
    return View(numbers=numbers, top=top, by=by, ordered=ordered, mix=mix)


def write_report(
    models: Any, out: PathLike | None, view: View, force: bool
) -> tuple[Path, list[tuple[str, str]]]:
    """As `report`, and gives the report's warnings too."""
    sources = list(models) if isinstance(models, list | tuple) else [models]
    if not sources:
        raise OptionError("there is no model to report on")
    numbers = view.numbers
    if len(sources) > 1 and any(given is not None for given in (numbers, view.ordered, view.mix)):
        raise OptionError("--components, --ordered and --mix are for one model, not a comparison")
    path = _default_path(sources) if out is None else Path(out)
    kind = "html" if path.suffix.lower() == ".htm" else figure_format(path, ("html",))

    runs = load_runs(sources)
    if numbers and numbers[-1] > runs[0].model.rank:
        raise OptionError(f"there is no component {numbers[-1]}; the rank is {runs[0].model.rank}")
    # A model's own report holds nothing that the model does not, so it is simply renewed.
    force = force or (out is None and len(runs) == 1 and _is_report(path))
    check_target(path, force)
    warnings = all_warnings(runs)
    if kind == "html":
        from kltf.io.report.page import comparison_page, model_page

        if len(runs) > 1:
            content = comparison_page(runs, warnings).encode()
        else:
            content = model_page(runs[0], warnings, view).encode()
    else:
        content, notes = _main_figure(runs, kind, view)
        warnings += [("Missing characters", note) for note in notes]
    with atomic_file(path, force) as temporary:
        temporary.write_bytes(content)
    return path, warnings


def _main_figure(runs: Sequence[Run], kind: str, view: View) -> tuple[bytes, list[str]]:
    from kltf.io.report.curves import draw_curves
    from kltf.io.report.pictures import draw_cards, draw_mixes

    if len(runs) > 1:
        if not any(run.fit and run.fit.history for run in runs):
            raise ModelError("none of these models has a history to draw; use an .html name")
        return render(lambda figure: draw_curves(figure, runs), kind)
    model = runs[0].model
    axes = find_axes(model, view.ordered)
    if strips := [make_strip(model, n, axes[n]) for n in chosen_modes(view.mix or (), model)]:
        titles = [runs[0].title(r + 1) for r in range(model.rank)]
        return render(lambda figure: draw_mixes(figure, strips, titles), kind)
    numbers = view.numbers or runs[0].heaviest(_FIGURE_COMPONENTS)
    if len(numbers) > _MOST_FIGURE_COMPONENTS:
        raise OptionError(f"a figure holds at most {_MOST_FIGURE_COMPONENTS} components")
    cards = make_cards(runs[0], numbers, axes, view.top, _FIGURE_LABEL_WIDTH, view.by)
    return render(lambda figure: draw_cards(figure, cards), kind)


def _default_path(sources: Sequence[Any]) -> Path:
    if len(sources) > 1:
        return Path("comparison.html")
    place = sources[0].folder if isinstance(sources[0], Fit) else sources[0]
    if not isinstance(place, str | os.PathLike):
        raise OptionError("this model has no folder to hold its report; give out='report.html'")
    place = Path(place)
    return (
        place / "report.html"
        if os.path.isdir(place)
        else place.parent / f"{place.stem}-report.html"
    )


def _is_report(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _MARK in file.read(256)
    except OSError:
        return False
