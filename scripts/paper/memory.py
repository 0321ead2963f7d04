"""The memory that is available, and the memory that a product will need."""

from pathlib import Path

# Temporaries and the allocator's slack, as a share of operands and result.
OVERHEAD = 0.1
# No part of a result that is made in parts is a larger share of it.
LARGEST_PART = 0.25


def fields(path: Path) -> dict[str, float]:
    """The numbers of a file with lines of a name and a number."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {line.split()[0]: float(line.split()[1]) for line in lines}


def available(root: Path = Path("/")) -> float:
    """In bytes: what Linux can give without swapping, or what is left in this container if that is less."""
    free = 1024 * fields(root / "proc/meminfo").get("MemAvailable:", float("inf"))
    group = root / "sys/fs/cgroup"
    for limit, held in ((group / "memory.max", "anon"), (group / "memory/memory.limit_in_bytes", "total_rss")):
        text = limit.read_text(encoding="utf-8").strip() if limit.exists() else ""
        if text.isdigit():
            free = min(free, int(text) - fields(limit.with_name("memory.stat")).get(held, 0))
    return free


def expected_bytes(points: dict[int, dict[str, float]], column: str, n: int) -> float:
    """The bytes for each unknown grow by a constant when n grows fourfold. Without two such sizes this gives 0."""
    if n // 4 not in points or n // 16 not in points:
        return 0.0
    last, before = (points[size][column] / size for size in (n // 4, n // 16))
    return n * max(last, 2 * last - before)


def expected_peak(points: dict[int, dict[str, float]], n: int, in_parts: bool) -> float:
    operands, result = (expected_bytes(points, column, n) for column in ("operand_bytes", "bytes"))
    return operands + result * (LARGEST_PART if in_parts else 1) + OVERHEAD * (operands + result)
