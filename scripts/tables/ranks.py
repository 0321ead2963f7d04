"""Prints the table of docs/mpi.md from lines of a rank count and the JSON of a run. A count of 0 is the serial run."""

import json
import sys


def main() -> None:
    best: dict[int, dict[str, float]] = {}
    for line in sys.stdin:
        count, text = line.split(" ", 1)
        run = json.loads(text)
        earlier = best.get(int(count), run)
        best[int(count)] = {**run, "seconds": min(run["seconds"], earlier["seconds"]),
                            "peak": max(run["peak"], earlier["peak"])}
    serial = best[0]
    print("| ranks | s | speed-up | error | result on a rank | peak of a rank | fetched by a rank, GB | GFlop in all |")
    print("|---|---|---|---|---|---|---|---|")
    for ranks, run in sorted(best.items()):
        sizes = [f"{run[key] / serial[key]:.2f}" if ranks else f"{run[key] / 1e6:.0f} MB" for key in ("stored", "peak")]
        times = [f"{run['seconds']:.3g}", f"{serial['seconds'] / run['seconds']:.2f}"]
        counts = [f"{run['fetched'] / 1e9:.2f}", f"{run['flops'] / 1e9:.0f}"]
        print("| " + " | ".join([str(ranks or "serial"), *times, f"{run['error']:.1e}", *sizes, *counts]) + " |")


if __name__ == "__main__":
    main()
