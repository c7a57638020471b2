"""The options of every command that reads DATA."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from kltf.cli.groups import Group, flag, text

Data = Annotated[
    str, typer.Argument(metavar="DATA", help="A file, a folder, a glob, or - for stdin.")
]


def _option(kind: Any, default: Any, option: Any) -> tuple[Any, Any]:
    option.rich_help_panel = Group.READING
    return Annotated[kind, option], default


_OPTIONS = {
    "modes": _option(
        str | None,
        None,
        text(
            "A,B,...",
            "The columns that are modes; A+B joins two. Bucket a time with :hour, :day, :week, "
            ":month, :year, :hour-of-day or :weekday.",
        ),
    ),
    "value": _option(str | None, None, text("NAME", "The column that holds the counts.")),
    "events": _option(bool, False, flag("--events", "Count each row once.")),
    "layout": _option(
        str | None, None, text("wide|long", "Labels across the top, or one cell in each row.")
    ),
    "ignore": _option(str | None, None, text("A,B,...", "Columns to leave out.")),
    "blank": _option(str | None, None, text("zero|unobserved", "What a blank or NaN count is.")),
    "layer": _option(
        str | None, None, text("NAME", "The layer, variable or sheet, in a file with several.")
    ),
    "skip_bad_rows": _option(
        bool, False, flag("--skip-bad-rows", "Leave out rows with a bad time, count or length.")
    ),
    "shape": _option(str | None, None, text("IxJ...", "Declare sizes; indices become positions.")),
    "drop_missing": _option(
        bool, False, flag("--drop-missing", "Leave out rows with an empty label.")
    ),
    "header": _option(
        bool | None, None, flag("--header/--no-header", "Whether text has a header.")
    ),
    "delimiter": _option(str | None, None, text("CHAR", "The separator of text, if not detected.")),
    "encoding": _option(str | None, None, text("NAME", "The encoding of text, as in cp1251.")),
    "decimal": _option(str | None, None, text(".|,", "The decimal mark of the counts.")),
    "date_order": _option(str | None, None, text("dmy|mdy", "How to read 01/02/2024.")),
}


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Put these options in place of the parameter `reading`, which gets them as a dictionary."""
    parameters = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        if parameter.name != "reading":
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
            continue
        for name, (annotation, default) in _OPTIONS.items():
            parameters.append(
                inspect.Parameter(
                    name, parameter.KEYWORD_ONLY, default=default, annotation=annotation
                )
            )

    @wraps(command)
    def with_reading(**given: Any) -> None:
        reading = {name: given.pop(name) for name in _OPTIONS}
        command(**given, reading=reading)

    with_reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_reading
