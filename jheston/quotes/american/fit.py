"""Rates, forwards and vols that agree with the premiums which they themselves give."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jheston.numerics.implied import total_std_numpy
from jheston.quotes.american.carry import Carry
from jheston.quotes.american.lattice import COARSE, FINE
from jheston.quotes.american.premiums import Premiums, tabulate
from jheston.quotes.american.regression import BORROW, USUAL_WEIGHTS, Parity, regress
from jheston.quotes.american.schedule import Schedule, fit_amount, likely_schedules
from jheston.quotes.american.strikes import Strikes
from jheston.quotes.american.surface import Surface, fit_surface
from jheston.quotes.forwards import forward_spikes, implied_spot

_TOLERANCE = 1e-4  # Of the change in a vol that one more pass would make.
_MOST_PASSES = 12
_RATE_BUMP = 0.005
_SMALL_YIELD = 0.002
_CLEARLY = 6  # In χ².


class Problem(NamedTuple):
    """What is given. ``known_yields`` is as in ``regress``, and ``stated_spot`` may be NaN."""

    strikes: Strikes
    stated_spot: float
    rate_is_known: bool
    forwards_are_known: bool
    dividends_are_known: bool
    known_yields: np.ndarray


class Fit(NamedTuple):
    """The state of the search, and in the end its result.

    Attributes:
        stds: Vol·√T at each of the strikes.
        lattices: Coarse and fine tables for one earlier state. Their difference corrects later coarse ones.
        rate_slopes: Of the premiums in that state, as ``regress`` takes them.
        schedule: Of the dividends, where they are estimated.
        uses_yields: Whether the known dividends help to tell the rate.
        change: Roughly, what the last pass changed a vol by.
        is_steady: Whether the prices rule out cash dividends in favour of a yield.
        spot_is_estimated: Whether it comes from the premiums, for want of a second expiry.
    """

    carry: Carry
    stds: np.ndarray
    surface: Surface
    rate_slopes: np.ndarray
    weights: np.ndarray = USUAL_WEIGHTS
    lattices: tuple[Premiums, Premiums] | None = None
    schedule: Schedule | None = None
    parity: Parity | None = None
    uses_yields: bool = False
    change: float = np.inf
    is_steady: bool = False
    spot_is_estimated: bool = False

    def premiums(self) -> Premiums:
        coarse = tabulate(self.carry, self.surface, COARSE)
        return coarse.shifted(*self.lattices) if self.lattices else coarse

    @property
    def may_pay(self) -> bool:
        return bool(self.parity and self.carry.yields[-1] + self.parity.rate_errors[-1] > _SMALL_YIELD / 2)

    @property
    def has_payout(self) -> bool:
        """Whether the forwards show that the underlying pays something beyond the cash dividends."""
        error = self.parity.rate_errors[-1] if self.parity else 0.0
        return bool(self.carry.yields[-1] > _SMALL_YIELD + error)


def fit_american(problem: Problem, start: Carry) -> Fit:
    """Each pass prices the premiums, takes them off the quotes, and fits put-call parity to what is left."""
    carry, stds = _with_spot(start, problem.stated_spot), problem.strikes.std
    if problem.stated_spot > 0 and not problem.strikes.paired.any():
        carry = dataclasses.replace(carry, spot=problem.stated_spot)
    fit = Fit(carry, stds, _surface(problem.strikes, carry, stds), np.zeros_like(problem.strikes.mid))
    if _lacks_spot(problem, carry):
        problem, fit = _with_likeliest_spot(problem, fit)
    fit = _settle(problem, fit, 3)
    fit = _settle(problem, _refined(problem, fit), 4)
    if fit.parity and _yields_help(problem, fit.carry, fit.parity):
        fit = _settle(problem, fit._replace(uses_yields=True), 3)
    if (
        fit.parity
        and not problem.dividends_are_known
        and not (start.on_futures or fit.spot_is_estimated)
        and fit.may_pay
    ):
        fit = _with_likeliest_dividends(problem, fit, fit.parity)
    elif fit.parity and _has_close_expiry(fit.carry):
        fit = _with_likeliest_hour(problem, fit, fit.parity)
    return _settle(problem, _refined(problem, fit), _MOST_PASSES)


def preferred_style(problem: Problem, fit: Fit) -> str | None:
    """The style, "american" or "european", that explains call less put far better than the other."""
    if not fit.parity:
        return None
    carry, nothing = fit.carry, np.zeros((4, *problem.strikes.mid.shape))
    for _ in range(3):
        plain = regress(
            problem.strikes, nothing, nothing[0], carry, USUAL_WEIGHTS, False, np.nan * carry.times
        )
        carry = dataclasses.replace(carry, rates=plain.rates, forwards=plain.forwards)
    noise = np.minimum(plain.noise, fit.parity.noise)
    american, european = fit.parity.cost(noise), plain.cost(noise)
    if abs(american - european) < max(_CLEARLY, min(american, european) / 2):
        return None
    return "american" if american < european else "european"


def _settle(problem: Problem, fit: Fit, passes: int, tolerance: float = _TOLERANCE) -> Fit:
    for _ in range(passes):
        fit = _next(problem, fit)
        if fit.change < tolerance:
            break
    return fit


def _next(problem: Problem, fit: Fit) -> Fit:
    strikes, carry, weights, parity = problem.strikes, fit.carry, fit.weights, None
    expiry, parts = strikes.expiry, _parts(strikes, carry, fit.stds, fit.premiums())
    if strikes.paired.any():
        yields = problem.known_yields if fit.uses_yields else np.full(len(carry.times), np.nan)
        parity = regress(strikes, parts, fit.rate_slopes, carry, weights, problem.rate_is_known, yields)
        forwards = carry.forwards if problem.forwards_are_known else parity.forwards
        carry, weights = dataclasses.replace(carry, rates=parity.rates, forwards=forwards), parity.weights
        if fit.schedule:
            carry = dataclasses.replace(carry, payouts=fit_amount(carry, parity, fit.schedule)[0])
        carry = _with_spot(carry, problem.stated_spot)
    premiums = (
        np.tensordot(np.r_[1, weights], parts, 1) + fit.rate_slopes * (carry.rates - fit.carry.rates)[expiry]
    )
    stds = _stds(strikes, carry, strikes.mid - premiums, fit.stds)
    moved = np.abs(np.log(carry.forwards / fit.carry.forwards)) / np.sqrt(carry.times)
    change = max(moved.max(), np.median(np.abs(stds - fit.stds) / np.sqrt(carry.times[expiry])))
    return fit._replace(carry=carry, stds=stds, weights=weights, parity=parity, change=float(change))


def _parts(strikes: Strikes, carry: Carry, stds: np.ndarray, premiums: Premiums) -> np.ndarray:
    """In currency, by part, side and strike."""
    expiry, k = strikes.expiry, np.log(strikes.strike / carry.forwards[strikes.expiry])
    sides = [premiums.parts(expiry, np.full(len(k), side), k, stds) for side in (-1, 1)]
    return np.stack(sides, axis=1) * carry.prepaid[expiry]


def _stds(strikes: Strikes, carry: Carry, european: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """From the option that is out of the money today, where it is quoted."""
    forward = carry.forwards[strikes.expiry]
    is_call = strikes.strike >= (forward if carry.on_futures else carry.spot)
    is_call = np.where(strikes.paired, is_call, np.isnan(strikes.mid[0]))
    ratio, price = strikes.strike / forward, np.where(is_call, european[1], european[0])
    outside = price / carry.prepaid[strikes.expiry] - np.maximum(np.where(is_call, 1, -1) * (1 - ratio), 0)
    stds = total_std_numpy(outside, np.log(ratio))
    return np.where(stds > 1e-5, stds, earlier)


def _surface(strikes: Strikes, carry: Carry, stds: np.ndarray) -> Surface:
    """A lone call or put that is mostly intrinsic value says little of the vol, and is left out."""
    forward = carry.forwards[strikes.expiry]
    at_once = np.outer([-1, 1], (forward if carry.on_futures else carry.spot) - strikes.strike)
    used = (at_once < strikes.mid / 2).any(axis=0)
    used |= not used.any()
    return fit_surface(carry.times, strikes.expiry[used], np.log(strikes.strike / forward)[used], stds[used])


def _refined(problem: Problem, fit: Fit) -> Fit:
    """Renew what is costly and changes slowly."""
    strikes, carry = problem.strikes, fit.carry
    surface = _surface(strikes, carry, fit.stds)
    coarse, fine = (tabulate(carry, surface, lattice) for lattice in (COARSE, FINE))
    bumped = dataclasses.replace(carry, rates=carry.rates + _RATE_BUMP)
    rise = _parts(strikes, bumped, fit.stds, tabulate(bumped, surface, COARSE)) - _parts(
        strikes, carry, fit.stds, coarse
    )
    slopes = np.tensordot(np.r_[1, fit.weights], rise, 1) / _RATE_BUMP
    return fit._replace(surface=surface, lattices=(coarse, fine), rate_slopes=slopes)


def _lacks_spot(problem: Problem, carry: Carry) -> bool:
    """One forward does not say how fast it grew, unless the rate and the dividends do."""
    is_carried = problem.rate_is_known and problem.dividends_are_known and not problem.known_yields.any()
    is_told = carry.spot == problem.stated_spot or carry.on_futures or is_carried
    return carry.is_one_expiry and not is_told and bool(problem.strikes.paired.any())


def _with_likeliest_spot(problem: Problem, start: Fit) -> tuple[Problem, Fit]:
    """The spot whose premiums fit best. Where they say little, the underlying grows as shares usually do."""
    carry = start.carry
    time, forward = carry.times[0], carry.forwards[0] + (carry.paid_by(carry.times) / carry.discounts)[0]
    usual = carry.rates[0] - 0.01 if problem.rate_is_known else 0.02

    def grown(growth: float, fit: Fit) -> tuple[float, Fit]:
        spot = float(forward * np.exp(-growth * time))
        fit = fit._replace(carry=dataclasses.replace(fit.carry, spot=spot), spot_is_estimated=True)
        return growth, _settle(problem._replace(stated_spot=spot), fit, 3)

    def best(tried: list[tuple[float, Fit]]) -> tuple[float, Fit]:
        found = [fit.parity for _, fit in tried if fit.parity]
        noise = np.min([parity.noise for parity in found], axis=0)
        surprises = np.array([(growth - usual) / 0.03 for growth, _ in tried]) ** 2
        return tried[np.argmin(surprises + [parity.cost(noise) for parity in found])]

    growth, fit = best([grown(usual + step, start) for step in (-0.06, -0.03, 0, 0.03, 0.06)])
    fit = _refined(problem, fit)
    for step in 0.015 / 2 ** np.arange(5):
        growth, fit = best([grown(growth + change, fit) for change in (-step, 0, step)])
    return problem._replace(stated_spot=fit.carry.spot), fit


def _with_spot(carry: Carry, stated: float) -> Carry:
    """Exercise is worth the spot of the quotes' own moment, so a stated one must fit the first forward."""
    times, discounts = carry.times, carry.discounts
    forwards = carry.forwards + carry.paid_by(times) / discounts
    stale = forward_spikes(times, forwards) & (not carry.on_futures)
    stale &= not stale.all()
    spot = implied_spot(times[~stale], forwards[~stale], discounts[~stale])
    if abs(np.log(stated / spot)) < (0.15 * times[0] + 0.001 if carry.is_one_expiry else 0.02 * times[0]):
        spot = stated
    return dataclasses.replace(carry, spot=spot, stale=stale)


