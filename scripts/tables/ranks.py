"""Prints the tables of docs/mpi.md. Each line of input is a kind, an operation, and the JSON of a run or a model."""

import json
import sys
from typing import Any

Run = dict[str, Any]
NAMES = {"product": "Product", "lu": "LU"}


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print(f"|{'|'.join(cell if cell == '---' else f' {cell} ' for cell in row)}|")
    print()


def print_times(runs: dict[tuple[str, int], Run]) -> None:
    rows = []
    for operation, name in NAMES.items():
        serial, across = runs[operation, 0], runs[operation, 2]
        times = [max(serial["seconds"]), max(across["seconds"])]
        rows.append([name, f"{times[0]:.3g}, {times[1]:.3g}", f"{times[0] / times[1]:.2f}",
                     ", ".join(f"{run['error'][0]:.1e}" for run in (serial, across)),
                     ", ".join(f"{sum(run['flops']) / 1e9:.0f}" for run in (serial, across))])
    print_table(["operation", "seconds", "speed-up", "error", "GFlop"], rows)


def print_memory(runs: dict[tuple[str, int], Run], checks: dict[tuple[str, int], Run]) -> None:
    rows = []
    for (operation, ranks), run in runs.items():
        row = [NAMES[operation], str(ranks or "Serial"), f"{run['whole'][0] / 1e6:.0f}",
               f"{max(run['stored']) * max(ranks, 1) / run['whole'][0]:.2f}"]
        peaks = [f"{peak / 1e6:.0f}" for peak in sorted(run["peak"])]
        row.append(", ".join(peaks) if ranks <= 8 else f"{peaks[0]} to {peaks[-1]}")
        model = checks.get((operation, ranks))
        rows.append(row + ([f"{model['peak'] / 1e6:.0f}",
                            f"{max(run['fetched']) / 1e6:.0f} ({model['fetched'] / 1e6:.0f})"] if model else ["", ""]))
    print_table(["operation", "ranks", "result, MB", "largest share", "peak of each rank, MB", "model",
                 "most fetched, MB (model)"], rows)


def print_model(models: list[Run]) -> None:
    keys = ["operand", "stored", "buffers", "workspace", "trees", "peak", "fetched", "sent"]
    print_table(["operation", "ranks", "an operand", "own tiles", *keys[2:]],
                [[NAMES[model["operation"]], str(model["ranks"]), *(f"{model[key] / 1e9:.3g}" for key in keys)]
                 for model in models[::2] + models[1::2]])
    for model in models[::2]:
        print(f"On the lattice of {model['ranks']} ranks, the rehearsed product takes "
              f"{model['rehearsed flops'] / 1e9:.0f} GFlop.")


def main() -> None:
    runs: dict[tuple[str, int], Run] = {}
    checks: dict[tuple[str, int], Run] = {}
    models = []
    for line in sys.stdin:
        kind, *operation = line[:line.index("{")].split()
        run = json.loads(line[line.index("{"):])
        if kind == "model":
            models.append(run)
        elif kind == "check":
            checks[run["operation"], run["ranks"]] = run
        else:
            key = operation[0], len(run["seconds"]) if kind == "across" else 0
            runs[key] = min(run, runs.get(key, run), key=lambda own: float(max(own["seconds"])))
    print_times(runs)
    print_memory(runs, checks)
    print_model(models)


if __name__ == "__main__":
    main()
