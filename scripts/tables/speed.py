"""Prints the tables of docs/performance.md from the JSON files of Google Benchmark that are given."""

import json
import sys
from pathlib import Path
from typing import Any, Callable

from cells import error

Run = dict[str, Any]
OPERATIONS = {"product": "Product", "lu": "LU", "assembly": "Assembly"}
FORMATS = {"msh": "Gmsh 2.2", "stl": "STL", "obj": "OBJ"}


def table(title: str, head: list[str], rows: list[list[str]]) -> None:
    if rows:
        print(f"\n{title}\n")
        for cells in [head, ["---"] * len(head), *rows]:
            print("| " + " | ".join(cells) + " |")


def rate(run: Run) -> str:
    return f"{run['GFlop'] / run['real_time']:.0f}" if "GFlop" in run else ""


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def pair(run: Run, key: str, form: Callable[[float], str]) -> str:
    return ", ".join(form(run[name]) for name in (key, f"peer_{key}") if name in run)


def timing(ours: float, peer: float | None, unit: str = "s", factor: float = 1) -> list[str]:
    beside = ["", ""] if peer is None else [f"{figure(factor * peer)} {unit}", f"{peer / ours:.2g}"]
    return [f"{figure(factor * ours)} {unit}", *beside]


def against_peer(runs: list[Run]) -> list[list[str]]:
    rows = []
    for run in runs:
        if run["kind"] not in OPERATIONS:
            continue
        problem, tolerance = run["case"].split("/")[0].replace("_", " "), run["case"].split("/")[-1]
        title = OPERATIONS[run["kind"]] + (f", {problem}" if run["kind"] == "product" else "")
        details = [pair(run, "error", error), pair(run, "MB", figure), f"{run['two_threads']:.2f}", rate(run)]
        rows.append([title, tolerance, *timing(run["real_time"], run.get("peer_s")), *details])
        if "apply_s" in run:
            times = timing(run["apply_s"], run.get("peer_apply_s"), "ms", 1e3)
            speed = f"{run['MB'] / 1e3 / run['apply_s']:.0f} GB/s"
            rows.append(["Apply, one vector", tolerance, *times, "", "", "", speed])
    return rows


def growth(runs: list[Run]) -> list[list[str]]:
    rows = []
    for k, run in enumerate(runs):
        time = run["real_time"]
        held = run["MB"] + run["operand_MB"]
        step = f"{time / runs[k - 1]['real_time']:.1f}" if k else ""
        on_64 = time / (time / 64 + run["critical_path_s"])
        sizes = [f"{figure(held / 1e3)} GB", f"{run['peak_MB'] / held:.2f}"]
        work = [f"{run['GFlop']:,.0f}", rate(run)]
        rows.append([f"{int(run['case']):,}", f"{figure(time)} s", step, *work, *sizes, f"{on_64:.0f}"])
    return rows


def reading(runs: list[Run]) -> None:
    rows: dict[str, list[str]] = {}
    for run in runs:
        cell = f"{run['microseconds_a_triangle']:.1f} µs, {run['peak_bytes_a_triangle']:.0f} B"
        rows.setdefault(FORMATS[run["case"].split("/")[0]], []).append(cell)
    sizes = sorted({int(run["case"].split("/")[1]) for run in runs})
    table("Reading meshes", ["format", *(f"{size:,} triangles" for size in sizes)],
          [[name, *cells] for name, cells in rows.items()])


def main() -> None:
    runs: list[Run] = []
    for path in sys.argv[1:]:
        for run in json.loads(Path(path).read_text(encoding="utf-8") or '{"benchmarks": []}')["benchmarks"]:
            kind, _, case = run["name"].split("/iterations")[0].removeprefix("smoke/").partition("/")
            runs.append({**run, "kind": kind, "case": case})

    def of_kind(kind: str) -> list[Run]:
        return [run for run in runs if run["kind"] == kind]

    for run in of_kind("machine"):
        print(f"\nOpenBLAS's large DGEMM does {rate(run)} GFlop/s on one core, and {run['two_threads']:.2f} times that "
              f"on two. One thread reads {run['GB_per_s']:.0f} GB/s.")
    head = ["operation", "tolerance", "tessera", "hmat-oss", "ratio", "errors", "MB", "gain of two threads", "GFlop/s"]
    table("Against hmat-oss", head, against_peer(runs))
    for run in of_kind("lu")[:1]:
        print(f"\nCholesky takes {run['cholesky_share']:.2f} of LU's time.")
    for run in of_kind("symmetry"):
        print(f"A declared symmetry takes {run['assembly_share']:.2f} of the assembly time, {run['storage_share']:.2f} "
              f"of the storage and {run['product_share']:.2f} of the product time.")
    head = ["n", "time", "growth", "GFlop", "GFlop/s", "operand and result", "ratio of the peak to that",
            "speed-up on 64 cores"]
    table("Growth", head, growth(of_kind("growth")))
    cases = [[*run["case"].split("/"), f"{run['real_time']:.2g} s", rate(run), f"{run['MB']:.0f}", error(run["error"])]
             for run in of_kind("case")]
    table("Other cases", ["case", "tolerance", "time", "GFlop/s", "result, MB", "reported error"], cases)
    dense = {f"{int(run['case']):,}": f"{run['real_time'] / run['dense_s']:.2f}" for run in of_kind("dense")}
    table("Against dense Eigen", ["n", *dense], [["Our time over Eigen's", *dense.values()]] if dense else [])
    reading(of_kind("read"))


if __name__ == "__main__":
    main()
