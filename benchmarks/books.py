"""A book's first-order Greeks: what compiles, each trade's cost beside its cost alone, and larger books."""

import resource
import time
import warnings
from unittest import mock

import jax
import numpy as np

import jheston as jh
from benchmarks.common import start, table
from benchmarks.mixed_book import SPOT, kind_of, mixed_book
from jheston.compiling import Stage, compilations

MODEL = jh.RoughHeston(v0=0.074, kappa=0.05, theta=0.35, sigma=0.5, rho=-0.725, hurst=0.29)
MARKET = jh.Market(spot=SPOT, rate=0.03, dividend=0.01)
NO_LADDERS = {"spot_shifts": (), "vol_shifts": (), "days": ()}
_FEW_PATHS = jh.QuasiMonteCarlo(paths=16, bias=False)


def risk(book, method, model=MODEL):
    return jh.risk((model, MARKET), book, method, order=1, **NO_LADDERS)


def warm(work, method):
    """Seconds and the result of a run that compiles nothing. A few paths compile all but a finer probe."""
    work(_FEW_PATHS)
    while True:
        before, begin = compilations.copy(), time.perf_counter()
        result = work(method)
        if compilations == before:
            return time.perf_counter() - begin, result


def programs_of(book):
    """How many distinct programs it takes, which a new process would compile."""
    found, program = set(), Stage.program

    def noted(*arguments, **settings):
        found.add(result := program(*arguments, **settings))
        return result

    with mock.patch.object(Stage, "program", noted):
        risk(book, _FEW_PATHS)
    return len(found)


def sizes(count, method):
    """It runs before anything else, so that the peak memory is its own."""
    rows, results, fewer = [], {}, method.replace(paths=method.paths // 16)
    for trades, chosen in ((count // 10, method), (count, method), (count, fewer), (10 * count, fewer)):
        book = mixed_book(trades)
        programs = programs_of(book)
        seconds, _ = results[trades, chosen] = warm(lambda method, book=book: risk(book, method), chosen)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        rows.append([trades, chosen.paths, programs, seconds, peak])
    table("Mixed books", ["Trades", "Paths", "Programs", "Seconds", "Peak GB so far"], rows)
    return results[count, method]


def against_alone(name, book, together, sample, method):
    """The same error takes paths in proportion to the square of the ratio of errors."""
    (seconds, found), alone, ratios = together, [], []
    for trade in book[:sample]:

        def greeks(method, trade=trade):
            chosen = None if kind_of(trade) in ("vanilla", "digital") else method
            return jh.greeks(MODEL, trade.contract, MARKET, chosen, key=jax.random.key(1), order=1).to_frame()

        spent, own = warm(greeks, method)
        alone.append(spent)
        if found.methods[trade.id] != "fourier":
            ratios.append(found.trades[trade.id].to_frame().error / abs(trade.quantity) / own.error)
    share, logs = seconds / len(book) / np.mean(alone), np.log(np.array(ratios))
    price, every = np.exp(np.nanmean(logs[:, 0])), np.exp(np.nanmean(logs))
    return [name, seconds / len(book), np.mean(alone), share, price, every, share * every**2]


def main():
    arguments = start(__doc__, ("mixed", "continuous", "quantlib"))
    warnings.simplefilter("ignore", jh.AccuracyWarning)
    count, method = (10, jh.QuasiMonteCarlo(paths=512)) if arguments.quick else (200, jh.QuasiMonteCarlo())
    rows = []
    if "mixed" in arguments.only:
        together = sizes(count, method)
        rows.append(against_alone(f"{count} mixed", mixed_book(count), together, count // 4, method))
    if "continuous" in arguments.only:
        book = mixed_book(max(count // 50, 1), ["continuous-barrier"])
        together = warm(lambda method: risk(book, method), method)
        rows.append(against_alone(f"{len(book)} continuous barriers", book, together, len(book), method))
    if rows:
        costs = ["In the book, s a trade", "Alone, s", "Ratio"]
        errors = ["Price's error over its own", "The same of all results", "Ratio at the same error"]
        table("A trade in a book and alone", ["Book", *costs, *errors], rows)
    if "quantlib" in arguments.only:
        from benchmarks.book_peer import compare

        compare(
            lambda book, model: warm(lambda method: risk(book, method, model), method), MARKET, count // 5
        )


if __name__ == "__main__":
    main()
