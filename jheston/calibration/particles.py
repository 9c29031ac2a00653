"""The particle method: a row of leverage for each step, so that the particles reprice a local vol.

A row starts as the local vol over √E[V | S]. That alone leaves a bias of the size of the misfit which it is
to remove. So the step is tried, and part of what its option prices miss is fed back into the row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Step
from jheston.engine.coordinates import Coordinates
from jheston.models.base import Model
from jheston.noise.bridge import Bridge
from jheston.noise.sobol import Sobol
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import normal_quantile, safe_sqrt
from jheston.numerics.piecewise import arcsinh, between, share_of_cell
from jheston.record import Real
from jheston.schemes.leveraged import KEPT_BY_A_ROW, LeveragedStep, change_of, shock_of

BLOCK, HALF_KNOTS = 256, 64
LOWEST, HIGHEST = 0.05, 20.0
# The share of a miss that one step makes up, and the most that this changes ln L².
_GAIN, _MOST_FEEDBACK = 0.7, 1.4
# Penalties on curvature, in standard deviations of the asset: of ln E[V | S], and of the feedback.
_STIFFNESS, _FEEDBACK_STIFFNESS = 1e-4, 3e-5
# The particles that it takes, at a knot and beyond it, for their word to count.
_FEW_AT_A_KNOT, _FEW_BEYOND = 20, 30


class Knots(NamedTuple):
    """k = ``width``·sinh(``spacing``·i), for |i| up to some half."""

    width: Real
    spacing: Real
    places: Real

    @classmethod
    def out_to(cls, reach: float, width: float, half: int) -> Self:
        spacing = np.arcsinh(reach / width) / half
        return cls(width, spacing, width * np.sinh(spacing * np.arange(-half, half + 1)))

    def count_below(self, points: jax.Array) -> jax.Array:
        place = arcsinh(jax.lax.stop_gradient(points) / self.width) / self.spacing + len(self.places) // 2
        return computed_once(jnp.clip(jnp.floor(place) + 1, 0, len(self.places))).astype(jnp.int32)

    def tally(self, log_spots: jax.Array) -> jax.Array:
        """The number of particles in each cell and the sum of their assets, with a cell past either end."""
        return _sums(self.count_below(log_spots), len(self.places) + 1, 1.0, jnp.exp(log_spots))

    def puts(self, tally: Real) -> Real:
        """From a tally. The assets' known mean is a control, as far as it is made up below the strike.

        At high vols a few particles make up much of it, so the sample's nearly always falls short. Were that
        put on strikes near the median, the feedback would raise the leverage, and the shortfall with it.
        """
        xp = jnp if isinstance(tally, jax.Array) else np
        below, assets = xp.moveaxis(xp.cumsum(tally, -2) / tally[..., :1].sum(-2, keepdims=True), -1, 0)
        control = _share_as_call(assets[..., :-1]) * (assets[..., -1:] - 1)
        return xp.exp(self.places) * below[..., :-1] - assets[..., :-1] + control


class Points(NamedTuple):
    """Sobol points, by the Brownian bridge: two normals for each step, and one for what is kept back."""

    seed: Real
    sobol: Sobol
    bridge: Bridge

    @classmethod
    def over(cls, nodes: np.ndarray, seed: Real) -> Self:
        ranks = Coordinates(len(nodes) - 1, 2, 1, True, False, False).ranks
        return cls(seed, Sobol.build(ranks), Bridge.over(np.diff(nodes)))

    def block(self, scrambling: jax.Array, number: jax.Array) -> tuple[jax.Array, jax.Array]:
        uniforms = self.sobol.uniforms(self.seed, jnp.uint32(scrambling), jnp.uint32(number * BLOCK), BLOCK)
        normals = computed_once(normal_quantile(uniforms))
        steps = self.bridge.increments(normals[:-1].reshape(-1, 2 * BLOCK))
        return computed_once(steps).reshape(-1, 2, BLOCK), normals[-1]


class Targets(NamedTuple):
    """At the knots: out-of-the-money prices on each node, and the local variance of each step."""

    prices: Real
    variances: Real


def leverage_rows(
    model: Model,
    nodes: jax.Array,
    targets: Targets,
    knots: Knots,
    points: Points,
    scrambling: jax.Array,
    blocks: jax.Array,
    stride: int,
    gathered: Callable[[Any], Any] = lambda sums: sums,
) -> tuple[jax.Array, jax.Array]:
    """The leverage for steps of ``stride`` rows, and the share of the particles at each knot.

    Devices that share the ``blocks`` of particles add up their sums by ``gathered``.
    """
    nodes, prices, kept = nodes[::stride], targets.prices[::stride], stride * KEPT_BY_A_ROW
    variances = targets.variances.reshape(-1, stride, len(knots.places)).sum(1)
    moves, spare = _variance_moves(model, nodes, points, scrambling, blocks, stride)
    own_share = kept * (1 - model.parameters()["rho"] ** 2)
    intrinsic, size = jnp.maximum(jnp.expm1(knots.places), 0), len(knots.places)

    @jax.checkpoint
    def step(particles: Any, inputs: Any) -> Any:
        (seen, unseen), (move, before, after, variance) = particles, inputs
        integrated, shock = move.astype(seen.dtype)
        cell = jnp.clip(knots.count_below(seen) - 1, 0, size - 2)
        share = computed_once(share_of_cell(knots.places, cell, seen))

        def moved(logs: jax.Array) -> tuple[jax.Array, jax.Array]:
            leverage = computed_once(between(jnp.clip(jnp.exp(logs), LOWEST, HIGHEST), cell, share))
            return seen + change_of(leverage, integrated, shock), unseen + leverage**2 * integrated

        sums = gathered(_sums(cell, size, 1.0, integrated, share, share * integrated))
        counts, totals = (sums[:, :2] - sums[:, 2:] + jnp.roll(sums[:, 2:], 1, 0)).T
        gaps = jnp.gradient(knots.places) / (2.5 * after[size // 2])
        logs = (jnp.log(variance) - _log_conditional_mean(counts, totals, gaps)) / 2
        trial = moved(logs)
        tally = gathered(knots.tally(trial[0] + safe_sqrt(own_share * trial[1]) * spare))
        miss = _without_tails(after + intrinsic - knots.puts(tally), tally) / jnp.maximum(
            after - before, 1e-14
        )
        logs = logs + _feedback(miss, tally[:, 0], gaps) / 2
        return moved(logs), (jnp.clip(jnp.exp(logs), LOWEST, HIGHEST), counts / counts.sum())

    start = (jnp.zeros(len(spare)),) * 2
    return jax.lax.scan(step, start, (moves, prices[:-1], prices[1:], variances))[1]


def _variance_moves(
    model: Model, nodes: jax.Array, points: Points, scrambling: jax.Array, blocks: jax.Array, stride: int
) -> tuple[jax.Array, jax.Array]:
    """Each step's ∫V dt and shock, which no leverage changes; and each particle's spare normal."""
    scheme, count = LeveragedStep.over(model).inner, len(nodes) - 1
    steps = Step(jnp.arange(count), nodes[:-1], jnp.diff(nodes), scheme.coefficients(model, nodes))

    def advance(state: Any, inputs: tuple[Step, jax.Array]) -> tuple[Any, jax.Array]:
        state, move = scheme.step(model, state, inputs[0], Draws.from_normals(inputs[1][:1]))
        shock = shock_of(move, stride * KEPT_BY_A_ROW, inputs[1][1])
        # In single precision, as these take nearly all the memory.
        return state, jnp.stack([move.integrated_variance, shock]).astype(jnp.float32)

    @jax.checkpoint
    def walk(number: jax.Array) -> tuple[jax.Array, jax.Array]:
        normals, spare = points.block(scrambling, number)
        normals = sum(normals[part::stride] for part in range(stride)) / np.sqrt(stride)
        return jax.lax.scan(advance, scheme.start(model, nodes, BLOCK), (steps, normals))[1], spare

    def store(moves: jax.Array, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        found, spare = walk(blocks[place])
        return jax.lax.dynamic_update_slice_in_dim(moves, found, place * BLOCK, 2), spare

    empty = jnp.zeros((count, 2, len(blocks) * BLOCK), jnp.float32)
    moves, spare = jax.lax.scan(store, empty, jnp.arange(len(blocks)))
    return moves, spare.ravel()


def _sums(cells: jax.Array, size: int, *values: Real) -> jax.Array:
    """For each cell, the sum of each of the values."""
    columns = jnp.stack([jnp.broadcast_to(each, cells.shape) for each in values], axis=1)
    return jnp.zeros((size, len(values))).at[cells].add(columns, mode="promise_in_bounds")


def _log_conditional_mean(counts: jax.Array, totals: jax.Array, gaps: jax.Array) -> jax.Array:
    """A smooth curve through the knots' means, which levels off where there are no particles."""
    means = (totals + 1e-3 * totals.sum() / counts.sum()) / (counts + 1e-3)
    weights = counts / counts.sum() * jnp.minimum(counts / _FEW_AT_A_KNOT, 1) + 1e-12
    penalty = _STIFFNESS * (_roughness(gaps, 2) + 0.3 * _roughness(gaps, 1))
    return jnp.linalg.solve(jnp.diag(weights) + penalty, weights * jnp.log(means))


