"""Prints the tables of scripts/benchmark-boundary, from its folder of results."""

import json
import sys
from pathlib import Path
from typing import Any

OPERATORS = {
    "laplace": {"V": "Laplace V", "K": "Laplace K"},
    "helmholtz": {"Vk": "Helmholtz V", "combined": "Combined field"},
}


def cases(program: str, kind: str) -> dict[str, dict[str, Any]]:
    paths = sorted(Path(sys.argv[1]).glob(f"{program}.{kind}.*.json"))
    runs = [json.loads(path.read_text(encoding="utf-8"))["benchmarks"][0] for path in paths]
    return {run["name"].split("/")[1]: run for run in runs}


def main() -> None:
    print("| operator | mesh | seconds | times as fast | error | earlier error |\n|---|---|---|---|---|---|")
    for kind, operators in OPERATORS.items():
        earlier = cases("earlier", kind)
        for key, title in operators.items():
            for mesh, run in cases("current", kind).items():
                time, error = run[f"{key}_s"], f"{key}_error"
                speed = f"{time:.3g} | {earlier[mesh][f'{key}_s'] / time:.1f}"
                print(f"| {title} | {mesh} | {speed} | {run[error]:.1e} | {earlier[mesh][error]:.1e} |")
    print("\nLinear spaces, in seconds. In brackets, the ratio to constants.\n")
    print("| mesh | V | K | W |\n|---|---|---|---|")
    constants = cases("current", "laplace")
    for mesh, run in cases("current", "linear").items():
        cells = [
            f"{run[key]:.3g}" + (f" ({run[key] / constants[mesh][key]:.1f})" if key in constants.get(mesh, {}) else "")
            for key in ["V_s", "K_s", "W_s"]
        ]
        print(f"| {mesh} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
