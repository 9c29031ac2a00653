"""From an option that may be exercised early to one with a rule, and a bound on what that rule forgoes."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jheston.contracts.american import American, Bermudan, Exercisable
from jheston.contracts.early_exercise import NEVER, EarlyExercise, Forecast
from jheston.engine.plan import Problem, Simulation
from jheston.engine.soundness import check_assets
from jheston.exercise import dual
from jheston.exercise.branches import BLOCK, Branches, branch
from jheston.exercise.dates import MORE_ROWS, Dates, american_dates, bermudan_dates
from jheston.exercise.forecast import KNOTS, fit_forecast
from jheston.exercise.values import Holding, Schedule
from jheston.exercise.walker import Walker
from jheston.market import Market
from jheston.models.base import Model
from jheston.numerics.derivatives import limit_derivatives
from jheston.record import Real, concrete, concrete_if_known
from jheston.schemes.base import Scheme
from jheston.waiting import waiting

_BLOCKS, _FANS = 8, 8
# A gap of this share of the price is measured again, with so many times the branches.
_LOOSE, _MORE_FANS = 0.005, 4
# In standard deviations of a step: how much further an American's boundary is than a Bermudan's; and the
# distance from it, and the step's drift, that call for more dates.
_CONTINUITY, _NEAR, _STEEP = 0.5826, 2.5, 0.3
# What finite differences show to be left in a Greek, as a share of it: anywhere, and within such distances.
_ALLOWANCE, _NEAR_ALLOWANCES = 0.01, {1.5: 0.2, 5.0: 0.03}
_FIRST_ROWS = 4
_FROZEN = "second derivatives of early exercise are right in the spot alone; take differences of the first"


def with_rules(problem: Problem, scheme: Scheme, seed: Any) -> Problem:
    """The problem with a rule for each option that needs one, fitted on steps of ``scheme``."""
    model, contracts, market = problem
    options = [each for each in contracts if isinstance(each, Exercisable)]
    if any(concrete(leaf) is None for leaf in jax.tree.leaves((model, market, seed, options))):
        raise ValueError("early exercise fits its rule in Python, so it runs under grad, but not jit or vmap")
    check_assets(model, options, market)
    fitter = _Fitter(scheme, *jax.tree.map(concrete, (model, market, seed)))
    with waiting("fitting the exercise rule"):
        ruled = tuple(fitter.ruled(c, market) if isinstance(c, Exercisable) else c for c in contracts)
    return Problem(model, ruled, limit_derivatives(market, 1, _FROZEN)._unchecked(spot=market.spot))


class _Rule(NamedTuple):
    schedule: Schedule
    forecast: Forecast
    boundaries: np.ndarray
    holding: Holding | None = None
    first_stds: Real = None

    @property
    def todays_boundary(self) -> float:
        """An American's. Every path starts on the last knot."""
        return self.boundaries[0, 0, -1] + _CONTINUITY * self.first_stds[0]

    @property
    def distance(self) -> float:
        """From an American's boundary on its first rows, in their steps. Well past it counts as far."""
        step, start = self.first_stds.max(), self.schedule.side * self.schedule.log_forwards[0]
        if self.todays_boundary < NEVER:
            short = (self.todays_boundary - start) / step
            return abs(short) if short > -0.5 else math.inf
        middle = self.boundaries[0, : len(self.first_stds) + 1, KNOTS // 2]
        return abs(middle - start).min() / step

    @property
    def needs_more_dates(self) -> bool:
        drift = abs(np.diff(self.schedule.log_forwards)).mean()
        is_exercised = (self.boundaries[0, :-1] < NEVER).any()
        return bool(is_exercised and (self.distance < _NEAR or drift > _STEEP * self.first_stds.max()))


class _Fitter(NamedTuple):
    """All of these are concrete."""

    scheme: Scheme
    model: Model
    market: Market
    seed: np.ndarray

    def ruled(self, option: Exercisable, market: Market) -> EarlyExercise:
        """It has the derivatives of ``option``, and of the ex-dates in ``market``."""
        if isinstance(option, American):
            rule = self._fitted(option, dates := american_dates(option, market))
            if rule.holding and rule.needs_more_dates and len(dates.times) < MORE_ROWS / 2:
                rule = self._fitted(option, dates := american_dates(option, market, MORE_ROWS))
        else:
            assert isinstance(option, Bermudan)
            rule = self._fitted(option, dates := bermudan_dates(option))
        gaps, boundaries = self._gaps(rule), rule.boundaries[[0, -1]]
        allowance = _ALLOWANCE
        if isinstance(option, American) and rule.holding:
            boundaries[:, 0] = rule.todays_boundary
            allowance = next(
                (a for within, a in _NEAR_ALLOWANCES.items() if rule.distance < within), allowance
            )
        return EarlyExercise(
            strike=limit_derivatives(option.strike, 1, _FROZEN),
            side=rule.schedule.side,
            times=dates.times,
            forecast=rule.forecast,
            boundaries=boundaries,
            weights=dates.weights,
            escrow=concrete(option.strike) - rule.schedule.strikes,
            gap=[gaps.mean(), gaps.std() / math.sqrt(len(gaps))],
            allowance=allowance,
            moves_with_spot=self.scheme._reads_table,
        )

    def _fitted(self, option: Exercisable, dates: Dates) -> _Rule:
        schedule = self._schedule(option, dates)
        if len(schedule.times) == 1:
            nothing = Forecast(np.ones(1), np.zeros((1, 1)), np.zeros(1), np.ones(1))
            return _Rule(schedule, nothing, np.full((1, 1, KNOTS), schedule.side * schedule.log_strikes))
        branches = self._branches(schedule, 0, _BLOCKS, 1)
        forecast = fit_forecast(schedule.times, branches)
        holdings = [Holding(schedule, forecast, each) for each in dates.allowed[dates.weights != 0]]
        Walker(schedule, forecast, branches, self._offsets(forecast)).fit_backwards(holdings)
        boundaries = np.array([list(map(each.boundary, range(len(schedule.times)))) for each in holdings])
        first_stds = np.sqrt(branches.variance[:_FIRST_ROWS].mean((1, 2), dtype=float)) + 1e-12
        return _Rule(schedule, forecast, boundaries, holdings[0], first_stds)

    def _gaps(self, rule: _Rule) -> np.ndarray:
        """The branches' own noise widens them, and rare jumps make much of it."""
        if rule.holding is None:
            return np.zeros(1)
        for fans in (_FANS, _FANS * _MORE_FANS):
            walker = Walker(
                rule.schedule, rule.forecast, self._branches(rule.schedule, 1, 1, fans), np.zeros(1)
            )
            gaps = dual.gaps(rule.holding, rule.boundaries[0], walker)
            if gaps.mean() <= _LOOSE * rule.holding.value(0, walker.on(0))[0]:
                break
        return gaps

    def _branches(self, schedule: Schedule, stream: int, blocks: int, fans: int) -> Branches:
        scheme = self.scheme._unsmoothed()
        simulation = Simulation(scheme=scheme, legs=(), smooth=False, every_step=False, innovations=True)
        seed = [*self.seed.tolist(), stream]
        with jax.core.eval_context():
            return branch(simulation, self.model, schedule.times, seed, blocks, fans)

    def _schedule(self, option: Exercisable, dates: Dates) -> Schedule:
        times, market = concrete_if_known(dates.times), self.market
        escrow = market._known_escrow(times)
        log_forwards = np.log(market.spot - escrow[0]) + market._carry(times, np)._accrued(times)
        discounts = np.exp(-market._unchecked(dividend=0.0)._carry(times, np)._accrued(times))
        strikes = concrete_if_known(option.strike) - escrow
        return Schedule(1 if option.kind == "call" else -1, times, strikes, log_forwards, discounts)

    def _offsets(self, forecast: Forecast) -> np.ndarray:
        """Paths start around the spot, so that the first rows' boundaries are known too.

        Where the vol follows the asset, a path that starts elsewhere is of another model, and must stay near.
        """
        normals = np.random.default_rng([*self.seed.tolist(), 2]).standard_normal(_BLOCKS * BLOCK)
        spread = 0.15 if self.scheme._reads_table else np.where(np.arange(len(normals)) % 2, 0.4, 1.5)
        return math.sqrt(forecast.intercepts[0]) * spread * normals
