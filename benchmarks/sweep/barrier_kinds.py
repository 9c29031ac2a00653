"""Kinds of trade with two barriers, with cash at a touch, or with a barrier that has expired."""

import functools

import jax
import numpy as np

import jheston as jh
from benchmarks.sweep.finite_differences import double_barrier_price
from benchmarks.sweep.kinds import Trade
from benchmarks.sweep.references import Bumps, Known, by_differences
from benchmarks.sweep.scenarios import SPOT, Scenario
from jheston.contracts.paths import Paths
from jheston.models.base import Model

_MODES = 64
_transform = jax.jit(lambda model, u, time: model.characteristic_function(u, time).real)


def double_barrier(scenario: Scenario) -> Trade:
    """A knock-out with a rebate, against QuantLib's finite differences, so under Heston alone."""
    rng, model, market, life, _ = scenario
    lower, upper = _corridor(scenario)
    contract = jh.DoubleBarrier(
        strike=rng.uniform(lower, upper),
        expiry=life,
        lower=lower,
        upper=upper,
        kind=str(rng.choice(["call", "put"])),
        rebate=rng.uniform(0.01, 0.1) * (upper - lower),
    )
    room = min(SPOT - lower, upper - SPOT, 0.4 * SPOT * np.sqrt(model.v0 * life))
    formula, bumps = (
        functools.partial(double_barrier_price, contract),
        Bumps(room / 2, 0.08 * life, 0.08, 0.01),
    )
    return Trade(model, contract, market, SPOT, lambda: by_differences(formula, model, market, bumps))


def double_no_touch(scenario: Scenario) -> Trade:
    """With no correlation and r = q, against ``corridor_survival``."""
    model, life, (lower, upper) = scenario.model.replace(rho=0.0), scenario.life, _corridor(scenario)
    market = scenario.market.replace(dividend=scenario.market.rate)

    def value(model: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
        left = life - elapsed
        return market.discount(left) * corridor_survival(model, market.spot, lower, upper, left)

    def known() -> Known:
        answers = by_differences(value, model, market, Bumps(spot=1e-4 * SPOT, time=1e-3 * life))
        # These two take the trade away from the formula.
        return {name: each for name, each in answers.items() if name not in ("rho", "model.rho")}

    contract = jh.Touch(expiry=life, lower=lower, upper=upper, kind="no-touch")
    return Trade(model, contract, market, 1.0, known)


def corridor_survival(model: Model, spot: float, lower: float, upper: float, life: float) -> float:
    """The chance of no touch, for a diffusion with no correlation and no carry.

    ln S is then a Brownian motion with drift −1/2 on the clock ∫V dt. Its sine mode of frequency k decays at
    the rate (k² + 1/4)/2, whose mean over the clock is the characteristic function at k − i/2.
    """
    modes, width, start = np.arange(1, _MODES + 1), np.log(upper / lower), np.log(spot / lower)
    k = modes * np.pi / width
    weights = 2 / width * k / (k**2 + 0.25) * (1 - (-1.0) ** modes * np.exp(-width / 2))
    return float(
        np.exp(start / 2) * (weights * np.sin(k * start)) @ np.asarray(_transform(model, k - 0.5j, life))
    )


class _StoppedAsset(jh.Touch):
    """A one-touch of its own level at the hit, and the asset at expiry if there is none, as one contract."""

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        level, knock = (self.lower, "down-and-out") if self.upper is None else (self.upper, "up-and-out")
        asset = jh.Barrier(strike=1e-12 * SPOT, expiry=self.expiry, barrier=level, knock=knock)
        return level * jh.Touch.payoff(self, paths, smooth) + asset.payoff(paths, smooth)

    def derivative_order(self, smooth: bool) -> int:
        return jh.Touch.derivative_order(self, smooth)


def stopped_asset(scenario: Scenario, side: int) -> Trade:
    """With no dividend and no jumps, it pays a discounted martingale when it stops, and is worth the spot."""
    model, life, market = scenario.model, scenario.life, scenario.market.replace(dividend=0.0)
    contract = _StoppedAsset(
        expiry=life, paid="at-hit", **{"upper" if side > 0 else "lower": scenario.level(side)}
    )

    def known() -> Known:
        return by_differences(lambda _, market, *__: market.spot, model, market, Bumps(1.0, 1e-3 * life))

    return Trade(model, contract, market, SPOT, known)


def expired_barrier(scenario: Scenario) -> Trade:
    """It is a bond, wherever today's spot is. The scenario's life is the wait for the payment."""
    rng, model, market, wait, _ = scenario
    side, out, crossed = int(rng.choice([-1, 1])), bool(rng.integers(2)), bool(rng.integers(2))
    barrier = scenario.level(int(rng.choice([-1, 1])))
    level, rebate = barrier * (1 - side * rng.uniform(0.01, 0.1)), rng.uniform(0.002, 0.02) * SPOT
    strike = level * rng.uniform(0.8, 1)
    contract = jh.Barrier(
        strike=strike,
        expiry=-rng.uniform(1, 5) / 365,
        barrier=barrier,
        knock=f"{'up' if side > 0 else 'down'}-and-{'out' if out else 'in'}",
        rebate=rebate,
        crossed=crossed,
        past_fixings=[level],
        payment=wait,
    )
    owed = level - strike if out != crossed else 0.0 if out else rebate

    def value(_: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
        return owed * market.discount(wait - elapsed)

    return Trade(
        model, contract, market, SPOT, lambda: by_differences(value, model, market, Bumps(1.0, 1e-3 * wait))
    )


def _corridor(scenario: Scenario) -> tuple[float, float]:
    """One level is at the scenario's distance, within reach, and the other a deviation or two away."""
    rng, model, _, life, distance = scenario
    side, deviation = rng.choice([-1, 1]), np.sqrt(float(model.expected_total_variance(life)))
    logs = side * np.array([min(distance, 2 * deviation), -rng.uniform(0.7, 2) * deviation])
    return float(SPOT * np.exp(logs.min())), float(SPOT * np.exp(logs.max()))
