"""Prints the tables of docs/performance.md from the JSON files of Google Benchmark that are given."""

import json
import sys
from pathlib import Path
from typing import Any

Run = dict[str, Any]
# The least ratio to hmat-oss that each operation is to reach.
FLOORS = {"product": 5.0, "lu": 3.0, "assembly": 1.5, "apply": 1.3}


def table(title: str, head: list[str], rows: list[list[str]]) -> None:
    if rows:
        print(f"\n{title}\n")
        for cells in [head, ["---"] * len(head), *rows]:
            print("| " + " | ".join(cells) + " |")


def rate(run: Run) -> str:
    return f"{run['GFlop'] / run['real_time']:.0f}" if "GFlop" in run else ""


def pair(run: Run, key: str, form: str) -> str:
    return ", ".join(format(run[name], form) for name in (key, f"peer_{key}") if name in run)


def timing(name: str, ours: float, peer: float | None) -> list[str]:
    floor = FLOORS[name.split("/")[0]]
    if peer is None:
        return [name, f"{ours:.3g}", "", "", f"{floor:g}"]
    verdict = f"{floor:g}" + ("" if peer / ours >= floor else ", missed")
    return [name, f"{ours:.3g}", f"{peer:.3g}", f"{peer / ours:.2f}", verdict]


def against_peer(runs: dict[str, Run]) -> list[list[str]]:
    rows = []
    for name, run in runs.items():
        if name.split("/")[0] in FLOORS:
            details = [pair(run, "error", ".1e"), pair(run, "MB", ".0f"), f"{run['two_threads']:.2f}", rate(run)]
            rows.append(timing(name, run["real_time"], run.get("peer_s")) + details)
        if "apply_s" in run:
            speed = f"{run['MB'] / 1e3 / run['apply_s']:.0f} GB/s"
            times = timing(name.replace("assembly", "apply"), run["apply_s"], run.get("peer_apply_s"))
            rows.append([*times, "", "", "", speed])
    return rows


def growth(runs: list[Run]) -> list[list[str]]:
    rows = []
    for k, run in enumerate(runs):
        time = run["real_time"]
        held = run["MB"] + run["operand_MB"]
        step = f"{time / runs[k - 1]['real_time']:.2f}" if k else ""
        on_64 = time / (time / 64 + run["critical_path_s"])
        sizes = [f"{held:.0f}", f"{run['peak_MB'] / held:.2f}"]
        rows.append([run["case"], f"{time:.3g}", step, f"{run['GFlop']:.0f}", rate(run), *sizes, f"{on_64:.0f}"])
    return rows


def main() -> None:
    runs: dict[str, Run] = {}
    for path in sys.argv[1:]:
        for run in json.loads(Path(path).read_text(encoding="utf-8") or '{"benchmarks": []}')["benchmarks"]:
            name = run["name"].split("/iterations")[0].removeprefix("smoke/")
            runs[name] = {**run, "case": name.partition("/")[2]}

    def of_kind(kind: str) -> list[Run]:
        return [run for name, run in runs.items() if name.split("/")[0] == kind]

    machine = [[rate(run), f"{run['two_threads']:.2f}", f"{run['GB_per_s']:.0f}"] for run in of_kind("machine")]
    table("The machine", ["DGEMM, GFlop/s", "two DGEMMs at once", "one thread reading, GB/s"], machine)
    head = ["operation", "s", "hmat-oss, s", "ratio", "floor", "errors", "MB", "two threads", "GFlop/s"]
    table("Against hmat-oss", head, against_peer(runs))
    head = ["n", "s", "growth", "GFlop", "GFlop/s", "operand and result, MB", "peak over that", "on 64 cores"]
    table("Growth", head, growth(of_kind("growth")))
    cases = [[run["case"], f"{run['real_time']:.3g}", rate(run), f"{run['MB']:.0f}"] for run in of_kind("case")]
    table("Other cases", ["case", "s", "GFlop/s", "result, MB"], cases)
    dense = [[run["case"], f"{run['real_time']:.2g}", f"{run['real_time'] / run['dense_s']:.2f}"]
             for run in of_kind("dense")]
    table("Against dense Eigen", ["entries and n", "s", "over Eigen's time"], dense)


if __name__ == "__main__":
    main()
