"""Chooses the points to measure, measures them, and keeps each as soon as it is known."""

import re
from dataclasses import dataclass
from pathlib import Path

import memory
import program
import results
from results import Curve, Skip

SIZES = [6 * 4**level for level in range(9)]
# How far --full carries a curve: the first pattern that matches truncation/algorithm/compressor counts.
FULL_REACH = (
    ("rank16/new/default", 393216),
    ("new/default|rank16/new/(aca|bilanczos|randomized)", 98304),
    ("new/(aca|bilanczos|randomized)|rank16/traditional/(?!svd)", 24576),
    ("", 6144),
)


@dataclass
class Settings:
    binary: Path
    output: Path
    only: str = "/new/|/traditional/|1e-12/checked/"
    max_n: int = SIZES[-1]
    budget: float = float("inf")
    full: bool = False
    gigabytes: float | None = None
    overlay_limit: int = 6144


def full_reach(curve: Curve) -> int:
    return next(n for pattern, n in FULL_REACH if re.search(pattern, "/".join(curve)))


def expected_seconds(curve: Curve, points: dict[int, dict[str, float]], n: int) -> float:
    """Extrapolates from the largest smaller n. Writing blocks out densely costs at least their area."""
    smaller = [size for size in points if size < n]
    if not smaller:
        return 0.0
    last = max(smaller)
    exponent = 2.0 if curve.configuration.endswith(("svd", "no_truncation")) else 1.35
    return float(points[last]["seconds_per_dof"] * last * (n / last) ** exponent)


def has_parts(curve: Curve) -> bool:
    return curve.configuration == "new/default"


class Experiment:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        (settings.output / "json").mkdir(parents=True, exist_ok=True)
        self.known = results.read(settings.output / "results.csv")
        self.skips = results.read_skips(settings.output / "skipped.csv")
        self.ended: set[Curve] = set()
        self.free = 0.0
        self.succeeded = True

    def run(self) -> bool:
        """Goes from small n to large. Returns false if the program failed for another cause than memory."""
        for n in (size for size in SIZES if size <= self.settings.max_n):
            for truncation in results.TRUNCATIONS:
                for problem in results.PROBLEMS:
                    self.run_case([Curve(problem, truncation, name) for name in results.CONFIGURATIONS], n)
        return self.succeeded

    def run_case(self, curves: list[Curve], n: int) -> None:
        """The curves share their operands, which are assembled again only after the program has died."""
        curves = [curve for curve in curves if self.is_wanted(curve, n)]
        if not curves:
            return
        print(f"{curves[0].problem}, {curves[0].truncation}, n = {n}", flush=True)
        self.free = memory.available() if self.settings.gigabytes is None else 1e9 * self.settings.gigabytes
        while plan := {name: curve for curve in curves if self.is_wanted(curve, n) and (name := self.choose(curve, n))}:
            self.measure(plan, n)

    def is_wanted(self, curve: Curve, n: int) -> bool:
        return (re.search(self.settings.only, curve.benchmark(n)) is not None and curve not in self.ended
                and n not in self.known.get(curve, {}) and (not self.settings.full or n <= full_reach(curve)))

    def choose(self, curve: Curve, n: int) -> str | None:
        """The benchmark that measures this point, or None if the curve ends here."""
        points = self.known.get(curve, {})
        seconds = expected_seconds(curve, points, n)
        if seconds > self.settings.budget:
            self.end(curve, n, Skip(f"about {seconds:.0f} s is over the budget"))
            return None
        earlier = self.skips.get((curve, n), Skip(""))
        died_here = 0 < self.free <= 1.1 * earlier.died_with
        if died_here and (earlier.in_parts or not has_parts(curve)):
            self.end(curve, n, earlier)
            return None
        in_parts = has_parts(curve) and (died_here or memory.expected_peak(points, n, False) > self.free)
        peak = memory.expected_peak(points, n, in_parts)
        if peak > self.free:
            self.end(curve, n, Skip(f"needs about {peak / 1e9:.3g} GB, and {self.free / 1e9:.3g} GB are available"))
            return None
        return curve.benchmark(n) + ("/in_parts" if in_parts else "")

    def end(self, curve: Curve, n: int, skip: Skip) -> None:
        print(f"  {curve.configuration:26}skipped: {skip.reason}", flush=True)
        self.ended.add(curve)
        self.skips[curve, n] = skip
        self.save()

    def save(self) -> None:
        results.write(self.known, self.settings.output / "results.csv")
        results.write_skips(self.skips, self.settings.output / "skipped.csv")

    def measure(self, plan: dict[str, Curve], n: int) -> None:
        """One process. The plan is in the program's order, so the first name without a result is where it died."""
        first = next(iter(plan.values()))
        operands = f"{first.problem}/{first.truncation}/operands/{n}"
        waiting = [operands, *plan]

        def keep(name: str, row: program.Row) -> None:
            waiting.remove(name)
            if name == operands:
                print(f"  {'assembly':26}{row['real_time']:10.3g} s", flush=True)
                return
            curve = plan[name]
            row["seconds_per_dof"] = row["real_time"] / n
            self.known.setdefault(curve, {})[n] = {column: row[column] for column in results.COLUMNS if column in row}
            self.skips.pop((curve, n), None)
            self.save()
            outcome = f"error {row['error']:.1e}" + (", in parts" if "in_parts" in row else "")
            print(f"  {curve.configuration:26}{row['real_time']:10.3g} s   {outcome}", flush=True)

        report = self.settings.output / "json" / f"{waiting[1].replace('/', '-')}.json"
        status = program.run(self.settings.binary, list(waiting), report, self.settings.overlay_limit, keep)
        in_assembly = operands in waiting
        for name in list(plan) if in_assembly else waiting[:1]:
            place = "in assembly" if in_assembly else "in the product"
            if not program.lacked_memory(status):
                self.succeeded = False
                self.end(plan[name], n, Skip(f"the program ended with status {status} {place}"))
                continue
            reason = f"ran out of memory {place}, with {self.free / 1e9:.3g} GB available"
            self.skips[plan[name], n] = Skip(reason, self.free, in_assembly or name.endswith("/in_parts"))
            self.save()
