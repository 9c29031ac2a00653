"""Compile a pricer once, then call it for new parameters, or for a whole batch of them."""

import jax
import jax.numpy as jnp

import jheston as jh

jh.configure()

model = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
market = jh.Market(spot=100.0, rate=0.03)
calls = jh.Call(strike=[90.0, 100.0, 110.0], expiry=1.0)
method = jh.MonteCarlo(paths=2**16, steps=32, scheme=jh.schemes.QE())
key = jax.random.key(0)


@jax.jit
def prices(rho):
    return jh.price(model.replace(rho=rho), calls, market, method, key=key)


# Under jit nothing can raise, so the impossible correlation comes back as NaN with a status.
correlations = jnp.array([-0.9, -0.5, 0.0, 1.5])
batch = jax.vmap(prices)(correlations)
for rho, value, error, status in zip(correlations, batch.value, batch.error, batch.status, strict=True):
    print(f"rho {rho:+.1f}: {value.round(3)} ± {error.round(3)}  {jh.Status(int(status[0])).name}")
