"""Pricing on scrambled Sobol points."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jheston.engine.coordinates import Coordinates
from jheston.engine.engine import all_dates
from jheston.engine.estimator import Estimator
from jheston.engine.grid import has_near_date
from jheston.engine.rare_jumps import flag_rare_jumps
from jheston.engine.sharding import Layout, check_mesh, default_mesh, sum_batches
from jheston.engine.soundness import check_pairing, guard_derivatives, sound_greeks
from jheston.engine.statistics import estimate, flag_dominated, greeks_from
from jheston.engine.watching import flag_unwatched
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.geometric_control import price_with_control
from jheston.methods.monte_carlo import default_steps
from jheston.methods.workload import check_work
from jheston.models.base import Model, smooth_scheme
from jheston.noise.pseudo_random import seed_of
from jheston.noise.sobol import MAX_DIMENSIONS, Sobol, draw_scramblings
from jheston.numerics.arrays import stored
from jheston.numerics.elementary import normal_quantile
from jheston.record import Real, count, on_host, static
from jheston.results import Estimate, voided
from jheston.schemes.base import Scheme, check_scheme, extrapolates
from jheston.sensitivities import Greeks

_MAX_PATHS = 2**30
_CPU_BLOCK = 2**9
_ACCELERATOR_BLOCK = 2**14
_PILOT_POINTS = 32
# Sobol points are about as accurate as this many times more pseudo-random ones, so the bias must follow.
_TYPICAL_GAIN = 16


class QuasiMonteCarlo(Method):
    """The mean over scrambled Sobol points, which build each path by the Brownian bridge.

    ``.error`` is one standard error, from the spread of independent scramblings, and leaves out the bias.

    Attributes:
        paths: The number of paths in all. ``scramblings`` times a power of two works best.
        steps: The number of steps over the whole life, as for ``MonteCarlo``.
        scheme: One of ``jheston.schemes``. Left out, it is ``InverseGaussian(inversion=True)``, which
            is smooth in its noise, with ``richardson``.
        scramblings: The number of independent copies of the points. Fewer give a smaller error, but
            a rougher estimate of it.
        conditional: Integrate the asset's own noise out, exactly, which makes the payoff smooth.
        control: "geometric" simulates only an arithmetic Asian's excess over the geometric one, whose
            price Heston gives exactly. ``greeks`` runs without it.
        richardson: Cancel the leading term of the bias with a second run on half the steps. It is on
            by default only when ``scheme`` is left out.
        mesh: The ``jax.sharding.Mesh`` that shares the paths. The default has every device.
    """

    paths: int = count(at_least=2, default=2**16)
    steps: int | None = count(default=None)
    scheme: Scheme | None = None
    scramblings: int = count(at_least=2, default=16)
    conditional: bool = static(default=True, choices=(True, False))
    control: str | None = static(default=None, choices=(None, "geometric"))
    richardson: bool | None = static(default=None, choices=(None, True, False))
    mesh: Mesh | None = static(default=None)

    def _check_structure(self) -> None:
        check_scheme("QuasiMonteCarlo", self.scheme)
        check_mesh("QuasiMonteCarlo", self.mesh)
        if not self.scramblings <= self.paths <= _MAX_PATHS:
            raise ValueError(
                f"QuasiMonteCarlo: paths is {self.paths}; it must be at least scramblings "
                f"({self.scramblings}) and at most {_MAX_PATHS}"
            )

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        if self.control:
            plain = functools.partial(
                self._unchecked(control=None).compute_prices, model, market=market, key=key
            )
            return price_with_control(plain, model, contracts, market)
        estimator, valid = self._plan(model, contracts, market)
        inputs = guard_derivatives(estimator.simulations[0], model, contracts, market)
        prices = self._run(estimator, *inputs, key, None)
        prices = flag_unwatched(prices, estimator.simulations[0].scheme, model, contracts)
        return voided(flag_rare_jumps(prices, model, contracts, self.paths), valid)

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        estimator, valid = self._plan(model, contracts, market)
        sound = sound_greeks(estimator.simulations[0], model, contracts, order)
        found = self._run(estimator, model, contracts, market, key, sound.second_order)
        found = flag_unwatched(found, estimator.simulations[0].scheme, model, contracts)
        return voided(sound.kept(flag_rare_jumps(found, model, contracts, self.paths)), valid)

    def _plan(self, model: Model, contracts: Contracts, market: Market) -> tuple[Estimator, Real]:
        scheme = smooth_scheme(model, self.scheme)
        if self.scheme is None and has_near_date(all_dates(contracts)):
            scheme = scheme._for_near_dates()
        richardson = extrapolates(scheme, self.scheme, self.richardson)
        steps = self.steps or default_steps(scheme, model, contracts, _TYPICAL_GAIN * self.paths, richardson)
        check_work("QuasiMonteCarlo", model, contracts, scheme, steps, [self.paths])
        estimator = _Estimator.plan(scheme, contracts, steps, self.conditional, richardson)
        return estimator, check_pairing(estimator.simulations[-1], model, contracts, market)

    def _run(
        self,
        estimator: Estimator,
        model: Model,
        contracts: Contracts,
        market: Market,
        key: jax.Array | None,
        second_order: tuple[str, ...] | None,
    ) -> tuple[Any, ...]:
        mesh, points = self.mesh or default_mesh(), math.ceil(self.paths / self.scramblings)
        largest = _CPU_BLOCK if mesh.devices.flat[0].platform == "cpu" else _ACCELERATOR_BLOCK
        block = min(largest, 1 << (points - 1).bit_length())
        # With more devices than scramblings, several share each one.
        blocks = math.ceil(points / block)
        parts = min(math.ceil(mesh.size / self.scramblings), blocks)
        batches, groups = self.scramblings * parts, math.ceil(blocks / parts)
        layout = Layout(batches * groups * block, batches, groups, block, 1, mesh)
        inputs = on_host((estimator, model, contracts, market, seed_of(key, "QuasiMonteCarlo")))
        return _run(*inputs, self.paths, self.scramblings, layout, second_order)


class _Estimator(Estimator):
    """Takes the likelihood ratios' baseline from pilot points, as a scrambling's own are not independent."""

    def _merged(self, value: jax.Array, score: jax.Array | None) -> jax.Array:
        if score is None:
            return value
        return value + (value - value[..., -_PILOT_POINTS:].mean(-1, keepdims=True)) * (jnp.exp(score) - 1)


@functools.partial(jax.jit, static_argnames=("paths", "scramblings", "layout", "second_order"))
def _run(
    estimator: Estimator,
    model: Model,
    contracts: Contracts,
    market: Market,
    seed: jax.Array,
    paths: int,
    scramblings: int,
    layout: Layout,
    second_order: tuple[str, ...] | None,
) -> tuple[Any, ...]:
    estimator = estimator.prepared(model, contracts, market)
    finest = estimator.simulations[0]
    coordinates, scored = Coordinates.of(finest, model, contracts, market)
    if coordinates.size > MAX_DIMENSIONS:
        raise ValueError(
            f"QuasiMonteCarlo: steps is {coordinates.steps}, which takes {coordinates.size} coordinates; "
            f"there are {MAX_DIMENSIONS}, so use fewer steps or MonteCarlo"
        )
    sizes = (paths + np.arange(scramblings)[::-1]) // scramblings
    span = np.uint32(layout.paths // scramblings)
    sobol = Sobol.build(coordinates.ranks, layout.group)
    pilot = Sobol.build(coordinates.ranks, _PILOT_POINTS) if scored else None

    def work(inputs: Any, numbers: jax.Array, wanted: jax.Array) -> Any:
        estimator, *problem, words, bridges = inputs
        scrambling, places = numbers[0] // span, numbers % span
        wanted &= places < jnp.asarray(sizes, jnp.uint32)[scrambling]
        uniforms = sobol.uniforms(words[scrambling], places[0])
        if pilot is not None:
            uniforms = jnp.hstack([uniforms, pilot.uniforms(words[scramblings + scrambling], jnp.uint32(0))])
            wanted = jnp.pad(wanted, (0, _PILOT_POINTS))
        source = coordinates.source(stored(normal_quantile(uniforms)), bridges)
        return estimator.sums(*problem, source, wanted, second_order)

    words = draw_scramblings(seed, 2 * scramblings, coordinates.size)
    inputs = (estimator, model, contracts, market, words, coordinates.bridges(finest, contracts))
    sums, (spreads, tally) = sum_batches(work, inputs, layout)
    sums = jax.tree.map(lambda each: each.reshape(scramblings, -1, *each.shape[1:]).sum(1), sums)
    results = [(estimate if second_order is None else greeks_from)(each, sizes, tally) for each in sums]
    return tuple(flag_dominated(each, spread, paths) for each, spread in zip(results, spreads, strict=True))
