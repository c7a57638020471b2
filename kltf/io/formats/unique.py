"""Labels for rows that a file keeps apart, even where it gives two of them one name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from kltf.core.labels import MISSING
from kltf.io.messages import counted, shown


def unique_names(
    names: list[str], mode: str, notes: list[str], ids: Sequence[str] | None = None
) -> list[str]:
    """A repeated name gets its id, as in `TBCE_ENSG00000284770`; failing that, `-1`, `-2` ...."""
    if len(distinct := set(names)) == len(names) and "" not in distinct:
        return names
    given = names = [name or (ids[n] if ids else "") or MISSING for n, name in enumerate(names)]
    if ids:
        times = Counter(names)
        names = [
            f"{a}_{b}" if times[a] > 1 and a != b else a for a, b in zip(names, ids, strict=True)
        ]
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        label = name
        while seen[name] and label in taken:
            label = f"{name}-{seen[name]}"
            seen[name] += label in taken
        seen[name] += 1
        taken.add(label)
        unique.append(label)
    if changed := [new for old, new in zip(given, unique, strict=True) if old != new]:
        notes.append(
            f"{mode}: made {counted(len(changed), 'repeated name')} unique, "
            f"as in {shown(changed[0])}"
        )
    return unique
