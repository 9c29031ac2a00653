"""Calibrate Heston with your own Optax loop and your own loss, to the bundled synthetic chain.

``jh.calibrate`` does this for you, and faster. Write the loop when you need a loss that it lacks: here,
the mean squared vol error plus a penalty for breaking Feller's condition.
"""

import jax
import jax.numpy as jnp
import optax

import jheston as jh

jh.configure()

chain = jh.read_chain(jh.demo_chain())
calls = jh.Call(strike=chain.quotes.strike.to_numpy(), expiry=chain.quotes.time.to_numpy())
market_vols = chain.quotes.market_vol.to_numpy()


def model_of(point):
    """Any five real numbers give a valid model."""
    v0, kappa, theta, sigma = jnp.exp(point[:4])
    return jh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=jnp.tanh(point[4]))


def loss(point):
    model = model_of(point)
    vols = jh.implied_vol(jh.price(model, calls, chain.market).value, calls, chain.market)
    mean_square = jnp.mean((100 * (vols - market_vols)) ** 2)
    feller_gap = jnp.maximum(model.sigma**2 - 2 * model.kappa * model.theta, 0)
    return mean_square + feller_gap**2, jnp.sqrt(mean_square)


optimizer = optax.adam(optax.cosine_decay_schedule(0.1, 300))


@jax.jit
def step(point, state):
    grad, rmse = jax.grad(loss, has_aux=True)(point)
    updates, state = optimizer.update(grad, state)
    return optax.apply_updates(point, updates), state, rmse


point = jnp.append(jnp.log(jnp.array([0.04, 2.0, 0.04, 0.6])), -0.5)
state = optimizer.init(point)
for iteration in range(301):
    point, state, rmse = step(point, state)
    if iteration % 50 == 0:
        print(f"iteration {iteration:3}: RMSE {rmse:.3f} vol points")
print(model_of(point))
