"""`make paper-docs`: copy the last tables and plots into docs/paper.md, between their marks."""

from __future__ import annotations

import argparse
import re
import shutil
from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs" / "paper.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    out = parser.parse_args().out

    def fill(found: re.Match[str]) -> str:
        part = out / f"{found[1]}.md"
        return f"<!-- {found[1]} -->\n{part.read_text()}<!-- end -->" if part.exists() else found[0]

    _PAGE.write_text(re.sub(r"(?s)<!-- (\w+) -->\n.*?<!-- end -->", fill, _PAGE.read_text()))
    for picture in out.glob("paper-*.png"):
        shutil.copy(picture, _PAGE.parent)


if __name__ == "__main__":
    main()
