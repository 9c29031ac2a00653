"""Options on a weighted sum of several assets."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.contracts.paths import Paths
from jheston.contracts.smoothing_line import Line, by_asset, covariance_of, each_entry, exposure_for
from jheston.numerics.crossings import only_root
from jheston.numerics.elementary import normal_cdf
from jheston.numerics.preintegration import beyond
from jheston.record import Real, Rule, array_module, number, static

# Along the smoothing direction each asset moves its weight's way, by at least this share of the most.
_LEAST_SLOPE = 0.05


class Basket(Contract):
    """A call or a put on Σ weight·S at ``expiry``. Negative weights make it a spread option.

    Attributes:
        strike: A number or an array. It may be zero or negative.
        weights: One for each of the market's spots. Left out, they are equal and add up to 1.
        kind: "call" or "put".
    """

    time_fields: ClassVar[tuple[str, ...]] = ("expiry",)
    _smooths_numerically: ClassVar[bool] = True

    strike: Real = number(ndim=None)
    expiry: Real = number(at_least=0)
    weights: Real = number(ndim=1, default=None)
    kind: str = static(default="call", choices=("call", "put"))

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.weights is not None:
            some = array_module(self.weights).any(self.weights != 0)
            yield Rule("weights", self.weights, some, "a list with at least one number other than 0")

    def _check_assets(self, assets: int | None) -> None:
        if self.weights is not None and len(self.weights) != (assets or 1):
            raise ValueError(
                f"Basket: weights has {len(self.weights)} entries; it must have one for each of the market's "
                f"{assets or 1} spot(s). BlackScholes is the model for several"
            )

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    def dates(self) -> Real:
        return self.expiry

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        sign, on_date = 1 if self.kind == "call" else -1, paths.take(None)
        forward = jnp.exp(by_asset(on_date.log_forward)[0])
        weights = jnp.ones_like(forward) / len(forward) if self.weights is None else self.weights[:, None]
        if not smooth:
            total = (weights * by_asset(on_date.spot)[0]).sum(0)
            return paths.discount * jnp.maximum(sign * (total - jnp.asarray(self.strike)[..., None]), 0)
        line = Line.through(on_date, _rising_exposure(on_date, (weights * forward)[:, 0])[None])

        def integrated(_: Paths, strike: jax.Array) -> jax.Array:
            def gain(z: jax.Array) -> jax.Array:
                return (weights * line.spot(z)[0]).sum(0) - strike

            root = only_root(gain, line.sampled)
            if not paths.lognormal:
                return sign * beyond(gain, root, sign)
            if line.escrow is not None:
                strike = strike - (weights * line.escrow[0]).sum(0)
            base, slope = line.base[0], line.slope[0]
            assets = weights * jnp.exp(base + slope**2 / 2) * normal_cdf(sign * (slope - root))
            return sign * (assets.sum(0) - strike * normal_cdf(-sign * root))

        return paths.discount * each_entry(integrated, paths, self.strike)


def _rising_exposure(paths: Paths, holdings: jax.Array) -> jax.Array:
    """The direction in which the basket rises fastest, bent so that it rises everywhere: one root."""
    covariance, side = covariance_of(paths), jnp.sign(holdings)
    vol = jnp.sqrt(jnp.diagonal(covariance))
    slopes = (covariance * holdings).sum(1) / vol
    bent = side * jnp.maximum(side * slopes, _LEAST_SLOPE * abs(slopes).max())
    return exposure_for(paths, vol * jnp.where(side == 0, slopes, bent) / abs(slopes).max())
