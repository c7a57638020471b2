"""`kltf generate`."""

from typing import Annotated

from kltf.cli.common_options import (
    Force,
    Json,
    Quiet,
)
from kltf.cli.groups import Group, text
from kltf.cli.output import Output


def command(
    shape: Annotated[str, text("IxJ...", "The sizes of two or more modes.")],
    rank: Annotated[int, text("R", "The number of true components.")],
    out: Annotated[
        str,
        text(
            "DATA",
            "A .parquet, .tsv or .csv file; without an extension, a folder of parts.",
            Group.OUTPUT,
        ),
    ],
    samples: Annotated[int, text("N", "The total count. Default: 500000.")] = 500_000,
    seed: Annotated[int, text("N", "The seed of model and events. Default: 0.")] = 0,
    boost_fraction: Annotated[
        float, text("X", "The share of large entries in a column. Default: 0.2.")
    ] = 0.2,
    boost_scale: Annotated[float, text("X", "How large they are. Default: 10.")] = 10,
    collinearity: Annotated[
        float | None, text("ALPHA", "Make the columns alike: the smaller, the more.")
    ] = None,
    truth: Annotated[
        str | None, text("DIR", "Default: <data name>-truth, beside the data.", Group.OUTPUT)
    ] = None,
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Draw a count tensor from a known model, as the paper does.

    \b
    Example:
      kltf generate --shape 200x300x400 --rank 20 --out synthetic.parquet
    """
    given = {name: value for name, value in locals().items() if name not in ("json", "quiet")}

    from kltf.api.generate import generate_to, truth_folder
    from kltf.io.read_options import parse_shape

    output, truth = Output(json, quiet), truth or str(truth_folder(out))
    with output.progress() as progress:
        nonzeros = generate_to(**given, progress=progress)
    output.written(
        {"out": out, "truth": truth, "shape": parse_shape(shape), "rank": rank,
         "nonzeros": nonzeros, "total": samples},
        f"Wrote {out} ({nonzeros:,} nonzeros, total {samples:,}) and the true model {truth}",
    )  # fmt: skip
