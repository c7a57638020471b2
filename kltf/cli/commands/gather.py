"""`kltf gather`."""

from typing import Annotated

import typer

from kltf.cli.common_options import Force, Json, Quiet
from kltf.cli.groups import Group, text
from kltf.cli.output import Output


def command(
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL", help="Models, or folders to search for them.")
    ],
    *,
    truth: Annotated[str | None, text("MODEL", "Score every model against this one.")] = None,
    out: Annotated[
        str | None, text("FILE", "Write the table to a .parquet, .tsv or .csv file.", Group.OUTPUT)
    ] = None,
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Gather the figures of many fits into one table.

    \b
    Example:
      kltf gather runs --out runs.tsv
      kltf gather synthetic-r20-pdnr synthetic-r20-mu --truth synthetic-truth
    """
    from kltf.api.gather import gather
    from kltf.cli.batch.table import show_runs

    show_runs(Output(json, quiet), gather(models, truth=truth, out=out, force=force), out)
