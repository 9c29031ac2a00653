"""Path throughput, the cost of Greeks, memory, scaling and rough Heston's time to accuracy."""

import itertools
import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pyfeng
import QuantLib as ql

import jheston as jh
from benchmarks.common import once, start, table, timed
from benchmarks.peers import TODAY, quantlib_model

HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
ROUGH = jh.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1)
MARKET = jh.Market(spot=100.0)
CALL = jh.Call(strike=100.0, expiry=1.0)
ASIAN = jh.Asian(strike=100.0, fixings=np.arange(1, 13) / 12)
STEPS = 80

# Runs in a process of its own, on the given cores, and prints the best time and the peak memory.
CHILD = """
import os, resource
os.sched_setaffinity(0, {cores})
import jax, jheston as jh
from benchmarks.common import once
jh.configure()
inputs = jh.{model!r}, jh.{contract!r}, jh.{market!r}, jh.MonteCarlo(bias=False, {method})
seconds = min(once(lambda: jh.{verb}(*inputs, key=jax.random.key(0)))[0] for _ in range({runs}))
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""


def in_new_process(cores, model, method, verb, runs):
    code = CHILD.format(
        cores=cores, model=model, contract=CALL, market=MARKET, method=method, verb=verb, runs=runs
    )
    return map(
        float, subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout.split()
    )


def throughput(quick):
    key, paths = jax.random.key(0), 2**14 if quick else 2**20
    method = jh.MonteCarlo(bias=False, paths=paths, steps=STEPS, scheme=jh.schemes.QE())
    # Both peers' own estimators: QuantLib draws the asset on every step, and PyFENG integrates it out.
    every_step = jh.Asian(strike=100.0, fixings=np.arange(1, STEPS + 1) / STEPS, average="geometric")
    ours = {
        "jheston, call": timed(lambda: jh.price(HESTON, CALL, MARKET, method, key=key)),
        "jheston, asset drawn on every step": timed(
            lambda: jh.price(HESTON, every_step, MARKET, method.replace(conditional=False), key=key), 2
        ),
    }

    def quantlib():
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(TODAY + 365)
        )
        process = quantlib_model(HESTON).process()  # QE with the martingale correction is its default
        option.setPricingEngine(
            ql.MCEuropeanHestonEngine(process, "pr", STEPS, requiredSamples=paths // 32, seed=1)
        )
        return 100 * option.NPV()

    def peer():
        model = pyfeng.HestonMcAndersen2008(
            HESTON.v0, vov=HESTON.sigma, mr=HESTON.kappa, rho=HESTON.rho, theta=HESTON.theta
        )
        return model.configure(n_path=paths // 16, dt=1 / STEPS, rn_seed=1, antithetic=False).price(
            100.0, 100.0, 1.0
        )

    peers = {
        "QuantLib, call": (timed(quantlib, 2), paths // 32),
        "PyFENG, call": (timed(peer, 2), paths // 16),
    }
    rates = {name: count * STEPS / run[0] for name, (run, count) in peers.items()}
    rows = [
        (
            name,
            paths * STEPS / seconds / 1e6,
            *(paths * STEPS / seconds / rate for rate in rates.values()),
            compiling,
        )
        for name, (seconds, compiling, _) in ours.items()
    ]
    rows += [(name, rate / 1e6, "", "", "") for name, rate in rates.items()]
    table(
        f"QE with the martingale correction, {STEPS} steps",
        ["Pricer", "Million path-steps/s", "× QuantLib", "× PyFENG", "Compile s"],
        rows,
    )
    print(
        f"\nCall prices: jheston {ours['jheston, call'][2].value:.3f}",
        *(f"{name} {run[2]:.3f}" for name, (run, _) in peers.items()),
        sep="; ",
    )


def greeks(quick):
    key, default, rows = jax.random.key(0), jh.MonteCarlo(bias=False, paths=2**12 if quick else 2**18), []
    cases = [
        ("Heston call", HESTON, CALL, default),
        ("Heston call, QE", HESTON, CALL, default.replace(scheme=jh.schemes.QE())),
        ("Rough Heston call", ROUGH, CALL, default),
        ("Rough Heston Asian", ROUGH, ASIAN, default),
    ]
    for name, model, contract, method in cases[:1] if quick else cases:
        inputs = (model, contract, MARKET, method)
        works = partial(jh.price, *inputs, key=key), partial(jh.greeks, *inputs, key=key, order=1)
        # In turns, so that a busy spell on the machine falls on both alike.
        runs = np.array([[once(work)[0] for work in works] for _ in range(9)])
        (price, first), compiling = runs.min(0), runs[0] - runs.min(0)
        rows.append((name, price, first, first / price, np.median(runs[1:, 1] / runs[1:, 0]), *compiling))
    header = [
        "Case",
        "Price s",
        "First-order Greeks s",
        "Ratio",
        "Median ratio",
        "Compile price s",
        "Compile Greeks s",
    ]
    table(f"Greeks against the price, {default.paths} paths, default steps", header, rows)


def memory(quick):
    cores, paths = os.sched_getaffinity(0), 10**4 if quick else 10**7
    seconds, peak = in_new_process(cores, ROUGH, f"paths={paths}, steps=256", "greeks", 1)
    table(
        "Rough Heston with every Greek, 256 steps",
        ["Paths", "Peak memory of the process, GB", "Seconds"],
        [(paths, peak / 1e9, seconds)],
    )


def scaling(quick):
    cores, rows = sorted(os.sched_getaffinity(0)), []
    paths = 2**14 if quick else 2**20
    for name, model, scheme in (("Heston, QE", HESTON, "jh.schemes.QE()"), ("Rough Heston", ROUGH, None)):
        method = f"paths={paths}, steps=64, scheme={scheme}"
        one, two = (next(in_new_process(cores[:count], model, method, "price", 5)) for count in (1, 2))
        rows.append((name, one, two, one / two))
    table("Two cores against one", ["Case", "One core s", "Two cores s", "Ratio"], rows)


def rough_accuracy(quick):
    """Ours is the realised RMSE over many keys. Rivals get the time to that standard error alone."""
    target, exact = 1e-4 * MARKET.spot, float(jh.price(ROUGH, CALL, MARKET).value)
    keys, rows = jax.random.split(jax.random.key(0), 4 if quick else 64), []
    for paths in (2**13, 2**14, 2**15, 2**16, 2**17):
        method = jh.QuasiMonteCarlo(bias=False, paths=paths, steps=16, scramblings=8)
        runs = [
            once(lambda key=key, method=method: jh.price(ROUGH, CALL, MARKET, method, key=key))
            for key in keys
        ]
        misses = np.array([result.value for _, result in runs]) - exact
        ours, rmse = np.median([seconds for seconds, _ in runs]), np.sqrt(np.mean(misses**2))
        if rmse <= target or quick:
            break
    rows.append(
        (
            f"jheston QuasiMonteCarlo, {paths} paths: RMSE {rmse:.4f}",
            16,
            f"{misses.mean():+.4f} ± {misses.std() / np.sqrt(len(keys)):.4f}",
            ours,
            1.0,
        )
    )

    def peer(steps, paths):
        model = pyfeng.RoughHestonMcMaWu2022(
            ROUGH.v0, ROUGH.sigma, ROUGH.rho, ROUGH.kappa, ROUGH.theta, 0.5 - ROUGH.hurst
        )
        model.configure(1.0, n_ts=steps, n_path=paths, rn_seed=1)
        normals = model.random_normals()[0]
        with np.errstate(invalid="ignore"):  # it takes the root of negative variances, and gives NaN
            forward, vol = model.cond_spot_sigma(100.0, model.Fast(normals), normals)
        values = model.base_model(vol).price(100.0, forward, 1.0)
        return values.mean(), values.std() / np.sqrt(paths)

    def euler(steps, paths):
        result = jh.price(
            ROUGH,
            CALL,
            MARKET,
            jh.MonteCarlo(bias=False, paths=paths, steps=steps, scheme=jh.schemes.Euler()),
            key=keys[0],
        )
        return float(result.value), float(result.error)

    rivals = (
        ("PyFENG (Ma and Wu), conditional", peer, 2**10),
        ("jheston Volterra Euler, conditional", euler, 2**14),
    )
    for (name, run, paths), steps in itertools.product(rivals, (16,) if quick else (64, 256, 1024)):
        if run is euler:
            run(steps, paths)
        seconds, (value, error) = once(lambda run=run, steps=steps, paths=paths: run(steps, paths))
        least = seconds * (error / target) ** 2
        rows.append((name, steps, f"{value - exact:+.3f} ± {error:.3f}", least, least / ours))
    table(
        f"Rough Heston call ({exact:.4f}) to an RMSE of {target:g}",
        ["Method", "Steps", "Bias", "Seconds, at least", "× ours"],
        rows,
    )


SECTIONS = {section.__name__: section for section in (throughput, greeks, scaling, rough_accuracy, memory)}

if __name__ == "__main__":
    arguments = start(__doc__, SECTIONS)
    for section in arguments.only:
        SECTIONS[section](arguments.quick)
