"""`kltf mix`."""

from typing import Annotated

from kltf.cli.common_options import Force, Json, ModelPath, Quiet
from kltf.cli.groups import Group, text
from kltf.cli.output import Output


def command(
    model: ModelPath,
    *,
    mode: Annotated[
        str, text("MODE", "The mode of the labels, by name or number. Default: the first.")
    ] = "1",
    out: Annotated[
        str, text("FILE", "A .parquet, .tsv or .csv file, with a row per label.", Group.OUTPUT)
    ],
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write each label's mix of components, such as each paper's topics.

    A row holds the label, its expected count, its main component, and each component's share.
    `kltf report` draws the same as stacked bars.

    \b
    Example:
      kltf mix papers-r30-pdnr --mode paper --out topics.csv
    """
    from kltf.api.components import mix
    from kltf.cli.components import commonest_mixes
    from kltf.core.options import mode_numbers
    from kltf.io.messages import counted
    from kltf.io.models.folder import load

    loaded = load(model)
    name = loaded.modes[mode_numbers([mode], loaded.modes)[0]]
    table = mix(loaded, name, out=out, force=force)
    Output(json, quiet).written(
        {"out": out, "mode": name, "labels": len(table)},
        commonest_mixes(loaded, name),
        "",
        f"Wrote {out}: the mixes of {counted(len(table), 'label')} of {name}",
    )
