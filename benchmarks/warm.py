"""Warm CPU seconds on one device, and the peak memory, of one case. ``benchmarks.answers`` runs it.

It uses only names that commit e4fee6d has, so that the same file measures that release too.
"""

import dataclasses
import json
import resource
import sys
import time

import jax
import numpy as np

import jheston as jh


def cases():
    """By name: the model, the contract, the method's options, and the order of the Greeks."""
    rough = jh.RoughHeston(v0=0.074, kappa=0.05, theta=0.35, sigma=0.5, rho=-0.725, hurst=0.29)
    heston = jh.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.9, rho=-0.7)
    monthly, often = (jh.Asian(strike=100.0, fixings=np.arange(1, n + 1) / n) for n in (12, 80))
    qe = {"steps": 80, "scheme": jh.schemes.QE()}
    return {
        "Rough Asian, 12 fixings": (rough, monthly, {"steps": 64}, 0),
        "Its first-order Greeks": (rough, monthly, {"steps": 64}, 1),
        "Heston call by QE": (heston, jh.Call(strike=100.0, expiry=1.0), qe, 0),
        "Heston Asian by QE, 80 fixings, not smoothed": (heston, often, qe | {"conditional": False}, 0),
    }


def main():
    jh.configure(devices=1)
    model, contract, options, order = cases()[sys.argv[1]]
    if any(field.name == "bias" for field in dataclasses.fields(jh.MonteCarlo)):
        options = options | {"bias": False}
    inputs, key = (
        (model, contract, jh.Market(spot=100.0, rate=0.02), jh.MonteCarlo(**options)),
        jax.random.key(0),
    )
    seconds = []
    for _ in range(6):
        begin = time.process_time()
        jax.block_until_ready(jh.greeks(*inputs, key=key, order=1) if order else jh.price(*inputs, key=key))
        seconds.append(time.process_time() - begin)
    print(json.dumps([min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


if __name__ == "__main__":
    main()
