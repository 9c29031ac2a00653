"""What cash dividends add to a simulation: nodes at their drops, and their value on each row of the paths."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.grid import Grid, time_left
from jheston.market import Market
from jheston.record import Real, array_module, concrete

# A drop takes one step, of this share of its time. Float32 must still tell the two ends apart.
DROP = 3e-5


def with_drops(contracts: Sequence[Contract], market: Market) -> tuple[Contract, ...]:
    """The contracts as a simulation must have them. One that watches the whole path must see each drop."""
    if market.dividends is None:
        return tuple(contracts)
    return tuple(each._unchecked(_drops=_drops_seen(each, market.dividends.times)) for each in contracts)


def _drops_seen(contract: Contract, ex_dates: Real) -> Real:
    if not contract.continuous:
        return np.zeros(0)
    if contract._watches_extremes and not contract._has_built_in_payoff:
        raise ValueError(
            f"{type(contract).__name__} has a continuous payoff of its own, which cannot be given the law of "
            "a spot with cash dividends between the steps; observe it on dates, or use a dividend yield"
        )
    xp = array_module(contract.dates(), ex_dates)
    eves, last = ex_dates * (1 - DROP), xp.max(contract.dates())
    nodes, seen = xp.concatenate([eves, xp.minimum(ex_dates, last)]), xp.tile(eves < last, 2)
    return xp.where(seen, nodes, 0) if (known := concrete(seen)) is None else nodes[known]


class Escrow(NamedTuple):
    """The dividends on each row of the paths. The arrays are as ``escrow`` and ``passed`` in ``Paths``."""

    value: Real
    passed: Real


class LinearEscrow(NamedTuple):
    """An ``Escrow`` with its value's slopes, so that no compiled stage depends on the number of dividends."""

    now: Escrow
    by_rate: Real
    by_elapsed: Real

    @classmethod
    def on(cls, market: Market, grid: Grid, dates: np.ndarray, nodes: np.ndarray) -> "LinearEscrow":
        """On the grid's ``nodes``, by their numbers. All must be concrete."""
        rows = _Rows.of(market, grid, dates, nodes, 0.0, np)
        pace = rows.times - grid.nodes(dates, 1.0)[nodes]
        on_row, on_ex_date = (market._carry(each, np).rates for each in (rows.times, rows.ex_times))
        by_elapsed = on_ex_date[..., None, :] - (pace * on_row)[..., None]
        slopes = (rows.total(market, each, np) for each in (rows.times[:, None] - rows.ex_times, by_elapsed))
        return cls(Escrow(rows.total(market, 1, np), rows.passed), *slopes)

    def moved(self, rate: jax.Array, elapsed: jax.Array) -> Escrow:
        """Right to first order, which is as far as the stages go in these."""
        return self.now._replace(value=self.now.value + rate * self.by_rate + elapsed * self.by_elapsed)


def escrow_on(market: Market, grid: Grid, dates: Real, nodes: Real, elapsed: Real = 0.0) -> Escrow | None:
    """For inputs that may be traced, once ``elapsed`` years have brought every date nearer."""
    if market.dividends is None:
        return None
    rows = _Rows.of(market, grid, dates, nodes, elapsed, jnp)
    return Escrow(rows.total(market, 1, jnp), rows.passed)


class _Rows(NamedTuple):
    """``values`` has each dividend's on each row, over (rows, dividends) or (assets, rows, dividends)."""

    values: Real
    times: Real
    ex_times: Real
    passed: Real

    @classmethod
    def of(cls, market: Market, grid: Grid, dates: Real, nodes: Real, elapsed: Real, xp: Any) -> "_Rows":
        assert market.dividends is not None
        times, ex_times = xp.asarray(grid.nodes(dates, elapsed))[nodes], market.dividends.times
        # Rows that have passed all lie at 0, so their own dates say which dividends they had yet to lose.
        own, passed = xp.asarray(grid._replace(passed=None).nodes(dates))[nodes], xp.zeros(len(times))
        if grid.passed is not None:
            ex_times, passed = time_left(ex_times, grid.passed), xp.where(times > 0, grid.passed, own)
        today = market._dividends_today(ex_times - elapsed, xp)[..., None, :]
        growth = xp.exp(market._carry(times, xp)._accrued(times))[..., None]
        return cls(market.dividends._to_come(own) * today * growth, times, ex_times, passed)

    def total(self, market: Market, weights: Real, xp: Any) -> Real:
        return xp.broadcast_to((self.values * weights).sum(-1), (*np.shape(market.spot), len(self.times))).T
