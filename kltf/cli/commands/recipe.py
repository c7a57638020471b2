"""`kltf recipe`, which is hidden: only the Make rules call it, and it changes with them."""

import typer

from kltf.cli.batch import recipes


def command(
    step: str,
    target: str,
    data: str = "",
    flags: str = "",
    truth: str = "",
    ranks: str = "",
    methods: str = "",
    seeds: str = "",
    threads: str = "",
    runs: int = 1,
) -> None:
    """Take one step of a batch."""
    batch = recipes.Batch(data, flags, truth, ranks, methods, seeds, threads, runs)
    raise typer.Exit(recipes.STEPS[step](batch, target) or 0)
