"""`kltf score`."""

from dataclasses import asdict
from typing import Annotated

import typer

from kltf.cli.common_options import (
    Json,
    ModelPath,
    Quiet,
)
from kltf.cli.groups import flag
from kltf.cli.output import Output, table


def command(
    model: ModelPath,
    truth: Annotated[str, typer.Argument(metavar="TRUTH", help="The model to compare it with.")],
    greedy: Annotated[
        bool, flag("--greedy", "Match the largest pair first, as the paper does.")
    ] = False,
    weight_penalty: Annotated[
        bool, flag("--weight-penalty", "Lower a pair's score if its weights differ.")
    ] = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Say how alike two models are, from 0 to 1, and which components match.

    \b
    Example:
      kltf score synthetic-r20-pdnr synthetic-truth
    """
    from kltf.api.score import score

    found = score(model, truth, greedy=greedy, weight_penalty=weight_penalty)
    pairs = table("model", "truth", "congruence", left=2)
    for (a, b), congruence in zip(found.pairs, found.congruences, strict=True):
        pairs.add_row(f"c{a}", f"c{b}", f"{congruence:.4f}")
    Output(json, quiet).result(
        asdict(found), f"Score {found.score:.4f}", *(() if quiet else ("", pairs))
    )
