"""Prints one table of scripts/benchmark-precision, from lines of the form: version operation_quantity number.

It also appends the gains, as the rest of a row, to the file that its argument names.
"""

import sys

from cells import error

TITLES = {
    "assembly": "Assembly",
    "apply1": "Apply, one vector",
    "apply4": "4 vectors",
    "apply16": "16 vectors",
    "apply64": "64 vectors",
    "product": "Product",
    "lu": "LU",
    "solve": "Solve, one vector",
}


def main() -> None:
    best: dict[tuple[str, str], float] = {}
    for line in sys.stdin:
        version, name, number = line.split()
        best[version, name] = min(float(number), best.get((version, name), float(number)))

    def cell(name: str, unit: float) -> str:
        earlier, current = best.get(("earlier", name), 0), best.get(("current", name), 0)
        if not earlier or not current:
            return ""
        return f"{earlier / unit:.4g}, {current / unit:.4g} ({earlier / current:.2f})"

    def errors(name: str) -> str:
        return ", ".join(error(best[version, name]) for version in ("earlier", "current") if (version, name) in best)

    print("Pairs are version 0.1.0, then this tree. In brackets, the gain.\n")
    print("| operation | ms | result, MB | peak, MB | measured error | reported error |\n|---|---|---|---|---|---|")
    for name, title in TITLES.items():
        cells = [cell(f"{name}_time", 1e-3), cell(f"{name}_bytes", 1e6), cell(f"{name}_peak", 1e6)]
        print("| " + " | ".join([title, *cells, errors(f"{name}_measured"), errors(f"{name}_reported")]) + " |")
    timed = ("assembly", "apply1", "apply4", "apply16", "product", "lu")
    with open(sys.argv[1], "a", encoding="utf-8") as gains:
        for name in ("assembly_bytes", *(f"{operation}_time" for operation in timed)):
            was_run = ("current", name) in best
            gains.write(f" {best['earlier', name] / best['current', name]:.2f} |" if was_run else " |")
        gains.write("\n")


if __name__ == "__main__":
    main()
