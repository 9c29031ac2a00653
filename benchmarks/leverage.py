"""Leverage: how it reprices real files, its time beside QuantLib's, and its risk to the quotes.

The real quote files are read from the folder that JHESTON_CHAINS names. --quick uses the bundled chain.
"""

import functools
import resource
from pathlib import Path

import jax
import numpy as np

import jheston as jh
from benchmarks import leverage_peer
from benchmarks.common import start, table
from benchmarks.local_vol import chains, clocked, quality
from jheston.books.contract_file import read_contract

EXAMPLES = Path(__file__).parents[1] / "examples"
DATES = ("2019-06-26", "2022-06-10", "2023-02-15")
# QuantLib's steps a year and particles. It holds every random number at once, 16 bytes for each of both.
PEER_SIZES = ((360, 2**15), (1440, 2**17), (2880, 2**17))
BUMP, BUMP_KEYS = 5e-4, 3
KEY = np.array([0, 1], np.uint32)


def options(quick):
    return {"particles": 2**12} if quick else {}


def figures(quotes):
    inside = quotes.model_vol.between(quotes.bid_vol, quotes.ask_vol).mean()
    return f"{100 * np.sqrt(((quotes.model_vol - quotes.market_vol) ** 2).mean()):.3f} ({inside:.1%})"


def fits(quick):
    rows = []
    for date, chain in chains(quick, DATES):
        for kind in (jh.RoughHeston, jh.Heston):
            wall, _, fit = clocked(
                functools.partial(jh.calibrate, kind, chain, leverage=True, **options(quick))
            )
            near = figures(fit.quotes[fit.quotes.time <= 2])
            rows.append([date, kind.__name__, figures(fit.quotes), near, 100 * fit.noise["model_vol"], wall])
    header = "Date", "Over", "RMSE (inside)", "To two years", "A vol's noise", "Seconds, with any compilation"
    table("Leverage", header, rows)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


def peer(quick):
    ((date, chain),) = chains(quick, ["2022-06-10"])
    quotes = chain.quotes[chain.quotes.time < 1.1]
    work = functools.partial(jh.calibrate, jh.Heston, quotes, leverage=True, **options(quick))
    first, _, fit = clocked(work)
    wall, cpu, _ = clocked(work)
    header = "Calibration", "RMSE (inside)", "Seconds", "CPU seconds", "Times ours"
    rows = [
        ["jheston, compiled", figures(fit.quotes), wall, cpu, 1.0],
        ["With compilation", "", first, "", ""],
    ]
    fewer, used, coarser = clocked(functools.partial(work, particles=2**12 if quick else 2**16), 2)
    rows.append(["On a quarter of the particles", figures(coarser.quotes), fewer, used, fewer / wall])
    for steps, paths in [(48, 2**11)] if quick else PEER_SIZES:
        seconds, used, process = clocked(functools.partial(leverage_peer.calibrated, fit, steps, paths))
        found = leverage_peer.prices(process, fit.quotes, steps, 2**11 if quick else 2**17)
        name = f"QuantLib, {steps} steps a year, {paths:,} particles"
        rows.append([name, quality(fit.quotes, found), seconds, used, seconds / wall])
    table(f"Leverage over Heston, to 1.1 years, {date}", header, rows)


