"""read_chain on synthetic chains: its time and memory, and its accuracy and time on American options."""

import datetime as dt
import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

import jheston as jh
from benchmarks.common import once, start, table
from tests.quotes import american, synthetic

CASH = american.quarterly(40, 0.5)
# As SPY's: daily, then weekly, then ever further apart.
MANY_DAYS = (3, 4, 5, 6, 7, 10, 11, 12, 13, 14, *range(21, 78, 7), *range(105, 470, 28), *range(511, 731, 35))
READ = """
import json, sys, time, jheston as jh
read = jh.read_chain
begin = time.perf_counter()
read(sys.argv[1], dividends=json.loads(sys.argv[2]))
print(time.perf_counter() - begin)
"""


def write_chain(path, layout, expiries, strikes):
    days = pd.bdate_range(synthetic.AS_OF.date() + dt.timedelta(days=200), periods=expiries, freq="2B")
    options = synthetic.options(series=[("SPXW", day) for day in days], strikes=strikes)
    path.write_text(layout(options))


def measure(path, repeats):
    seconds = min(
        timeit.repeat(lambda: jh.read_chain(path), "import gc; gc.enable()", time.process_time, repeats, 1)
    )
    tracemalloc.start()
    chain = jh.read_chain(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return chain.option_count, seconds, peak / 2**20


def size(quick):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "quotes.csv"
        for name, layout in (("Cboe", synthetic.cboe), ("OptionMetrics", synthetic.optionmetrics)):
            usual = None
            for scale in (1, 10):
                write_chain(path, layout, scale * (2 if quick else 40), 251)
                options, seconds, peak = measure(path, 1 if quick else 3)
                usual = usual or (seconds, peak)
                ratios = f"{seconds / usual[0]:.1f}", f"{peak / usual[1]:.1f}"
                rows.append((name, f"{options:,}", path.stat().st_size / 2**20, seconds, peak, *ratios))
    header = ("Layout", "Options", "File, MB", "CPU seconds", "Peak memory, MB", "× time", "× memory")
    table("Reading a synthetic chain", header, rows)


def accuracy(quick):
    rows = []
    for name, dynamics, smile in (
        ("Black-Scholes", "black", american.flat),
        ("Black-Scholes at each strike's vol", "black", american.skewed),
        ("Local vol", "local", american.flat),
        ("Heston", "heston", american.flat),
    )[: 1 if quick else None]:
        for paid, terms, given in (
            ("None", {}, None),
            ("A yield of 2%", {"dividend": 0.02}, None),
            ("Cash, given", {"cash": CASH}, american.by_date(CASH)),
            ("Cash, not given", {"cash": CASH}, None),
        ):
            if dynamics == "local" and "cash" in terms:
                continue
            found = []
            for seed, rate in enumerate((0.06,) if quick else (0.0, 0.03, 0.06)):
                true = american.chain(rate, smile=smile, dynamics=dynamics, **terms)
                found.append([])
                for frame in (american.quoted(true), american.quoted(true, 0.5, 0.01, seed=seed)):
                    chain = synthetic.quietly(frame, exercise="american", dividends=given)
                    found[-1] += american.errors(chain, true, frame)
                found[-1] += american.errors(american.read(true, exercise="european", dividends=given), true)
            rows.append((name, paid, *(f"{worst:.2f}" for worst in np.max(found, axis=0))))
    header = (
        "Prices",
        "Dividends",
        "Vol",
        "Rate",
        "Vol, noisy",
        "Rate, noisy",
        "Vol, as European",
        "Rate, as European",
    )
    table("The worst errors on American options, in points", header, rows)


def dense_chain(cash, quick):
    """QuantLib prices some strikes, and splines give their premiums at the rest. ``european`` has none."""
    few = american.chain(
        0.054, cash=cash, smile=american.skewed, days=MANY_DAYS[:: 8 if quick else 1], strikes=17
    )
    frames = []
    for (days, kind), own in few.groupby(["days", "type"]):
        side, time, forward, discount = (
            1 if kind == "C" else -1,
            days / 365,
            *own.iloc[0][["forward", "discount"]],
        )
        strike = np.r_[own.strike, np.linspace(own.strike.min(), own.strike.max(), 125).round(2)]
        std = american.skewed(time, np.log(strike / forward)) * np.sqrt(time)
        upper = np.log(forward / strike) / std + std / 2
        european = side * discount * (forward * ndtr(side * upper) - strike * ndtr(side * (upper - std)))
        premium = CubicSpline(own.strike, own.price - european[: len(own)])(strike)
        columns = {"strike": strike, "european": european, "price": european + premium}
        frames.append(pd.DataFrame(columns).assign(days=days, type=kind).iloc[len(own) :])
    return pd.concat(frames, ignore_index=True)


def speed(quick):
    """Each time is a new process's. The work takes turns, so that a busy machine slows all of it."""
    plain, paying = dense_chain((), quick), dense_chain(CASH, quick)
    cases = {
        "None": (plain, None),
        "Cash, given": (paying, american.by_date(CASH)),
        "Cash, not given": (paying, None),
    }
    cached, seconds = np.inf, dict.fromkeys(cases, np.inf)
    with tempfile.TemporaryDirectory() as folder:
        path, environment = Path(folder) / "quotes.csv", os.environ | {"JHESTON_CACHE": f"{folder}/cache"}

        def python(*arguments):
            return subprocess.run(
                [sys.executable, *arguments], env=environment, check=True, capture_output=True
            ).stdout

        for _ in range(2 if quick else 5):
            american.quoted(plain.assign(price=plain.european), 0.5).assign(style="E").to_csv(
                path, index=False
            )
            cached = min(cached, once(lambda: python("-m", "jheston", "calibrate", path))[0])
            for paid, (true, given) in cases.items():
                american.quoted(true, 0.5).assign(style="A").to_csv(path, index=False)
                seconds[paid] = min(seconds[paid], float(python("-c", READ, path, json.dumps(given))))
    rows = [
        (paid, f"{len(plain):,}", plain.days.nunique(), best, cached, f"{best / cached:.2f}")
        for paid, best in seconds.items()
    ]
    header = ("Dividends", "Options", "Expiries", "Reading, s", "Cached calibrate, s", "Ratio")
    table("The first read of an American chain, beside `jheston calibrate` on a European one", header, rows)


def main():
    sections = {"size": size, "accuracy": accuracy, "speed": speed}
    arguments = start(__doc__, sections)
    for name in arguments.only:
        sections[name](arguments.quick)


if __name__ == "__main__":
    main()
