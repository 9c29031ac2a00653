"""Hand-built Black-Scholes paths, which test a payoff without compiling the engine."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.paths import Paths
from tests.compiling import quick_jit

RATE, DIVIDEND, VOL, SPOT = 0.05, 0.02, 0.25, 100.0
BATCHES = 32


class Noise(NamedTuple):
    own: np.ndarray
    shared: np.ndarray
    uniform: np.ndarray


@functools.cache
def noise(rows, paths):
    generator = np.random.default_rng(rows)
    return Noise(*generator.standard_normal((2, rows + 1, paths)), generator.random((rows + 1, paths)))


def build(contract, draws, spot=SPOT, vol=VOL, correlation=0.5):
    """Paths on the contract's dates. Part of the noise goes in the mean, as the variance's does."""
    dates, rows = jnp.maximum(contract.dates(), 0), len(draws.own) - 1
    if contract.continuous:
        steps = rows + 1 - len(dates)
        times = jnp.append(jnp.linspace(0, dates[0], steps + 1), dates[1:])
        nodes = steps + jnp.arange(len(dates))
    else:
        times, nodes = jnp.append(0, jnp.sort(dates)), 1 + jnp.argsort(jnp.argsort(dates))
    times = times[:, None]
    below = np.tri(rows + 1) * jnp.sqrt(jnp.diff(jax.lax.stop_gradient(times[:, 0]), prepend=0))
    total = jnp.broadcast_to(vol**2 * times, draws.own.shape)
    fine = Paths(
        times=times,
        log_mean=jnp.log(spot)
        + (RATE - DIVIDEND) * times
        - total / 2
        + correlation * vol * below @ draws.shared,
        variance=(1 - correlation**2) * total,
        shock=jnp.sqrt(1 - correlation**2) * vol * below @ draws.own,
        discount=jnp.exp(-RATE * times),
        integrated_variance=total,
        uniform=draws.uniform,
        loading=1.0,
        log_spot_today=jnp.log(spot),
    )
    return fine.take(nodes)._replace(fine=fine, nodes=nodes) if contract.continuous else fine.take(nodes)


def draws_for(contract, paths, steps=4):
    return noise(len(contract.dates()) + (steps - 1) * contract.continuous, paths)


def batch_means(contract, draws, smooth, spot, vol, correlation=0.5):
    value = contract.payoff(build(contract, draws, spot, vol, correlation), smooth)
    value = jnp.broadcast_to(value, (*value.shape[:-1], draws.own.shape[-1]))
    return value.reshape(*value.shape[:-1], BATCHES, -1).mean(-1)


_batch_means = quick_jit(batch_means, static_argnames="smooth")


class Mean(NamedTuple):
    value: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, batches):
        batches = np.asarray(batches)
        return cls(batches.mean(-1), batches.std(-1, ddof=1) / np.sqrt(batches.shape[-1]))

    def check(self, expected, precision, slack=1e-9):
        """Agreement within the errors, which must be small enough for that to mean something."""
        expected, other = expected if isinstance(expected, Mean) else (expected, 0)
        error = np.hypot(self.error, other)
        assert np.all(error <= precision), (self, expected)
        assert np.all(abs(self.value - expected) <= 4 * error + slack), (self, expected)


def spots(times, paths=2**18):
    """The asset on some dates, in plain NumPy and from noise of its own."""
    steps = np.diff(times, prepend=0)[:, None]
    normals = np.random.default_rng(0).standard_normal((len(steps), paths))
    returns = (RATE - DIVIDEND - VOL**2 / 2) * steps + VOL * np.sqrt(steps) * normals
    return SPOT * np.exp(returns.cumsum(0))


mean = Mean.of


def price(contract, smooth=True, spot=SPOT, vol=VOL, paths=2**16, correlation=0.5):
    return Mean.of(_batch_means(contract, draws_for(contract, paths), smooth, spot, vol, correlation))


@quick_jit
def _derivatives(contract, draws, point):
    def slopes(point):
        slope = jax.jacfwd(lambda point: batch_means(contract, draws, True, *point))(point)
        return slope, slope

    curvature, slope = jax.jacfwd(slopes, has_aux=True)(point)
    return jnp.stack([*slope.T, *curvature.reshape(BATCHES, 4).T])


def greeks(contract, spot=SPOT, paths=2**16):
    """Delta, vega, gamma, vanna in both orders, and volga."""
    return Mean.of(_derivatives(contract, draws_for(contract, paths), np.array([spot, VOL])))


def differences(value, spot=SPOT, bumps=(0.02, 1e-4)):
    """The same derivatives of ``value(spot, vol)`` by central differences."""
    h, k = bumps
    f = {(i, j): np.asarray(value(spot + i * h, VOL + j * k)) for i in (-1, 0, 1) for j in (-1, 0, 1)}
    vanna = (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / (4 * h * k)
    gamma, volga = (f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2, (f[0, 1] - 2 * f[0, 0] + f[0, -1]) / k**2
    return np.array(
        [(f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * k), gamma, vanna, vanna, volga]
    )


def bumped(contract, spot=SPOT, paths=2**18, bumps=(1.5, 0.015)):
    """Differences of the price on common paths, which see every kink."""
    draws = draws_for(contract, paths)
    return Mean.of(differences(lambda *point: _batch_means(contract, draws, True, *point, 0.5), spot, bumps))
