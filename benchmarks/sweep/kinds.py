"""The kinds of trade. Each is one function from a ``Scenario`` to a ``Trade`` whose answers are known."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jheston as jh
from benchmarks.sweep.finite_differences import barrier_price
from benchmarks.sweep.references import Bumps, Known, added, by_differences, by_fourier, digitals
from benchmarks.sweep.scenarios import SPOT, Scenario
from benchmarks.sweep.squared_returns import expected_squares
from jheston.contracts.base import Contract
from jheston.contracts.paths import Paths
from jheston.models.base import Model


class Trade(NamedTuple):
    """``known`` works the answers out. ``size`` is that of the payments, which sets their rounding."""

    model: Model
    contract: Contract
    market: jh.Market
    size: float
    known: Callable[[], Known]


def knock_out_at_barrier(scenario: Scenario, side: int) -> Trade:
    """With r = q, it pays a martingale stopped at the barrier, and is worth the discounted |S − B|."""
    model, life, barrier = scenario.model, scenario.life, scenario.level(side)
    market = scenario.market.replace(dividend=scenario.market.rate)
    if "jump_log_mean" in model.parameters():
        # No jump may go towards the barrier: one in 10^23 does.
        size = abs(model.jump_log_mean)
        model = model.replace(jump_log_mean=-side * size, jump_log_std=size / 10)
    knock, kind = ("up-and-out", "put") if side > 0 else ("down-and-out", "call")

    def value(_: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
        return market.discount(life - elapsed) * abs(market.spot - barrier)

    def known() -> Known:
        answers = by_differences(value, model, market, _fine_bumps(life))
        del answers["rho"]  # which takes r away from q
        return answers

    contract = jh.Barrier(strike=barrier, barrier=barrier, expiry=life, knock=knock, kind=kind)
    return Trade(model, contract, market, SPOT, known)


class _InPlusOut(jh.Barrier):
    """A knock-out and its knock-in as one contract, so that the error is that of their sum."""

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        twin = self._unchecked(knock=self.knock.replace("out", "in"))
        return jh.Barrier.payoff(self, paths, smooth) + jh.Barrier.payoff(twin, paths, smooth)

    def derivative_order(self, smooth: bool) -> int:
        return jh.Barrier.derivative_order(self, smooth)


def in_plus_out(scenario: Scenario, side: int, dates: int | None = None) -> Trade:
    """Together they are a call. With no ``dates`` the barrier is watched continuously."""
    _, model, market, life, _ = scenario
    terms = {"strike": scenario.strike(), "expiry": life}
    contract = _InPlusOut(
        barrier=scenario.level(side),
        knock="up-and-out" if side > 0 else "down-and-out",
        monitoring=dates and np.linspace(0, life, dates + 1)[1:],
        **terms,
    )
    return Trade(model, contract, market, SPOT, lambda: by_fourier(model, jh.Call(**terms), market))


def autocall(scenario: Scenario, near: bool) -> Trade:
    """Never called and with no memory, it is a bond and a digital for each coupon."""
    rng, model, market, life, _ = scenario
    first = np.exp(rng.uniform(*np.log([min(1 / 365, life / 100), life / 50]))) if near else life / 5
    fixings, barrier = np.linspace(first, life, 5), scenario.level(rng.choice([-1, 1]))
    contract = jh.Autocall(
        fixings=fixings,
        strike=SPOT,
        autocall_barrier=1e6 * SPOT,
        coupon=0.02,
        coupon_barrier=barrier,
        memory=False,
        notional=100.0,
    )

    def bond(_: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
        return 100 * market.discount(life - elapsed)

    def known() -> Known:
        coupons = digitals(model, market, [2.0] * 5, [barrier], list(fixings))
        return added(coupons, by_differences(bond, model, market, _fine_bumps(life)))

    return Trade(model, contract, market, 100.0, known)


def digital(scenario: Scenario) -> Trade:
    _, model, market, life, _ = scenario
    contract = jh.DigitalCall(strike=scenario.strike(), expiry=life)
    return Trade(model, contract, market, 1.0, lambda: by_fourier(model, contract, market))


def one_fixing_asian(scenario: Scenario) -> Trade:
    """It is a call."""
    (_, model, market, life, _), strike = scenario, scenario.strike()
    contract, call = jh.Asian(strike=strike, fixings=[life]), jh.Call(strike=strike, expiry=life)
    return Trade(model, contract, market, SPOT, lambda: by_fourier(model, call, market))


def _inside(spot: jax.Array, ends: jax.Array) -> jax.Array:
    return (spot[-1] - ends[0]) * (ends[1] - spot[-1])


def _paid_inside(spot: jax.Array, ends: jax.Array) -> jax.Array:
    return jnp.where(_inside(spot, ends) > 0, 100.0, 0.0)


def corridor(scenario: Scenario) -> Trade:
    """A ``PathPayoff`` with one boundary for both its jumps. It is the difference of two digitals."""
    rng, model, market, life, _ = scenario
    side = rng.choice([-1, 1])
    ends = np.sort([scenario.level(side), SPOT * (1 - side * rng.uniform(0.001, 0.4))])
    contract = jh.PathPayoff(function=_paid_inside, boundary=_inside, params=ends, times=[life])
    return Trade(
        model, contract, market, 100.0, lambda: digitals(model, market, [100, -100], list(ends), [life])
    )


def variance_swap(scenario: Scenario) -> Trade:
    """A running swap on twelve returns, against their expected squares."""
    rng, model, market, life, _ = scenario
    fixings = np.linspace(-rng.uniform(0, 0.3) * life / 12, life, 13)
    last, per_year = SPOT * np.exp(rng.normal(0, 0.15) * np.sqrt(-fixings[0])), 12 / np.ptp(fixings)
    contract = jh.VarianceSwap(strike=0.2, fixings=fixings, past_fixings=[last], returns_per_year=per_year)

    def value(model: Model, market: jh.Market, elapsed: float, fineness: int) -> float:
        times = np.append(0, fixings[1:] - elapsed)
        carries = np.diff(np.log(np.append(last, market.forward(times[1:]))))
        realised = per_year * expected_squares(model, times, carries).mean()
        return market.discount(times[-1]) * (realised - contract.strike**2)

    return Trade(
        model, contract, market, 1.0, lambda: by_differences(value, model, market, _fine_bumps(fixings[1]))
    )


def barrier_with_rebate(scenario: Scenario, knock: str, kind: str) -> Trade:
    """Against QuantLib's finite differences, so under Heston alone."""
    rng, model, market, life, distance = scenario
    side = 1 if "up" in knock else -1
    contract = jh.Barrier(
        strike=scenario.strike(),
        expiry=life,
        barrier=scenario.level(side),
        knock=knock,
        kind=kind,
        rebate=rng.uniform(0.002, 0.02) * SPOT,
    )
    bumps = Bumps(SPOT * min(distance / 2, 0.2 * np.sqrt(model.v0 * life)), 0.08 * life, 0.08, 0.01)
    formula = functools.partial(barrier_price, contract)
    return Trade(model, contract, market, SPOT, lambda: by_differences(formula, model, market, bumps))


def _fine_bumps(first_date: float) -> Bumps:
    return Bumps(spot=1e-4 * SPOT, time=1e-3 * first_date)
