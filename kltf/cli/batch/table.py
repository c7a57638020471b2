"""The table of many fits, on screen."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kltf.cli.output import Output

if TYPE_CHECKING:
    import pyarrow as pa

_SHOWN = {"run": "", "status": "", "rank": "", "objective": ",.1f", "kkt": ".1e", "sweeps": "",
          "seconds": ".2f", "score": ".3f"}  # fmt: skip


def show_runs(output: Output, runs: pa.Table, out: str | None) -> None:
    """Plain lines, since Rich would fold a long path and leave a row hard to search for."""
    rows, columns = runs.to_pylist(), []
    for key in (key for key in _SHOWN if key in runs.column_names):
        cells = [key, *("" if row[key] is None else format(row[key], _SHOWN[key]) for row in rows)]
        pad, width = str.ljust if key in ("run", "status") else str.rjust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
    if out is None:
        output.result({"runs": rows, "out": None}, *lines)
    else:
        output.written({"runs": rows, "out": out}, *lines, f"Wrote {out}")
