"""An ALTO binary, which has MU only. It writes no model, so only its sweeps are timed."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

from benchmarks.peers.external import PINNED, call, write_cells
from benchmarks.peers.outcome import Job, Outcome

_INNER = 10


def run(job: Job) -> Outcome:
    """The seconds are its main iteration time, without the making of its layout."""
    with tempfile.TemporaryDirectory() as scratch:
        write_cells(job.tensor, data := Path(scratch, "data.tns"))
        done = call(job, job.path, "--input", data, "--model", "APR", "--rank", job.rank,
                    "--max-iter", job.sweeps, "--max-inner", _INNER, "--seed", job.seed,
                    "--epsilon", 1e-100, **PINNED)  # fmt: skip

    def printed(what: str) -> float:
        if done.returncode or not (found := re.search(rf"{what} *= *([\d.]+)", done.stdout)):
            raise RuntimeError(
                f"ALTO gave no result (status {done.returncode}): {done.stderr[-200:]}"
            )
        return float(found[1])

    sweeps = int(printed("Total outer iterations"))
    if printed("Total inner iterations") != sweeps * _INNER * job.tensor.order:
        raise RuntimeError(f"ALTO did not take {_INNER} inner steps in every mode")
    return Outcome(seconds=printed("main iteration time"), sweeps=sweeps)
