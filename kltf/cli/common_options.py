"""The arguments and options that several commands share, but for those that read DATA."""

from typing import Annotated

import typer

from kltf.cli.groups import Group, flag, text

ModelPath = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model folder or a ktensor file.")
]
Labels = Annotated[
    list[str] | None,
    text(
        "[MODE=]FILE",
        "The labels of a ktensor's rows: a table whose columns meet them in that order, such as "
        "DATA, or one mode's list. Repeat it for each list.",
        Group.READING,
    ),
]
Rates = Annotated[
    str,
    text("predictive|fitted", "Smoothed, so that none is zero (the default), or as fitted."),
]

Json = Annotated[bool, flag("--json", "Print the result as one JSON object.", Group.OUTPUT)]
Quiet = Annotated[bool, flag("--quiet -q", "Print no progress and no notes.", Group.OUTPUT)]
Force = Annotated[bool, flag("--force", "Replace an existing result.", Group.OUTPUT)]

Method = Annotated[str | None, text("NAME", "pdnr (the default), pqnr, mu, pqn or pdn.", Group.FIT)]
Tol = Annotated[float | None, text("X", "The KKT violation to reach. Default: 1e-4.", Group.FIT)]
Seed = Annotated[int | None, text("N", "The seed of the start. Default: 0.", Group.FIT)]
Threads = Annotated[
    int | None, text("N", "Default: the usable cores. It changes no result.", Group.LIMITS)
]
MaxSweeps = Annotated[
    int | None,
    text(
        "N",
        "Stop after so many sweeps; polish the start with no more. Default: 10000.",
        Group.LIMITS,
    ),
]
TimeLimit = Annotated[float | None, text("SECONDS", "Stop a fit after this time.", Group.LIMITS)]
