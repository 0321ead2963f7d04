"""Runs the experiment of Dölz, Harbrecht and Multerer, and draws its eight figures.

Each point is kept in the output folder as soon as it is measured, so a second call resumes, or goes on to larger n.
A point that is left out is listed in skipped.csv, with the reason. One that ran out of memory is tried again when
there is a tenth more, or when its line is deleted.
"""

import argparse
import signal
import sys
from pathlib import Path

import figures
import results
from experiment import SIZES, Experiment, Settings
from findings import Findings

ROOT = Path(__file__).resolve().parents[2]


def parse_arguments() -> Settings:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("--binary", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "reproduce",
                        help="the folder for results and figures (default: build/reproduce)")
    parser.add_argument("--full", action="store_true",
                        help="carry each curve as far as docs/paper.md shows it, however long that takes")
    parser.add_argument("--max-n", type=int, help=f"the largest n (default: 24576, or with --full {SIZES[-1]})")
    parser.add_argument("--budget", type=float,
                        help="end a curve whose next product would take more seconds (default: 20, unless --full)")
    parser.add_argument("--memory", type=float, dest="gigabytes", metavar="GB",
                        help="end a curve whose next product would need more (default: what is available)")
    parser.add_argument("--only", default=Settings.only, metavar="REGEX",
                        help="run what matches in problem/truncation/algorithm/compressor/n; "
                             "'/other/' adds the accumulated, single-SVD and exact products")
    parser.add_argument("--overlay-limit", type=int, default=Settings.overlay_limit, metavar="N",
                        help="the largest n for the paper's costly error estimate (default: %(default)s)")
    given = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    return Settings(**(given if given["full"] else {"max_n": 24576, "budget": 20, **given}))


def main() -> int:
    settings = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    experiment = Experiment(settings)
    try:
        succeeded = experiment.run()
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes.", file=sys.stderr)
        return 130
    print("", *Findings(experiment.known).lines(), sep="\n")
    published = results.read(ROOT / "benchmarks" / "published.csv")
    for path in figures.draw_all(experiment.known, published, settings.output):
        print(f"wrote {path}")
    return 0 if succeeded else 1


if __name__ == "__main__":
    sys.exit(main())
