"""Price seeded random trades with known answers, and fail unless the errors cover the misses."""

import argparse
import sys
import time
from pathlib import Path

import jheston as jh
from benchmarks.common import OUTPUT
from benchmarks.sweep.comparison import METHODS, compare
from benchmarks.sweep.families import FAMILIES, Family
from benchmarks.sweep.store import Store
from benchmarks.sweep.verdict import bias_failures, failures, report, report_bias


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    add = parser.add_argument
    add("--kinds", nargs="+", default=[""], help="kinds, or families, by how their names start")
    add("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    add("--trades", type=int, help="from each family, in place of its own number")
    add("--steps", type=int, help="deliberately few, to see whether their bias is caught")
    add("--seed", type=int, default=0)
    add(
        "--part", nargs=2, type=int, default=(1, 1), metavar=("I", "N"), help="every Nth family, from the Ith"
    )
    add("--devices", type=int, help="cores to use; 1 if several parts run at once")
    add("--folder", type=Path, default=OUTPUT / "sweep", help="for results and references")
    add("--report", action="store_true", help="price nothing, and report what is there")
    arguments = parser.parse_args()
    for start in arguments.kinds:
        if not any(family.name.startswith(start) for family in FAMILIES):
            parser.error(
                f"no family starts with {start}; there are {', '.join(each.name for each in FAMILIES)}"
            )
    if not 1 <= arguments.part[0] <= arguments.part[1]:
        parser.error("--part needs 1 ≤ I ≤ N")
    return arguments


def label(method: str, arguments: argparse.Namespace) -> str:
    return f"{method}, {arguments.steps} steps" if arguments.steps else method


def run_family(family: Family, arguments: argparse.Namespace, store: Store) -> None:
    done, start = store.results(), time.perf_counter()
    for number in range(arguments.trades or family.trades):
        name, trade = f"{family.name}/{number}", family.trade(number, arguments.seed)
        for method in arguments.methods:
            if (name, label(method, arguments)) not in done:
                known, begin = store.known(trade), time.perf_counter()
                comparisons = list(compare(name, trade, known, method, arguments.seed, arguments.steps))
                store.add(name, label(method, arguments), time.perf_counter() - begin, comparisons)
    print(f"{family.name}: {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)


def main() -> int:
    arguments = read_arguments()
    jh.configure(devices=arguments.devices, cache=True)
    store, (part, parts) = Store(arguments.folder, arguments.seed), arguments.part
    families = [each for each in FAMILIES if each.name.startswith(tuple(arguments.kinds))][part - 1 :: parts]
    for family in [] if arguments.report else families:
        run_family(family, arguments, store)
    names = [
        f"{family.name}/{number}"
        for family in families
        for number in range(arguments.trades or family.trades)
    ]
    wanted = [(name, label(method, arguments)) for name in names for method in arguments.methods]
    results = store.results()
    comparisons = [each for run in wanted for each in results.get(run, [])]
    if not arguments.steps:
        report(comparisons)
    report_bias(comparisons)
    problems = bias_failures(comparisons) + ([] if arguments.steps else failures(comparisons))
    if unknown := sorted({run[0] for run in wanted if results.get(run) == []}):
        print(f"\nLeft out, as their references did not converge: {', '.join(unknown)}")
    if missing := sum(run not in results for run in wanted):
        problems.append(f"{missing} of {len(wanted)} runs are missing")
    print("", *(f"FAILED: {problem}" for problem in problems), *["Passed"] * (not problems), sep="\n")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
