"""Prints each header with the first of the given bases that it includes, directly or not, or else with the last.

Reading that base from a precompiled header hides no include that is missing.
"""

import re
import sys
from functools import cache
from pathlib import Path

INCLUDE = Path(__file__).resolve().parents[2] / "include"


@cache
def included_by(header: str) -> frozenset[str]:
    direct = re.findall(r'#include "(tessera/.*)"', (INCLUDE / header).read_text(encoding="utf-8"))
    return frozenset(direct).union(*map(included_by, direct))


def main() -> None:
    bases = sys.argv[1:]
    for path in sorted(INCLUDE.rglob("*.hpp")):
        included = included_by(path.relative_to(INCLUDE).as_posix())
        print(path.relative_to(INCLUDE.parent), next((base for base in bases if base in included), bases[-1]))


if __name__ == "__main__":
    main()
