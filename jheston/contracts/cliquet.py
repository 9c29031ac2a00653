"""Sums of capped and floored returns."""

from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.crossing import Track, lower
from jheston.contracts.curvature import law_of, twice_differentiable
from jheston.contracts.held_spot import order_with_spot_held, with_spot_held
from jheston.contracts.lognormal import expected_vanilla
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import Scheduled
from jheston.numerics.arrays import increments
from jheston.record import Real, Rule, number

# No return, or sum of them, reaches these.
_NO_BOUNDS = {"floor": -1e30, "cap": 1e30}


class Cliquet(Scheduled):
    """Pays ``notional`` times the sum of the returns between fixings, each bounded, and bounded again.

    With R = S/(S on the fixing before) − 1, the payoff is
    notional·clip(Σ clip(R, local_floor, local_cap), global_floor, global_cap). A bound that is left
    out does not apply.

    Attributes:
        fixings: Increasing times in years, past ones included. The first only starts the first return.
        past_fixings: The recorded values of the first fixings, today's included if it is not the first.
        payment: When the sum is paid, if not on the last fixing.
    """

    _pays_returns: ClassVar[bool] = True
    _least_fixings: ClassVar[int] = 2

    local_floor: Real = number(default=None)
    local_cap: Real = number(default=None)
    global_floor: Real = number(default=None)
    global_cap: Real = number(default=None)
    notional: Real = number(above=0, default=1.0)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        for scope, (floor, cap) in zip(("local", "global"), self._bounds, strict=True):
            if floor is not None and cap is not None:
                yield Rule(f"{scope}_cap", cap, cap >= floor, f"at least {scope}_floor")

    def _history_rule(self, recorded: np.ndarray) -> Rule:
        # A return that ended on today's spot would move the global bounds' kinks with it.
        starts = (np.arange(len(recorded)) == 0) & (self.fixings == 0)
        allowed = "above 0, unless its value is in past_fixings or it is a first fixing at 0"
        return Rule("fixings", self.fixings, recorded | starts | (self.fixings > 0), allowed)

    @property
    def _bounds(self) -> tuple["_Bounds", "_Bounds"]:
        return _Bounds(self.local_floor, self.local_cap), _Bounds(self.global_floor, self.global_cap)

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    @property
    def _escrowed_order(self) -> int:
        return order_with_spot_held(self, True) if self._is_bounded_overall else 2

    @property
    def _is_bounded_overall(self) -> bool:
        return self.global_floor is not None or self.global_cap is not None

    def _padded(self, length: Callable[[int], int]) -> Self:
        scopes = ["local"] + ["global"] * self._is_bounded_overall
        bounds = {f"{scope}_{end}": level for scope in scopes for end, level in _NO_BOUNDS.items()}
        absent = {name: level for name, level in bounds.items() if getattr(self, name) is None}
        return super()._padded(length)._unchecked(**absent)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if smooth and paths.escrow is not None and self._is_bounded_overall:
            return with_spot_held(self, paths)
        seen, (local, overall) = self._observed(paths), self._bounds
        scale, counted = self.notional * paths.discount[-1], self._counted()[1:, None]
        if not smooth:
            return scale * overall.clip(local.total(jnp.diff(seen.log_spot, axis=0), counted))
        recorded, logs = self._past()
        accrued = local.total(jnp.diff(logs)[:, None], counted & recorded[1:, None])
        to_come = counted & ~recorded[1:, None]
        if not self._is_bounded_overall:
            return scale * (accrued + jnp.where(to_come, local.expected(*_returns(seen)), 0).sum(0))
        # Measured from the last value that is known, or from the first fixing.
        origin = seen.log_mean[jnp.maximum(recorded.sum() - 1, 0)]
        law, noise = jax.tree.map(lambda rows: rows[1:], law_of(seen, origin))
        law = law._replace(mean=jnp.where(recorded[1:, None], 0, law.mean))
        return scale * twice_differentiable(
            _bounded_sum, law, noise, terms=to_come, levels=(local, overall, accrued)
        )


class _Bounds(NamedTuple):
    floor: Real
    cap: Real

    def clip(self, value: jax.Array) -> jax.Array:
        value = value if self.floor is None else -lower(-value, -self.floor)
        return value if self.cap is None else lower(value, self.cap)

    def total(self, log_returns: jax.Array, counted: jax.Array) -> jax.Array:
        return jnp.where(counted, self.clip(jnp.exp(log_returns) - 1), 0).sum(0)

    def expected(self, log_mean: jax.Array, variance: jax.Array, par: Real) -> jax.Array:
        """A lognormal less ``par``, clipped: its mean, plus a put at the floor, less a call at the cap."""
        value = jnp.exp(log_mean + variance / 2) - par
        for bound, sign in ((self.floor, -1), (self.cap, 1)):
            if bound is not None:
                value -= sign * expected_vanilla(log_mean, variance, par + bound, sign)
        return value


def _returns(seen: Paths) -> tuple[jax.Array, jax.Array, Real]:
    """The arguments of ``_Bounds.expected``. With dividends, each is given the asset at its start."""
    variance = jnp.diff(seen.variance, axis=0)
    if seen.escrow is None:
        return jnp.diff(seen.log_mean, axis=0), variance, 1
    start = seen.take(slice(-1))
    return seen.log_mean[1:] + start.shock - start.log_spot, variance, 1 - seen.escrow[1:] / start.spot


def _bounded_sum(track: Track, to_come: jax.Array, levels: tuple[_Bounds, _Bounds, Real]) -> jax.Array:
    local, overall, accrued = levels
    return overall.clip(accrued + local.total(increments(track.base), to_come))
