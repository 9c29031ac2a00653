"""Calibration: its speed beside QuantLib's, its fit to real files, and risk to the quotes.

The real quote files are read from the folder that JHESTON_CHAINS names. --quick uses the bundled chain.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import jheston as jh
from benchmarks.common import once, start, table, timed
from benchmarks.peers import DAYS_A_YEAR, quantlib_model
from tests.calibration.surfaces import bumped, dax, random_truth, recovered, synthetic

MODELS = {
    "Heston": (jh.Heston, {}),
    "Bates": (jh.Bates, {"starts": 5}),
    "Rough": (jh.RoughHeston, {}),
    "Rough, jumps": (jh.RoughHeston, {"jumps": True, "starts": 5}),
    "Rough, curve": (jh.RoughHeston, {"curve": True}),
    "Rough, curve, jumps": (jh.RoughHeston, {"curve": True, "jumps": True}),
}


def files_like(pattern, quick):
    if quick:
        return [Path(jh.demo_chain())]
    if not os.environ.get("JHESTON_CHAINS"):
        sys.exit("Set JHESTON_CHAINS to the folder of real SPX quote files, or pass --quick.")
    found = Path(os.environ["JHESTON_CHAINS"]).glob(f"*_{pattern}.*")
    return sorted(found, key=lambda path: path.stem[-10:])


def quantlib_calibration(quotes, first):
    """A function that runs QuantLib's Levenberg-Marquardt on vol errors, with its default engine."""
    model = quantlib_model(first)
    engine, flat, helpers = ql.AnalyticRoughHestonEngine(model), model.process().riskFreeRate(), []
    for time, strike, vol in zip(quotes.time, quotes.strike / quotes.forward, quotes.market_vol, strict=True):
        option = (
            ql.Period(round(DAYS_A_YEAR * time), ql.Days),
            ql.NullCalendar(),
            1.0,
            strike,
            ql.makeQuoteHandle(vol),
        )
        helpers.append(ql.HestonModelHelper(*option, flat, flat, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)

    def run():
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return float(np.sqrt(np.mean(np.square(model.problemValues()))))

    return run


def speed(quick):
    (path,) = files_like("2023-02-15", quick)
    chain = jh.read_chain(path)
    first = jh.RoughHeston(v0=0.025, kappa=1.0, theta=0.07, sigma=0.45, rho=-0.7, hurst=0.1)
    baseline, rmse = once(quantlib_calibration(chain.quotes[:20] if quick else chain.quotes, first))
    rows = [["QuantLib, Adams engine", baseline, "", "", f"{100 * rmse:.4f}"]]
    for name, model in (
        ("jheston, from QuantLib's start", first),
        ("jheston, from its own start", jh.RoughHeston),
    ):
        seconds, compiling, fit = timed(functools.partial(jh.calibrate, model, chain))
        rows.append([name, seconds, compiling, f"{baseline / seconds:.0f}×", f"{100 * fit.rmse:.4f}"])
    with tempfile.TemporaryDirectory() as folder:
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))
        }
        command = [Path(sys.executable).with_name("jheston"), "calibrate", path, "--json"]
        for name, out in (("cold", True), ("second run", True), ("second run, without --out", False)):
            run = functools.partial(
                subprocess.check_output,
                command + (["--out", f"{folder}/fit"] if out else []),
                env=environment | {"JHESTON_CACHE": f"{folder}/cache"},
            )
            seconds, output = once(run)
            rmse = json.loads(output)["rmse"]
            rows.append(
                [
                    f"`jheston calibrate`, {name}",
                    seconds,
                    "",
                    f"{baseline / seconds:.1f}×",
                    f"{100 * rmse:.4f}",
                ]
            )
    header = ["Calibration", "Seconds", "Compilation", "Speed-up", "RMSE (vol points)"]
    table(f"Rough Heston on {len(chain.quotes):,} quotes", header, rows)


def files(quick):
    models, rows = dict(list(MODELS.items())[:1]) if quick else MODELS, []
    for path in files_like("????-??-??", quick):
        chain = jh.read_chain(path)
        fits = [jh.calibrate(kind, chain, **options) for kind, options in models.values()]
        cells = [f"{100 * fit.rmse:.3f} ({fit.inside_spread:.0%})" for fit in fits]
        rows.append([path.stem[-10:], f"{len(chain.quotes):,}", *cells])
    table("RMSE in vol points (share inside bid-ask)", ["Date", "Quotes", *models], rows)


def curves(quick):
    """A fitted curve is only of use if simulation agrees with Fourier prices on it."""
    rows, method = [], jh.MonteCarlo(bias=False, paths=2**12 if quick else 2**16, steps=256)
    times = np.array([[0.05], [0.25], [1.0]])
    for path in files_like("????-??-??", quick):
        fit = jh.calibrate(jh.RoughHeston, path, curve=True)
        deviations = np.sqrt(fit.model.forward_variance.integral(times)) * np.array([-1, 0, 0.5])
        puts = jh.Put(strike=fit.market.forward(times) * np.exp(deviations), expiry=times)
        exact = jh.price(fit.model, puts, fit.market).value
        simulated = jh.price(fit.model, puts, fit.market, method, key=jax.random.key(0))
        vols = [jh.implied_vol(value, puts, fit.market) for value in (exact, simulated.value)]
        gaps = abs(vols[1] - vols[0]).max() * 100, (abs(simulated.value - exact) / simulated.error).max()
        rows.append([path.stem[-10:], *(f"{gap:.2f}" for gap in gaps)])
    header = ["Date", "Worst gap (vol points)", "Worst gap (standard errors)"]
    table("Simulation against Fourier prices on fitted curves, nine puts", header, rows)