def risk(quick):
    ((date, chain),) = chains(quick, ["2022-06-10"])
    quotes = chain.quotes[chain.quotes.time < 1.1]
    method = jh.QuasiMonteCarlo(paths=2**12 if quick else 2**16, bias=False)
    fit = jh.calibrate(jh.RoughHeston, quotes, leverage=True, **options(quick))
    spot, rows = fit.market.spot, []
    for expiry in (0.4,) if quick else (0.15, 0.4, 0.7):
        put = jh.Put(strike=0.94 * fit.market.forward(expiry), expiry=expiry)
        found = jh.quote_risk(fit, put, method, key=KEY)
        band = found.buckets.sum(axis=1).idxmax()
        own = (
            each.loc[band, "90-97.5%"] / found.total.value for each in (found.buckets, found.bucket_errors)
        )
        rows.append([expiry, "{:.0%} ± {:.0%}".format(*own)])
    table(f"A put's risk in its own bucket, at 94% of the forward, {date}", ("Years", "Share"), rows)

    note = jh.Autocall(
        fixings=[0.25, 0.5, 0.75, 1.0],
        strike=spot,
        autocall_barrier=spot,
        coupon=0.02,
        coupon_barrier=0.8 * spot,
        knock_in_barrier=0.7 * spot,
        notional=100.0,
    )
    seconds, _, found = clocked(functools.partial(jh.quote_risk, fit, note, method, key=KEY), 2)
    rows, spent = [], []
    for band, column in found.buckets.stack().abs().nlargest(1 if quick else 4).index:
        wall, _, bumped = clocked(
            functools.partial(by_bumps, quotes, band, column, note, method, jh.RoughHeston, options(quick))
        )
        slope, error = (each.loc[band, column] / 100 for each in (found.buckets, found.bucket_errors))
        rows.append([band, column, f"{slope:.4f} ± {error:.4f}", "{:.4f} ± {:.4f}".format(*bumped)])
        spent.append(wall / BUMP_KEYS)
    table("An autocall's largest buckets, per vol point", ("Time", "Strike", "Autodiff", "Bumps"), rows)
    count = found.buckets.count().sum()
    print(f"\n{seconds:.1f} s, and {count * min(spent):.0f} s for central differences in {count} buckets")


def by_bumps(quotes, band, column, contract, method, kind, settings):
    """The mean over a few keys of a central difference per vol point, and its error."""
    inside = within(quotes.time, band.removesuffix("y")) & within(
        100 * quotes.strike / quotes.forward, column[:-1]
    )

    def value(shift, seed):
        moved = quotes.assign(
            **{name: quotes[name] + shift * inside for name in ("bid_vol", "ask_vol", "market_vol")}
        )
        fit = jh.calibrate(kind, moved, leverage=True, key=jax.random.key(seed), **settings)
        return jh.price(fit.model, contract, fit.market, method, key=jax.random.key(100 + seed)).value

    slopes = [(value(BUMP, seed) - value(-BUMP, seed)) / (200 * BUMP) for seed in range(BUMP_KEYS)]
    return np.mean(slopes), np.std(slopes, ddof=1) / np.sqrt(BUMP_KEYS)


def within(values, label):
    """Which values are in a band of ``QuoteRisk``."""
    low, high = label.replace("<=", "0-").replace(">", "").split("-") + ["inf"] * label.startswith(">")
    return (values > float(low)) & (values <= float(high))


def models(quick):
    ((date, chain),) = chains(quick, ["2022-06-10"])
    contracts = [read_contract(EXAMPLES / f"{name}.toml", chain.as_of) for name in ("autocall", "cliquet")]
    method, rows = jh.QuasiMonteCarlo(paths=2**12 if quick else 2**16), []
    fits = {kind.__name__: jh.calibrate(kind, chain) for kind in (jh.Heston, jh.RoughHeston, jh.LocalVol)}
    for mixing in (0.5, 1):
        fits[f"Leveraged, mixing {mixing}"] = jh.calibrate(
            jh.RoughHeston, chain, leverage=True, mixing=mixing, **options(quick)
        )
    for name, fit in fits.items():
        prices = [jh.price(fit.model, each, fit.market, method, key=KEY) for each in contracts]
        cells = [f"{each.value:.3f} ± {each.error:.3f} ({each.bias:.3f})" for each in prices]
        rows.append([name, figures(fit.quotes), *cells])
    table(
        f"How much the model matters, {date}",
        ("Model", "RMSE (inside)", "Autocall (bias)", "Cliquet (bias)"),
        rows,
    )


SECTIONS = {"fits": fits, "peer": peer, "risk": risk, "models": models}

if __name__ == "__main__":
    arguments = start(__doc__, SECTIONS)
    for name in arguments.only:
        SECTIONS[name](arguments.quick)
