"""Right second derivatives for a payoff with kinks, under cash dividends that leave it no smoothed form.

The payoff is sampled. As in ``curvature``, the second derivative holds the path in place and takes its
likelihood ratio. Here the path is the spot on each date, or its ratio to today's where that is the first
fixing, so that the kinks of a payoff on returns stay in place too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.crossing import Track
from jheston.contracts.curvature import Law, Noise, law_of, track_of, twice_differentiable
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import Scheduled
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.derivatives import score
from jheston.numerics.elementary import safe_divide
from jheston.record import Real, concrete


class _Terms(NamedTuple):
    paths: Paths  # with no law
    anchor: jax.Array  # the logarithm of what the spot is measured against


def with_spot_held(contract: Scheduled, paths: Paths) -> jax.Array:
    """The contract's unsmoothed payoff. It must not jump, and its dates must be in order."""
    recorded = False if contract._recorded == 0 else contract.past_fixings[0] > 0
    anchor = jnp.where((contract.fixings[0] == 0) & ~jnp.asarray(recorded), paths.log_spot_today, 0)
    nothing = jnp.zeros(paths.times.shape)
    bare = paths._replace(log_mean=None, variance=nothing, shock=nothing, brownian=None)  # type: ignore[arg-type]
    return twice_differentiable(
        _sampled, *law_of(paths), terms=_Terms(bare, anchor), levels=contract, keeping=_kept
    )


def order_with_spot_held(contract: Scheduled, on_returns: bool) -> int:
    """1 if today's spot may be a fixing, and may move a kink against a level that stays put."""
    fixings = concrete(contract.fixings)
    if fixings is None:
        return 1
    today = np.flatnonzero(fixings[contract._recorded :] == 0)
    starts_today = on_returns and not contract._recorded and fixings[0] == 0
    return 2 if not len(today) or starts_today else 1


def _sampled(track: Track, terms: _Terms, contract: Scheduled) -> jax.Array:
    log_spot = jnp.log(jnp.exp(track.base) + terms.paths.escrow)
    return contract.payoff(terms.paths._replace(log_mean=log_spot, escrow=None), False)


def _kept(law: Law, noise: Noise, terms: _Terms) -> tuple[Noise, Real]:
    """The same noise, with the first derivatives that keep spot/anchor in place, and that path's score."""
    std, escrow, normals = *jax.lax.stop_gradient((law.std, terms.paths.escrow)), noise.residual
    driven, growth = jnp.exp(track_of(*jax.lax.stop_gradient((law, noise))).base), score(terms.anchor)
    motion = ((driven + escrow) * growth - score(terms.paths.escrow)) / driven
    # Rows before any noise are known numbers, which move with the market as usual.
    shift = safe_divide(increments((motion - score(law.mean)) * (running_sum(std) > 0)), std)
    stretch = safe_divide(score(law.std), std)
    change = shift - stretch * normals
    log_weight = (-normals * change - stretch + (growth - motion) * (std > 0)).sum(0)
    return noise._replace(residual=normals + score(change)), score(log_weight)
