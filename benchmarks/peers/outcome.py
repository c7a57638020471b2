"""What a peer is asked, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from kltf.core.arrays import Floats
from kltf.core.tensor import Tensor

TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Job:
    """Fit from the peer's own random start, for `cap` seconds of solving or `sweeps` sweeps."""

    tensor: Tensor
    rank: int
    method: str
    seed: int
    threads: int
    cap: float
    sweeps: int = 1_000_000
    path: str = ""  # of a peer that is no Python package


@dataclass(kw_only=True)
class Outcome:
    """`trace` holds (solver seconds, objective) after each sweep that was looked at.

    `converged` means that the peer's KKT test ended the run, `stopped` that another rule did.
    """

    ended: Literal["cap", "converged", "stopped", "failed"] = "cap"
    message: str = ""
    seconds: float = 0.0
    sweeps: int = 0
    trace: list[tuple[float, float]] = field(default_factory=list)
    model: tuple[Floats, list[Floats]] | None = None


class CapReached(Exception):
    """Raised inside a peer's loop to end it."""
