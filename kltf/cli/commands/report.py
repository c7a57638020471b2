"""`kltf report`."""

from pathlib import Path
from typing import Annotated

import typer

from kltf.cli.common_options import (
    Force,
    Json,
    Quiet,
)
from kltf.cli.groups import Group, text
from kltf.cli.output import Output


def command(
    models: Annotated[
        list[Path], typer.Argument(metavar="MODEL", help="One model, or several to compare.")
    ],
    out: Annotated[
        Path | None,
        text(
            "FILE",
            "The page (.html), or the main figure (.png, .svg, .pdf). "
            "Default: MODEL/report.html, or comparison.html for several.",
            Group.OUTPUT,
        ),
    ] = None,
    components: Annotated[
        str | None,
        text(
            "LIST", "The components to show, as in 1,4,7-9. Default: all; in a figure, the first 6."
        ),
    ] = None,
    top: Annotated[int, text("N", "Labels to show for each mode. Default: 8.")] = 8,
    by: Annotated[
        str, text("ORDER", "Of the labels: weight (the default) or distinct. The page has both.")
    ] = "weight",
    ordered: Annotated[
        str | None,
        text(
            "MODE,...",
            "The modes to draw as whole profiles, or 'none'. Default: dates and the like.",
        ),
    ] = None,
    mix: Annotated[
        str | None,
        text(
            "MODE,...",
            "The modes whose labels' mixes to draw, or 'none'. Default: all on the page. "
            "A figure shows them in place of the components.",
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a page that shows a model, or compares several.

    The page is one file, and needs no network. It has a card for each component, a search box
    for labels, each label's mix of components, the sparsity of the factors, the course of the fit
    and any warnings.

    \b
    Example:
      kltf report flights-r20-pdnr
      kltf report flights-r20-pdnr --components 1-4 --out figure.pdf
      kltf report papers-r30-pdnr --mix paper --out topics.png
      kltf report flights-r20-pdnr flights-r20-mu --out methods.html
    """
    from kltf.api.report import make_view, write_report

    output = Output(json, quiet)
    path, warnings = write_report(models, out, make_view(components, top, by, ordered, mix), force)
    lines = [f"{heading}. {text}" for heading, text in warnings]
    for line in lines:
        output.warn(line)
    output.written({"out": str(path), "warnings": lines}, f"Wrote {path}")
