"""`kltf predict`."""

from typing import Annotated, Any

from kltf.cli.common_options import (
    Force,
    Json,
    ModelPath,
    Quiet,
)
from kltf.cli.data_options import Data, reads_data
from kltf.cli.groups import Group, text
from kltf.cli.output import Output, table
from kltf.io.messages import safe


@reads_data
def command(
    model: ModelPath,
    data: Data,
    *,
    out: Annotated[
        str, text("FILE", "A .parquet, .tsv or .csv file, with a row per cell.", Group.OUTPUT)
    ],
    exposure: Annotated[
        float, text("X", "The data's period, as a multiple of the model's. Default: 1.0.")
    ] = 1.0,
    top: Annotated[
        int, text("N", "Surprising cells to print. Default: 10.", Group.OUTPUT, min=0)
    ] = 10,
    force: Force = False,
    reading: dict[str, Any],
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Give each cell its expected count and tail probability, and show the most surprising.

    \b
    Example:
      kltf predict flights-r20-pdnr flights.parquet --out cells.parquet
      kltf predict year-r20-pdnr week.csv --exposure 0.0192 --out week-cells.csv
    """
    from kltf.api.predict import FIGURES, most_surprising, predict
    from kltf.io.messages import counted, printable

    output = Output(json, quiet)
    with output.progress() as progress:
        cells = predict(
            model, data, exposure=exposure, out=out, force=force, progress=progress, **reading
        )
    modes, rows = cells.column_names[: -len(FIGURES)], most_surprising(cells, top)
    shown = table(*modes, "count", "expected", "p_value", left=len(modes))
    for row in rows:
        p_value = f"{row['p_value']:.2g}" if row["p_value"] else f"1e-{row['surprise']:.0f}"
        labels = (safe(printable(str(row[mode]), 40)) for mode in modes)
        shown.add_row(*labels, f"{row['count']:,.12g}", f"{row['expected']:,.3g}", p_value)
    unseen = cells["expected"].null_count
    output.written(
        {"out": out, "cells": len(cells), "unseen": unseen, "top": rows},
        *(("The most surprising cells:", shown, "") if rows else ()),
        f"Wrote {out}: {counted(len(cells), 'cell')}, {unseen:,} with a label new to the model",
    )
