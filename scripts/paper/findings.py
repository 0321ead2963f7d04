"""The figures that the verdicts of docs/paper.md quote."""

import math
from typing import Callable, Iterable

from results import PROBLEMS, Curve, Results

FAST = ("aca", "bilanczos", "randomized")
N = 6144


def span(values: Iterable[float], form: str = ".2g") -> str:
    ordered = sorted(values)
    return f"{ordered[0]:{form}} to {ordered[-1]:{form}}"


class Findings:
    def __init__(self, known: Results) -> None:
        self.known = known

    def at(self, problem: str, truncation: str, configuration: str, column: str, n: int = N) -> float:
        return self.known[Curve(problem, truncation, configuration)][n][column]

    def gains(self, truncation: str, slow: str, fast: str) -> str:
        """The range of the ratio of times. {} stands for each fast compressor."""
        return span(self.at(problem, truncation, slow.format(name), "seconds_per_dof")
                    / self.at(problem, truncation, fast.format(name), "seconds_per_dof")
                    for problem in PROBLEMS for name in FAST)

    def errors(self, configurations: list[str], least_n: int = N) -> str:
        """At 1e-12, in that unit."""
        return span(1e12 * point["error"] for problem in PROBLEMS for name in configurations
                    for n, point in self.known[Curve(problem, "eps1e-12", name)].items() if n >= least_n)

    def best(self, truncation: str, configurations: list[str], column: str, factor: float = 1) -> str:
        return " and ".join(format(factor * min(self.at(problem, truncation, name, column) for name in configurations),
                                   ".2g") for problem in PROBLEMS)

    def growth(self, problem: str) -> str:
        points = self.known[Curve(problem, "rank16", "new/default")]
        n = max(points)
        time, logs = points[n]["seconds_per_dof"], math.log(n) / math.log(n // 16)
        return (f"{problem}, n = {n // 16} to {n}: time for each unknown grows "
                f"{time / points[n // 16]['seconds_per_dof']:.2g} times; log^2 N gives {logs**2:.2g}, and log^4 N "
                f"{logs**4:.2g}. The last takes {time * n:.3g} s and {points[n]['process_peak_bytes'] / 1e9:.3g} GB"
                + (", in parts" if "in_parts" in points[n] else ""))

    def lines(self) -> list[str]:
        """Those for which the points have been measured."""
        new, old = ([f"{algorithm}/{name}" for name in FAST] for algorithm in ("new", "traditional"))
        old.append("traditional/hierarchical")
        checked = ["new/default", "checked/aca", "checked/bilanczos"]
        makers: list[Callable[[], str]] = [
            lambda: f"The new product is faster by {self.gains('rank16', 'traditional/{}', 'new/{}')} times at "
                    f"rank 16, and {self.gains('eps1e-12', 'traditional/{}', 'new/{}')} at 1e-12",
            lambda: f"Errors over 1e-12: the paper's forms {self.errors(new)}, checked ones {self.errors(checked)}, "
                    f"traditional ones {self.errors(old)}",
            lambda: f"Seconds: our default at 1e-12 {self.best('eps1e-12', checked[:1], 'seconds_per_dof', N)}, "
                    f"the fastest traditional form at rank 16 {self.best('rank16', old, 'seconds_per_dof', N)}",
            lambda: f"Errors at rank 16: our default {self.best('rank16', checked[:1], 'error')}, traditional at best "
                    f"{self.best('rank16', old, 'error')}, ACA {self.best('rank16', new[:1], 'error')}",
            lambda: "A compressor speeds up the traditional product by " + ", and at 1e-12 by ".join(
                self.gains(truncation, old[-1], "traditional/{}") for truncation in ("rank16", "eps1e-12")),
            lambda: self.growth(PROBLEMS[0]),
            lambda: self.growth(PROBLEMS[1]),
            lambda: "Our error over the paper's estimate: " + span(
                points[N]["error"] / points[N]["subspace_error"] for points in self.known.values() if N in points),
        ]
        found = []
        for make in makers:
            try:
                found.append(make())
            except (LookupError, ValueError):
                continue
        return found
