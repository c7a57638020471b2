"""`kltf top`."""

from typing import Annotated

from kltf.cli.common_options import Json, ModelPath, Quiet
from kltf.cli.groups import text
from kltf.cli.output import Output


def command(
    model: ModelPath,
    by: Annotated[
        str,
        text(
            "ORDER",
            "weight (the default): the labels that hold most of a component. "
            "distinct: those that tell it from the others.",
        ),
    ] = "weight",
    count: Annotated[int, text("N", "Labels to list for each mode. Default: 10.")] = 10,
    mode: Annotated[
        str | None, text("MODE,...", "The modes to list, by name or number. Default: all.")
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """List each component's leading labels, with its weight and stability.

    \b
    Example:
      kltf top flights-r20-pdnr
      kltf top papers-r30-pdnr --mode word --by distinct --count 15
    """
    from kltf.api.components import list_top
    from kltf.cli.components import leading_labels

    record, run, found = list_top(model, by, count, mode)
    Output(json, quiet).result(record, *(() if json else leading_labels(run, found)))
