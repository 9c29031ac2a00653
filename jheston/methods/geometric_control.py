"""The geometric Asian as a control variate for the arithmetic one (Kemna and Vorst, 1990).

Under Heston its price is a Fourier integral. The two share the scheme's bias, so that cancels too.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.asian import Asian
from jheston.contracts.base import Contract
from jheston.contracts.european import Call, Put
from jheston.contracts.paths import Paths
from jheston.market import Market
from jheston.methods.base import Contracts
from jheston.methods.fourier import Fourier
from jheston.models.base import Model
from jheston.models.heston import Heston
from jheston.models.transform import Request, Transform, closed_form, riccati
from jheston.numerics import complex_math
from jheston.record import Real, Rule, enforce
from jheston.results import Estimate, voided

Pricer = Callable[[Contracts], tuple[Estimate, ...]]


def price_with_control(
    simulate: Pricer, model: Model, contracts: Contracts, market: Market
) -> tuple[Estimate, ...]:
    """Simulate each arithmetic Asian less its geometric twin, and add the twin's exact price."""
    suited = {place: each for place, each in enumerate(contracts) if type(each) is Asian and _suits(each)}
    if not suited or type(model) is not Heston:
        raise ValueError(
            "control is 'geometric', which needs Heston and an arithmetic Asian with a strike and fixings; "
            "leave it out"
        )
    if market.dividends is not None:
        raise ValueError(
            "control is 'geometric', whose price is not known under cash dividends; leave it out"
        )
    reverts = (model.kappa > 0) & (model.kappa > model.rho * model.sigma)
    rules = [Rule("kappa", model.kappa, reverts, "above 0 and above rho·sigma; or leave control out")]
    for asian in suited.values():
        rules.append(Rule("the last fixing", asian.fixings[-1], asian.fixings[-1] > 0, "still to come"))
    valid = enforce("control='geometric'", iter(rules))
    excesses = {place: object.__new__(_Excess)._unchecked(**vars(asian)) for place, asian in suited.items()}
    estimates = list(simulate(tuple(excesses.get(*pair) for pair in enumerate(contracts))))
    for place, asian in suited.items():
        estimates[place] = _sum(estimates[place], *geometric_price(model, asian, market))
    return voided(tuple(estimates), valid)


def geometric_price(model: Heston, asian: Asian, market: Market) -> tuple[Estimate, jax.Array]:
    """The undiscounted price of the option on the geometric average, and its discount factor."""
    law, mean, discount = _law(model, asian, market)
    option: Contract = (Call if asian.kind == "call" else Put)(strike=asian.strike, expiry=1.0)
    return Fourier().compute_prices(law, (option,), Market(spot=1.0)._unchecked(spot=mean), None)[0], discount


def _suits(asian: Asian) -> bool:
    return asian.average == "arithmetic" and asian.strike is not None and asian.fixings is not None


class _Excess(Asian):
    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        return super().payoff(paths, smooth) - Asian.payoff(
            self._unchecked(average="geometric"), paths, smooth
        )


class _GeometricAverage(Model):
    """The law of the geometric average over its mean, as if it were an asset at any time."""

    heston: Heston
    lengths: Real  # of the intervals that end on the fixings

    def _transform(self, request: Request) -> Transform:
        log_mean = self._exponent(jnp.array(-1j)).real
        return closed_form(request, lambda u, time: self._exponent(u + 0 * time) - 1j * u * log_mean)

    def _exponent(self, u: jax.Array) -> jax.Array:
        """ln E exp(iu·mean of ln(S/F)), by solving the Riccati equation back over each interval."""

        def earlier(later: tuple[jax.Array, jax.Array], interval: tuple[Real, Real]) -> tuple[Real, None]:
            (h, integral), (share, length) = later, interval
            equation = riccati(self.heston, u * share)
            root = complex_math.sqrt(equation.discriminant)
            limit = 2 * equation.constant / (equation.damping + root)
            change = complex_math.expm1(-root * length)
            area = (limit - h) * change / root
            x = -equation.quadratic * area
            small = complex_math.squared_modulus(x) < 1e-8
            large = jnp.where(small, 1, x)
            log_ratio = jnp.where(small, 1 - x * (1 / 2 - x / 3), complex_math.log1p(large) / large)
            h = limit + (h - limit) * (1 + change) / (1 + x)
            return (h, integral + limit * length + area * log_ratio), None

        shares = np.linspace(1, 0, len(self.lengths), endpoint=False)
        zero = jnp.zeros_like(u)
        h, integral = jax.lax.scan(earlier, (zero, zero), (shares, self.lengths), reverse=True)[0]
        return self.heston.v0 * h + self.heston.kappa * self.heston.theta * integral


@jax.jit
def _law(model: Heston, asian: Asian, market: Market) -> tuple[_GeometricAverage, jax.Array, jax.Array]:
    times = jnp.where(asian.fixings > 0, asian.fixings, 0)
    levels = market.forward(times)
    if asian.past_fixings is not None:
        levels = levels.at[: len(asian.past_fixings)].set(asian.past_fixings)
    law = _GeometricAverage(heston=model, lengths=jnp.diff(times, prepend=0))
    mean = jnp.exp(jnp.log(levels).mean() + law._exponent(jnp.array(-1j)).real)
    return law, mean, market.discount(asian.dates()[-1])


@jax.jit
def _sum(excess: Estimate, exact: Estimate, discount: jax.Array) -> Estimate:
    return excess._unchecked(
        value=excess.value + discount * exact.value,
        error=excess.error + jax.lax.stop_gradient(discount) * exact.error,
        status=excess.status | exact.status,
    )
