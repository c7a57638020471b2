"""`kltf convert`."""

from typing import Annotated, Any

import typer

from kltf.cli.common_options import (
    Force,
    Json,
    Quiet,
)
from kltf.cli.data_options import reads_data
from kltf.cli.groups import Group, text
from kltf.cli.output import Output


@reads_data
def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="Data or a model.")],
    target: Annotated[
        str, typer.Argument(metavar="TARGET", help="Its extension names the format.")
    ],
    *,
    to: Annotated[
        str | None, text("FORMAT", "The format, whatever the extension.", Group.OUTPUT)
    ] = None,
    format: Annotated[
        str, text("parquet|tsv", "Of a model folder's factors.", Group.OUTPUT)
    ] = "parquet",
    force: Force = False,
    reading: dict[str, Any],
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Convert data to another format, or a model.

    Data goes to .parquet, .tsv, .csv, .tns (frostt), .sptensor, .mtx or .npz. A model goes to
    .ktns (ktensor), .npz or, without an extension, a folder. Add .gz, .bz2, .xz, .zst or .zip to
    compress text.

    \b
    Example:
      kltf convert log.csv counts.parquet --modes host,port,time:day
      kltf convert flights-r20-pdnr flights.ktns
    """
    from kltf.api.convert import convert

    output = Output(json, quiet)
    with output.progress() as progress:
        paths = convert(
            source, target, to=to, format=format, force=force, progress=progress, **reading
        )
    files = list(map(str, paths))
    output.written({"out": files[0], "files": files}, f"Wrote {', '.join(files)}")
