"""`kltf predict`."""

from contextlib import suppress
from typing import Annotated, Any

from kltf.cli.common_options import Force, Json, Labels, ModelPath, Quiet, Rates
from kltf.cli.data_options import Data, reads_data
from kltf.cli.exposure_options import DropUnobserved, Unlisted, Unobserved
from kltf.cli.groups import Group, text
from kltf.cli.output import Output, table
from kltf.io.messages import counted, printable, safe

Row = dict[str, Any]


@reads_data
def command(
    model: ModelPath,
    data: Data,
    *,
    out: Annotated[
        str, text("FILE", "A .parquet, .tsv or .csv file, with a row per cell.", Group.OUTPUT)
    ],
    absent: Annotated[
        int | None, text("N", "Add the N cells of highest rate that DATA lacks.", min=0)
    ] = None,
    by: Annotated[
        str | None, text("MODE,...", "Sum the counts and the rates over the other modes.")
    ] = None,
    rates: Rates = "predictive",
    exposure: Annotated[
        list[str] | None,
        text(
            "X|TABLE",
            "The data's period, as a multiple of the model's; or some modes and a column "
            "exposure. Repeatable. Default: 1.",
            Group.OBSERVED,
        ),
    ] = None,
    unobserved: Unobserved = None,
    unlisted: Unlisted = None,
    drop_unobserved: DropUnobserved = False,
    top: Annotated[
        int, text("N", "Cells to print, of each tail. Default: 10.", Group.OUTPUT, min=0)
    ] = 10,
    force: Force = False,
    labels: Labels = None,
    reading: dict[str, Any],
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Give each cell its expected count and tail probabilities, and show the most surprising.

    \b
    Example:
      kltf predict flights-r20-pdnr flights.parquet --absent 100 --out cells.parquet
      kltf predict flights-r20-pdnr flights.parquet --by dest,month --out routes.csv
      kltf predict year-r20-pdnr week.csv --exposure 0.0192 --out week-cells.csv
    """
    from kltf.api.predict import predict
    from kltf.io.models.cell_table import figure_names, largest, without_count

    output = Output(json, quiet)
    with output.progress() as progress:
        cells = predict(
            model, data, exposure=[*map(_number_or_path, exposure or ())], absent=absent, by=by,
            rates=rates, unobserved=unobserved, unlisted=unlisted, drop_unobserved=drop_unobserved,
            labels=labels, out=out, force=force, progress=progress, **reading,
        )  # fmt: skip
    names = figure_names(cells)
    modes = cells.column_names[: -len(names)]
    high, low = largest(cells, "surprise", top), largest(cells, "surprise_low", top)
    asked = largest(cells, "expected", top, without_count(cells))
    unseen = cells["expected"].null_count
    above = [row for row in high if row["count"] > row["expected"]]
    below = [row for row in low if row["count"] < row["expected"]]
    output.written(
        {"out": out, "cells": len(cells), "unseen": unseen, "top": high, "top_low": low},
        *_tail("More than expected:", modes, above, names, "p_value", "surprise"),
        *_tail("Fewer than expected:", modes, below, names, "p_low", "surprise_low"),
        *_rates(modes, asked, names),
        f"Wrote {out}: {counted(len(cells), 'cell')}, {unseen:,} with a label new to the model",
    )


def _number_or_path(given: str) -> float | str:
    with suppress(ValueError):
        return float(given)
    return given


def _tail(
    title: str, modes: list[str], rows: list[Row], names: dict[str, str], p: str, surprise: str
) -> list[Any]:
    shown = table(*modes, "count", "expected", p, "q_value", "from", left=len(modes))
    for row in rows:
        chance = f"{row[names[p]]:.2g}" if row[names[p]] else f"1e-{row[names[surprise]]:.0f}"
        figures = _expected(row), chance, f"{row[names['q_value']]:.2g}", _source(row, names)
        shown.add_row(*_labels(row, modes), f"{row['count']:,.12g}", *figures)
    return [title, shown, ""] if rows else []


def _rates(modes: list[str], rows: list[Row], names: dict[str, str]) -> list[Any]:
    shown = table(*modes, "expected", "from", left=len(modes))
    for row in rows:
        shown.add_row(*_labels(row, modes), _expected(row), _source(row, names))
    return ["The highest rates of the cells without a count:", shown, ""] if rows else []


def _labels(row: Row, modes: list[str]) -> list[str]:
    return [safe(printable(str(row[mode]), 40)) for mode in modes]


def _expected(row: Row) -> str:
    return format(row["expected"], ",.0f" if 100 <= row["expected"] < 1e12 else ".3g")


def _source(row: Row, names: dict[str, str]) -> str:
    component = row[names["component"]]
    return f"c{component} {row[names['share']]:4.0%}" if component else ""
