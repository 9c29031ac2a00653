"""Price a payoff of your own, with right Greeks although it jumps.

The note pays a coupon if the asset's average over the last quarter beats its average over the first by a
hurdle. ``boundary`` changes sign where the payoff jumps, which lets jheston integrate across the jump.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jheston as jh

jh.configure()


def lead(spot, params):
    return spot[-3:].mean() / spot[:3].mean() - params["hurdle"]


def coupon(spot, params):
    return jnp.where(lead(spot, params) > 0, params["coupon"] * spot[-1], 0.0)


note = jh.PathPayoff(
    function=coupon,
    boundary=lead,
    params={"hurdle": 1.05, "coupon": 0.1},
    times=np.arange(1, 13) / 12,
    payment=1.02,
)
model = jh.Heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
market = jh.Market(spot=100.0, rate=0.03)
method, key = jh.QuasiMonteCarlo(paths=2**14, steps=52, scheme=jh.schemes.QE()), jax.random.key(0)


def value(note, model):
    estimate = jh.price(model, note, market, method, key=key)
    return estimate.value, estimate.error


(price, error), (in_terms, in_model) = jax.value_and_grad(value, (0, 1), has_aux=True)(note, model)
print(f"price      {price:8.4f} ± {error:.4f}")
print(f"∂/∂hurdle  {in_terms.params['hurdle']:8.4f}")
print(f"∂/∂v0      {in_model.v0:8.4f}")
