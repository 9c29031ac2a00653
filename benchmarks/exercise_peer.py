"""American options under Heston by QuantLib's finite differences, and seeded cases that violate Feller."""

import numpy as np
import QuantLib as ql

import jheston as jh
from benchmarks.sweep.finite_differences import TODAY, over_one_year
from benchmarks.sweep.references import Bumps, central_differences

# In time, the asset and the variance, at a fineness of 1.
_POINTS = (50, 50, 20)


def american_price(option, model, market, elapsed=0.0, fineness=4, controlled=True):
    """``controlled`` takes off the grid's error in the European, which is most of it."""
    heston = over_one_year(model, market, option.expiry - elapsed)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option.kind == "call" else ql.Option.Put, option.strike)
    grid = ql.FdHestonVanillaEngine(heston, *(round(fineness * each) for each in _POINTS), 2)

    def price(exercise, engine):
        priced = ql.VanillaOption(payoff, exercise)
        priced.setPricingEngine(engine)
        return priced.NPV()

    american, european = (
        price(ql.AmericanExercise(TODAY, TODAY + 365), grid),
        ql.EuropeanExercise(TODAY + 365),
    )
    if not controlled:
        return american
    return american - price(european, grid) + price(european, ql.AnalyticHestonEngine(heston))


def american_greeks(option, model, market, fineness=4, controlled=True):
    """By name, the price and the first-order Greeks, from 17 prices."""

    def formula(model, market, elapsed, _):
        return american_price(option, model, market, elapsed, fineness, controlled)

    bumps = Bumps(spot=0.005 * market.spot, time=0.02 * option.expiry, relative=0.03, rate=0.002)
    return {name: float(each) for name, each in central_differences(formula, model, market, bumps, 1).items()}


def random_case(number):
    """σ² is 1.5 to 8 times 2κθ. Every fourth is a call on an asset whose yield is above the rate."""
    rng = np.random.default_rng([15, number])
    kappa, theta, life = rng.uniform(0.5, 4), rng.uniform(0.15, 0.3) ** 2, np.exp(rng.uniform(-2.3, 1.1))
    sigma = np.sqrt(2 * kappa * theta * rng.uniform(1.5, 8))
    model = jh.Heston(
        v0=rng.uniform(0.13, 0.35) ** 2, kappa=kappa, theta=theta, sigma=sigma, rho=rng.uniform(-0.85, -0.2)
    )
    rates, is_call = (rng.uniform(0.02, 0.07), rng.uniform(0, 0.015)), number % 4 == 3
    market = jh.Market(spot=100.0, rate=rates[is_call], dividend=rates[not is_call])
    strike = 100 * np.exp(0.2 * np.sqrt(life) * rng.uniform(-0.5, 0.5))
    return jh.American(strike=strike, expiry=life, kind="call" if is_call else "put"), model, market
