"""A contract of your own: a note that pays a coupon on each date when the asset is inside a range.

The payoff jumps at both ends of the range, so autodiff of a sampled payoff would give Greeks of 0. But given
the variance's path the asset is lognormal, so each coupon has a smooth probability, whose Greeks are right.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

import jheston as jh
from jheston.extending import number


class RangeAccrual(jh.Contract):
    """Pays ``coupon`` on each of ``fixings`` when the asset is between ``lower`` and ``upper``."""

    time_fields = ("fixings",)

    lower: float = number(above=0)
    upper: float = number(above=0)
    fixings: np.ndarray = number(above=0, ndim=1)
    coupon: float = number(default=1.0)

    def dates(self):
        return self.fixings

    def payoff(self, paths, smooth):
        def above(level):  # of shape (fixings, paths)
            if smooth:
                return ndtr((paths.log_mean - jnp.log(level)) / jnp.sqrt(paths.variance))
            return 1.0 * (paths.spot > level)

        inside = above(self.lower) - above(jnp.maximum(self.upper, self.lower))
        return self.coupon * (paths.discount * inside).sum(axis=0)

    def derivative_order(self, smooth):
        return 2 if smooth else 0


if __name__ == "__main__":
    jh.configure()
    model = jh.Heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
    note = RangeAccrual(lower=90.0, upper=110.0, fixings=np.arange(1, 13) / 12, coupon=0.5)
    market, method = jh.Market(spot=100.0, rate=0.03), jh.MonteCarlo(paths=2**14, steps=48)
    greeks = jh.greeks(model, note, market, method, key=jax.random.key(0))
    for name, estimate in greeks.to_dict().items():
        print(f"{name:12} {estimate.value:9.4f} ± {estimate.error:.4f}")