def _share_as_call(assets_below: Real) -> Real:
    """How far an option is priced as a call, from the part of the assets' mean that is below its strike."""
    return (2 * assets_below - 0.5).clip(0, 1)


def _without_tails(miss: jax.Array, tally: jax.Array) -> jax.Array:
    """The miss of spreads that end where the particles run out.

    A sample's far tail nearly always falls short. Making that up would bias every vol on its side upwards.
    """
    below, assets = jnp.cumsum(tally, 0)[:-1].T
    total = tally[:, 0].sum()

    def at_end(beyond: jax.Array) -> jax.Array:
        weights = (beyond / (beyond**2 + _FEW_BEYOND**2)) ** 4
        return weights @ miss / weights.sum()

    share = _share_as_call(assets / total)
    return miss - (1 - share) * at_end(below) - share * at_end(total - below)


def _feedback(miss: jax.Array, counts: jax.Array, gaps: jax.Array) -> jax.Array:
    """The change in ln L², from the prices' miss over their rise in the step. It fades in the far tails."""
    total, below = counts.sum(), jnp.cumsum(counts)[:-1]
    beyond = jnp.minimum(below, total - below)
    weights = (counts[1:] + counts[:-1]) / (2 * total) * beyond**2 / (beyond**2 + _FEW_BEYOND**2)
    matrix = jnp.diag(weights + 3 * gaps / total) + _FEEDBACK_STIFFNESS * _roughness(gaps, 2)
    return jnp.linalg.solve(matrix, weights * jnp.clip(_GAIN * miss, -_MOST_FEEDBACK, _MOST_FEEDBACK))


def _roughness(gaps: jax.Array, order: int) -> jax.Array:
    """The quadratic form of the integral of a squared derivative, for knots so far apart."""
    weights = gaps[1 : len(gaps) + 1 - order] ** (1 - 2 * order)
    form = jnp.diag(weights)
    for _ in range(order):
        form = jnp.diff(jnp.diff(jnp.pad(form, 1), axis=0), axis=1)
    return form
