"""Calls, puts and digitals: payoffs of the asset on one date."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.lognormal import chance_above, expected_vanilla, sampled_vanilla
from jheston.contracts.paths import Paths
from jheston.contracts.smoothing_line import Line, each_entry
from jheston.numerics.crossings import only_root
from jheston.numerics.elementary import normal_cdf
from jheston.numerics.preintegration import beyond
from jheston.record import Real, number


class European(Contract):
    """A payoff of the asset at ``expiry``. ``strike`` and ``expiry`` broadcast together."""

    _sign: ClassVar[int]  # +1 pays above the strike, -1 below it
    _digital: ClassVar[bool] = False
    time_fields: ClassVar[tuple[str, ...]] = ("expiry",)
    _separate_dates: ClassVar[bool] = True
    _smooths_numerically: ClassVar[bool] = True

    strike: Real = number(above=0, ndim=None)
    expiry: Real = number(at_least=0, ndim=None)

    def _check_structure(self) -> None:
        strike, expiry = np.shape(self.strike), np.shape(self.expiry)
        try:
            np.broadcast_shapes(strike, expiry)
        except ValueError:
            raise ValueError(
                f"{type(self).__name__}: strike has shape {strike} and expiry {expiry}; they must broadcast"
            ) from None

    def dates(self) -> Real:
        return self.expiry

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if not smooth or paths.lognormal:
            return paths.discount * self._undiscounted(paths, smooth)
        # An entry that expires today has no noise to integrate out.
        integrated = each_entry(self._integrated, paths, self.strike)
        return paths.discount * jnp.where(paths.times > 0, integrated, self._undiscounted(paths, False))

    def _undiscounted(self, paths: Paths, smooth: bool) -> jax.Array:
        strike = jnp.asarray(self.strike)[..., None]
        if self._digital:
            law = (paths.log_mean, paths.variance) if smooth else (paths.log_spot, jnp.zeros(()))
            return chance_above(*law, jnp.log(strike), self._sign)
        if smooth:
            return expected_vanilla(paths.log_mean, paths.variance, strike, self._sign)
        return sampled_vanilla(paths.log_spot, strike, self._sign)

    def _integrated(self, paths: Paths, strike: jax.Array) -> jax.Array:
        line = Line.through(paths, jnp.ones((1, 1)))

        def gain(z: jax.Array) -> jax.Array:
            return line.spot(z)[0, 0] - strike

        root = only_root(gain, line.sampled)
        return (
            normal_cdf(-self._sign * root) if self._digital else self._sign * beyond(gain, root, self._sign)
        )

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 0 if self._digital else 1


class Call(European):
    """Pays max(S − ``strike``, 0) at ``expiry``. The two broadcast together."""

    _sign: ClassVar[int] = 1


class Put(European):
    """Pays max(``strike`` − S, 0) at ``expiry``. The two broadcast together."""

    _sign: ClassVar[int] = -1


class DigitalCall(European):
    """Pays 1 at ``expiry`` if the asset is above ``strike``. The two broadcast together."""

    _sign: ClassVar[int] = 1
    _digital: ClassVar[bool] = True


class DigitalPut(European):
    """Pays 1 at ``expiry`` if the asset is at or below ``strike``. The two broadcast together."""

    _sign: ClassVar[int] = -1
    _digital: ClassVar[bool] = True
