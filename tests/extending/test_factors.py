"""A factor of one's own, whose state is one number for all paths."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jheston as jh
from jheston.extending import Move, number


class FadingVol(NamedTuple):
    """Adds the variance of the vol eta·exp(−t)."""

    eta: float
    draws = 0
    exact = True

    def derivative_rules(self, horizon):
        return iter(())

    def log_characteristic(self, u, time):
        return -(u * u + 1j * u) * self.eta**2 * (1 - jnp.exp(-2 * time)) / 4

    def start(self, paths):
        return jnp.asarray(self.eta, float)

    def step(self, vol, step, draws):
        variance = vol**2 * (1 - jnp.exp(-2 * step.length)) / 2
        return vol * jnp.exp(-step.length), Move(drift=-variance / 2, variance=variance)


class Fading(jh.Heston):
    eta: float = number(above=0)

    def factors(self):
        return (FadingVol(self.eta),)


def test_its_greeks_are_fouriers():
    model = Fading(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72, eta=0.2)
    inputs = model, jh.Call(strike=5000.0, expiry=1.0), jh.Market(spot=5000.0, rate=0.045)
    method = jh.MonteCarlo(paths=2**14, steps=32, bias=False)
    known = jh.greeks(*inputs, order=1).to_dict()
    for name, found in jh.greeks(*inputs, method, key=jax.random.key(0), order=1).to_dict().items():
        assert abs(found.value - known[name].value) < 4 * found.error, name
