"""Answers as benchmarks/paper.cpp does, for check.py. Operands and result take 1,000 bytes an unknown each.

Its first argument is a folder. There it logs each benchmark that it starts, and reads at which it is to fail, and how.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path


def main() -> None:
    folder = Path(sys.argv[1])
    faults = json.loads((folder / "faults.json").read_text(encoding="utf-8"))
    print('{\n"context": {"caches": [{"type": "Data"}]},\n"benchmarks": [')
    for name in sys.argv[2].split("(")[1].split(")")[0].split("|"):
        with (folder / "log").open("a", encoding="utf-8") as log:
            print(name, file=log)
        fault = faults.get(name)
        if fault == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        elif fault == "interrupted":
            # Once the driver has kept the point before this one.
            while "bilanczos,24," not in (folder / "results.csv").read_text(encoding="utf-8"):
                time.sleep(0.01)
            os.kill(os.getppid(), signal.SIGINT)
            time.sleep(60)
        elif fault is not None:
            sys.exit(fault)
        n = int(name.removesuffix("/in_parts").rsplit("/", 1)[1])
        row = {"name": f"{name}/iterations:1", "real_time": n, "error": 1, "bytes": 1000 * n, "operand_bytes": 1000 * n}
        print(json.dumps(row | ({"in_parts": 1} if name.endswith("in_parts") else {}), indent=1), end="", flush=True)


if __name__ == "__main__":
    main()
