"""The time from a command to its answer, as whole processes beside an earlier commit, and what compiles."""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import warm
from benchmarks.common import table

ROOT = Path(__file__).parents[1]
RELEASED = "e4fee6d"
DAYS = ("cboe_current_2022-06-10.csv", "datashop_subset_2019-06-26.csv")
TRADE = 'type = "asian"\nstrike = {strike}\nfixings = {fixings}\n'
# The released code names an option that later versions of XLA refuse.
OLD_OPTION = '(("xla_cpu_use_fusion_emitters", False),)'


class Version:
    """One version's command, with a cache of its own."""

    def __init__(self, source, folder):
        self.source, self.folder = source, folder
        folder.mkdir()
        compileall.compile_dir(source / "jheston", quiet=1)  # as an installation does

    def run(self, *arguments, cache="cache"):
        return self.python("-m", "jheston", *arguments, cache=cache)

    def python(self, *arguments, cache="cache"):
        settings = {"PYTHONPATH": str(self.source), "JHESTON_CACHE": str(self.folder / cache)}
        command, begin = [sys.executable, "-P", *map(str, arguments)], time.perf_counter()
        done = subprocess.run(
            command, env=os.environ | settings, cwd=self.folder, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return time.perf_counter() - begin, done.stdout

    def price(self, fit, strike, fixings):
        (self.folder / "trade.toml").write_text(
            TRADE.format(strike=strike, fixings=fixings.round(4).tolist())
        )
        seconds, text = self.run("price", "trade.toml", "--fit", fit, "--greeks", "--json")
        content = json.loads(text)
        return seconds, {"price": content["error"]} | {
            name: each["error"] for name, each in content["greeks"].items()
        }


def released_source(folder):
    from jheston.xla import known_options

    archive = subprocess.run(
        ["git", "archive", RELEASED, "jheston"], cwd=ROOT, capture_output=True, check=True
    )
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    if not known_options([("xla_cpu_use_fusion_emitters", False)]):
        file = folder / "jheston/calibration/compiling.py"
        file.write_text(file.read_text().replace(OLD_OPTION, "()"))
    return folder


def commands(old, new, folder, only):
    rows, monthly = [], np.arange(1, 13) / 12
    if "price" in only:
        fits = [folder / f"fit{number}" for number in range(len(DAYS))]
        for day, fit in zip(DAYS, fits, strict=True):
            new.run(
                "calibrate", Path(os.environ["JHESTON_CHAINS"]).resolve() / day, "--out", fit, cache="fits"
            )
        cases = {
            "`jheston price --greeks`, cold": (fits[0], 3900, monthly),
            "The same again": (fits[0], 3900, monthly),
            "One fixing fewer": (fits[0], 3900, monthly[1:]),
            "Another life": (fits[0], 3900, 2 * monthly),
            "Another day's fit": (fits[1], 2900, monthly),
        }
        for name, case in cases.items():
            (before, old_errors), (after, new_errors) = old.price(*case), new.price(*case)
            ratios = {greek: new_errors[greek] / error for greek, error in old_errors.items()}
            worst = max(ratios, key=ratios.get)
            rows.append(
                [name, before, after, before / after, ratios["price"], f"{ratios[worst]:.2f} ({worst})"]
            )
    if "demo" in only:
        before, after = (each.run("demo", cache="demo")[0] for each in (old, new))
        rows.append(["`jheston demo`, cold", before, after, before / after, "", ""])
    header = [
        "Work",
        f"{RELEASED}, s",
        "Now, s",
        "Times sooner",
        "Price's error over its",
        "The worst such ratio",
    ]
    table("From the command to the answer", header, rows)


def warm_runs(old, new):
    rows = []
    for name in warm.cases():
        (before, held), (after, holds) = (
            json.loads(each.python(warm.__file__, name)[1]) for each in (old, new)
        )
        rows.append([name, before, after, after / before, held, holds])
    header = ["Work", f"{RELEASED}, CPU s", "Now, CPU s", "Ratio", f"{RELEASED}, peak MB", "Now, peak MB"]
    table("A warm process, on 2^18 paths and with no probe of the bias", header, rows)


def trades(kind, count):
    """From 2 fixings to 260, a week to ten years, and 2^12 paths to 2^18, each in its own order."""
    import jheston as jh

    rng = np.random.default_rng(0)
    fixings, lives = np.geomspace(2, 260, count).round().astype(int), np.geomspace(7 / 365, 10, count)
    paths = 2 ** np.linspace(12, 18, count).round().astype(int)
    for dates, life, size in zip(*map(rng.permutation, (fixings, lives, paths)), strict=True):
        times, level = np.linspace(0, life, dates + 1)[1:], 100 * np.exp(-0.15 * life**0.5)
        barrier = {"strike": 100.0, "barrier": level, "expiry": life, "knock": "down-and-out"}
        note = {"strike": 100.0, "autocall_barrier": 100.0, "coupon": 0.02, "knock_in_barrier": level}
        corridor = {"lower": level, "upper": 100**2 / level, "expiry": life, "monitoring": times}
        contracts = {
            "asian": jh.Asian(strike=100.0, fixings=times),
            "autocall": jh.Autocall(fixings=times, **note),
            "barrier": jh.Barrier(monitoring=times, **barrier),
            "continuous-barrier": jh.Barrier(**barrier),
            "lookback": jh.Lookback(strike=100.0, fixings=times),
            "cliquet": jh.Cliquet(fixings=times, local_cap=0.05, global_floor=0.0),
            "variance-swap": jh.VarianceSwap(strike=0.2, fixings=times),
            "volatility-swap": jh.VolatilitySwap(strike=0.2, fixings=times),
            "double-barrier": jh.DoubleBarrier(strike=100.0, **corridor),
            "touch": jh.Touch(**corridor),
            "forward-start": jh.ForwardStart(start=times[0], expiry=life),
        }
        yield contracts[kind], int(size)


def compilations(kind, method, count):
    """The CPU seconds of tracing and compiling for the first trade, and for all the others."""
    import warnings

    import jax

    import jheston as jh
    from jheston.compiling import Stage

    spent, found, obtain = [], [], Stage._obtain

    def one_at_a_time(*arguments):
        begin, program = time.process_time(), obtain(*arguments)
        program.wait()
        spent.append(time.process_time() - begin)
        return program

    Stage._obtain = one_at_a_time
    jh.configure()
    warnings.simplefilter("ignore", jh.AccuracyWarning)
    model, market = (
        jh.RoughHeston(v0=0.074, kappa=0.05, theta=0.35, sigma=0.5, rho=-0.73, hurst=0.29),
        jh.Market(spot=100.0),
    )
    for contract, paths in trades(kind, count):
        chosen = {
            "monte-carlo": jh.MonteCarlo(paths=paths),
            "sobol": jh.QuasiMonteCarlo(paths=paths),
            "multilevel": jh.Multilevel(samples=(paths, paths // 16, paths // 64)),
        }[method]
        jh.greeks(model, contract, market, chosen, key=jax.random.key(0), order=1)
        found.append(sum(spent))
    print(json.dumps([found[0], found[-1] - found[0]]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    sections = ["price", "demo", "warm", "trades"]
    parser.add_argument("--only", nargs="+", default=sections, choices=sections)
    parser.add_argument("--cases", nargs="+", default=None, metavar="KIND/METHOD", help="for the 30 trades")
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that it works")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    others = ("autocall", "barrier", "continuous-barrier", "lookback", "cliquet", "variance-swap")
    others += ("volatility-swap", "double-barrier", "touch", "forward-start")
    cases = arguments.cases or [
        "asian/monte-carlo",
        "asian/sobol",
        "asian/multilevel",
        *(f"{kind}/monte-carlo" for kind in others),
    ]
    if arguments.child:
        return compilations(*cases[0].split("/"), 2 if arguments.quick else 30)
    if set(arguments.only) != {"trades"} and not arguments.quick:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            old, new = (
                Version(released_source(folder / "source"), folder / "old"),
                Version(ROOT, folder / "new"),
            )
            if {"price", "demo"} & set(arguments.only):
                commands(old, new, folder, arguments.only)
            if "warm" in arguments.only:
                warm_runs(old, new)
    rows = []
    for case in cases[: 1 if arguments.quick else None] if "trades" in arguments.only else ():
        command = [
            sys.executable,
            "-m",
            "benchmarks.answers",
            "--child",
            "--cases",
            case,
            *["--quick"] * arguments.quick,
        ]
        first, rest = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
        rows.append([case, first, rest, rest / first])
        print(rows[-1], file=sys.stderr)
    if rows:
        table(
            "CPU seconds of tracing and compiling for the first-order Greeks of 30 trades",
            ["Case", "The first, s", "The other 29, s", "Ratio"],
            rows,
        )
    return None


if __name__ == "__main__":
    main()
