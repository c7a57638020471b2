"""What a resumed fit must share with the one that it goes on from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from kltf.core.errors import DataError, OptionError
from kltf.core.options import Options, mode_numbers
from kltf.io.record import DataFacts, Fit

_LIMITS = ("max_sweeps", "time_limit", "threads")  # these belong to one run


def resumed_options(earlier: Fit, given: dict[str, Any]) -> Options:
    """The earlier options, with this run's limits and tolerance. Any other change is refused."""
    old, modes = earlier.options, earlier.model.modes
    if given.get("method", old.method) != old.method:
        raise _conflict("method", old.method, given["method"])
    new = replace(old, **{name: getattr(Options, name) for name in _LIMITS} | given)
    for name in given.keys() - {*_LIMITS, "tol"}:
        before, now = getattr(old, name), getattr(new, name)
        if name in ("fix", "randomize"):
            before, now = ([n + 1 for n in mode_numbers(chosen, modes)] for chosen in (before, now))
        if before != now:
            raise _conflict(name, before, now)
    return new


def _conflict(name: str, before: object, now: object) -> OptionError:
    return OptionError(
        f"--{name.replace('_', '-')} is {now}, and the fit to resume had {before}; "
        "leave it out, or start anew with --force"
    )


def check_same_origin(earlier: Fit, init: str | None, known: str | None) -> None:
    """Each is the fingerprint of what this run was given, if anything."""
    if init not in (None, earlier.init_fingerprint):
        raise OptionError("the fit to resume did not start from this --init; leave it out")
    if known not in (None, earlier.known_fingerprint):
        raise OptionError("the fit to resume did not have this --known; leave it out")


def check_same_data(earlier: Fit, data: DataFacts) -> None:
    if earlier.data is None or earlier.data.fingerprint != data.fingerprint:
        had = earlier.data.exposure if earlier.data else ()
        tables = (
            f" and exposure (it had {', '.join(had) or 'none'})" if had or data.exposure else ""
        )
        raise DataError(
            f"{data.name or 'The data'}: is not the data of the fit to resume. Give the same data "
            f"and columns{tables}, or start from that model with --init."
        )
