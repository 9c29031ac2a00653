"""Kinds of trade on realised variance, with late payments, and with a history."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jheston as jh
from benchmarks.sweep.kinds import Trade
from benchmarks.sweep.references import Bumps, Known, added, by_differences, by_fourier
from benchmarks.sweep.scenarios import SPOT, Scenario
from jheston.models.base import Model

# Gauss's rule, and a coarser one for its error. With both ends, they fit Fourier's smallest size.
_FINE, _COARSE = np.polynomial.legendre.leggauss(36), np.polynomial.legendre.leggauss(26)


def capped_variance_swap(scenario: Scenario) -> Trade:
    """On its last return, it is a bond and a strip of calls."""
    terms, cap = _on_last_return(scenario, "log")
    contract = jh.VarianceSwap(strike=cap / 2, cap=cap, **terms)
    return _replicated(scenario, contract, cap, lambda variance: variance - cap**2 / 4)


def volatility_swap(scenario: Scenario) -> Trade:
    """The same, with a cap and simple returns."""
    terms, cap = _on_last_return(scenario, "simple")
    contract = jh.VolatilitySwap(strike=cap / 2, cap=cap, **terms)
    return _replicated(scenario, contract, cap, lambda variance: jnp.sqrt(variance) - cap / 2)


def put_on_variance(scenario: Scenario) -> Trade:
    """On its last return, it is a strip of calls."""
    terms, strike = _on_last_return(scenario, "log")
    contract = jh.VarianceOption(strike=strike, kind="put", **terms)
    return _replicated(scenario, contract, strike, lambda variance: strike**2 - variance)


def lagged_put(scenario: Scenario) -> Trade:
    """It is paid up to half its life after expiry."""
    rng, model, market, life, _ = scenario
    put = jh.Put(strike=scenario.strike(), expiry=life * rng.uniform(0.67, 1), payment=life)
    return Trade(model, put, market, SPOT, lambda: by_fourier(model, put, market))


def begun_asian(scenario: Scenario) -> Trade:
    """The average so far already covers the strike, so it is a strip of forwards."""
    rng, model, market, life, _ = scenario
    past, level = life * rng.uniform(1, 3), scenario.strike()
    contract = jh.Asian(strike=0.45 * level, start=-past, past_average=level, expiry=life)

    def value(_: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
        left = life - elapsed
        to_come = left / 2 * _FINE[1] @ market.forward(left * (1 + _FINE[0]) / 2)
        average = (past * level + elapsed * market.spot + to_come) / (past + life)
        return market.discount(left) * (average - contract.strike)

    return Trade(model, contract, market, SPOT, lambda: by_differences(value, model, market, _bumps(life)))


def late_average_strike(scenario: Scenario) -> Trade:
    """Its averaging is over, so it is a call."""
    (_, model, market, life, _), strike = scenario, scenario.strike()
    contract = jh.Asian(fixings=[-0.2, -0.1], past_fixings=[0.98 * strike, 1.02 * strike], expiry=life)
    call = jh.Call(strike=strike, expiry=life)
    return Trade(model, contract, market, SPOT, lambda: by_fourier(model, call, market))


def _gains(spot: jax.Array) -> jax.Array:
    return spot[1:] - spot[0]


def _coupons(spot: jax.Array) -> jax.Array:
    return jnp.where(_gains(spot) > 0, 100.0, 0.0)


def live_coupons(scenario: Scenario) -> Trade:
    """A ``PathPayoff`` struck on a past fixing, whose first coupon was paid. The others are digitals."""
    (_, model, market, life, _), strike = scenario, scenario.strike()
    times, payment = life * np.array([-0.5, -0.2, 0.4, 0.9]), life * np.array([-0.1, 0.5, 1.0])
    contract = jh.PathPayoff(
        function=_coupons, boundary=_gains, times=times, past_fixings=[strike, 1.1 * strike], payment=payment
    )

    def known() -> Known:
        each = by_fourier(model, jh.DigitalCall(strike=strike, expiry=times[2:], payment=payment[1:]), market)
        return {name: (100 * value.sum(0), 100 * error.sum(0)) for name, (value, error) in each.items()}

    return Trade(model, contract, market, 100.0, known)


def _on_last_return(scenario: Scenario, returns: str) -> tuple[dict[str, Any], float]:
    """The terms of two returns, of which one is past, and a volatility that the second may take them to."""
    rng, model, _, life, _ = scenario
    std = min(float(model.expected_total_variance(life)) ** 0.5, 0.3)
    past = SPOT * np.exp(std * np.array([rng.uniform(0.5, 1), rng.uniform(-0.3, 0.2)]))
    fixings = life * np.array([-1.2, -0.2, 1.0])
    level = np.sqrt((_return(*past, returns) ** 2 + (std * rng.uniform(0.5, 1.5)) ** 2) / np.ptp(fixings))
    return {"fixings": fixings, "past_fixings": past, "returns": returns}, float(level)


def _return(before: Any, after: Any, returns: str) -> Any:
    return after / before - 1 if returns == "simple" else jnp.log(after / before)


def _replicated(scenario: Scenario, contract: Any, level: float, amount: Callable[[Any], Any]) -> Trade:
    """The contract pays ``amount`` of the realised variance up to ``level``², and no more or less beyond."""
    _, model, market, life, _ = scenario
    (first, last), years = contract.past_fixings, np.ptp(contract.fixings)

    def known() -> Known:
        accrued = _return(first, last, contract.returns) ** 2
        reach = np.sqrt(level**2 * years - accrued) * np.array([-1, 1])
        ends = last * (1 + reach if contract.returns == "simple" else np.exp(reach))
        slope = jax.grad(lambda spot: amount((accrued + _return(last, spot, contract.returns) ** 2) / years))
        inner = ends.mean() + np.ptp(ends) / 2 * np.append(_FINE[0], _COARSE[0])
        bends, kinks = np.ptp(ends) / 2 * jax.vmap(jax.grad(slope))(inner), jax.vmap(slope)(ends)
        fine, coarse = (
            np.append(np.array([1, -1]) * kinks, bends * np.append(*weights))
            for weights in ((_FINE[1], 0 * _COARSE[1]), (0 * _FINE[1], _COARSE[1]))
        )
        calls = by_fourier(model, jh.Call(strike=np.append(ends, inner), expiry=life), market)
        strip = {
            name: (fine @ value, abs(fine) @ error + abs((fine - coarse) @ value))
            for name, (value, error) in calls.items()
        }

        def bond(_: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
            return amount(level**2) * market.discount(life - elapsed)

        return added(strip, by_differences(bond, model, market, _bumps(life)))

    return Trade(model, contract, market, 1.0, known)


def _bumps(life: float) -> Bumps:
    return Bumps(spot=1e-4 * SPOT, time=1e-3 * life)
