"""The options that say which cells were observed, and how long or how deep."""

from typing import Annotated

from kltf.cli.groups import Group, flag, text

Unobserved = Annotated[
    list[str] | None,
    text("TABLE", "Cells, fibres or slices that were not observed. Repeatable.", Group.OBSERVED),
]
ExposureTable = Annotated[
    list[str] | None,
    text("TABLE", "Some modes and a column exposure; else 1. Repeatable.", Group.OBSERVED),
]
Unlisted = Annotated[
    str | None, text("zero|unobserved", "What a cell that DATA lacks is.", Group.OBSERVED)
]
DropUnobserved = Annotated[
    bool, flag("--drop-unobserved", "Leave out the counts in unobserved cells.", Group.OBSERVED)
]
