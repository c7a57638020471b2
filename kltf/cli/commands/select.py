"""`kltf select`."""

from dataclasses import asdict
from typing import Annotated, Any

from kltf.cli.common_options import (
    Force,
    Json,
    MaxSweeps,
    Method,
    Quiet,
    Rates,
    Seed,
    Threads,
    TimeLimit,
    Tol,
)
from kltf.cli.data_options import Data, reads_data
from kltf.cli.exposure_options import DropUnobserved, ExposureTable, Unlisted, Unobserved
from kltf.cli.groups import Group, text
from kltf.cli.output import Output, table


@reads_data
def command(
    data: Data,
    *,
    ranks: Annotated[
        str, text("LIST", "The ranks to try, as in 5,10,20 or 2-8 or 10-40:10.", Group.FIT)
    ],
    holdout: Annotated[float, text("X", "The share held out. Default: 0.2.", Group.FIT)] = 0.2,
    holdout_by: Annotated[
        str | None,
        text(
            "events|cells",
            "What to hold out. Default: cells if the counts are fractional, scaled or "
            "overdispersed, and else events.",
            Group.FIT,
        ),
    ] = None,
    rates: Rates = "predictive",
    seeds: Annotated[int, text("N", "Fits for each rank. Default: 2.", Group.FIT)] = 2,
    out: Annotated[
        str | None,
        text("FILE", "The plot (.png, .svg, .pdf). Default: <data name>-ranks.png.", Group.OUTPUT),
    ] = None,
    force: Force = False,
    unobserved: Unobserved = None,
    exposure: ExposureTable = None,
    unlisted: Unlisted = None,
    drop_unobserved: DropUnobserved = False,
    reading: dict[str, Any],
    method: Method = None,
    tol: Tol = None,
    seed: Seed = None,
    threads: Threads = None,
    max_sweeps: MaxSweeps = None,
    time_limit: TimeLimit = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Recommend a rank, by how well each one predicts held-out events or cells.

    \b
    Example:
      kltf select flights.parquet --ranks 5,10,20,40
    """
    from kltf.api.select import select
    from kltf.io.system.atomic import unused_name
    from kltf.io.text.decompress import stem

    output, default = Output(json, quiet), f"{stem(data)}-ranks.png"
    out = out or (default if force else unused_name(default))
    with output.progress(tol=tol or 1e-4) as progress:
        found = select(
            data, ranks, holdout=holdout, seeds=seeds, out=out, force=force, progress=progress,
            method=method, tol=tol, seed=seed, threads=threads, max_sweeps=max_sweeps,
            time_limit=time_limit, holdout_by=holdout_by, rates=rates,
            unobserved=unobserved, exposure=exposure, unlisted=unlisted,
            drop_unobserved=drop_unobserved, **reading,
        )  # fmt: skip
    output.note(*found.notes)
    rows = table(
        "rank", "held-out likelihood", "+/-", "gain per event", "agreement", "seconds", left=0
    )
    for row in found.ranks:
        rows.add_row(
            str(row.rank),
            f"{row.log_likelihood:,.1f}",
            f"{row.standard_error:,.1f}",
            f"{row.gain:.4f}",
            "" if row.agreement is None else f"{row.agreement:.3f}",
            f"{row.seconds:.1f}",
            style="bold" if row.rank == found.best_rank else None,
        )
    advice = (
        f"Recommended rank: {found.best_rank}, the smallest within one standard error of the best."
    )
    output.result({**asdict(found), "out": out}, rows, "", advice, f"Wrote {out}")
