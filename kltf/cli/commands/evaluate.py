"""`kltf evaluate`."""

from dataclasses import asdict
from typing import Any

from kltf.cli.common_options import (
    Json,
    Labels,
    ModelPath,
    Quiet,
)
from kltf.cli.data_options import Data, reads_data
from kltf.cli.exposure_options import DropUnobserved, ExposureTable, Unlisted, Unobserved
from kltf.cli.output import Output, table


@reads_data
def command(
    model: ModelPath,
    data: Data,
    *,
    labels: Labels = None,
    unobserved: Unobserved = None,
    exposure: ExposureTable = None,
    unlisted: Unlisted = None,
    drop_unobserved: DropUnobserved = False,
    reading: dict[str, Any],
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Give a model's objective, KKT violation, deviance and likelihood per event on data.

    \b
    Example:
      kltf evaluate flights-r20-pdnr flights.parquet
    """
    from kltf.api.evaluate import evaluate

    output = Output(json, quiet)
    with output.progress() as progress:
        found = evaluate(
            model, data, unobserved=unobserved, exposure=exposure, unlisted=unlisted,
            drop_unobserved=drop_unobserved, labels=labels, progress=progress, **reading,
        )  # fmt: skip
    output.note(*found.notes)
    shown = table("", "")
    shown.add_row("objective", f"{found.objective:,.3f}")
    shown.add_row("KKT violation", f"{found.kkt:.2e}")
    shown.add_row("deviance", f"{found.deviance:,.3f}")
    if abs(found.deviance_explained) < float("inf"):
        shown.add_row("deviance explained", f"{found.deviance_explained:.1%}")
    if abs(found.gain) < float("inf"):
        shown.add_row("log-likelihood per event", f"{found.log_likelihood_per_event:.4f}")
        shown.add_row("  of independent modes", f"{found.independent_log_likelihood_per_event:.4f}")
        shown.add_row("  gain, in nats", f"{found.gain:.4f}")
    output.result(asdict(found), shown)
