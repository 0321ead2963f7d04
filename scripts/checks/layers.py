"""Checks that the includes of each layer point only to the layers below it."""

import re
import sys
from pathlib import Path

HEADERS = Path(__file__).resolve().parents[2] / "include" / "tessera"
LAYERS = ["core", "dense", "tree", "compress", "matrix", "product", "solve", "io", "bem", "mpi"]
# The boundary elements use the library as a user's code would.
OPEN_TO_BEM = re.compile(r"(bem|core)/.*|tree/cluster\.hpp|matrix/assemble\.hpp")


def may_include(layer: str, included: str) -> bool:
    if layer == "bem":
        return OPEN_TO_BEM.fullmatch(included) is not None
    return included.split("/")[0] in LAYERS[: LAYERS.index(layer) + 1]


def main() -> int:
    faults = [
        f"{path.relative_to(HEADERS)} may not include {included}"
        for path in sorted(HEADERS.glob("*/*"))
        for included in re.findall(r'#include ["<]tessera/(.*)[">]', path.read_text(encoding="utf-8"))
        if not may_include(path.parent.name, included)
    ]
    print("\n".join(faults) or "The layers are in order.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