def _yields_help(problem: Problem, carry: Carry, parity: Parity) -> bool:
    """Where parity alone tells the rate poorly, and does not contradict them."""
    known = np.flatnonzero(np.isfinite(problem.known_yields))
    if not len(known) or (error := parity.rate_errors[known[-1]]) < BORROW / 2:
        return False
    return bool(abs(carry.yields - problem.known_yields)[known[-1]] < 3 * np.hypot(error, BORROW))


def _has_close_expiry(carry: Carry) -> bool:
    """Whether an expiry follows an ex-date so closely that the hour of exercise matters."""
    since = 365 * (carry.times[:, None] - carry.payouts.times)
    return bool(((since > -1e-6) & (since < 10)).any())


def _with_likeliest_hour(problem: Problem, fit: Fit, parity: Parity) -> Fit:
    """Calls are last exercised at the close before an ex-date, but many models wait for the close on it."""
    carry, found = fit.carry, [(parity.cost(parity.noise) - 1, fit)]
    expiries = np.r_[0, carry.times, np.inf]
    following = np.searchsorted(expiries, carry.payouts.times * (1 - 1e-12))
    for days in (-0.73, 0.27):
        times = (carry.payouts.times + days / 365).clip(expiries[following - 1] + 1e-6, expiries[following])
        moved = dataclasses.replace(carry, payouts=carry.payouts._replace(times=times))
        other = _settle(problem, fit._replace(carry=moved), 2)
        found.append(((other.parity or parity).cost(parity.noise), other))
    return min(found, key=lambda each: each[0])[1]


