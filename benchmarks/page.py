"""Copy the last tables and plots of a benchmark into its page of the docs.

`NAME.md` of the folder goes between the page's marks `<!-- NAME -->` and `<!-- end -->`.
"""

from __future__ import annotations

import argparse
import re
import shutil
from pathlib import Path


def fill(page: Path, out: Path) -> None:
    def part(found: re.Match[str]) -> str:
        saved = out / f"{found[1]}.md"
        return (
            f"<!-- {found[1]} -->\n{saved.read_text()}<!-- end -->" if saved.exists() else found[0]
        )

    page.write_text(text := re.sub(r"(?s)<!-- (\w+) -->\n.*?<!-- end -->", part, page.read_text()))
    for picture in out.glob("*.png"):
        if f"({picture.name})" in text:
            shutil.copy(picture, page.parent)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.page", description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    if not args.out.is_dir():
        parser.exit(1, f"error: {args.out} holds no measurements; run the benchmark first\n")
    fill(args.page, args.out)


if __name__ == "__main__":
    main()
