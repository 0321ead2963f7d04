"""Tests the driver of the paper's experiment. Usage: check.py PAPER, which is the program from benchmarks/paper.cpp."""

import contextlib
import io
import json
import shlex
import signal
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any

import memory
import program
import results
from experiment import Experiment, Settings
from results import Curve

CASE = "single_layer/rank16"
DEFAULT, ACA, LANCZOS, RANDOMIZED = (
    Curve("single_layer", "rank16", f"new/{name}") for name in ("default", "aca", "bilanczos", "randomized"))


class Driver(unittest.TestCase):
    def setUp(self) -> None:
        temporary = tempfile.TemporaryDirectory()
        self.addCleanup(temporary.cleanup)
        self.folder = Path(temporary.name)
        self.binary = self.folder / "paper"
        stand_in = Path(__file__).with_name("stand_in.py")
        command = shlex.join([sys.executable, "-B", "-S", str(stand_in), str(self.folder)])
        self.binary.write_text(f'#!/bin/sh\nexec {command} "$@"\n', encoding="utf-8")
        self.binary.chmod(0o755)
        self.printed = io.StringIO()

    def drive(self, faults: dict[str, str | int] | None = None, **given: Any) -> bool:
        (self.folder / "faults.json").write_text(json.dumps(faults or {}), encoding="utf-8")
        (self.folder / "log").write_text("", encoding="utf-8")
        usual: dict[str, Any] = {"only": f"{CASE}/new/(?!svd)", "max_n": 96, "gigabytes": 1}
        with contextlib.redirect_stdout(self.printed):
            return Experiment(Settings(self.binary, self.folder, **(usual | given))).run()

    def started(self) -> list[str]:
        return (self.folder / "log").read_text(encoding="utf-8").replace(f"{CASE}/", "").split()

    def points(self, curve: Curve) -> dict[int, dict[str, float]]:
        return results.read(self.folder / "results.csv").get(curve, {})

    def reasons(self) -> dict[tuple[Curve, int], str]:
        return {point: skip.reason for point, skip in results.read_skips(self.folder / "skipped.csv").items()}

    def test_an_interruption_loses_only_the_running_point(self) -> None:
        with self.assertRaises(KeyboardInterrupt):
            self.drive({RANDOMIZED.benchmark(24): "interrupted"})
        self.assertTrue(self.drive(max_n=24))
        self.assertEqual(self.started(), ["operands/24", "new/randomized/24"])
        self.drive(max_n=24)
        self.assertEqual(self.started(), [])

    def test_a_size_that_cannot_fit_is_made_in_parts_or_skipped_with_the_reason(self) -> None:
        # At n = 96 a whole product needs 211 kB, and one in parts 139 kB. At 384 that needs 557 kB.
        self.assertTrue(self.drive(max_n=1536, gigabytes=2e-4))
        self.assertEqual(self.started()[-2:], ["operands/96", "new/default/96/in_parts"])
        self.assertEqual(self.points(DEFAULT)[96]["in_parts"], 1)
        self.assertEqual(self.reasons()[ACA, 96], "needs about 0.000211 GB, and 0.0002 GB are available")
        self.assertIn(self.reasons()[DEFAULT, 384], self.printed.getvalue())
        self.drive(max_n=384)
        self.assertEqual((list(self.points(ACA)), self.reasons()), ([6, 24, 96, 384], {}))

    def test_a_product_that_runs_out_of_memory_ends_its_own_curve_until_there_is_more(self) -> None:
        faults: dict[str, str | int] = {ACA.benchmark(24): "killed", LANCZOS.benchmark(96): 3}
        self.assertTrue(self.drive(faults))
        self.assertEqual([max(self.points(curve)) for curve in (DEFAULT, ACA, LANCZOS, RANDOMIZED)], [96, 6, 24, 96])
        self.assertEqual(self.reasons()[ACA, 24], "ran out of memory in the product, with 1 GB available")
        self.drive(faults)
        self.assertEqual(self.started(), [])
        self.drive(gigabytes=2)
        self.assertEqual((list(self.points(ACA)), self.reasons()), ([6, 24, 96], {}))

    def test_the_default_product_is_tried_in_parts_before_it_is_given_up(self) -> None:
        whole = {DEFAULT.benchmark(n): "killed" for n in (24, 96)}
        self.assertTrue(self.drive({**whole, DEFAULT.benchmark(96) + "/in_parts": "killed"}))
        self.assertEqual({n: "in_parts" in point for n, point in self.points(DEFAULT).items()}, {6: False, 24: True})
        self.assertEqual(list(self.reasons()), [(DEFAULT, 96)])

    def test_operands_that_do_not_fit_are_assembled_once(self) -> None:
        self.assertTrue(self.drive({f"{CASE}/operands/24": "killed"}))
        self.assertEqual(self.started()[5:], ["operands/24"])
        self.assertEqual(list(self.reasons().values()), ["ran out of memory in assembly, with 1 GB available"] * 4)

    def test_any_other_failure_fails_the_run_and_is_tried_again(self) -> None:
        self.assertFalse(self.drive({ACA.benchmark(24): 1}))
        self.assertEqual(self.reasons(), {(ACA, 24): "the program ended with status 1 in the product"})
        self.assertTrue(self.drive())
        self.assertEqual(self.started(), ["operands/24", "new/aca/24", "operands/96", "new/aca/96"])

    def test_a_curve_ends_before_a_product_that_is_over_the_budget(self) -> None:
        self.drive(budget=100)
        self.assertEqual(self.reasons()[ACA, 96], "about 156 s is over the budget")

    def test_the_full_run_assembles_once_a_size_and_takes_each_curve_to_its_reach(self) -> None:
        self.drive(full=True, max_n=393216, only="single_layer/.*/(new|traditional)/")
        for truncation, reaches in (("rank16", [393216, *[98304] * 3, 6144, *[24576] * 4, 6144]),
                                    ("eps1e-12", [98304, *[24576] * 3, *[6144] * 6])):
            curves = [Curve("single_layer", truncation, name) for name in results.CONFIGURATIONS[:10]]
            self.assertEqual([max(self.points(curve)) for curve in curves], reaches)
        self.assertEqual(len(self.started()), len(set(self.started())))
        sizes = [int(name.rsplit("/", 1)[1]) for name in self.started()]
        self.assertEqual(sizes, sorted(sizes))

    def test_available_memory_is_the_least_of_the_machine_and_the_container(self) -> None:
        for name, text, expected in (("proc/meminfo", "MemTotal: 9 kB\nMemAvailable: 5 kB\n", 5120),
                                     ("sys/fs/cgroup/memory.max", "max\n", 5120),
                                     ("sys/fs/cgroup/memory.max", "4000\n", 4000),
                                     ("sys/fs/cgroup/memory.stat", "anon 1000\nfile 2000\n", 3000)):
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text, encoding="utf-8")
            self.assertEqual(memory.available(self.folder), expected)

    def test_the_real_product_in_parts_has_the_error_of_the_whole(self) -> None:
        rows: dict[str, program.Row] = {}
        wholes = [f"exponential/{truncation}/new/default/1536" for truncation in results.TRUNCATIONS]
        names = wholes + [f"{name}/in_parts" for name in wholes]
        self.assertEqual(program.run(Path(sys.argv[1]), names, self.folder / "report", 0, rows.__setitem__), 0)
        for name in wholes:
            whole, parts = rows[name], rows[f"{name}/in_parts"]
            # Other random numbers would move it by a hundredth. Rounding in the probes moves it by far less.
            self.assertAlmostEqual(parts["error"] / whole["error"], 1, delta=1e-4)
            self.assertEqual(parts["max_rank"], whole["max_rank"])
            self.assertAlmostEqual(parts["bytes"] / whole["bytes"], 1, delta=0.02)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    unittest.main(argv=sys.argv[:1])
