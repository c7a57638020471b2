"""The default fit of a large tensor, to convergence or to a time limit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import cast

from benchmarks.process import KLTF, watch
from benchmarks.scale.one_machine import RANK, generate, memory_bound
from benchmarks.store import Store, solver_code
from benchmarks.tables import figure, table
from kltf.api.score import score
from kltf.io.models.folder import load_result
from kltf.io.record import ENDINGS, Fit


def fits(out: Path, millions: Sequence[float], limit: float) -> str:
    """A fit that has not converged goes on, for another `limit` seconds, with the next call."""
    header = ["nonzeros", "the fit", "seconds", "in the start", "sweeps", "KKT",
              "the last sweep's gain", "score", "peak MB", "bound, MB"]  # fmt: skip
    return table(header, [_fit(out, round(size * 10**6), limit) for size in millions])


def _fit(out: Path, samples: int, limit: float) -> list[str]:
    data, store = out / f"parts-{samples}", Store(out / "finish.jsonl")
    model, key = out / f"model-{samples}-{solver_code()}", {"samples": samples}
    if not data.exists():
        generate(data, samples)
    saved = store.get(key) if store.has_current(key) and model.exists() else None
    peak = saved["megabytes"] if saved else 0.0
    if not (saved and saved["converged"]):
        flags = [f"--rank={RANK}", f"--time-limit={limit:g}", "--resume", f"--out={model}"]
        peak = max(peak, watch(*KLTF, "fit", data, *flags).megabytes)
    fit = cast(Fit, load_result(model))
    store.add(key, {"converged": fit.converged, "megabytes": peak})
    assert fit.data is not None
    gain = f"{fit.history[-2].objective - fit.objective:.2g}" if len(fit.history) > 1 else ""
    return [f"{fit.data.nonzeros:,}", ENDINGS[fit.status][0], figure(fit.seconds),
            figure(fit.history[0].seconds), f"{fit.sweeps:,}", f"{fit.kkt:.1e}", gain,
            f"{score(fit, f'{data}-truth').score:.3f}", f"{peak:,.0f}",
            f"{memory_bound(fit.data):,.0f}"]  # fmt: skip
