"""Timing and printing, shared by the benchmarks."""

import argparse
import time
from pathlib import Path

import jax

import jheston as jh

OUTPUT = Path(__file__).parent / "output"


def start(description, sections=()):
    """Configure JAX and read ``--quick`` and, where a benchmark has them, the sections to run."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that it works")
    if sections:
        parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    arguments = parser.parse_args()
    jh.configure()
    return arguments


def once(work):
    """The seconds that one call takes, and its result."""
    begin = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - begin, result


def timed(work, repeats=5):
    """The best time of several calls, the extra time of the first (compilation), and the result."""
    first, result = once(work)
    best = min(once(work)[0] for _ in range(repeats))
    return best, max(first - best, 0.0), result


def table(title, header, rows):
    """Print a Markdown table. Floats get three significant digits; pass strings for more."""

    def line(cells):
        return "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |"

    print(
        f"\n### {title}\n", line(header), "|" + "---|" * len(header), *map(line, rows), sep="\n", flush=True
    )
