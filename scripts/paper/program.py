"""Runs benchmarks of benchmarks/paper.cpp in one process, and hands over each result as soon as it is there."""

import contextlib
import json
import os
import re
import signal
import subprocess
from pathlib import Path
from typing import Any, Callable

Row = dict[str, Any]
# One element of the list in Google Benchmark's JSON, which ends without a line break.
ROW = re.compile(rb'\{\s*"name":[^{}]*\}')


def run(binary: Path, names: list[str], report: Path, overlay_limit: int, on_row: Callable[[str, Row], None]) -> int:
    """Returns the exit status, which is negative after a signal. The program chooses the order of the benchmarks."""
    command = [str(binary), f"--benchmark_filter=^({'|'.join(names)})/(iterations|min_time)", "--benchmark_format=json",
               f"--benchmark_out={report}"]
    environment = dict(os.environ, TESSERA_OVERLAY_LIMIT=str(overlay_limit))
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        try:
            # If memory runs out, Linux is to kill this process and no other.
            with contextlib.suppress(OSError):
                Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000", encoding="utf-8")
            text = b""
            while chunk := os.read(process.stdout.fileno(), 1 << 16):
                text += chunk
                while match := ROW.search(text):
                    row, text = json.loads(match.group()), text[match.end():]
                    on_row(re.split("/(?:iterations|min_time)", row["name"])[0], row)
        except BaseException:
            process.kill()
            raise
    return process.returncode


def lacked_memory(status: int) -> bool:
    """Whether Linux killed it, or it ended with the status that it gives to std::bad_alloc."""
    return status in (-signal.SIGKILL, 3)
