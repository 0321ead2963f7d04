"""Prints the tables of scripts/benchmark-compile, from lines of the form: kind case variant seconds..."""

import sys

VARIANTS = {"headers": "`tessera::tessera`", "compiled": "`tessera::compiled`", "debug": "the same from `-O0 -g`"}
Times = dict[str, dict[str, float]]


def print_table(title: str, times: Times) -> None:
    variants = [variant for variant in VARIANTS if any(variant in row for row in times.values())]
    print(f"\n| {title} | " + " | ".join(VARIANTS[variant] for variant in variants) + " |")
    print("|---" * (len(variants) + 1) + "|")
    for case, row in times.items():
        cells = [f"{row[variant]:.3g} s ({row[variant] / row['earlier']:.2f})" for variant in variants]
        print(f"| `{case}` | " + " | ".join(cells) + " |")


def main() -> None:
    best: dict[str, Times] = {}
    for line in sys.stdin:
        kind, case, variant, *parts = line.split()
        seconds = sum(float(part.replace(",", ".")) for part in parts)
        row = best.setdefault(kind, {}).setdefault(case, {})
        row[variant] = min(seconds, row.get(variant, seconds))
    print("Processor time, and in brackets its ratio to that of the earlier commit.")
    print_table("scalar", best["compile"])
    print_table("to run", best["run"])
    print(f"\nBuilding `tessera::compiled` takes {best['library']['all']['compiled']:.0f} s, once.")


if __name__ == "__main__":
    main()
