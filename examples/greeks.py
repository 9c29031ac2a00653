"""Every Greek of a digital option by simulation, with its error, beside the Fourier value."""

import jax

import jheston as jh

jh.configure()

model = jh.Heston(v0=0.04, kappa=2.0, theta=0.04, sigma=0.6, rho=-0.7)
market = jh.Market(spot=100.0, rate=0.03)
digital = jh.DigitalCall(strike=100.0, expiry=1.0)

simulated = jh.greeks(model, digital, market, jh.MonteCarlo(paths=2**16), key=jax.random.key(0), order=1)

# Prices are pure functions of pytrees, so plain autodiff works too: this is a Heston of derivatives.
exact = jax.grad(lambda model: jh.price(model, digital, market).value)(model)

for name, estimate in simulated.to_dict().items():
    beside = (
        f"   Fourier {getattr(exact, name.removeprefix('model.')):9.5f}" if name.startswith("model.") else ""
    )
    print(f"{name:12} {estimate.value:9.5f} ± {estimate.error:.5f}{beside}")
