"""A model of your own, with its scheme: the 3/2 model, which is not affine.

It is priced with its Greeks, and calibrated by simulation.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jheston as jh
from jheston.extending import Parameter, Rule, lognormal_move, number


class ThreeHalves(jh.Model):
    """dV = κV(θ − V)dt + σV^(3/2) dW, with correlation ρ between W and the asset's noise."""

    v0: float = number(above=0)
    kappa: float = number(at_least=0)
    theta: float = number(at_least=0)
    sigma: float = number(above=0)
    rho: float = number(at_least=-1, at_most=1)

    calibrated: ClassVar = {
        "v0": Parameter(lower=1e-4, upper=4.0, offset=1e-3),
        "kappa": Parameter(lower=0.0, upper=500.0, start=20.0, offset=1.0),
        "theta": Parameter(lower=1e-4, upper=4.0, offset=1e-3),
        "sigma": Parameter(lower=0.1, upper=50.0, start=5.0, offset=0.1),
        "rho": Parameter(lower=-0.99, upper=0.0, start=-0.5, unit=0.5),
    }

    @classmethod
    def guess(cls, times, vols, skews):
        return {"v0": vols[0] ** 2, "theta": vols[-1] ** 2}

    def default_scheme(self):
        return ImplicitRoot()

    def shift_vol(self, shift):
        return self.with_parameters({"v0": (jnp.sqrt(self.v0) + shift) ** 2})


class ImplicitRoot(jh.Scheme):
    """Steps Y = 1/√V, for which dY = ((κ + 3σ²/4)/Y − κθY)dt/2 − σ dW/2.

    Taking the drift at the step's end leaves a quadratic whose root is always positive. So there is no
    floor, the step is smooth, and its derivatives are right.
    """

    models = (ThreeHalves,)
    weak_order = 1
    derivative_order = 2
    known_within_steps = True  # the asset's vol is constant over a step

    def rules_for(self, model, longest_step):
        holds = model.rho * model.sigma <= model.kappa + model.sigma**2 / 2
        yield Rule("rho", model.rho, holds, "at most κ/σ + σ/2, or the asset is no martingale")

    def start(self, model, nodes, paths):
        return jnp.full(paths, model.v0**-0.5)

    def step(self, model, state, step, draws):
        brownian = jnp.sqrt(step.length) * draws.normal[0]
        shocked = state - model.sigma * brownian / 2
        damping = 2 + model.kappa * model.theta * step.length
        push = (model.kappa + 0.75 * model.sigma**2) * step.length
        after = (shocked + jnp.sqrt(shocked**2 + damping * push)) / damping
        return after, lognormal_move(model.rho, step.length / state**2, brownian / state)

    def spot_variance(self, model, state):
        return state**-2


if __name__ == "__main__":
    jh.configure()
    model = ThreeHalves(v0=0.04, kappa=20.0, theta=0.08, sigma=5.0, rho=-0.7)
    market, method, key = jh.Market(spot=100.0), jh.MonteCarlo(paths=2**14, steps=64), jax.random.key(0)
    greeks = jh.greeks(model, jh.Call(strike=100.0, expiry=1.0), market, method, key=key)
    for name, estimate in greeks.to_dict().items():
        print(f"{name:12} {estimate.value:9.4f} ± {estimate.error:.4f}")

    # Make quotes on one set of paths, and recover the parameters on another.
    times = np.repeat([0.25, 0.5, 1.0, 2.0], 5)
    calls = jh.Call(strike=100 * np.exp(np.tile(np.linspace(-0.2, 0.2, 5), 4) * np.sqrt(times)), expiry=times)
    prices = jh.price(model, calls, market, method.replace(paths=2**18), key=jax.random.key(1))
    vols = np.asarray(jh.implied_vol(prices.value, calls, market))
    quotes = pd.DataFrame({"time": times, "strike": calls.strike, "forward": 100.0, "market_vol": vols})
    print(jh.calibrate(ThreeHalves, quotes, method=method, key=key))
