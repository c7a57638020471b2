"""Figures from Hansen, Plantenga and Kolda's tables. None: no run finished in three hours."""

from typing import Any

_RANKS = (20, 40, 60, 80, 100)


def _by_rank(*values: Any) -> dict[int, Any]:
    return dict(zip(_RANKS, values, strict=True))


NONZEROS = {
    "standard": _by_rank(413_458, 450_756, 464_443, 470_950, 475_455),
    "sparser": _by_rank(158_616, 141_778, 148_273, 161_212, 177_060),
    "sparsest": _by_rank(55_471, 44_862, 47_171, 51_827, 57_700),
    "matrix": {10: 50_144, 50: 61_826},
    "collinear5": {10: 16_442, 20: 14_908, 30: 15_572, 40: 16_892},
    "collinear1": {10: 9_432, 20: 8_572, 30: 8_828, 40: 9_419},
}
COSINE = {"collinear5": "0.80 to 0.84", "collinear1": "0.99"}

OBJECTIVE = _by_rank(1.146, 1.448, 1.610, 1.716, 1.794)  # millions
WORST_SCORE = {
    "pdnr": _by_rank(0.919, 0.880, 0.846, 0.876, 0.865),
    "pqnr": _by_rank(0.845, 0.888, 0.873, 0.873, 0.864),
    "mu": _by_rank(0.854, 0.892, 0.844, 0.889, 0.847),
}
FROM_TRUTH = _by_rank(
    (0.961, 0.996), (0.964, 0.989), (0.913, 0.982), (0.937, 0.965), (0.907, 0.952)
)
# Seconds to KKT 1e-2, 1e-3 and 1e-4.
FULL = {
    "pdnr": _by_rank(
        (170, 229, 270), (339, 493, 756), (611, 1003, 1166), (1145, 1682, 1890), (1739, 2707, 2834)
    ),
    "pqnr": _by_rank(
        (317, 397, 451), (573, 818, 905), (740, 966, 1102), (1340, 1639, 1859), (1623, 1995, 2280)
    ),
    "mu": _by_rank(
        (997, 3355, 5207),
        (3275, 8101, None),
        (5758, 9628, None),
        (9134, None, None),
        (9687, None, None),
    ),
}
# The convex block: seconds to 1e-3, and to 1e-8.
CONVEX = {
    "pdnr": _by_rank("8.1", "25.2", "53.7", "92.9", "140"),
    "pqnr": _by_rank("15.6", "14.6", "15.6", "18.1", "18.3"),
    "mu": _by_rank("161", "486", ">1800", ">1800", ">1800"),
    "pqn": _by_rank("690", "846", "920", "1141", "1125"),
}
CONVEX_TIGHT = {"pqnr": _by_rank("17.1", "16.4", "16.8", "19.5", "20.2")}
PDN_FAILURES = {
    10: _by_rank(57.8, 76.2, 59.0, 41.4, 28.8),
    1e-2: _by_rank(88.4, 87.4, 90.8, 82.8, 62.2),
    1e-5: _by_rank(142.2, 164.6, 201.0, 184.6, 168.0),
}
# Seconds of PDN-R and PQN-R to 1e-4 (collinear1: to 1e-3), at each family's first and last rank.
OTHERS = {
    "sparser": {20: (287, 585), 100: (964, 631)},
    "sparsest": {20: (178, 213), 100: (321, 259)},
    "matrix": {10: (91, 208), 50: (231, 385)},
    "collinear5": {10: (32, 17), 40: (46, 63)},
    "collinear1": {10: (19, 26), 40: (30, 43)},
}