def recovery(quick):
    rows, count = [], 5 if quick else 100
    for kind in (jh.Heston,) if quick else (jh.Heston, jh.RoughHeston):
        random = np.random.default_rng(0)
        truths = [random_truth(kind, random) for _ in range(count)]
        fits = [jh.calibrate(kind, synthetic(truth)) for truth in truths]
        iterations = int(np.median([len(fit.losses) - 1 for fit in fits]))
        rows.append([kind.__name__, f"{sum(map(recovered, fits, truths))} of {count}", iterations])
    table(
        "Random truths recovered to 1% from synthetic surfaces",
        ["Model", "Recovered", "Median iterations"],
        rows,
    )
    rows = []
    for kind, published in [(jh.Heston, 177.2), (jh.Bates, 36.6)][: 1 if quick else 2]:
        fit = jh.calibrate(kind, dax())
        rows.append([kind.__name__, f"{len(fit.quotes) * (100 * fit.rmse) ** 2:.1f}", str(published)])
    table(
        "DAX, 5 July 2002: sum of squared errors in vol points",
        ["Model", "jheston", "QuantLib's tests"],
        rows,
    )


def risk(quick):
    """Both ways price the same Asian on the same paths. Each refit starts from the fit."""
    (path,) = files_like("2022-06-10", quick)
    fit = jh.calibrate(jh.Heston if quick else jh.RoughHeston, path)
    quotes, key, bump = fit.quotes, jax.random.key(0), 1e-3
    asian = jh.Asian(strike=fit.market.spot, fixings=np.arange(1, 13) / 12)
    # Inversion keeps the bumped prices smooth on fixed random numbers.
    method = jh.MonteCarlo(
        bias=False, paths=2**14, steps=48, scheme=jh.schemes.InverseGaussian(factors=12, inversion=True)
    )
    moneyness = quotes.strike / quotes.forward
    edges = {
        "expiry_edges": np.unique(np.quantile(quotes.time, np.linspace(0, 1, 3 if quick else 11)[1:-1])),
        "moneyness_edges": [0.93, 0.97, 1.0, 1.03],
    }
    seconds, compiling, found = timed(lambda: jh.quote_risk(fit, asian, method, key=key, **edges), repeats=3)
    bucket = np.searchsorted(edges["expiry_edges"], quotes.time) * 5 + np.searchsorted(
        edges["moneyness_edges"], moneyness
    )

    def repriced(shifts):
        return jh.price(
            jh.calibrate(fit, bumped(quotes, shifts)).model, asian, fit.market, method, key=key
        ).value

    def by_bumping():
        shifts = [bump * (bucket == each) for each in np.unique(bucket)]
        return np.array([(repriced(shift) - repriced(-shift)) / (2 * bump) for shift in shifts])

    repriced(0.0)
    bumping, differences = once(by_bumping)
    implicit = found.buckets.stack().dropna().to_numpy()
    gap = abs(differences - implicit).max() / abs(implicit).max()
    table(
        f"An Asian's risk to {len(implicit)} buckets of {len(quotes):,} quotes",
        ["Method", "Seconds", "Compilation", "Speed-up", "Worst gap / largest bucket"],
        [
            ["Bump up and down, and recalibrate", bumping, "", "", ""],
            ["`quote_risk`", seconds, compiling, f"{bumping / seconds:.0f}×", f"{gap:.2%}"],
        ],
    )


def simulation(quick):
    (path,) = files_like("2022-06-10", quick)
    chain, method = jh.read_chain(path), jh.MonteCarlo(bias=False, paths=2**10 if quick else 2**14, steps=192)
    rows = []
    for name, options in [("Fourier", {})] + [
        (f"Simulation, key {seed}", {"method": method, "key": jax.random.key(seed)})
        for seed in range(1 if quick else 3)
    ]:
        fit = jh.calibrate(jh.RoughHeston, chain, **options)
        rows.append(
            [
                name,
                f"{100 * fit.rmse:.3f}",
                len(fit.losses) - 1,
                *(getattr(fit.model, n) for n in ("v0", "sigma", "rho", "hurst")),
            ]
        )
    title = f"Rough Heston on {len(chain.quotes):,} quotes out to {chain.quotes.time.max():.1f} years"
    table(
        title,
        ["Fitted by", "RMSE by Fourier (vol points)", "Iterations", "v0", "sigma", "rho", "hurst"],
        rows,
    )


if __name__ == "__main__":
    sections = {section.__name__: section for section in (speed, files, curves, recovery, risk, simulation)}
    arguments = start(__doc__, sections)
    warnings.simplefilter("always", jh.AccuracyWarning)
    for name in arguments.only:
        sections[name](arguments.quick)
