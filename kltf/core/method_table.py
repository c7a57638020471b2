"""The table of methods. Importing it compiles nothing and does not load Numba."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Method:
    """One method. The module of the same name in `methods` holds its `Solver`.

    `defaults` names the tuning options that the method uses; any other is refused. `quick`
    overrides some of them in an accelerated fit. A baseline always runs as published.
    `by_rows` says that it solves row by row, as a cluster, an exposure and known patterns need.
    """

    title: str
    defaults: dict[str, float]
    baseline: bool = False
    by_rows: bool = True
    quick: dict[str, float] = field(default_factory=dict)


# Hansen, Plantenga and Kolda's constants; the limits on steps are ours where they give none.
_SEARCH = {"sigma": 1e-4, "beta": 0.5, "max_backtracks": 40}
_NEWTON = {**_SEARCH, "epsilon": 1e-3, "mu0": 1e-5}
_QUASI = {**_SEARCH, "lbfgs_memory": 3, "max_inner": 30}

METHODS = {
    "pdnr": Method("PDN-R", {**_NEWTON, "max_inner": 10}, quick={"max_inner": 3}),
    "pqnr": Method("PQN-R", {**_QUASI, "epsilon": 1e-8}, quick={"max_inner": 10}),
    "mu": Method("MU", {"max_inner": 10}, baseline=True),
    "pqn": Method("PQN", {**_QUASI, "epsilon": 0.0}, baseline=True, by_rows=False),
    "pdn": Method("PDN", {**_NEWTON, "max_inner": 15, "max_backtracks": 10}, True, by_rows=False),
}
