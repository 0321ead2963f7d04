"""The measurements of the paper's experiment, and the files that keep them."""

import csv
import os
from pathlib import Path
from typing import NamedTuple, Sequence

PROBLEMS = ("exponential", "single_layer")
TRUNCATIONS = ("rank16", "eps1e-12")
CONFIGURATIONS = (
    "new/default", "new/aca", "new/bilanczos", "new/randomized", "new/svd",
    "traditional/hierarchical", "traditional/aca", "traditional/bilanczos",
    "traditional/randomized", "traditional/svd",
    "checked/aca", "checked/bilanczos",
    "other/accumulated", "other/single_svd", "other/no_truncation",
)
COLUMNS = ("seconds_per_dof", "error", "reported_error", "met", "subspace_error",
           "max_rank", "bytes", "operand_bytes", "process_peak_bytes", "in_parts")


class Curve(NamedTuple):
    problem: str
    truncation: str
    configuration: str

    def benchmark(self, n: int) -> str:
        return f"{'/'.join(self)}/{n}"


class Skip(NamedTuple):
    """Why a point was not measured."""

    reason: str
    # If it ran out of memory, the bytes that were available, and whether a result in parts cannot help.
    died_with: float = 0.0
    in_parts: bool = False


Skips = dict[tuple[Curve, int], Skip]
# For each curve and each n, the values of COLUMNS that were measured.
Results = dict[Curve, dict[int, dict[str, float]]]


def read_rows(path: Path) -> list[tuple[Curve, int, dict[str, str]]]:
    """A missing file holds none."""
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return [(Curve(row["problem"], row["truncation"], f"{row['algorithm']}/{row['compressor']}"),
                 int(row["n"]), row) for row in csv.DictReader(file)]


def write_rows(rows: list[tuple[Curve, int, list[str]]], columns: Sequence[str], path: Path) -> None:
    """Replaces the file in one step, so that an interrupted run loses nothing."""
    temporary = path.with_suffix(".tmp")
    with temporary.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["problem", "truncation", "algorithm", "compressor", "n", *columns])
        for curve, n, cells in sorted(rows):
            table.writerow([curve.problem, curve.truncation, *curve.configuration.split("/"), n, *cells])
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)


def read(path: Path) -> Results:
    """Reads our results or the published ones."""
    results: Results = {}
    for curve, n, row in read_rows(path):
        results.setdefault(curve, {})[n] = {name: float(row[name]) for name in COLUMNS if row.get(name)}
    return results


def write(results: Results, path: Path) -> None:
    write_rows([(curve, n, [f"{values[name]:.4g}" if name in values else "" for name in COLUMNS])
                for curve, points in results.items() for n, values in points.items()], COLUMNS, path)


def read_skips(path: Path) -> Skips:
    return {(curve, n): Skip(row["reason"], float(row["died_with"]), row["in_parts"] == "True")
            for curve, n, row in read_rows(path)}


def write_skips(skips: Skips, path: Path) -> None:
    write_rows([(curve, n, [str(value) for value in skip]) for (curve, n), skip in skips.items()], Skip._fields, path)