def _with_likeliest_dividends(problem: Problem, steady: Fit, parity: Parity) -> Fit:
    """A steady yield, or regular cash dividends: whichever better explains the forwards and the calls."""

    passes = 2 if len(steady.carry.times) > 15 else 3  # Many expiries are slow, and pin the dividends sooner.

    def cost(fit: Fit) -> float:
        return (fit.parity or parity).cost(parity.noise) + fit_amount(fit.carry, parity, fit.schedule)[1]

    def moved(fit: Fit, schedule: Schedule) -> Fit:
        carry = dataclasses.replace(fit.carry, payouts=fit_amount(fit.carry, parity, schedule)[0])
        start = fit._replace(carry=_with_spot(carry, problem.stated_spot), schedule=schedule)
        return _settle(problem, start, passes, 5 * _TOLERANCE)

    likely = likely_schedules(steady.carry, parity)
    stride = min(max(1 + len(likely) // 6, 4), len(likely))
    fit = min((moved(steady, schedule) for schedule in likely[stride // 2 :: stride]), key=cost)
    # Where the forwards show no payout, the calls must show one clearly.
    to_beat = cost(steady) - (0 if steady.has_payout else _CLEARLY)
    if cost(fit) < to_beat + (5 * _CLEARLY if steady.has_payout else 0):
        fit = _settle(problem, _refined(problem, _settle(problem, fit, 2)), 4)
        step = max(stride * likely[0].period // 91, 2)
        while step > 1 and fit.schedule:
            step = (step + 1) // 2
            fit = min([fit, *(moved(fit, fit.schedule.later(days)) for days in (-step, step))], key=cost)
        if fit.schedule and _has_close_expiry(fit.carry):
            fit = min(
                [fit, *(moved(fit, fit.schedule._replace(lead=lead)) for lead in (0.001, 0.999))], key=cost
            )
    if cost(fit) < to_beat and fit.carry.payouts.amounts.any():
        return fit
    return steady._replace(is_steady=steady.has_payout and cost(fit) > cost(steady) + _CLEARLY)
