"""Processor time and memory of read_chain on a synthetic chain of the usual size, and on ten times that."""

import datetime as dt
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import pandas as pd

import jheston as jh
from benchmarks.common import start, table
from tests.quotes import synthetic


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


def main():
    quick = start(__doc__).quick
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


if __name__ == "__main__":
    main()
