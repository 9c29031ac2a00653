"""The variance of delta and gamma by autodiff of the smoothed payoff, against bumping the plain one."""

import functools
import time

import jax
import numpy as np

import jheston as jh
from benchmarks.common import start, table

SPOT, BUMP = 100.0, 1.0
MODELS = {
    "index": jh.Heston(v0=0.04, kappa=2.0, theta=0.05, sigma=0.7, rho=-0.7),
    "extreme": jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9),
}
NOTE = jh.Autocall(
    fixings=np.arange(1, 13) / 4,
    strike=100.0,
    autocall_barrier=100.0,
    coupon=0.02,
    coupon_barrier=80.0,
    knock_in_barrier=70.0,
    notional=100.0,
)
# Each with its steps, 32 a year.
CONTRACTS = {"digital": (jh.DigitalCall(strike=100.0, expiry=1.0), 32), "autocall": (NOTE, 96)}


def value(contract, method, model, spot, key):
    return jh.price(model, contract, jh.Market(spot=spot, rate=0.03), method, key=key).value


def by_autodiff(contract, method):
    @jax.jit
    def estimate(model, key):
        def delta(spot):
            return jax.jvp(lambda x: value(contract, method, model, x, key), (spot,), (1.0,))[1]

        return jax.jvp(delta, (SPOT,), (1.0,))

    return estimate


def by_bumping(contract, method):
    price = jax.jit(functools.partial(value, contract, method.replace(conditional=False)))

    def estimate(model, key):
        down, middle, up = (float(price(model, SPOT + shift, key)) for shift in (-BUMP, 0.0, BUMP))
        return (up - down) / (2 * BUMP), (up - 2 * middle + down) / BUMP**2

    return estimate


def measure(estimate, model, keys):
    """The mean and the variance of delta and gamma over independent runs, and a run's median seconds."""
    results, seconds = [], []
    for key in keys:
        begin = time.perf_counter()
        results.append(np.array(estimate(model, key)))
        seconds.append(time.perf_counter() - begin)
    return np.mean(results, 0), np.var(results, 0, ddof=1), np.median(seconds)


def report(quick):
    runs, paths = (20, 2**10) if quick else (300, 2**12)
    keys, rows = list(jax.random.split(jax.random.key(0), runs)), []
    for name, (contract, steps) in CONTRACTS.items():
        method = jh.MonteCarlo(bias=False, paths=paths, steps=steps, scheme=jh.schemes.InverseGaussian())
        estimators = by_autodiff(contract, method), by_bumping(contract, method)
        for label, model in MODELS.items():
            means, variances, seconds = zip(*(measure(each, model, keys) for each in estimators), strict=True)
            for index, greek in enumerate(("delta", "gamma")):
                found = [
                    f"{mean[index]:.4g} ± {np.sqrt(variance[index] / runs):.1g}"
                    for mean, variance in zip(means, variances, strict=True)
                ]
                gain = variances[1][index] / variances[0][index]
                times = " / ".join(f"{1e3 * each:.1f}" for each in seconds)
                rows.append(
                    (
                        name,
                        label,
                        greek,
                        *found,
                        times,
                        f"{gain:,.1f}",
                        f"{gain * seconds[1] / seconds[0]:,.1f}",
                    )
                )
    header = (
        "Contract",
        "Model",
        "Greek",
        "Autodiff",
        "1% bump",
        "ms a run",
        "Variance ratio",
        "At equal time",
    )
    table(f"Autodiff against central differences: {runs} runs of {paths:,} paths", header, rows)


if __name__ == "__main__":
    report(start(__doc__).quick)
