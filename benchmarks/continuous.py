"""Continuously watched contracts on calibrated parameters: each answer beside its known value, and its time.

It uses only names that commit e4fee6d has, so that the same file measures that release too.
"""

import time
import warnings

import jax
import numpy as np

import jheston as jh
from benchmarks.common import start, table

HESTON = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
ROUGH = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.1)
# Its jumps are all upwards, so none crosses a barrier below.
BATES = jh.Bates(**HESTON.parameters(), jump_intensity=1.0, jump_log_mean=0.08, jump_log_std=0.008)
NO_CARRY = jh.Market(spot=5000.0, rate=0.03, dividend=0.03)
CARRY = jh.Market(spot=5000.0, rate=0.045, dividend=0.015)
DISCOUNT = np.exp(-0.03)


def at_barrier(model, level, *greeks):
    """With no carry, a knock-out struck at its barrier is worth the discounted distance in any model."""
    knock, kind = ("up-and-out", "put") if level > 5000 else ("down-and-out", "call")
    contract = jh.Barrier(strike=level, barrier=level, expiry=1.0, knock=knock, kind=kind)
    worth = DISCOUNT * abs(5000 - level)
    known = {"price": worth, "theta": 0.03 * worth, "delta": DISCOUNT * np.sign(5000 - level)}
    return model, contract, NO_CARRY, {name: known.get(name, 0.0) for name in ("price", *greeks)}


def cases():
    """By section and name: the model, the contract, the market, the known values, and the method."""
    near = jh.Barrier(strike=4500.0, barrier=5050.0, expiry=1.0)
    rebate = jh.Barrier(strike=5200.0, barrier=4900.0, expiry=1.0, knock="down-and-out", rebate=100.0)
    at_once = jh.Barrier(strike=100.0, barrier=90.0, expiry=1.0, knock="down-and-out", rebate=3.0)
    flat = jh.BlackScholes(vol=0.2), at_once, jh.Market(spot=90.005, rate=0.05), {"price": 3.003892}
    default, multilevel = jh.MonteCarlo(), jh.Multilevel(rmse=2, budget=2e8)
    return {
        "prices": {
            "Rough, K = B = 4750": (*at_barrier(ROUGH, 4750.0), default),
            "Heston, K = B = 5025": (*at_barrier(HESTON, 5025.0), default),
            # QuantLib's finite differences give these two.
            "Heston, up-and-out call": (HESTON, near, CARRY, {"price": 3.42}, default),
            "Heston, rebate": (HESTON, rebate, CARRY, {"price": 174.44}, default),
            "Black-Scholes, rebate": (*flat, jh.MonteCarlo(paths=2**16)),
            "Bates, K = B = 4900": (*at_barrier(BATES, 4900.0), default),
            "Rough, lookback call": (ROUGH, jh.Lookback(expiry=1.0), NO_CARRY, {"price": np.nan}, default),
        },
        "methods": {
            "Rough, K = B = 4900, Sobol": (*at_barrier(ROUGH, 4900.0), jh.QuasiMonteCarlo()),
            "Rough, K = B = 4900, multilevel": (*at_barrier(ROUGH, 4900.0), multilevel),
        },
        "greeks": {
            "Rough, K = B = 4900": (*at_barrier(ROUGH, 4900.0, "delta", "theta", "model.hurst"), default),
            "Heston, K = B = 4975": (*at_barrier(HESTON, 4975.0, "gamma"), default),
        },
    }


def rows_of(name, model, contract, market, known, method):
    def answer(seed):
        begin, inputs, key = time.process_time(), (model, contract, market, method), jax.random.key(seed)
        if len(known) == 1:
            found = {"price": jh.price(*inputs, key=key)}
        else:
            found = jh.greeks(*inputs, key=key, order=1 + ("gamma" in known)).to_dict()
        return jax.block_until_ready(found), time.process_time() - begin

    (found, first), (_, again) = answer(0), answer(1)
    for quantity, value in known.items():
        each = found[quantity]
        apart = float((each.value - value) / each.error)
        numbers = f"{float(each.value):.7g}", float(each.error), f"{value:.7g}", f"{apart:+.1f}"
        yield [name, quantity, *numbers, int(each.status), first, again]


def main():
    sections = cases()
    arguments = start(__doc__, sections)
    warnings.simplefilter("ignore", jh.AccuracyWarning)  # the table has each status
    header = [
        "Trade",
        "",
        "Value",
        "Error",
        "Known",
        "Errors apart",
        "Status",
        "CPU s, first",
        "CPU s, again",
    ]
    for section in arguments.only:
        chosen = list(sections[section].items())[: 1 if arguments.quick else None]
        table(section.capitalize(), header, [row for name, case in chosen for row in rows_of(name, *case)])


if __name__ == "__main__":
    main()
